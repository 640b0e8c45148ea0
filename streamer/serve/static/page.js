// The page as a whole, redrawn every second.
import { Chart } from "./charts.js";
import { drawCrowd, news } from "./crowd.js";
import { showSubjects } from "./subjects.js";
import { element, fill, get, percent, signed, whole } from "./text.js";

let shownUser = null;

function badge(id, text, style = "") {
  Object.assign(element(id), { textContent: text, className: `badge ${style}`, hidden: !text });
}

function drawOpinion({ points, summary, means, horizons }) {
  const ahead = horizons.map(([label, seconds], i) => ({ ...summary.forecasts[label], seconds, mean: means[i + 1] }));
  const outlook = [{ ...summary, seconds: 0, mean: means[0] }, ...ahead].sort((a, b) => a.seconds - b.seconds);
  const [mean, low, high] = ["mean", "low", "high"].map((key) => outlook.map((each) => [summary.as_of + each.seconds, each[key]]));
  // Before the first message, the stream's clock stands at zero.
  const past = points.filter((point) => point.as_of).map((point) => [point.as_of, point.opinion]);
  const all = [...past, ...mean, ...low, ...high];
  const chart = new Chart(element("opinion"), all.map(([x]) => x), all.map(([, y]) => y));
  chart.path([...low, ...high.reverse()], "band", "polygon");
  chart.path(past, "line");
  chart.path(mean, "ahead");
}

function drawSpread({ spread: { counts, edges } }) {
  const chart = new Chart(element("spread"), edges, [0, ...counts], { overTime: false });
  counts.forEach((count, i) => chart.bar(edges[i], edges[i + 1], count));
}

function drawOverTime(id, key, { points, refits }, least) {
  const line = points.filter((point) => point[key] !== null).map((point) => [point.at, point[key]]);
  const chart = new Chart(element(id), points.map((point) => point.at), [0, least, ...line.map(([, y]) => y)]);
  for (const refit of refits) chart.moment(refit.at, "refit", `model ${refit.model}`);
  chart.path(line, "line");
  return chart;
}

function show(overview) {
  const { status, scores, alarms, drifting, expired } = overview;
  badge("state", expired ? "expired" : status.state, expired || status.state !== "current" ? "bad" : "");
  badge("news", news(overview.windows.at(-1), status.as_of, overview.alarming), "news");
  badge("alarm", drifting ? "drift alarm" : `no drift · ${alarms} ${alarms === 1 ? "alarm" : "alarms"} so far`, drifting ? "bad" : "");
  element("facts").textContent =
    `${overview.namespace} · ${whole(status.users)} users · ${whole(status.messages)} messages · model ${status.model} · times in UTC`;
  for (const measure of ["volume", "mood"]) drawCrowd(measure, measure, overview.summary, overview.windows, overview);
  drawOpinion(overview);
  drawSpread(overview);
  drawOverTime("error", "mse", overview, 0);
  drawOverTime("drift", "drift", overview, 1.1).level(1, "limit");
  fill("scores", ["horizon", "messages", "MSE", "bias", "wrong polarity", "skill"], overview.horizons.map(([label]) => {
    const score = scores[label];
    if (!score) return [label, "too few yet", "", "", "", ""];
    const skill = score.skill === null ? "" : signed(score.skill);
    return [label, whole(score.messages), score.mse.toPrecision(3), signed(score.bias), percent(score.failure_ratio), skill];
  }));
}

function outlookRow(name, { opinion, low, high, p_positive, intensity }) {
  return [name, signed(opinion), `${signed(low)} to ${signed(high)}`, percent(p_positive), (86400 * intensity).toFixed(1)];
}

async function showUser() {
  const user = shownUser;
  let caption;
  let rows = [];
  let stances = [];
  try {
    const record = await get("user", user);
    caption = record.model === "prior" ? `${record.user}: nothing personal is known, so this is the prior` : record.user;
    rows = [outlookRow("now", record), ...Object.entries(record.forecasts).map(([label, each]) => outlookRow(`in ${label}`, each))];
    stances = (await get("stances", user)).map((stance) => outlookRow(stance.subject, stance));
  } catch (error) {
    caption = error.message;
  }
  if (user !== shownUser) return;
  element("found").textContent = caption;
  fill("forecast", ["", "opinion", "90% band", "positive", "messages/day"], rows);
  fill("stances", ["now, on", "stance", "90% band", "positive", "messages/day"], stances);
}

async function refresh() {
  try {
    const overview = await get("overview");
    show(overview);
    await showSubjects(overview);
    if (shownUser !== null) await showUser();
  } catch (error) {
    badge("state", error instanceof TypeError ? "the publisher does not answer" : error.message, "bad");
  }
  setTimeout(refresh, 1000);
}

element("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  shownUser = element("user").value;
  showUser();
});
refresh();

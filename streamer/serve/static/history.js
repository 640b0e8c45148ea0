// All users' opinions, and how good the forecasts have been.
import { Chart } from "./charts.js";
import { fill } from "./lists.js";
import { counted, element, moment, percent, say, signed, whole } from "./text.js";

function drawOpinion({ points, means }, summary) {
  const outlooks = [["now", "Now", summary], ...Object.entries(summary.forecasts).map(([label, each]) => [`+${label}`, `In ${label}`, each])];
  const coming = outlooks.map(([tick, when, { low, high, opinion }], i) => ({ tick, when, low, high, expected: means[i] ?? opinion }));
  // Before the first message, the stream's clock stands at zero.
  const past = points.filter((point) => point.as_of);
  const levels = [...past.map((point) => point.opinion), ...coming.flatMap(({ low, high }) => [low, high])];
  const chart = new Chart(element("opinion"), [summary.as_of, ...past.map((point) => point.as_of)], levels, { ahead: coming.map((each) => each.tick) });
  chart.path(past.map((point) => [point.as_of, point.opinion]), "line");
  coming.forEach((point, number) => chart.coming(number, point));
  const earlier = past.map(({ at, as_of, opinion }) => ({ key: at, x: chart.x(as_of), text: `${moment(as_of)}: ${signed(opinion)}.` }));
  const later = coming.map(({ tick, when, expected, low, high }, number) => {
    return { key: tick, x: chart.slot(number), text: `${when}: ${signed(expected)} (90% band ${signed(low)} to ${signed(high)}).` };
  });
  chart.caption([...earlier, ...later], earlier.length);
}

function drawSpread({ counts, edges }) {
  const chart = new Chart(element("spread"), edges, [0, ...counts], { overTime: false });
  const readings = counts.map((count, i) => {
    const [from, to] = edges.slice(i);
    chart.box([from, to - (to - from) / 10], [0, count], "bar");
    return { key: i, x: chart.x((from + to) / 2), text: `${counted(count, "user")} from ${signed(from)} to ${signed(to)}.` };
  });
  chart.caption(readings, counts.indexOf(Math.max(...counts)));
}

function drawOverTime(id, key, { points, refits }, least) {
  const known = points.filter((point) => point[key] !== null);
  const chart = new Chart(element(id), points.map((point) => point.at), [0, least, ...known.map((point) => point[key])]);
  for (const refit of refits) chart.moment(refit.at, "refit");
  chart.path(known.map((point) => [point.at, point[key]]), "line");
  chart.caption(known.map((point) => ({ key: point.at, x: chart.x(point.at), text: `${moment(point.at)}: ${point[key].toFixed(3)}, with model ${point.model}.` })));
  return chart;
}

export async function showOpinions({ history, summary }) {
  drawOpinion(await history, await summary);
  drawSpread((await history).spread);
}

export async function showAccuracy(sources) {
  const history = await sources.history;
  say("alarm", history.drifting ? "drift alarm" : `no drift · ${counted(history.alarms, "alarm")} so far`);
  element("alarm").classList.toggle("bad", history.drifting);
  drawOverTime("error", "mse", history, 0);
  drawOverTime("drift", "drift", history, 1.1).level(1, "limit");
  const rows = Object.entries(history.scores).map(([label, score]) => {
    if (!score) return [label, "", "too few yet", "", "", ""];
    const skill = score.skill === null ? "" : signed(score.skill, 3);
    return [label, whole(score.messages), score.mse.toPrecision(3), signed(score.bias, 3), percent(score.failure_ratio), skill];
  });
  fill("scores", ["horizon", "messages", "squared error", "bias", "wrong sign", "skill"], rows);
}

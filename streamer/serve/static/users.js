// The rankings, and one user's forecast.
import { choose, chosen, link } from "./address.js";
import { get } from "./api.js";
import { fill } from "./lists.js";
import { shownSubject } from "./subjects.js";
import { amount, element, percent, say, signed, whole } from "./text.js";

const STANCES_SHOWN = 20;
const AWAITED = "The first model is awaited";
let shownUser;

export async function showRanking({ status, subjects }) {
  await subjects.catch(() => []);
  const by = element("ranking-order").value;
  const subject = element("ranking-scope").value === "subject" ? shownSubject() : undefined;
  const { users, min_messages } = await get("ranking", { by, subject });
  const enough = by === "changed" ? `${min_messages} recent and ${min_messages} earlier messages` : `${min_messages} messages`;
  const among = `at least ${enough}${subject === undefined ? "" : ` on ${subject}`}`;
  const nobody = status.model === "prior" ? `${AWAITED}.` : `Nobody has ${among} yet.`;
  say("ranking-note", users.length ? `Among users with ${among}. A change is their recent mean sentiment minus their earlier one.` : nobody);
  const rows = users.map((each) => [
    link("user", each.user, each.user === chosen("user")),
    signed(each.opinion),
    each.change === null ? "" : signed(each.change),
    whole(each.messages),
  ]);
  fill("ranking", ["user", "opinion", "change", "messages"], rows, `${by} ${subject}`);
}

function outlookRow(name, { opinion, low, high, p_positive, intensity }) {
  return [name, signed(opinion), `${signed(low)} to ${signed(high)}`, percent(p_positive), amount(86400 * intensity)];
}

function showTables(user, outlooks, stances) {
  const columns = ["opinion", "90% band", "positive", "posts a day"];
  fill("forecast", ["when", ...columns], outlooks.map(([when, each]) => outlookRow(when, each)), user);
  fill("stances", ["now, on", ...columns], stances.map((each) => outlookRow(link("subject", each.subject), each)), user);
  shownUser = user;
}

export async function showUser({ status }) {
  const user = chosen("user");
  if (user === undefined) return;
  try {
    const [record, stances] = await Promise.all([get("forecast", { user }), get("stances", { user, count: STANCES_SHOWN }).catch(() => ({}))]);
    if (user !== chosen("user")) return;
    const reason = status?.model === "prior" ? AWAITED : "Nothing personal is known";
    say("found", record.is_prior ? `${user}\n${reason}, so these are the values of a typical user.` : user);
    const later = Object.entries(record.forecasts).map(([label, each]) => [`in ${label}`, each]);
    showTables(user, [["now", record], ...later], Object.values(stances).sort((a, b) => b.intensity - a.intensity));
  } catch (error) {
    if (user === shownUser) throw error;
    say("found", `${user}\nThey cannot be looked up: ${error.message}.`);
    showTables(undefined, [], []);
  }
}

element("lookup").addEventListener("submit", (submit) => {
  submit.preventDefault();
  choose("user", element("user").value);
});

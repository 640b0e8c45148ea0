// The list of events, and the chosen one with its chart, its causes and its authors.
import { addressOf, chosen, link } from "./address.js";
import { get } from "./api.js";
import { drawWindows, FORMATS } from "./crowd.js";
import { fill, isInUse, showRows } from "./lists.js";
import { counted, element, make, say, signed, signedAmount, span, whole } from "./text.js";

const EVENTS_SHOWN = 200;
const SHARES_SHOWN = 5;
const WINDOWS_AROUND = [24, 12];
const ORDERS = {
  latest: (a, b) => b.start - a.start || Math.abs(b.surprise) - Math.abs(a.surprise),
  largest: (a, b) => Math.abs(b.surprise) - Math.abs(a.surprise),
};
const VERBS = { up: "rose", down: "fell" };
const NOUNS = { mood: "Mood", volume: "Volume" };
const PARTS = {
  turnout: "Different people spoke",
  change: "The same people changed their tone",
  newcomers: "First-time authors",
  known: "Authors who had posted before",
};
const DIFFERENCES = { mood: (value) => signed(value, 3), volume: signedAmount };
let releases = 0; // how often the reader has asked for the events that were held back
let shownId;

export const latestEvents = async () => (await get("events", { limit: EVENTS_SHOWN })).events;

const titleOf = (event) => `${NOUNS[event.kind]} ${VERBS[event.direction]} ${event.subject === null ? "overall" : `on ${event.subject}`}`;
const timeOf = (event) => span(event.start, event.end) + (event.state === "open" ? ", and still going on" : "");

function row(event) {
  const title = make("strong", { className: "name" }, titleOf(event));
  const facts = make("small", {}, `${timeOf(event)} · `, make("mark", {}, `surprise ${signed(event.surprise, 1)}`));
  return make("li", {}, link("event", event.id, event.id === shownId, title, facts, make("span", {}, event.summary)));
}

function coordinationOf({ suspected, signs, accounts, mood_without }) {
  if (!suspected) return "There is no sign that accounts acted together.";
  const without = mood_without === null ? "" : ` Without them, the mood was ${signed(mood_without)}.`;
  return `It is suspected that ${counted(accounts, "account")} acted together: ${signs.join("; ")}.${without}`;
}

async function drawChart(event, length) {
  const [since, before] = [event.start - WINDOWS_AROUND[0] * length, event.end + WINDOWS_AROUND[1] * length];
  const { windows } = await get("windows", { subject: event.subject ?? "", since, before });
  if (event.id !== shownId) return;
  drawWindows("event-chart", event.kind, windows, { length, events: [event], times: [event.start, event.end], startAtEvent: true });
}

function showDetails(event) {
  const format = FORMATS[event.kind];
  const difference = DIFFERENCES[event.kind];
  say("event-title", titleOf(event));
  say("event-summary", event.summary);
  say(
    "event-facts",
    `${timeOf(event)}. ${counted(event.messages, "message")} by ${counted(event.authors, "author")}. ` +
      `Observed ${format(event.observed)}, expected ${format(event.expected)}. ` +
      `That is ${Math.abs(event.surprise).toFixed(1)} times as far off as the edge of the 90% band.`,
  );
  const parts = Object.entries(event.parts).sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const rows = parts.map(([name, value]) => [PARTS[name] ?? name, difference(value)]);
  fill("parts", ["cause", `part of the ${difference(event.observed - event.expected)}`], rows, event.id);
  say("coordination", coordinationOf(event.coordination));
  const shares = (kind, list) => (list ?? []).slice(0, SHARES_SHOWN).map((each) => [link(kind, each[kind]), whole(each.messages), difference(each.contribution)]);
  fill("authors", ["author", "messages", "part"], shares("user", event.top_authors), event.id);
  fill("event-subjects", ["subject", "messages", "part"], shares("subject", event.top_subjects), event.id);
  element("event-link").href = addressOf("event", event.id);
}

async function eventOrNone(id) {
  try {
    return await get("event", { id });
  } catch (error) {
    if (error.status !== 404) throw error;
  }
}

export async function showEvents({ status, events, summary }) {
  const order = element("event-order").value;
  const listed = (await events).toSorted(ORDERS[order]);
  const open = listed.filter((event) => event.state === "open").length;
  element("news").hidden = !open;
  say("news", `${counted(open, "event")} going on`);

  // Until the reader chooses one, the first is shown.
  const isBeingRead = shownId && (isInUse(element("some-events")) || element("event").matches(":focus-within"));
  const id = (shownId = chosen("event") ?? (isBeingRead ? shownId : listed[0]?.id));
  element("no-events").hidden = Boolean(id);
  say("no-events", status.model === "prior" ? "The first model is awaited, and events need one." : "No event is stored so far.");
  element("some-events").hidden = !id;
  const waiting = showRows(element("events"), listed.map((event) => [event.id, row(event)]), `${order} ${releases}`);
  element("new-events").hidden = !waiting;
  say("new-events", `Show ${waiting} new`);
  if (!id) return;

  const event = listed.find((each) => each.id === id) ?? (await eventOrNone(id));
  if (id !== shownId) return;
  element("event-details").hidden = !event;
  if (!event) {
    say("event-title", "This event is no longer stored");
    return ["event-summary", "event-facts"].forEach((each) => say(each, ""));
  }
  showDetails(event);
  await drawChart(event, (await summary).crowd.window);
}

element("new-events").addEventListener("click", () => {
  releases += 1;
  dispatchEvent(new CustomEvent("choice"));
});

// The list of subjects, and the charts of the chosen one.
import { chosen, link } from "./address.js";
import { get } from "./api.js";
import { drawCrowd, latestWindows } from "./crowd.js";
import { fill } from "./lists.js";
import { amount, element, make, say, signed, whole } from "./text.js";

const SUBJECTS_SHOWN = 100;
const ALARMING = 3;
const RANKS = {
  volume: (record) => -record.crowd.volume,
  darkest: (record) => record.crowd.mood,
  brightest: (record) => -record.crowd.mood,
  surprise: (record) => -Math.max(Math.abs(record.volume_surprise ?? 0), Math.abs(record.mood_surprise ?? 0)),
};
let first; // the busiest when the page was opened

export const shownSubject = () => chosen("subject") ?? first;

// The busiest, and smaller ones while they have an event.
export async function latestSubjects(events) {
  const busiest = await get("subjects", { count: SUBJECTS_SHOWN });
  const open = (await events.catch(() => [])).filter((event) => event.state === "open" && event.subject !== null);
  const others = new Set(open.map((event) => event.subject).filter((name) => !busiest.some((record) => record.subject === name)));
  const found = await Promise.allSettled([...others].slice(0, 20).map((name) => get("subject", { name })));
  if (!busiest.some((record) => record.subject === first)) first = busiest[0]?.subject;
  return [...busiest, ...found.flatMap((each) => each.value ?? [])];
}

function surpriseCell(surprise) {
  if (surprise === undefined) return "";
  return Math.abs(surprise) > ALARMING ? make("mark", {}, signed(surprise, 1)) : signed(surprise, 1);
}

export async function showSubjects({ subjects }) {
  const order = element("order").value;
  const records = (await subjects).toSorted((a, b) => RANKS[order](a) - RANKS[order](b));
  element("subject-list").hidden = element("ranking-scope").hidden = !records.length;
  const rows = records.map((record) => [
    link("subject", record.subject, record.subject === shownSubject()),
    whole(record.authors),
    amount(record.crowd.volume),
    signed(record.crowd.mood),
    surpriseCell(record.volume_surprise),
    surpriseCell(record.mood_surprise),
  ]);
  fill("subjects", ["subject", "authors", "volume", "mood", "volume surprise", "mood surprise"], rows, order);
}

export async function showOneSubject({ subjects, events }) {
  const listed = await subjects;
  const name = shownSubject();
  element("one-subject").hidden = name === undefined;
  if (name === undefined) return;
  if (!element("subject").textContent) say("subject", name);
  const record = listed.find((each) => each.subject === name) ?? (await get("subject", { name }));
  const reading = latestWindows(name);
  const [windows, known] = await Promise.all([reading, events].map((each) => each.catch(() => [])));
  if (name !== shownSubject()) return;
  say("subject", record.subject);
  for (const measure of ["volume", "mood"]) drawCrowd(`subject-${measure}`, measure, record, windows, known);
  await reading;
}

// The list of subjects, and the chart of the chosen one.
import { drawCrowd } from "./crowd.js";
import { element, fill, get, signed, whole } from "./text.js";

const RANKS = {
  volume: (record) => -record.crowd.volume,
  darkest: (record) => record.crowd.mood,
  brightest: (record) => -record.crowd.mood,
  surprise: (record) => -Math.max(Math.abs(record.volume_surprise ?? 0), Math.abs(record.mood_surprise ?? 0)),
};
let records = [];
let overview = null;
let chosen = null;

function button(subject) {
  const made = Object.assign(document.createElement("button"), { textContent: subject, title: subject, value: subject });
  made.setAttribute("aria-pressed", subject === chosen);
  return made;
}

function surpriseCell(surprise) {
  if (surprise === undefined) return "";
  const text = signed(surprise, 1);
  return Math.abs(surprise) > overview.alarming ? Object.assign(document.createElement("mark"), { textContent: text }) : text;
}

function list() {
  const rank = RANKS[element("order").value];
  const rows = [...records].sort((a, b) => rank(a) - rank(b)).map((record) => [
    button(record.subject),
    whole(record.authors),
    whole(record.crowd.volume),
    signed(record.crowd.mood),
    surpriseCell(record.volume_surprise),
    surpriseCell(record.mood_surprise),
  ]);
  fill("subjects", ["subject", "authors", "volume", "mood", "volume surprise", "mood surprise"], rows);
}

async function drawChosen() {
  const subject = chosen;
  const { record, windows } = await get("subject", subject);
  if (subject !== chosen) return;
  element("subject").textContent = subject;
  for (const measure of ["volume", "mood"]) drawCrowd(`subject-${measure}`, measure, record, windows, overview);
}

export async function showSubjects(latest) {
  overview = latest;
  records = await get("subjects");
  for (const id of ["subject-list", "one-subject"]) element(id).hidden = !records.length;
  if (!records.length) return;
  if (!records.some((record) => record.subject === chosen)) chosen = records[0].subject;
  list();
  await drawChosen();
}

element("order").addEventListener("change", list);
element("subjects").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  chosen = target.value;
  list();
  drawChosen().catch((error) => (element("subject").textContent = error.message));
});

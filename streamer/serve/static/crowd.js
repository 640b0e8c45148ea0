// A crowd's volume and mood: the windows that have closed beside what was expected of them, and those to come.
import { get } from "./api.js";
import { Chart } from "./charts.js";
import { fill } from "./lists.js";
import { amount, duration, element, say, signed, span } from "./text.js";

export const FORMATS = { volume: amount, mood: signed };
const MEANINGS = { volume: "The number of messages in", mood: "The mean sentiment of the messages in" };
const LEGEND = { observed: "observed", expected: "expected", band: "90% band", event: "event" };
const WINDOWS_SHOWN = 72;

export const latestWindows = async (subject) => (await get("windows", { subject, limit: WINDOWS_SHOWN })).windows;

const bandOf = (measure, { low, high }) => `${FORMATS[measure](low)} to ${FORMATS[measure](high)}`;
const describe = (measure, point) => `${FORMATS[measure](point.expected)} expected (90% band ${bandOf(measure, point)})`;
const forecastIn = (row, measure, expected) => ({ expected, low: row[`${measure}_low`], high: row[`${measure}_high`] });

// The windows that start now and at each horizon, of the summary or a subject's record.
function comingOf(record, measure) {
  const later = Object.entries(record.forecasts).map(([label, { crowd }]) => [`in ${label}`, `+${label}`, crowd]);
  return [["now", "now", record.crowd], ...later].map(([when, tick, crowd]) => ({ when, tick, ...forecastIn(crowd, measure, crowd[measure]) }));
}

function unbroken(points, length) {
  const runs = [];
  points.forEach((point, i) => {
    if (i === 0 || point.start - points[i - 1].start > 1.5 * length) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

// Windows have this `length`, and each is drawn at its middle. The axis reaches all `times`.
// The caption starts with the latest window or, if there is one, with the most surprising of an event.
export function drawWindows(id, measure, windows, { length, events, times, coming = [], startAtEvent = false }) {
  const past = windows.map((row) => ({
    ...forecastIn(row, measure, row[`${measure}_expected`]),
    start: row.start,
    time: row.start + length / 2,
    observed: row[measure],
    size: events.some((event) => event.start <= row.start && row.start < event.end) ? 1 + Math.abs(row[`${measure}_surprise`]) : 0,
  }));
  const seen = past.filter((point) => point.observed !== null);
  const levels = [...[...past, ...coming].flatMap(({ low, high }) => [low, high]), ...seen.map((point) => point.observed)];
  const edges = past.flatMap((point) => [point.start, point.start + length]);
  const options = { ahead: coming.map((point) => point.tick), legend: LEGEND };
  const chart = new Chart(element(id), [...times, ...edges], measure === "volume" ? [0, ...levels] : levels, options);

  for (const event of events) chart.box([event.start, event.end], chart.up, "span");
  const line = (run, key) => run.map((point) => [point.time, point[key]]);
  const edged = (run, key) => [[run[0].start, run[0][key]], ...line(run, key), [run.at(-1).start + length, run.at(-1)[key]]];
  for (const run of unbroken(past, length)) {
    chart.path([...edged(run, "low"), ...edged(run, "high").reverse()], "band", "polygon");
    chart.path(edged(run, "expected"), "expected");
  }
  for (const run of unbroken(seen, length)) {
    chart.path(line(run, "observed"), "observed");
    if (run.length === 1) chart.dot(line(run, "observed")[0], "seen", 2);
  }
  for (const point of seen.filter((each) => each.size)) chart.dot([point.time, point.observed], "surprise");
  coming.forEach((point, number) => chart.coming(number, point));

  const readings = past.map((point, i) => {
    const observed = point.observed === null ? "no messages" : `${FORMATS[measure](point.observed)} observed`;
    const opening = !startAtEvent && i === past.length - 1 ? "Latest, " : "";
    return { key: point.start, x: chart.x(point.time), text: `${opening}${span(point.start, point.start + length)}: ${observed}, ${describe(measure, point)}.` };
  });
  const ahead = coming.map((point, number) => ({ key: point.tick, x: chart.slot(number), text: `The window that starts ${point.when}: ${describe(measure, point)}.` }));
  const sizes = past.map((point) => point.size);
  chart.caption([...readings, ...ahead], startAtEvent ? sizes.lastIndexOf(Math.max(...sizes)) : past.length - 1);
  return chart;
}

// `record` is the summary or a subject's record. Returns what is coming.
export function drawCrowd(id, measure, record, windows, events) {
  const length = record.crowd.window;
  const coming = comingOf(record, measure);
  const own = events.filter((event) => event.kind === measure && event.subject === (record.subject ?? null));
  drawWindows(id, measure, windows, { length, events: own, times: [record.as_of - length, record.as_of], coming });
  say(`${id}-note`, `${MEANINGS[measure]} each window of ${duration(length)}. Next: ${describe(measure, coming[0])}.`);
  return coming;
}

export async function showCrowd(measure, { summary, crowdWindows, events }) {
  const [record, windows] = await Promise.all([summary, crowdWindows.catch(() => [])]);
  const coming = drawCrowd(measure, measure, record, windows, await events.catch(() => []));
  const rows = coming.map((point) => [point.when, FORMATS[measure](point.expected), bandOf(measure, point)]);
  fill(`${measure}-ahead`, ["window that starts", "expected", "90% band"], rows);
  await crowdWindows; // the forecast is shown even where the past may not be read
}

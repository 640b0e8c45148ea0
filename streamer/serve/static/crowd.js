// A crowd's volume and mood: the windows that have ended beside what was forecast of them, and those to come.
import { Chart } from "./charts.js";
import { duration, element, signed, whole } from "./text.js";

const FORMATS = { volume: whole, mood: signed };
const NAMES = { volume: "Messages in", mood: "Mean sentiment of" };
const WORDS = { volume: ["low", "high"], mood: ["dark", "bright"] };
const LONGEST_STEP = 3; // in windows; a line is broken where none was judged for longer

// What is unusual about a window, in words, unless it is long past.
export function news(judged, asOf, alarming) {
  if (!judged || asOf - judged.start > 2 * judged.expected.window) return "";
  return Object.keys(WORDS)
    .filter((measure) => Math.abs(judged[`${measure}_surprise`]) > alarming)
    .map((measure) => `unusually ${WORDS[measure][+(judged[`${measure}_surprise`] > 0)]} ${measure}`)
    .join(", ");
}

// A window is drawn at its middle.
function forecastOf(measure, start, crowd) {
  return { time: start + crowd.window / 2, expected: crowd[measure], low: crowd[`${measure}_low`], high: crowd[`${measure}_high`] };
}

function unbroken(points, longestStep) {
  const runs = [];
  points.forEach((point, i) => {
    if (i === 0 || point.time - points[i - 1].time > longestStep) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

// `record` is the summary or a subject's record.
export function drawCrowd(id, measure, record, windows, { horizons, alarming }) {
  const format = FORMATS[measure];
  const describe = ({ expected, low, high }) => `${format(expected)} (${format(low)} to ${format(high)})`;
  const past = windows.map((each) => ({
    ...forecastOf(measure, each.start, each.expected),
    observed: each[measure],
    surprise: each[`${measure}_surprise`],
  }));
  const coming = [
    forecastOf(measure, record.as_of, record.crowd),
    ...horizons
      .filter(([label]) => label in record.forecasts) // a publisher with other horizons may have written it
      .map(([label, seconds]) => forecastOf(measure, record.as_of + seconds, record.forecasts[label].crowd)),
  ];
  const seen = past.filter((point) => point.observed !== null);
  const all = [...past, ...coming];
  const levels = [...all.flatMap(({ low, high }) => [low, high]), ...seen.map((point) => point.observed)];
  const times = [record.as_of, ...all.map((point) => point.time)];
  const chart = new Chart(element(id), times, measure === "volume" ? [0, ...levels] : levels);

  const line = (points, key) => points.map((point) => [point.time, point[key]]);
  const longestStep = LONGEST_STEP * record.crowd.window;
  for (const run of unbroken(past, longestStep)) {
    chart.path([...line(run, "low"), ...line(run, "high").reverse()], "band", "polygon");
    chart.path(line(run, "expected"), "expected");
  }
  for (const run of unbroken(seen, longestStep)) chart.path(line(run, "observed"), "observed");
  for (const point of seen.filter((each) => Math.abs(each.surprise) > alarming)) {
    chart.dot([point.time, point.observed], "surprise", `${format(point.observed)}, against ${describe(point)}`);
  }
  chart.moment(record.as_of, "now", "now");
  for (const point of coming) {
    chart.path([[point.time, point.low], [point.time, point.high]], "reach");
    chart.dot([point.time, point.expected], "coming", describe(point));
  }
  const latest = seen.length ? `Latest: ${format(seen.at(-1).observed)}.` : "None has been judged yet.";
  element(`${id}-note`).textContent = `${NAMES[measure]} each ${duration(record.crowd.window)}. ${latest} Next: ${describe(coming[0])}.`;
}

// Charts in SVG, with no library. A caption gives the figures at the place that is pointed at, touched or keyed to.
import { clock, day, make } from "./text.js";

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { left: 46, right: 8, top: 8, bottom: 22 };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const SLOT_WIDTH = 38;
const MOST_AHEAD = 0.38; // of the width
const KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -Infinity, End: Infinity };

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function extent(values, padding) {
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const room = (high - low) * padding || (high > low ? 0 : 1);
  return [low === 0 ? 0 : low - room, high + room];
}

const timeLabel = (seconds, step) => (seconds % 86400 === 0 ? day(seconds) : clock(seconds, step < 60));
const numberLabel = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 });

function prepare(figure, legend) {
  const svg = document.createElementNS(SVG, "svg");
  Object.assign(svg, { role: "slider", tabIndex: 0, ariaLabel: `${figure.dataset.label}; the arrow keys read it` });
  const keys = Object.entries(legend).map(([name, text]) => make("span", { className: `key-${name}` }, text));
  figure.append(svg, make("p", { className: "legend" }, ...keys), make("figcaption"));
  return svg;
}

export class Chart {
  // The axes cover all of `xs` and `ys`. What lies `ahead` gets a slot for each label, so that it squeezes nothing.
  constructor(figure, xs, ys, { overTime = true, ahead = [], legend = {} } = {}) {
    this.figure = figure;
    this.svg = figure.querySelector("svg") ?? prepare(figure, legend);
    this.svg.replaceChildren();
    const { width, height } = this.svg.getBoundingClientRect();
    const whole = Math.max(width - MARGIN.left - MARGIN.right, 1);
    const slot = Math.min(SLOT_WIDTH, (MOST_AHEAD * whole) / ahead.length);
    const past = whole - slot * ahead.length;
    this.across = extent(xs, 0);
    this.up = extent(ys, 0.06);
    const [left, right] = this.across;
    const [low, high] = this.up;
    this.x = (value) => MARGIN.left + ((value - left) / (right - left)) * past;
    this.y = (value) => MARGIN.top + ((high - value) / (high - low)) * Math.max(height - MARGIN.top - MARGIN.bottom, 1);
    this.slot = (number) => MARGIN.left + past + slot * (number + 0.5);

    for (const value of ticks(this.up, roundStep(((high - low) * 28) / Math.max(height, 1)))) {
      this.add("line", { class: "grid", x1: MARGIN.left, x2: MARGIN.left + whole, y1: this.y(value), y2: this.y(value) });
      this.add("text", { x: MARGIN.left - 6, y: this.y(value) + 4, "text-anchor": "end" }, numberLabel(value));
    }
    const label = (x, text) => this.add("text", { x, y: height - 5, "text-anchor": "middle" }, text);
    const least = ((right - left) * 75) / past;
    const step = overTime ? (TIME_STEPS.find((each) => each >= least) ?? 86400 * roundStep(least / 86400)) : roundStep(least);
    for (const value of ticks(this.across, step).filter((each) => this.x(each) < MARGIN.left + past - 24)) {
      label(this.x(value), overTime ? timeLabel(value, step) : numberLabel(value));
    }
    const every = Math.ceil(26 / slot);
    ahead.forEach((text, number) => number % every || label(this.slot(number), text));
    if (ahead.length) this.moment(right, "now");
  }

  add(name, attributes, text = "") {
    const shape = document.createElementNS(SVG, name);
    for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
    shape.textContent = text;
    return this.svg.appendChild(shape);
  }

  path(points, style, shape = "polyline") {
    this.add(shape, { class: style, points: points.map(([x, y]) => `${this.x(x)},${this.y(y)}`).join(" ") });
  }

  level(y, style) {
    this.path(this.across.map((x) => [x, y]), style);
  }

  moment(x, style) {
    if (x >= this.across[0]) this.path(this.up.map((y) => [x, y]), style);
  }

  dot([x, y], style, radius = 3.5) {
    this.add("circle", { class: style, cx: this.x(x), cy: this.y(y), r: radius });
  }

  box([from, to], [low, high], style) {
    const [left, right] = [Math.max(from, this.across[0]), Math.min(to, this.across[1])].map(this.x);
    if (right > left) this.add("rect", { class: style, x: left, y: this.y(high), width: right - left, height: this.y(low) - this.y(high) });
  }

  // A forecast with its band, in one of the slots.
  coming(number, { expected, low, high }) {
    this.add("rect", { class: "reach", x: this.slot(number) - 5, y: this.y(high), width: 10, height: this.y(low) - this.y(high) });
    this.add("circle", { class: "coming", cx: this.slot(number), cy: this.y(expected), r: 3.5 });
  }

  // `readings` go from left to right, each with a `key` that outlasts a redrawing, an `x` in pixels and a `text`.
  caption(readings, usual = readings.length - 1) {
    const { svg, figure } = this;
    const cursor = this.add("line", { class: "cursor", y1: this.y(this.up[0]), y2: this.y(this.up[1]) });
    const picked = () => readings.findIndex((each) => each.key === figure.picked);
    const place = () => (picked() < 0 ? Math.max(usual, 0) : picked());
    const show = () => {
      const { x = 0, text = "Nothing has been measured yet." } = readings[place()] ?? {};
      for (const [key, value] of Object.entries({ x1: x, x2: x, visibility: picked() < 0 ? "hidden" : "visible" })) cursor.setAttribute(key, value);
      Object.assign(svg, { ariaValueMax: Math.max(readings.length - 1, 0), ariaValueNow: place(), ariaValueText: text });
      figure.querySelector("figcaption").textContent = text;
    };
    const pick = (reading) => {
      figure.picked = reading?.key;
      show();
    };
    svg.onpointerdown = svg.onpointermove = ({ clientX }) => {
      const distance = (reading) => Math.abs(svg.getBoundingClientRect().left + reading.x - clientX);
      pick(readings.reduce((best, each) => (distance(each) < distance(best) ? each : best), readings[0]));
    };
    svg.onpointerleave = ({ pointerType }) => pointerType === "mouse" && pick();
    svg.onblur = () => pick();
    svg.onkeydown = (press) => {
      if (!(press.key in KEYS)) return;
      press.preventDefault();
      pick(readings[Math.max(0, Math.min(place() + KEYS[press.key], readings.length - 1))]);
    };
    show();
  }
}

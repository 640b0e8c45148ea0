// Line and bar charts in SVG, with no library.

const MARGIN = { left: 48, right: 24, top: 8, bottom: 22 };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function extent(values, padding) {
  const low = Math.min(...values);
  const high = Math.max(...values);
  const room = (high - low) * padding || (high > low ? 0 : 1);
  return [low === 0 ? 0 : low - room, high + room];
}

function timeLabel(seconds, step) {
  const stamp = new Date(seconds * 1000).toISOString();
  return seconds % 86400 === 0 ? stamp.slice(5, 10) : stamp.slice(11, step < 60 ? 19 : 16);
}

export class Chart {
  // The axes cover all of `xs` and `ys`. Times are Unix seconds, and are labelled in UTC.
  constructor(svg, xs, ys, { overTime = true } = {}) {
    this.svg = svg;
    svg.replaceChildren();
    const { width, height } = svg.getBoundingClientRect();
    this.across = extent(xs, 0);
    this.up = extent(ys, 0.06);
    const [left, right] = this.across;
    const [low, high] = this.up;
    this.x = (value) => MARGIN.left + ((value - left) / (right - left)) * (width - MARGIN.left - MARGIN.right);
    this.y = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);
    for (const value of ticks(this.up, roundStep(((high - low) * 32) / height))) {
      this.level(value, "grid");
      this.add("text", { x: MARGIN.left - 6, y: this.y(value) + 4, "text-anchor": "end" }, +value.toPrecision(4));
    }
    const least = ((right - left) * 80) / width;
    const step = overTime ? (TIME_STEPS.find((each) => each >= least) ?? 86400 * roundStep(least / 86400)) : roundStep(least);
    for (const value of ticks(this.across, step)) {
      const label = overTime ? timeLabel(value, step) : +value.toPrecision(4);
      this.add("text", { x: this.x(value), y: height - 5, "text-anchor": "middle" }, label);
    }
  }

  add(name, attributes, text = "", parent = this.svg) {
    const shape = document.createElementNS(this.svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
    shape.textContent = text;
    return parent.appendChild(shape);
  }

  path(points, style, shape = "polyline") {
    return this.add(shape, { class: style, points: points.map(([x, y]) => `${this.x(x)},${this.y(y)}`).join(" ") });
  }

  level(y, style) {
    this.path(this.across.map((x) => [x, y]), style);
  }

  moment(x, style, title) {
    if (x >= this.across[0]) this.add("title", {}, title, this.path(this.up.map((y) => [x, y]), style));
  }

  dot([x, y], style, title) {
    this.add("title", {}, title, this.add("circle", { class: style, cx: this.x(x), cy: this.y(y), r: 3.5 }));
  }

  bar(from, to, height) {
    const x = this.x(from);
    const y = this.y(height);
    this.add("rect", { class: "bar", x, y, width: Math.max(this.x(to) - x - 1, 1), height: this.y(0) - y });
  }
}

// One trend on a canvas. Each series comes as its least and its most in each pixel.

import { el, figure, fill } from "./dom.js";
import { numberTicks, timeText, timeTicks } from "./ticks.js";

const LEFT = 58, RIGHT = 12, TOP = 6, BOTTOM = 22;
const LOOKS = {
  lower: { colour: "#c5dbef" },
  reading: { colour: "#8d98a5", dots: true },
  estimate: { colour: "#1766ab", width: 1.6 },
  unsolved: { colour: "#c4281c", dots: true },
  truth: { colour: "#1c2733", width: 1.1 },
  setpoint: { colour: "#c77700", width: 1.4, dash: [6, 4], held: true },
  input: { colour: "#1f7a4a", width: 1.2, held: true },
  chance: { colour: "#1766ab", dots: true },
  limit: { colour: "#c4281c", width: 1.2, dash: [6, 4] },
};
const ORDER = Object.keys(LOOKS);
const MORE_READINGS = ["#8d98a5", "#8a4fa3", "#1b9aaa", "#8c6239"];

export class Chart {
  /** `owner` is told of zooming and of the pointer, which all its charts share. */
  constructor(name, owner) {
    this.name = name;
    this.title = el("span", { class: "title" }, name);
    this.legend = el("span", { class: "legend" });
    this.canvas = el("canvas", { role: "img", "aria-label": `Trend of ${name}` });
    this.element = el("figure", { class: "trend" }, el("figcaption", {}, this.title, this.legend), this.canvas);
    this.#listen(owner);
  }

  get pixels() {
    return Math.max(Math.round(this.canvas.clientWidth) - LEFT - RIGHT, 50);
  }

  /** `view` is what the server sent, `span` the times at the edges, and `cursor` a sample's place. */
  draw(view, span, cursor) {
    Object.assign(this, { view, span, cursor });
    const panel = view.panels[this.name], { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width) return;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${getComputedStyle(this.canvas).fontFamily}`;
    const series = styled(panel?.series ?? []), log = series.some((one) => one.kind === "chance");
    this.#describe(panel, series);
    const range = log ? [-6.3, 0.3] : extent(series, view.times, span);
    if (!range) return void pen.fillText("No values here.", LEFT, height / 2);
    const x = (time) => LEFT + ((time - span[0]) / (span[1] - span[0])) * this.pixels;
    const y = (value) => height - BOTTOM
      - (((log ? Math.log10(value) : value) - range[0]) / (range[1] - range[0])) * (height - TOP - BOTTOM);
    const marks = log ? [[1, "1"], [1e-2, "0.01"], [1e-4, "1e-4"], [1e-6, "≤ 1e-6"]] : numberTicks(...range, height / 26);
    this.#axes(pen, x, y, marks, height);
    pen.beginPath();
    pen.rect(LEFT, TOP, this.pixels, height - TOP - BOTTOM);
    pen.clip();
    const xs = view.times.map(x);
    for (const one of series) {
      Object.assign(pen, { fillStyle: one.colour, strokeStyle: one.colour, lineWidth: one.width ?? 1, lineJoin: "round" });
      pen.setLineDash(one.dash ?? []);
      (one.kind === "lower" ? band : one.dots ? dots : line)(pen, xs, y, one);
    }
    pen.fillStyle = "#1c273333";
    if (cursor != null) pen.fillRect(xs[cursor] - 0.5, TOP, 1.5, height);
    if (this.dragged) pen.fillRect(x(this.dragged[0]), TOP, x(this.dragged[1]) - x(this.dragged[0]), height);
  }

  #axes(pen, x, y, marks, height) {
    const { zone } = this.view, count = Math.max(this.pixels / (zone ? 90 : 70), 2);
    const rule = (...box) => {
      pen.fillStyle = "#e3e8ee";
      pen.fillRect(...box);
      pen.fillStyle = "#5f6b78";
    };
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const [value, label] of marks) {
      rule(LEFT, Math.round(y(value)), this.pixels, 1);
      pen.fillText(label, LEFT - 6, y(value), LEFT - 8);
    }
    pen.textAlign = "center";
    for (const [time, label] of zone ? timeTicks(...this.span, count, zone) : numberTicks(...this.span, count)) {
      rule(Math.round(x(time)), TOP, 1, height - TOP - BOTTOM + 4);
      const half = pen.measureText(label).width / 2;
      pen.fillText(label, Math.min(x(time), LEFT + this.pixels + RIGHT - half), height - 9);
    }
  }

  #describe(panel, series) {
    fill(this.title, el("b", {}, this.name), panel?.title && ` ${panel.title}`);
    fill(this.legend, series.map((one) => {
      const swatch = el("i", { class: one.kind === "lower" ? "band" : one.dots ? "dot" : one.dash ? "dashed" : "" });
      swatch.style.color = one.colour;
      const ends = [one.low[this.cursor], one.high[this.cursor]].map((value) => figure(value, 4));
      const label = one.label === this.name ? "reading" : one.label;
      const short = this.cursor != null && one.kind === "lower" ? "" : label;
      return el("span", {}, swatch, short, this.cursor != null && ` ${[...new Set(ends)].join(" to ")}`);
    }));
  }

  #listen(owner) {
    const timeAt = ({ offsetX }) =>
      this.span[0] + Math.min(Math.max((offsetX - LEFT) / this.pixels, 0), 1) * (this.span[1] - this.span[0]);
    const on = (type, act) => this.canvas.addEventListener(type, (event) => this.span && act(event));
    on("pointerdown", (event) => {
      if (event.button) return;
      this.canvas.setPointerCapture(event.pointerId);
      this.dragged = [timeAt(event), timeAt(event)];
    });
    on("pointermove", (event) => {
      if (this.dragged) this.dragged[1] = timeAt(event);
      owner.point(timeAt(event));
    });
    on("pointerup", () => {
      const [from, to] = this.dragged?.toSorted((a, b) => a - b) ?? [];
      this.dragged = null;
      if ((to - from) / (this.span[1] - this.span[0]) > 5 / this.pixels) owner.zoomTo([from, to]);
    });
    on("pointercancel", () => (this.dragged = null));
    on("pointerleave", () => owner.point(null));
    on("dblclick", () => owner.zoomTo(null));
    on("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      owner.zoom(event.deltaY < 0 ? 0.8 : 1.25, timeAt(event));
    });
  }
}

export const spanText = (times, { zone, unit }) =>
  `${times.map((time) => (zone ? timeText(time, zone) : figure(time, 6))).join(" to ")} ${zone ? "" : unit}`;

/** The series in the order of drawing, with their looks. The two edges of a band become one. */
function styled(series) {
  const upper = series.find((one) => one.kind === "upper");
  const readings = series.filter((one) => one.kind === "reading");
  return series.filter((one) => one !== upper).map((one) => ({
    ...one,
    ...LOOKS[one.kind],
    ...(one.kind === "lower" && { high: upper.high }),
    ...(one.kind === "reading" && { colour: MORE_READINGS[readings.indexOf(one) % MORE_READINGS.length] }),
  })).sort((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind));
}

/** The values to show. A band's widest tenth, as at a cold start, may run off the chart. */
function extent(series, times, [from, to]) {
  const inside = (values) => values.filter((value, i) => value != null && times[i] >= from && times[i] <= to);
  const ends = series.flatMap((one) => {
    const [low, high] = [one.low, one.high].map((values) => inside(values).sort((a, b) => a - b));
    const cut = one.kind === "lower" ? Math.floor(low.length / 10) : 0;
    return low.length ? [low[cut], high.at(-1 - cut)] : [];
  });
  if (!ends.length) return null;
  const low = Math.min(...ends), high = Math.max(...ends);
  const flat = high - low <= 1e-10 * Math.abs(high);
  const margin = flat ? 0.01 * Math.abs(high) || 1 : 0.07 * (high - low);
  return [low - margin, high + margin];
}

/** The stretches of a series that have no gap, as lists of places. */
function stretches({ low }) {
  const found = [[]];
  low.forEach((value, i) => (value == null ? found.push([]) : found.at(-1).push(i)));
  return found.filter((one) => one.length);
}

function line(pen, xs, y, series) {
  pen.beginPath();
  for (const places of stretches(series)) {
    let last = series.low[places[0]];
    pen.moveTo(xs[places[0]] - (places.length === 1 ? 2 : 0), y(last));
    for (const i of places) {
      const low = series.low[i], high = series.high[i];
      const ends = Math.abs(low - last) <= Math.abs(high - last) ? [low, high] : [high, low];
      for (const value of series.held ? [last, ...ends] : ends) pen.lineTo(xs[i], y(value));
      last = ends[1];
    }
  }
  pen.stroke();
}

function band(pen, xs, y, series) {
  pen.beginPath();
  for (const places of stretches(series)) {
    pen.moveTo(xs[places[0]], y(series.low[places[0]]));
    for (const i of places) pen.lineTo(xs[i], y(series.high[i]));
    for (const i of places.reverse()) pen.lineTo(xs[i], y(series.low[i]));
  }
  pen.fill();
}

function dots(pen, xs, y, { low, high }) {
  const size = xs.length > 300 ? 1.6 : 3;
  pen.beginPath();
  low.forEach((value, i) => {
    if (value != null) pen.rect(xs[i] - size / 2, y(high[i]) - size / 2, size, y(value) - y(high[i]) + size);
  });
  pen.fill();
}

// Charts that zoom together. Each view is fetched for just the span and the pixels on show.

import { call } from "./api.js";
import { Chart, spanText } from "./chart.js";
import { button, el, fill } from "./dom.js";

const FIRST = 6, MOST = 24, LISTED = 200;
const TEST = "The test";

export class Trends {
  #span = null;
  #cursor = null;
  #loading = false;
  #again = false;

  /** `key` names the trends on the server, `names` all their panels, and `first` those to show. */
  constructor(key, names, first) {
    Object.assign(this, { key, names, charts: [] });
    const usual = names.filter((name, i) => i < FIRST - (names.indexOf(TEST) >= FIRST) || name === TEST);
    this.chosen = new Set(first ?? usual);
    this.place = el("span", { class: "place" });
    const tool = (label, name, act) => button(label, act, { "aria-label": name, title: name });
    const bar = el("div", { class: "tools" },
      this.#picker(),
      tool("+", "Zoom in", () => this.zoom(0.5)),
      tool("−", "Zoom out", () => this.zoom(2)),
      tool("←", "Earlier", () => this.pan(-0.5)),
      tool("→", "Later", () => this.pan(0.5)),
      button("Show all", () => this.zoomTo(null)),
      this.place);
    this.area = el("div", {
      class: "charts",
      tabindex: 0,
      role: "group",
      "aria-label": "Trends. Plus and minus zoom, the arrows move, and with Shift they read out values.",
      onkeydown: (event) => this.#press(event),
    });
    this.element = el("section", { class: "trends" }, bar, this.area);
    this.#arrange();
    new ResizeObserver(() => this.refresh()).observe(this.area);
  }

  /** Fetch and draw. Requests that come meanwhile become one. */
  async refresh() {
    this.#again = this.#loading;
    if (this.#loading || !this.area.clientWidth || !this.charts.length) return;
    this.#loading = true;
    const query = new URLSearchParams(this.charts.map(({ name }) => ["name", name]));
    query.set("pixels", this.charts[0].pixels);
    this.#span?.forEach((time, i) => query.set(["from", "to"][i], time));
    try {
      this.view = await call(`trends/${this.key}?${query}`);
      this.#draw();
    } catch (error) {
      this.place.textContent = error.message;
    }
    this.#loading = false;
    if (this.#again) this.refresh();
  }

  /** Show this span, or with null the whole. */
  zoomTo(span) {
    const whole = this.view?.span;
    if (!whole) return;
    const width = span && Math.max(span[1] - span[0], 1e-7 * (whole[1] - whole[0]));
    const start = span && Math.min(Math.max(span[0], whole[0]), whole[1] - width);
    this.#span = span && width < whole[1] - whole[0] ? [start, start + width] : null;
    this.#cursor = null;
    this.#draw();
    this.refresh();
  }

  zoom(factor, about) {
    const span = this.#shown();
    if (!span) return;
    const centre = about ?? (span[0] + span[1]) / 2;
    this.zoomTo(span.map((time) => centre + factor * (time - centre)));
  }

  pan(share) {
    const span = this.#shown();
    if (span) this.zoomTo(span.map((time) => time + share * (span[1] - span[0])));
  }

  /** Read out the values nearest to a time. */
  point(time) {
    this.#cursor = time;
    this.#draw();
  }

  #shown() {
    const span = this.#span ?? this.view?.span;
    return span && (span[1] > span[0] ? span : [span[0] - 1, span[1] + 1]);
  }

  #nearest() {
    const { times } = this.view, gap = (i) => Math.abs(times[i] - this.#cursor);
    return this.#cursor == null ? null : times.reduce((best, _, i) => (gap(i) < gap(best) ? i : best), 0);
  }

  #draw() {
    const span = this.#shown();
    if (!span) return;
    const cursor = this.#nearest();
    for (const chart of this.charts) chart.draw(this.view, span, cursor);
    const grouped = this.view.grouped ? " Each pixel shows its least and most." : "";
    this.place.textContent = cursor == null
      ? `${spanText(span, this.view).trim()}.${grouped} Drag to zoom.`
      : `At ${spanText([this.view.times[cursor]], this.view)}`;
  }

  #press(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (!this.#shown() || event.ctrlKey || event.metaKey || event.altKey) return;
    const { times } = this.view;
    if (step && event.shiftKey) this.point(times[(this.#nearest() ?? times.length >> 1) + step] ?? this.#cursor);
    else if (step) this.pan(step / 4);
    else if (factor) this.zoom(factor, this.#cursor);
    else if (event.key === "0") this.zoomTo(null);
    else return;
    event.preventDefault();
  }

  #arrange() {
    this.charts = [...this.chosen].map((name) => new Chart(name, this));
    fill(this.area, this.charts.map((chart) => chart.element));
    this.area.classList.toggle("paired", this.charts.length > 3);
    this.summary.textContent = `Trends: ${this.chosen.size} of ${this.names.length}`;
    this.refresh();
  }

  #picker() {
    const toggle = (name, box) => {
      box.checked &&= this.chosen.size < MOST;
      this.chosen[box.checked ? "add" : "delete"](name);
      this.#arrange();
    };
    const item = (name) => el("label", { class: "tick" },
      el("input", { type: "checkbox", checked: this.chosen.has(name), onchange: ({ target }) => toggle(name, target) }), name);
    const list = el("div"), search = el("input", { type: "search", placeholder: "Find", "aria-label": "Find a trend" });
    search.oninput = () => {
      const wanted = search.value.trim().toLowerCase();
      fill(list, this.names.filter((name) => name.toLowerCase().includes(wanted)).slice(0, LISTED).map(item));
    };
    search.oninput();
    search.hidden = this.names.length <= 12;
    this.summary = el("summary");
    return menu(this.summary, search, list);
  }
}

/** A list that drops down, and closes on Escape or when the user goes elsewhere. */
export function menu(summary, ...children) {
  const details = el("details", { class: "menu" }, summary, el("div", { tabindex: -1 }, children));
  details.onkeydown = ({ key }) => {
    if (key !== "Escape") return;
    details.open = false;
    summary.focus();
  };
  details.addEventListener("focusout", ({ relatedTarget }) => {
    if (!details.contains(relatedTarget)) details.open = false;
  });
  return details;
}

// Balance: a workbook in a grid, beside its flowsheet and its result.

import * as api from "./api.js";
import { button, el, fileButton, fill, tabs } from "./dom.js";
import { select } from "./form.js";
import { Grid } from "./grid.js";
import { downloads, facts, repeat, section, verdict } from "./result.js";
import { Runner } from "./runner.js";
import { saved } from "./saved.js";
import { Trends, menu } from "./trends.js";

const PAUSE = 350, UNDOS = 100, LISTED = 300;
const EXAMPLES = [["recycle", "A recycle (invented)"], ["blank", "An empty flowsheet"]];
const HEADERS = {
  Streams: ["stream", "from", "to", "value", "sigma"],
  Units: ["unit", "type", "opening", "closing", "stock sigma", "loss", "loss sigma"],
  Components: ["component", "group", "within"],
  Reactions: ["unit", "reaction"],
  Results: ["result", "formula", "unit"],
  Periods: ["time"],
  Settings: ["setting", "value"],
};
/** `sheets` are [name, rows] pairs; `model` is a Python model, of which they hold only readings. */
const state = saved("balance", { sheets: null, model: null, sheet: 0, out: [], help: {}, leaks: false });

/** The flowsheet in the grid, for other views. */
export const currentSheets = () => (state.model ? [] : state.sheets ?? []);

export class Balance {
  #past = [];
  #future = [];
  #edition = 0;
  #drawing = false;

  constructor(panel, about) {
    this.about = about;
    this.runner = new Runner((error) => this.#blame(error));
    this.grid = new Grid({
      before: () => this.#remember(),
      changed: () => this.#changed(),
      help: (heading) => Object.entries(state.help[state.sheets[state.sheet][0]] ?? {}).find(([one]) => one === heading)?.[1],
      undo: (back) => this.#undo(back),
      run: () => this.#run(this.mode ?? "reconcile"),
    });
    this.tabs = el("div", { role: "tablist", "aria-label": "Sheets" });
    [this.adding, this.output] = [el("div"), el("div", { class: "result" })];
    const leaks = el("input", { type: "checkbox", checked: state.leaks, onchange: () => this.#allowLeaks(leaks.checked) });
    const widen = () => (wider.textContent = panel.classList.toggle("wide") ? "Narrower" : "Wider");
    const wider = button("Wider", widen, { class: "last" });
    this.save = button("Download workbook", () => this.#download());
    fill(panel,
      el("div", { class: "book" },
        el("div", { class: "tools" }, this.#examples(), fileButton("Open a workbook…", panel, (file) => this.#open(file)), this.save),
        el("div", { class: "sheets" }, this.tabs, this.adding),
        this.grid.element,
        this.grid.readout,
        el("div", { class: "tools" },
          button("Insert row", () => this.grid.insertRow()), button("Delete row", () => this.grid.deleteRows()),
          button("Undo", () => this.#undo(true)),
          el("span", { class: "note" }, "Type, paste cells, or drop a workbook."), wider)),
      el("div", { class: "beside" },
        el("div", { class: "tools" },
          button("Reconcile", () => this.#run("reconcile"), { class: "main" }),
          button("Diagnose", () => this.#run("diagnose"), { class: "main", title: "Find the faulty meters, and reconcile without them" }),
          el("label", { class: "tick" }, leaks, "look for leaks anywhere"),
          (this.meters = el("div", { class: "last" }))),
        el("div", { class: "pane" }, this.runner.element, this.output)));
    if (state.sheets) this.#changed(true);
    else this.#example(EXAMPLES[0][0]);
  }

  #examples() {
    const steady = (own) => this.about.models.filter((one) => !one.dynamic && one.own === own).map(({ key }) => [`model:${key}`, key]);
    const templates = this.about.templates.map((name) => [`template:${name}`, `A ${name.replaceAll("_", " ")}`]);
    const choices = [["Your models", steady(true)], ["Example workbooks", [...EXAMPLES, ...templates]], ["Bundled Python models", steady(false)]];
    const list = select(choices, EXAMPLES[0][0], { "aria-label": "Example" });
    return [list, button("Load", () => this.#example(list.value), { title: "Replace the grid with this. Undo brings it back." })];
  }

  async #example(example) {
    this.#take(await this.runner.run("example", { example }));
  }

  async #open(file, options = {}) {
    const taken = file.key ? file : await this.runner.upload(file, this.about.upload_limit);
    this.opening = taken;
    if (taken) this.#take(await this.runner.run("open_workbook", options, { upload: taken.key }));
  }

  #take(result) {
    if (!result) return;
    if (state.sheets) this.#remember();
    Object.assign(state, { sheets: result.sheets, model: result.model ?? null, sheet: result.sheet ?? 0, out: [] });
    state.help = result.help ?? {};
    this.grid.at = [0, 0];
    this.#changed(true);
  }

  async #download() {
    const written = await this.runner.run("save_workbook", this.#order());
    if (written) api.download(written.files.download);
  }

  #snapshot() {
    const { sheets, model, sheet, out, help } = state;
    return JSON.stringify({ sheets, model, sheet, out, help });
  }

  #remember() {
    this.#past = [...this.#past.slice(-UNDOS), this.#snapshot()];
    this.#future = [];
  }

  #undo(back) {
    const [from, to] = back ? [this.#past, this.#future] : [this.#future, this.#past];
    if (!from.length) return;
    to.push(this.#snapshot());
    Object.assign(state, JSON.parse(from.pop()));
    this.#changed(true);
  }

  #turnTo(sheet, keepPlace = false) {
    Object.assign(state, { sheet }).save();
    const names = state.sheets.map(([name]) => name);
    tabs(this.tabs, names, names[sheet], (name) => this.#turnTo(names.indexOf(name)));
    this.grid.mistake = this.mistake?.sheet === sheet ? this.mistake : null;
    this.grid.show(state.sheets[sheet][1], keepPlace);
    const add = (name) => {
      this.#remember();
      state.sheet = state.sheets.push([name, [[...HEADERS[name]]]]) - 1;
      this.#changed(true);
      this.grid.element.focus();
    };
    const absent = Object.keys(HEADERS).filter((name) => !names.some((one) => one.toLowerCase() === name.toLowerCase()));
    fill(this.adding, !state.model && absent.length > 0 && menu(el("summary", {}, "Add a sheet"), absent.map((name) => button(name, () => add(name)))));
  }

  /** After an edit no result stands: the flowsheet is drawn again, with the readings on it. */
  #changed(replaced = false) {
    this.#edition += 1;
    state.save();
    if (this.runner.busy) this.runner.clear();
    if (replaced) this.#turnTo(state.sheet, true);
    if (replaced) {
      this.picture = el("p", { class: "note" }, "Drawing the flowsheet…");
      this.listed = null;
      fill(this.meters);
    }
    if (replaced || this.shown) fill(this.output, this.picture);
    this.shown = null;
    this.save.textContent = state.model ? "Download readings" : "Download workbook";
    this.output.classList.add("stale");
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.#draw(), replaced ? 0 : PAUSE);
  }

  #order(more = {}) {
    return { sheets: state.sheets, model: state.model, out: state.out, ...more };
  }

  /** Drawings are not cancelled but queued, as a new worker takes longer to start than one takes. */
  async #draw() {
    if (this.#drawing) return;
    const edition = this.#edition;
    this.#drawing = true;
    const job = await api.start("draw", this.#order()).then(api.follow).catch((error) => ({ error }));
    this.#drawing = false;
    if (this.shown || this.running) return;
    if (edition !== this.#edition) return this.#draw();
    if (job.error && !Array.isArray(this.picture)) fill(this.output, (this.picture = null));
    if (job.error) return this.runner.fail(job.error);
    if (!this.runner.busy) this.runner.clear();
    this.picture = this.#show(job.result);
  }

  async #run(mode) {
    if (!state.sheets) return;
    clearTimeout(this.timer);
    const edition = ++this.#edition;
    Object.assign(this, { mode, running: edition });
    this.output.classList.add("stale");
    const result = await this.runner.run("balance", this.#order({ mode, leaks: state.leaks }));
    if (this.running !== edition) return;
    this.running = null;
    if (result) return this.#show((this.shown = result));
    this.shown = null;
    if (edition !== this.#edition) this.#draw();
    else fill(this.output, Array.isArray(this.picture) && this.picture);
  }

  #allowLeaks(leaks) {
    Object.assign(state, { leaks }).save();
    if (this.shown && this.mode === "diagnose") this.#run(this.mode);
  }

  #toggle(tags) {
    const out = tags.every((tag) => state.out.includes(tag));
    state.out = [...state.out.filter((tag) => !tags.includes(tag)), ...(out ? [] : tags)];
    state.save();
    this.#listMeters(JSON.parse(this.listed));
    this.#run(this.mode ?? "reconcile");
  }

  /** Show a result or a first drawing, and give the sections that hold the flowsheet. */
  #show(result) {
    const scrolled = this.output.querySelector("figure div")?.scrollTop ?? 0;
    const refocus = [this.output, this.meters].some((part) => part.contains(document.activeElement));
    state.out = state.out.filter((tag) => result.tags.includes(tag));
    const sections = result.sections.map(section);
    const drawn = sections.filter((node) => node.querySelector("svg.sheet"));
    const changes = sections.filter((node) => node.ariaLabel === "What changed");
    for (const node of drawn) this.#makeClickable(node, result.tags);
    const offer = (verb) => (tag) => button(`${verb} ${tag}`, () => this.#toggle([tag]), { class: "chip" });
    const chips = [...result.suspects.filter((tag) => !state.out.includes(tag)).slice(0, 6).map(offer("Take out")), ...state.out.map(offer("Put back"))];
    fill(this.output,
      verdict(result),
      el("div", { class: "actions" }, el("div", { class: "chips" }, chips), downloads(result.files, this.runner)),
      drawn, changes, facts(result.facts),
      result.files.trends && new Trends(result.files.trends, result.panels).element,
      sections.filter((node) => ![...drawn, ...changes].includes(node)),
      repeat(result.repeat, `Download the ${state.model ? "readings" : "workbook"} first.`));
    this.output.classList.remove("stale");
    this.#scrollToMark(scrolled);
    this.#listMeters(result.tags);
    if (refocus && !this.meters.contains(document.activeElement)) {
      (this.output.querySelector(".chip") ?? this.meters.querySelector("summary")).focus({ preventScroll: true });
    }
    return drawn;
  }

  /** A tall drawing scrolls by itself. It stays where it was, unless that hides the suspect. */
  #scrollToMark(scrolled) {
    const frame = this.output.querySelector("figure div"), mark = frame?.querySelector("g.alert text");
    frame?.scrollTo(0, scrolled);
    if (!mark) return;
    const below = mark.getBoundingClientRect().top - frame.getBoundingClientRect().top;
    if (below < 0 || below > frame.clientHeight - 50) frame.scrollBy(0, below - frame.clientHeight / 2);
  }

  #makeClickable(node, tags) {
    for (const svg of node.querySelectorAll("svg.sheet")) svg.style.width = `${svg.viewBox.baseVal.width}px`;
    node.querySelector(":scope > .note:last-child")?.append(" Click a box to take its meter out.");
    for (const box of node.querySelectorAll("[data-meters]")) {
      const own = JSON.parse(box.dataset.meters).filter((tag) => tags.includes(tag));
      const out = own.filter((tag) => state.out.includes(tag));
      const acted = out.length ? out : own.slice(0, 1);
      if (!acted.length) continue;
      box.classList.add("clickable");
      box.classList.toggle("out", out.length > 0);
      box.querySelector("title").append(`. Click to ${out.length ? "put back" : "take out"} ${acted.join(", ")}.`);
      box.onclick = () => this.#toggle(acted);
    }
  }

  /** The same as a click on the drawing, for the keyboard and for meters that are not drawn. */
  #listMeters(tags) {
    const listed = JSON.stringify(tags);
    if (listed !== this.listed) {
      const item = (tag) => el("label", { class: "tick" }, el("input", { type: "checkbox", value: tag, onchange: () => this.#toggle([tag]) }), tag);
      fill(this.meters, menu(el("summary"), tags.slice(0, LISTED).map(item)));
      this.listed = listed;
    }
    for (const box of this.meters.querySelectorAll("input")) box.checked = !state.out.includes(box.value);
    this.meters.querySelector("summary").textContent = `Meters in use: ${tags.length - state.out.length} of ${tags.length}`;
  }

  #blame({ cell, message, asks }) {
    const sheet = cell ? state.sheets.findIndex(([name]) => name === cell.sheet) : -1;
    this.mistake = sheet < 0 ? null : { ...cell, sheet, message };
    this.grid.mark(sheet === state.sheet ? this.mistake : null);
    const go = () => {
      this.#turnTo(sheet);
      this.grid.goTo([cell.row ?? 0, cell.column ?? 0]);
      this.grid.element.focus();
    };
    if (this.mistake) this.runner.message.firstChild.append(" ", button("Go there", go));
    if (asks?.includes("encoding") && this.opening) {
      const encoding = el("input", { "aria-label": "Encoding", placeholder: "cp1251", size: 10 });
      this.runner.message.firstChild.append(" ", encoding, " ", button("Read it again", () => this.#open(this.opening, { encoding: encoding.value })));
    }
  }
}

// A sheet of text cells that is edited as in a spreadsheet. Only the rows in sight are built.

import { joinCells, letters, parseCells } from "./cells.js";
import { el, fill } from "./dom.js";

const ROW = 26, SPARE_ROWS = 12, LEAST_COLUMNS = 7;
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1], PageUp: [-15, 0], PageDown: [15, 0] };
const isNumber = (text) => /^[-+<>]?[\d.,]*\d(e[-+]?\d+)? ?%?$/i.test(text);

export class Grid {
  rows = [];
  at = [0, 0];
  anchor = [0, 0];
  mistake = null;
  #editing = null;

  /** The owner has `undo`, `run` and `help`, and is told `before` each edit and `changed` after it. */
  constructor(owner) {
    this.owner = owner;
    this.table = el("table", { role: "presentation" });
    this.editor = el("input", { class: "editor", hidden: true, autocomplete: "off", spellcheck: "false" });
    this.element = el("div", { class: "grid", role: "grid", tabindex: 0, "aria-label": "Sheet" }, this.table, this.editor);
    this.readout = el("p", { class: "readout note" });
    const on = (type, act) => this.element.addEventListener(type, act);
    on("keydown", (event) => (this.#editing ? this.#pressInCell(event) : this.#press(event)));
    on("mousedown", (event) => this.#point(event, event.shiftKey));
    on("mousemove", (event) => event.buttons === 1 && !this.#editing && this.#point(event, true));
    on("dblclick", ({ target }) => target !== this.editor && this.#edit());
    on("scroll", () => this.#render());
    for (const type of ["copy", "cut", "paste"]) document.addEventListener(type, (event) => this.#clipboard(event));
    this.editor.oninput = () => this.#write([[this.editor.value]], this.at);
    this.editor.onblur = () => this.#leave(false);
    new ResizeObserver(() => this.#render()).observe(this.element);
  }

  /** Edit these rows, in place. */
  show(rows, keepPlace = false) {
    this.#leave(false);
    this.rows = rows;
    this.#measure();
    this.goTo(keepPlace ? this.at : [0, 0]);
  }

  /** Mark a cell, or a whole row if the column is null. */
  mark(mistake) {
    this.mistake = mistake;
    this.#render();
  }

  goTo([row, column], extend = false) {
    const clamp = (value, count) => Math.min(Math.max(value, 0), count - 1);
    this.at = [clamp(row, this.height), clamp(column, this.widths.length)];
    if (!extend) this.anchor = this.at;
    this.#render();
    const view = this.element, { left, top, width } = this.#box();
    view.scrollTop = Math.min(Math.max(view.scrollTop, top + ROW - view.clientHeight), top - ROW);
    view.scrollLeft = Math.min(Math.max(view.scrollLeft, left + width - view.clientWidth), left - this.gutter - this.widths[0]);
    this.#render();
  }

  insertRow() {
    this.#change(() => this.rows.splice(this.at[0], 0, []));
  }

  deleteRows() {
    const [[top, bottom]] = this.#range();
    this.#change(() => this.rows.splice(top, bottom - top + 1));
    this.goTo([top, this.at[1]]);
  }

  #cell(row, column) {
    return this.rows[row]?.[column] ?? "";
  }

  #range() {
    return [0, 1].map((axis) => [this.at[axis], this.anchor[axis]].sort((a, b) => a - b));
  }

  #selected() {
    const [[top, bottom], [left, right]] = this.#range();
    return count(top, bottom + 1).map((row) => count(left, right + 1).map((column) => this.#cell(row, column)));
  }

  #change(act) {
    if (!this.#editing?.changed) this.owner.before();
    if (this.#editing) this.#editing.changed = true;
    act();
    if (!this.#editing) this.#measure();
    this.#render();
    this.owner.changed();
  }

  #write(cells, [top, left] = this.#range().map(([first]) => first)) {
    this.#change(() => cells.forEach((line, i) => line.forEach((text, j) => {
      while (this.rows.length <= top + i) this.rows.push([]);
      const row = this.rows[top + i];
      while (row.length < left + j) row.push("");
      row[left + j] = text;
    })));
  }

  #clear() {
    this.#write(this.#selected().map((line) => line.map(() => "")));
  }

  /** A row with one cell is a title or a remark, which may run on over its neighbours. */
  #measure() {
    const filled = this.rows.map((row) => row.filter(Boolean).length);
    const sampled = this.rows.slice(0, 300).filter((_, i) => filled[i] > 1);
    const columns = Math.max(LEAST_COLUMNS, this.rows.reduce((most, row) => Math.max(most, row.length), 0) + 1);
    const longest = (column) => Math.max(0, ...sampled.map((row) => row[column]?.length ?? 0));
    this.widths = count(0, columns).map((column) => Math.round(Math.min(Math.max(7.6 * longest(column) + 18, 64), column ? 240 : 170)));
    this.header = filled.findIndex((cells) => cells > 1);
    this.height = Math.max(this.rows.length + SPARE_ROWS, 30);
    this.gutter = 18 + 8 * String(this.height).length;
  }

  #box() {
    const [row, column] = this.at, left = this.widths.slice(0, column).reduce((a, b) => a + b, this.gutter);
    return { left, top: (row + 1) * ROW, width: this.widths[column] };
  }

  #render() {
    if (!this.widths) return;
    const { scrollTop, clientHeight } = this.element;
    const first = Math.min(Math.max(Math.floor(scrollTop / ROW) - 5, 0), this.height);
    const last = Math.min(first + Math.ceil(clientHeight / ROW) + 10, this.height);
    const sized = (node, property, pixels) => (node.style.setProperty(property, `${pixels}px`), node);
    const gap = (rows) => rows > 0 && sized(el("tr", { "aria-hidden": "true" }), "height", rows * ROW);
    const heading = (text, width) => sized(el("th", { role: "columnheader" }, text), "width", width);
    fill(sized(this.table, "width", this.widths.reduce((a, b) => a + b, this.gutter)),
      el("thead", {}, el("tr", { role: "row" }, heading("", this.gutter), this.widths.map((width, i) => heading(letters(i), width)))),
      el("tbody", {}, gap(first), count(first, last).map((row) => this.#line(row)), gap(this.height - last)));
    this.table.style.setProperty("--gutter", `${this.gutter}px`);
    const text = this.#cell(...this.at), label = this.#cell(this.header, this.at[1]), help = this.owner.help(label);
    fill(this.readout, text.length > 28 ? text : help && [el("b", {}, label), ` ${help}`]);
    this.element.setAttribute("aria-rowcount", this.height + 1);
    this.element.setAttribute("aria-activedescendant", `cell-${letters(this.at[1])}${this.at[0] + 1}`);
  }

  #line(row) {
    const [[top, bottom], [left, right]] = this.#range(), wrong = this.mistake;
    const remark = this.#cell(row, 0).length > 20 && !this.rows[row].slice(1).some(Boolean);
    const cells = this.widths.map((_, column) => {
      const text = this.#cell(row, column);
      const blamed = wrong && wrong.row === row && (wrong.column ?? column) === column;
      const kinds = [row === this.at[0] && column === this.at[1] && "active", isNumber(text) && "number", remark && "remark"];
      return el("td", {
        id: `cell-${letters(column)}${row + 1}`,
        role: "gridcell",
        class: kinds.filter(Boolean).join(" ") || null,
        title: blamed ? wrong.message : text.length > 28 ? text : row === this.header && this.owner.help(text),
        "aria-selected": String(row >= top && row <= bottom && column >= left && column <= right),
        "aria-invalid": blamed && "true",
      }, text);
    });
    const attributes = { role: "row", "aria-rowindex": row + 2, class: row === this.header && "header" };
    return el("tr", attributes, el("th", { role: "rowheader" }, String(row + 1)), cells);
  }

  #point(event, extend) {
    const cell = event.target.closest("td");
    if (!cell) return;
    const place = [cell.parentNode.getAttribute("aria-rowindex") - 2, cell.cellIndex - 1];
    event.preventDefault();
    this.element.focus();
    if (String(place) !== String(this.at) || (!extend && String(place) !== String(this.anchor))) this.goTo(place, extend);
    if (event.type === "mousedown" && event.detail === 2) this.#edit();
  }

  #press(event) {
    const { key, shiftKey } = event, control = event.ctrlKey || event.metaKey, [row, column] = this.at;
    if (MOVES[key]) this.goTo([row + MOVES[key][0], column + MOVES[key][1]], shiftKey);
    else if (key === "Home") this.goTo([control ? 0 : row, 0], shiftKey);
    else if (key === "End") this.goTo([control ? this.rows.length - 1 : row, this.widths.length - 2], shiftKey);
    else if (key === "Enter" || key === "F2") control ? this.owner.run() : this.#edit();
    else if (key === "Delete" || key === "Backspace") this.#clear();
    else if (control && key === "a") {
      this.anchor = [Math.max(this.rows.length - 1, 0), this.widths.length - 2];
      this.goTo([0, 0], true);
    } else if (control && "zZy".includes(key)) this.owner.undo(key === "z" && !shiftKey);
    else if ((key.length === 1 || key === "Dead" || key === "Process") && (!control || event.altKey)) return this.#edit("");
    else return;
    event.preventDefault();
  }

  /** Tab moves on while a cell is being edited, and Enter returns to where such a row began. */
  #pressInCell(event) {
    const { key, shiftKey } = event, back = shiftKey ? -1 : 1;
    const typed = this.#editing.typed && key.startsWith("Arrow");
    const move = key === "Enter" ? [back, 0] : key === "Tab" ? [0, back] : typed && MOVES[key];
    if (event.isComposing || !(move || key === "Escape")) return;
    event.preventDefault();
    const { start } = this.#editing;
    if (!move && this.#editing.changed) this.#write([[this.#editing.before]], this.at);
    this.#leave(true);
    if (key === "Enter" && (event.ctrlKey || event.metaKey)) this.owner.run();
    else if (move) this.goTo([this.at[0] + move[0], key === "Enter" ? start : this.at[1] + move[1]]);
    if (key === "Tab") {
      this.#edit();
      Object.assign(this.#editing, { typed: true, start });
      this.editor.select();
    }
  }

  #edit(text) {
    if (this.#editing) return;
    this.goTo(this.at);
    const before = this.#cell(...this.at), { left, top, width } = this.#box();
    this.#editing = { before, typed: text !== undefined, changed: false, start: this.at[1] };
    Object.assign(this.editor.style, { left: `${left}px`, top: `${top}px`, minWidth: `${width}px` });
    Object.assign(this.editor, { hidden: false, value: text ?? before, ariaLabel: `Cell ${letters(this.at[1])}${this.at[0] + 1}` });
    this.editor.focus();
  }

  #leave(refocus) {
    if (!this.#editing) return;
    this.#editing = null;
    if (refocus) this.element.focus();
    this.editor.hidden = true;
    this.#measure();
    this.#render();
  }

  #clipboard(event) {
    if (!this.element.contains(document.activeElement)) return;
    const text = event.clipboardData.getData("text/plain");
    if (this.#editing && !(event.type === "paste" && /[\t\n]/.test(text))) return;
    event.preventDefault();
    this.#leave(true);
    if (event.type === "paste") return void (text && this.#write(parseCells(text)));
    event.clipboardData.setData("text/plain", joinCells(this.#selected()));
    if (event.type === "cut") this.#clear();
  }
}

const count = (from, to) => Array.from({ length: Math.max(to - from, 0) }, (_, i) => from + i);

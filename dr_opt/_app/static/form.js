// Labelled fields that remember what was typed, and can be marked as mistaken.

import { el } from "./dom.js";

let made = 0;

export class Form {
  /** `state.fields[scope]` holds the values, so that each plant has its own. */
  constructor(state, { onSubmit, onChange = () => {} }) {
    this.state = state;
    this.scope = "";
    const onsubmit = (event) => {
      event.preventDefault();
      onSubmit();
    };
    const oninput = ({ target }) => {
      if (!target.name) return;
      this.set(target.name, target.type === "checkbox" ? target.checked : target.value);
      target.removeAttribute("aria-invalid");
      onChange(target.name);
    };
    this.element = el("form", { class: "side", onsubmit, oninput, novalidate: true });
  }

  get(name, usual) {
    return this.state.fields[this.scope]?.[name] ?? usual;
  }

  set(name, value) {
    (this.state.fields[this.scope] ??= {})[name] = value;
    this.state.save();
    const control = this.#control(name);
    if (control?.type === "checkbox") control.checked = value;
    else if (control && control.value !== value) control.value = value;
  }

  forget() {
    delete this.state.fields[this.scope];
    this.state.save();
  }

  input(name, usual = "", attributes = {}) {
    const plain = { type: "text", autocomplete: "off", spellcheck: "false" };
    return el("input", { name, value: this.get(name, usual), ...plain, ...attributes });
  }

  text(name, label, usual = "", { hint, ...attributes } = {}) {
    return labelled(label, this.input(name, usual, attributes), hint);
  }

  /** `choices` are [value, text] pairs. */
  select(name, label, choices, { hint, usual } = {}) {
    return labelled(label, select(choices, this.get(name, usual), { name }), hint);
  }

  tick(name, label, usual = false) {
    const box = el("input", { type: "checkbox", name, checked: this.get(name, usual) });
    return el("label", { class: "tick" }, box, label);
  }

  /** By name, what the fields hold that are not hidden. */
  values() {
    const shown = [...this.element.elements].filter((one) => one.name && !one.closest("form [hidden]"));
    return Object.fromEntries(shown.map((one) => [one.name, one.type === "checkbox" ? one.checked : one.value]));
  }

  /** Mark the field that an error blames, or those that it asks for, and go to the first. */
  mark({ field, asks = [] }) {
    for (const one of this.element.elements) one.removeAttribute("aria-invalid");
    for (const control of [field, ...asks].map((name) => this.#control(name)).filter(Boolean).reverse()) {
      control.setAttribute("aria-invalid", "true");
      control.closest("details")?.setAttribute("open", "");
      control.focus();
      control.scrollIntoView({ block: "center" });
    }
  }

  #control(name) {
    return [...this.element.elements].find((one) => one.name === name);
  }
}

export function labelled(label, control, hint) {
  control.id = `field-${++made}`;
  const small = hint && el("small", { id: `${control.id}-hint` }, hint);
  if (small) control.setAttribute("aria-describedby", small.id);
  return el("div", { class: "field" }, el("label", { for: control.id }, label), control, small);
}

/** A choice is [value, text], or [heading, list of choices]. */
export function select(choices, chosen, attributes = {}) {
  const option = ([value, text]) => Array.isArray(text)
    ? text.length > 0 && el("optgroup", { label: value }, text.map(option))
    : el("option", { value, selected: value === chosen }, text);
  return el("select", attributes, choices.map(option));
}

export const group = (legend, ...children) => el("fieldset", {}, el("legend", {}, legend), children);
export const row = (...children) => el("div", { class: "row" }, children);
export const hint = (text) => el("p", { class: "note" }, text);
export const submit = (label) => el("button", { type: "submit", class: "main" }, label);

/** Fields in rows and columns, under these headings. */
export function fieldTable(headings, rows) {
  const line = ([name, ...cells]) => el("tr", {}, el("th", { scope: "row" }, name), cells.map((one) => el("td", {}, one)));
  const head = el("thead", {}, el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text))));
  return el("table", { class: "fields" }, head, el("tbody", {}, rows.map(line)));
}

/** The user's own models and then the bundled ones, as choices. */
export function modelChoices(models, prefix = "") {
  const listed = (some) => some.map(({ key }) => [prefix + key, key]);
  const bundled = models.filter((one) => !one.own);
  return [
    ["Your models", listed(models.filter((one) => one.own))],
    ["Bundled, dynamic", listed(bundled.filter((one) => one.dynamic))],
    ["Bundled, steady state", listed(bundled.filter((one) => !one.dynamic))],
  ];
}

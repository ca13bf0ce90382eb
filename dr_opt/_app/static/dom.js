// Building elements. Every string becomes text: the page never parses markup.

const SVG = "http://www.w3.org/2000/svg";

/** An element. `onclick` and the like are listeners, and false or null leaves an attribute out. */
export function el(name, attributes = {}, ...children) {
  const node = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  return fill(node, ...children);
}

/** Replace what is in an element. Lists are flattened, and what is false or empty is left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return node;
}

export const button = (label, onclick, attributes = {}) =>
  el("button", { type: "button", onclick, ...attributes }, label);

/** A part of a report, which comes as text or as [tag, attributes, children]. */
export function build(part, inSvg = false) {
  if (typeof part === "string") return part;
  const [name, { style, ...attributes }, children] = part;
  const svg = inSvg || name === "svg";
  const node = svg ? document.createElementNS(SVG, name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (style) node.style.cssText = style;
  for (const child of children) node.append(build(child, svg));
  return node;
}

/** Make tabs of buttons, among which the arrow keys move. */
export function tabs(list, names, chosen, choose) {
  const hadFocus = list.contains(document.activeElement);
  const move = (event, index) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) choose(names.at((index + step) % names.length));
  };
  fill(list, names.map((name, index) => button(name, () => choose(name), {
    role: "tab",
    "aria-selected": String(name === chosen),
    tabindex: name === chosen ? 0 : -1,
    onkeydown: (event) => move(event, index),
  })));
  if (hadFocus) list.children[names.indexOf(chosen)]?.focus();
}

/** A button that asks for a file, which may also be dropped anywhere on `area`. */
export function fileButton(label, area, take) {
  const input = el("input", { type: "file", hidden: true, "aria-label": label });
  input.onchange = () => {
    const [file] = input.files;
    if (file) take(file).finally(() => (input.value = ""));
  };
  area.addEventListener("dragover", () => area.classList.add("dropping"));
  area.addEventListener("dragleave", () => area.classList.remove("dropping"));
  area.addEventListener("drop", ({ dataTransfer: { files } }) => {
    area.classList.remove("dropping");
    if (files.length) take(files[0]);
  });
  return [button(label, () => input.click()), input];
}

/** A number in so many significant digits, without needless zeros. */
export function figure(value, digits = 5) {
  if (value == null) return "–";
  if (typeof value !== "number") return String(value);
  const rounded = Number(value.toPrecision(Math.min(Math.max(digits, 1), 15)));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded);
}

/** Say that something is wrong with the whole page; with nothing, that all is well again. */
export function trouble(message = "") {
  Object.assign(document.getElementById("trouble"), { textContent: message, hidden: !message });
}

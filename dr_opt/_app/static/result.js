// A result: its verdict, trends, the sections of its report, its files, and how to repeat it.

import { download } from "./api.js";
import { build, button, el, fill } from "./dom.js";
import { searchable } from "./search.js";
import { Trends } from "./trends.js";

const KEPT = { report: "Report", tuning: "Noise levels", network: "Network" };

/** All that is shown of a result, in order. */
export function resultParts(result, runner) {
  const { files, panels, first } = result;
  return [
    verdict(result),
    downloads(files, runner),
    facts(result.facts),
    panels?.length > 0 && new Trends(files.trends, panels, first).element,
    result.sections.map(section),
    repeat(result.repeat),
  ];
}

export function verdict({ tone, headline, verdict: lines, notes = [] }) {
  const announced = document.getElementById("announced");
  if (announced.textContent !== headline) announced.textContent = headline;
  return el("section", { class: `verdict ${tone}` },
    el("h2", {}, headline),
    lines.map((line) => el("p", {}, line)),
    notes.map((line) => el("p", { class: "remark" }, `Note: ${line}`)));
}

export function facts(pairs) {
  const item = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return pairs.length > 0 && el("dl", { class: "facts" }, pairs.map(item));
}

export function section([heading, parts]) {
  const node = el("section", { "aria-label": heading }, el("h2", {}, heading), parts.map((part) => build(part)));
  node.querySelectorAll(".long").forEach(searchable);
  return node;
}

export function downloads(files, runner) {
  const write = async (ending) => {
    const written = await runner.run("export", { ending }, { tables: files.tables });
    if (written) download(written.files.download);
  };
  const links = Object.entries(KEPT).filter(([role]) => files[role])
    .map(([role, label]) => link(label, `files/${files[role]}`));
  const tables = files.tables ? ["xlsx", "csv"].map((ending) => button(`Result (${ending})`, () => write(ending))) : [];
  return downloadBar([...tables, ...links]);
}

export const link = (label, href) => el("a", { class: "button", href, download: true }, label);

export const downloadBar = (items) =>
  items.length > 0 && el("div", { class: "downloads" }, el("span", {}, "Download"), items);

export function repeat(code, lead) {
  if (!code) return null;
  const python = !code.startsWith("dr-opt");
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(code);
    copy.textContent = "Copied";
  });
  return el("section", { class: "repeat" },
    el("h2", {}, python ? "The same in Python" : "The same on the command line"),
    lead && el("p", { class: "note" }, lead),
    el("div", {}, el("pre", {}, code), copy));
}

/** The place where a view shows its result, which says so when that is out of date. */
export class Outlet {
  constructor(...welcome) {
    this.welcome = el("div", { class: "welcome" }, welcome);
    this.stale = el("p", { class: "said caution", hidden: true }, "This result is from before your last change. Run it again.");
    this.body = el("div", { class: "result" });
    this.element = el("div", {}, this.stale, this.body);
    this.clear();
  }

  show(...parts) {
    fill(this.body, parts);
    this.outdate(false);
    this.element.closest(".pane")?.scrollTo(0, 0);
  }

  clear() {
    this.show(this.welcome);
  }

  outdate(stale = true) {
    this.stale.hidden = !stale || this.welcome.isConnected;
    this.body.classList.toggle("stale", !this.stale.hidden);
  }
}

// The frame: four views, each built when it is first opened.

import { call } from "./api.js";
import { Balance } from "./balance.js";
import { el, tabs, trouble } from "./dom.js";
import { History } from "./history.js";
import { Live } from "./live.js";
import { Loop } from "./loop.js";

const VIEWS = {
  Balance: [Balance, "Reconcile one set of readings, and find the faulty meter."],
  History: [History, "Follow a plant through an export of its readings."],
  "Closed loop": [Loop, "Control a simulated plant on its estimates."],
  Live: [Live, "Watch samples as they come."],
};
const built = new Map();
const anchor = (name) => `#${name.toLowerCase().replace(" ", "-")}`;

function open(about) {
  const names = about.read_only ? ["Live"] : Object.keys(VIEWS);
  const name = names.find((one) => anchor(one) === location.hash) ?? names[0];
  const [View, purpose] = VIEWS[name];
  if (!built.has(name)) {
    const panel = el("div", { role: "tabpanel", "aria-label": name, class: "view" });
    document.getElementById("views").append(panel);
    built.set(name, panel);
    new View(panel, about);
  }
  for (const [other, panel] of built) panel.hidden = other !== name;
  document.getElementById("purpose").textContent = about.read_only ? "Read-only view of dr-opt stream" : purpose;
  document.title = `${name} · dr_opt`;
  tabs(document.getElementById("tabs"), names, name, (chosen) => {
    history.replaceState(null, "", anchor(chosen));
    open(about);
  });
}

// A file that is dropped beside its place must not replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
call("about").then((about) => {
  open(about);
  addEventListener("hashchange", () => open(about));
}, (error) => trouble(error.message));

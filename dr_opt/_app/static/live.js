// Live: the newest sample's test and suspect, and the trends so far.

import { GONE, call } from "./api.js";
import { el, figure, fill } from "./dom.js";
import { Form, group, hint, labelled, modelChoices, row, select, submit } from "./form.js";
import { Outlet, downloadBar, facts, link, repeat, verdict } from "./result.js";
import { Runner } from "./runner.js";
import { saved } from "./saved.js";
import { Trends } from "./trends.js";

const SERVER = "opcua", PAUSE = 500, MOST_ROWS = 60;
const ESTIMATORS = [["horizon", "Moving horizon"], ["kalman", "Extended Kalman filter"], ["recursive", "Recursive"]];

export class Live {
  constructor(panel, about) {
    Object.assign(this, { panel, about });
    this.outlet = about.read_only
      ? new Outlet(el("h2", {}, "Waiting for the stream"))
      : new Outlet(el("h2", {}, "Start a stream to watch it"),
        el("p", {}, "A simulation plays a plant's readings in time. Give a meter a bias, and see whether the test finds it."),
        !about.opcua && el("p", {}, "For your own server, start with ", el("code", {}, "dr-opt app MODEL --opcua URL --nodes FILE"), "."));
    const pane = el("div", { class: "pane" }, this.outlet.element);
    fill(panel, !about.read_only && this.#controls(pane), pane);
    this.#poll();
  }

  #controls(pane) {
    const { about } = this;
    this.state = saved("live", { source: "model:cstr", fields: {}, job: null });
    const choices = [["OPC UA", about.opcua ? [[SERVER, about.opcua]] : []], ...modelChoices(about.models, "model:")];
    const source = select(choices, about.opcua ? SERVER : this.state.source, { onchange: () => this.#choose(source.value) });
    this.form = new Form(this.state, { onSubmit: () => this.#start(), onChange: () => this.#reveal() });
    this.runner = new Runner((error) => this.form.mark(error), "Stop");
    this.asking = new Runner();
    this.knobs = el("div");
    pane.prepend(this.runner.element);
    this.runner.resume(this.state.job);
    this.#choose(source.value);
    return fill(this.form.element,
      el("div", { class: "fields" }, labelled("Source", source), this.asking.element, this.knobs),
      el("div", { class: "foot" }, submit("Start watching")));
  }

  async #choose(source) {
    const { form } = this;
    Object.assign(this.state, { source }).save();
    form.scope = source;
    fill(this.knobs);
    const offers = await this.asking.run("source", { source });
    if (!offers) return;
    const own = this.about.models.find(({ key }) => `model:${key}` === source);
    const meters = offers.tags.map((tag) => [tag, offers.units[tag] ? `${tag} (${offers.units[tag]})` : tag]);
    this.horizon = form.text("horizon", "Horizon, intervals", "10");
    this.fault = row(form.text("bias", "By, in its unit"), form.text("onset", "From sample", "30"));
    fill(this.knobs,
      hint(source === SERVER ? "The workbench only reads. It writes to no node." : `Simulated. ${own.about}`),
      offers.dynamic && [form.select("estimator", "Estimator", ESTIMATORS), this.horizon],
      source !== SERVER && group("Simulation",
        row(form.text("rate", "Samples a second", "5"), form.text("seed", "Seed", "0")),
        form.select("faulty", "A meter that goes wrong", [["", "None"], ...meters]), this.fault));
    this.#reveal();
  }

  #reveal() {
    const { estimator, faulty } = this.form.values();
    this.horizon.hidden = estimator !== "horizon";
    this.fault.hidden = !faulty;
  }

  #start() {
    this.runner.run("watch", { source: this.state.source, ...this.form.values() }, {}, (job) => {
      Object.assign(this.state, { job }).save();
    });
  }

  async #poll() {
    try {
      if (!this.panel.hidden) this.#show(await call("live"));
      setTimeout(() => this.#poll(), PAUSE);
    } catch (error) {
      const ended = this.about.read_only && error.message === GONE;
      const message = ended ? "The stream has ended. These are the last values that it showed." : error.message;
      this.outlet.element.prepend(el("p", { class: "said alert", role: "alert" }, message));
      this.outlet.body.classList.add("stale");
    }
  }

  #show(live) {
    if (!live.source) return;
    if (live.began !== this.began) this.#lay(live);
    const age = live.age > 5 ? ` The last came ${Math.round(live.age).toLocaleString("en")} s ago.` : "";
    if (live.version + age === this.seen) return;
    this.seen = live.version + age;
    const lines = [`${live.source}. ${newest(live)}${age}`, `${live.latest?.message ?? ""} ${live.notice}`];
    fill(this.head, verdict({ ...judged(live), verdict: lines }), facts(counted(live)));
    fill(this.values, valueRows(live));
    this.trends.refresh();
  }

  #lay(live) {
    this.began = live.began;
    const metered = live.columns.map((tag) => live.meters[tag] ?? tag);
    this.trends = new Trends("live", [live.test, ...new Set([...metered, ...live.names])]);
    [this.head, this.values] = [el("div", { class: "now" }), el("tbody")];
    const headings = ["name", "readings", "estimate", "sigma"].map((text, i) => el("th", { class: i ? "number" : null }, text));
    this.outlet.show(
      this.head,
      this.trends.element,
      downloadBar([link("Estimates (csv)", "live/estimates.csv"), link("Readings (csv)", "live/readings.csv")]),
      el("section", {}, el("h2", {}, "The newest sample"), el("table", {}, el("thead", {}, el("tr", {}, headings)), this.values),
        hint(`${live.names.length > MOST_ROWS ? `These are the first ${MOST_ROWS} names. ` : ""}The trends and the downloads hold the newest ${live.room.toLocaleString("en")} samples.`)),
      repeat(live.repeat, live.repeat?.includes("readings.csv") && "Download the readings first."));
  }
}

function newest({ latest, unit }) {
  if (latest?.time == null) return "";
  const time = typeof latest.time === "number" ? `${figure(latest.time, 8)} ${unit}` : latest.time.replace("T", " ");
  return `The newest sample is at ${time.trim()}.`;
}

function counted({ latest, counts, suspects: [most], alpha }) {
  const chance = latest?.p_value, count = (name) => (counts[name] ?? 0).toLocaleString("en");
  return [
    ["Samples", count("samples")],
    ["The test, now", chance == null ? "–" : chance < 0.001 ? "p < 0.001" : `p = ${figure(chance, 2)}`],
    ["Suspect, now", latest?.suspect || "none"],
    [`Failed the test (${100 * alpha} % by chance)`, `${count("failed the test")} of ${count("tested")}`],
    ["Suspected most often", most ? `${most[0]}, ${most[1]}×` : "none"],
    counts["not solved"] && ["Not solved", count("not solved")],
    counts["late or unusable"] && ["Late or unusable", count("late or unusable")],
  ].filter(Boolean);
}

function judged({ latest, alpha }) {
  if (!latest) return { tone: "plain", headline: "Waiting for the first sample" };
  if (latest.status !== "ok") return { tone: "alert", headline: `This sample has no sound estimate: ${latest.status}` };
  if (latest.p_value == null) return { tone: "caution", headline: "This sample could not be tested" };
  if (latest.p_value >= alpha) {
    const aside = [...(latest.discounted ?? []), ...(latest.frozen ?? [])].join(", ");
    return aside ? { tone: "caution", headline: `This sample passes its test, but check ${aside}` } : { tone: "good", headline: "This sample passes its test" };
  }
  const tone = latest.p_value < alpha / 50 ? "alert" : "caution";
  return { tone, headline: `This sample fails its test${latest.suspect ? `: suspect ${latest.suspect}` : ""}` };
}

function valueRows({ names, columns, meters, readings, latest }) {
  const suspects = `, ${latest?.suspect}, `;
  return names.slice(0, MOST_ROWS).map((name) => {
    const tags = columns.filter((tag) => meters[tag] === name);
    const cells = [tags.map((tag) => figure(readings[tag], 6)).join(", "), figure(latest?.values?.[name], 6), figure(latest?.sigmas?.[name], 2)];
    return el("tr", { class: tags.some((tag) => suspects.includes(`, ${tag}, `)) && "alert" },
      el("td", {}, name), cells.map((text) => el("td", { class: "number" }, text)));
  });
}

// Closed loop: the thesis's three plants, with the knobs of its program.

import { button, el, figure, fill } from "./dom.js";
import { Form, fieldTable, group, hint, labelled, row, select, submit } from "./form.js";
import { Outlet, resultParts } from "./result.js";
import { Runner } from "./runner.js";
import { saved } from "./saved.js";

const PLANTS = [["batch_reactor", "Batch reactor"], ["membrane_reactor", "Membrane reactor"], ["pickling", "Pickling line"]];
const MISMATCH = { U: "Heat transfer", rate: "Reaction rate", heat: "Heat of reaction", membrane: "Membrane area", "drag-out": "Drag-out" };
const GAINS = { xi: "damping ξ", tau: "time scale τ", k1: "gain k1", k2: "integral k2" };

export class Loop {
  constructor(panel) {
    this.state = saved("loop", { plant: PLANTS[0][0], fields: {}, job: null });
    const plant = select(PLANTS, this.state.plant, { onchange: () => this.#choose(plant.value) });
    this.form = new Form(this.state, { onSubmit: () => this.#run(), onChange: () => this.outlet.outdate() });
    this.runner = new Runner((error) => this.form.mark(error));
    this.outlet = new Outlet(el("h2", {}, "Run the loop to see its charts"),
      el("p", {}, "A simulated plant is read by noisy meters. An estimator reconciles the readings, and generic model control acts on its estimates."),
      el("p", {}, "The settings start as in the bundled study of Kaewpradit's thesis (2002)."));
    this.knobs = el("div");
    const reset = () => {
      this.form.forget();
      this.#offer();
      this.outlet.outdate();
    };
    fill(this.form.element,
      el("div", { class: "fields" }, labelled("Plant", plant), this.knobs),
      el("div", { class: "foot" }, submit("Run the loop"), button("Reset", reset)));
    fill(panel, this.form.element, el("div", { class: "pane" }, this.runner.element, this.outlet.element));
    this.#choose(plant.value, this.state.job);
  }

  async #choose(plant, job = null) {
    Object.assign(this.state, { plant, job }).save();
    this.form.scope = plant;
    fill(this.knobs);
    this.outlet.clear();
    this.rig = this.scores = null;
    const rig = await this.runner.run("rig", { plant });
    if (!rig) return;
    this.rig = rig;
    this.#offer();
    if (job) this.#present(await this.runner.resume(job.key), job);
  }

  #offer() {
    const { form, rig } = this;
    if (!rig) return;
    const titled = (name) => (rig.titles[name] ? `${name}: ${rig.titles[name]}` : name);
    const courses = (kind, values) => Object.entries(values)
      .map(([name, value]) => form.text(`${kind}:${name}`, titled(name), String(Number(value))));
    const [first] = Object.values(rig.setpoints);
    const gains = Object.keys(rig.loops[0][2]);
    const tuning = ([output, input, own]) => [`${output} by ${input}`, ...gains.map((gain) =>
      form.input(`${gain}:${output}`, String(own[gain]), { "aria-label": `${gain} of ${output}` }))];
    const estimators = [["Recursive", "Recursive"], ["MovingHorizon", "Moving horizon"]];
    fill(this.knobs,
      hint(rig.about),
      group("Set points", courses("setpoint", rig.setpoints), hint(`A number, or steps in time: “0: ${Number(first)}, ${rig.until / 2}: ${figure(0.95 * first, 2)}”.`)),
      group("Tuning", fieldTable(["", ...gains.map((gain) => GAINS[gain])], rig.loops.map(tuning))),
      group("The plant differs from its model by, %",
        el("div", { class: "pairs" }, rig.constants.map((name) => form.text(`mismatch:${name}`, MISMATCH[name] ?? name, "0")))),
      Object.keys(rig.disturbances).length > 0 && group("Disturbances", courses("input", rig.disturbances)),
      group("Run",
        row(form.text("noise", "Noise, times the usual", "1"), form.text("seed", "Seed", "0")),
        row(form.select("estimator", "Estimator", estimators, { usual: rig.estimator }), form.text("until", "Until, min", String(rig.until)))));
  }

  #order() {
    return { plant: this.state.plant, ...this.form.values() };
  }

  async #run() {
    if (!this.rig) return this.#choose(this.state.plant);
    const job = { order: JSON.stringify(this.#order()) };
    this.outlet.outdate();
    const result = await this.runner.run("loop", this.#order(), {}, (key) => {
      this.state.job = { ...job, key };
      this.state.save();
    });
    this.#present(result, job);
  }

  #present(result, job) {
    if (!result) return;
    const before = new Map(this.scores);
    this.scores = result.facts;
    const facts = result.facts.map(([name, value]) =>
      [name, [value, before.has(name) && el("small", {}, ` was ${before.get(name)}`)]]);
    this.outlet.show(resultParts({ ...result, facts }, this.runner));
    this.outlet.outdate(JSON.stringify(this.#order()) !== job.order);
  }
}

// History: read an export, then estimate, tune, fit, compare horizons or train.

import { currentSheets } from "./balance.js";
import { button, el, fileButton, fill } from "./dom.js";
import { Form, fieldTable, group, hint, labelled, modelChoices, row, select, submit } from "./form.js";
import { Outlet, resultParts } from "./result.js";
import { Runner } from "./runner.js";
import { saved } from "./saved.js";

const FLOWSHEET = "\tflowsheet";
const AUTO = ["", "as found"];
const same = (...words) => words.map((word) => [word, word]);
/** The reader's options: a name, a label, and an example or the choices. */
const READER = [
  ["dates", "Dates", "dmy or mdy"],
  ["decimal", "Decimal mark", [AUTO, [".", "point"], [",", "comma"]]],
  ["time", "Time column", "its heading"],
  ["timezone", "Timezone", "Europe/Berlin"],
  ["sheet", "Sheet", "its name"],
  ["encoding", "Encoding", "cp1251"],
  ["duplicates", "Duplicates", [["", "refuse"], ...same("first", "last", "mean", "all")]],
  ["skip_lines", "Skip lines", "0"],
  ["ignore", "Ignore columns", "FI-7; LAB*"],
  ["good", "Good flags", "OK; 192"],
  ["names", "Names, if no header", "time,A,B"],
  ["interval", "Interval, if no times", "30s"],
  ["every", "Grid: every", "1min"],
  ["rule", "Grid: rule", [["", "nearest"], ...same("last", "linear", "mean")]],
  ["max_age", "Grid: max age", "1h"],
  ["columns", "Long table", "tag=Point,value=Result"],
];
const JOBS = {
  estimate: "Estimate",
  diagnose: "Find lasting faults",
  tune: "Tune the noise levels",
  fit: "Fit parameters",
  horizons: "Compare horizons",
  train: "Train the neural filter",
};
const IN_TIME = [["horizon", "Moving horizon"], ["kalman", "Extended Kalman filter"], ["recursive", "Recursive"]];

export class History {
  constructor(panel, about) {
    const usual = about.models.find((one) => one.own)?.key ?? "cstr";
    this.about = about;
    this.state = saved("history", { model: usual, fields: {}, file: null, kept: {}, job: null });
    if (this.state.started !== about.started) {
      Object.assign(this.state, { started: about.started, file: null, kept: {}, job: null });
    }
    const choices = [...modelChoices(about.models), ["From the Balance view", [[FLOWSHEET, "The flowsheet in the grid"]]]];
    const plant = select(choices, this.state.model, { onchange: () => this.#choose(plant.value) });
    this.form = new Form(this.state, { onSubmit: () => this.#submit(), onChange: (name) => this.#changed(name) });
    this.runner = new Runner((error) => this.#blame(error));
    this.outlet = new Outlet(el("h2", {}, "Drop an export of readings here"),
      el("p", {}, "CSV, TSV, xlsx or Parquet: a column for each tag, or a row for each reading."));
    [this.described, this.source, this.reader, this.job] = [hint(), hint(), el("div"), el("div")];
    this.sample = button("Use the sample", () => this.#take(null));
    this.go = submit("Run");
    fill(this.form.element,
      el("div", { class: "fields" },
        labelled("Plant", plant), this.described,
        group("Readings", row(fileButton("Open an export…", panel, (file) => this.#upload(file)), this.sample), this.source, this.reader),
        this.job),
      el("div", { class: "foot" }, this.go));
    fill(panel, this.form.element, el("div", { class: "pane" }, this.runner.element, this.outlet.element));
    if (plant.value !== this.state.model) Object.assign(this.state, { model: plant.value, kept: {}, job: null });
    this.#begin();
  }

  /** After a reload the forms come back, and then the last job, finished or not. */
  async #begin() {
    const job = this.state.job;
    this.#prepare();
    if ((await this.#read()) && job) this.#present(await this.runner.resume(job.key), job);
  }

  #choose(model) {
    Object.assign(this.state, { model, kept: {}, job: null });
    this.#prepare();
    this.#read();
  }

  #prepare() {
    const { form, state } = this;
    form.scope = state.model;
    this.described.textContent = this.about.models.find((one) => one.key === state.model)?.about ?? "";
    const field = ([name, label, more]) => Array.isArray(more)
      ? form.select(name, label, more)
      : form.text(name, label, "", { placeholder: more });
    fill(this.reader, el("details", {}, el("summary", {}, "How to read it"), el("div", { class: "pairs" }, READER.map(field))));
  }

  async #upload(file) {
    const taken = await this.runner.upload(file, this.about.upload_limit);
    if (taken) await this.#take(taken);
  }

  /** An option that suited the last file could make this one be misread, so none is carried over. */
  #take(file) {
    if (file?.name !== this.state.file?.name) for (const [name] of READER) this.form.set(name, "");
    Object.assign(this.state, { file, job: null });
    return this.#read();
  }

  #order() {
    const { model, file, kept } = this.state, values = this.form.values();
    const plant = model === FLOWSHEET ? { sheets: currentSheets() } : { model };
    const files = { upload: file?.key, tuning: values.tuned ? kept.tuning : undefined };
    if (values.estimator === "network") files.network = kept.network;
    return [{ ...values, ...plant }, files];
  }

  async #read() {
    const { file } = this.state;
    this.state.save();
    this.offers = null;
    this.source.textContent = file ? file.name : `Its sample data, until you drop a file of your own (up to ${this.about.upload_limit / 1e6} MB).`;
    this.sample.hidden = !file;
    this.go.textContent = "Read the file";
    fill(this.job);
    this.outlet.clear();
    const result = await this.runner.run("read", ...this.#order());
    if (!result) return false;
    this.offers = result.offers;
    this.#offer();
    this.outlet.show(resultParts(result, this.runner));
    return true;
  }

  /** The message gets the fields that the reader asks for beside it. */
  #blame(error) {
    this.form.mark(error);
    const asked = READER.filter(([name]) => error.asks?.includes(name)).map(([, label]) => `“${label}”`);
    if (asked.length) this.runner.message.firstChild.append(el("b", {}, ` Fill in ${asked.join(" or ")} on the left, and press Enter.`));
  }

  #changed(name) {
    this.outlet.outdate();
    if (READER.some(([option]) => option === name)) {
      this.offers = null;
      this.go.textContent = "Read the file";
    }
    this.#reveal();
  }

  #offer() {
    const { form, offers, state } = this;
    const unfit = offers.dynamic ? ["diagnose"] : ["train"];
    const estimators = offers.dynamic ? [...IN_TIME] : [["rows", "At steady state"], ...IN_TIME];
    if (state.kept.network) estimators.push(["network", "Neural filter, as trained"]);
    const ticks = (kind, names, usual) => el("div", { class: "ticks" }, names.map((name) => form.tick(`${kind}:${name}`, name, usual)));
    const ends = ([name, ...values]) => [name, ...["low", "high"].map((end, i) =>
      form.input(`${end}:${name}`, values[i], { "aria-label": `${end} of ${name}` }))];
    this.loss = form.select("loss", "Outliers", [["squares", "Count in full"], ["huber", "Discount (Huber)"], ["biweight", "Reject (biweight)"]]);
    this.horizon = form.text("horizon", "Horizon, intervals", "10");
    const parts = {
      estimate: [form.select("estimator", "Estimator", estimators), row(this.horizon, this.loss)],
      diagnose: [hint("Finds the meters with a lasting bias, and when it began."), form.tick("leaks", "Look for leaks anywhere")],
      tune: [
        hint("Learns from these readings the noise levels that you tick."),
        offers.drifts.length > 0 && group("Drifts", ticks("drift", offers.drifts, true)),
        group("Sigmas of meters", ticks("sigma", offers.tags, !offers.drifts.length)),
      ],
      fit: [
        offers.constants.length > 0 && group("Constants, from their present values",
          offers.constants.map(([name, value]) => form.tick(`fit:${name}`, `${name} = ${value}`))),
        form.text("parameters", "Other names to fit", "", { hint: "A state's name stands for its first value." }),
        form.tick("rescale", "Take the sigmas from the residuals"),
      ],
      horizons: [
        hint("Each is scored by predicting readings that are held out."),
        row(form.text("horizons", "Horizons", "1, 2, 5, 10"), form.text("seeds", "Repeats", "2")),
      ],
      train: [
        hint("It learns from a simulation in which these step between their limits. Make them wider than the plant will go."),
        fieldTable(["", "low", "high"], offers.ranges.map(ends)),
        row(form.text("spacing", `Sample interval${offers.unit ? `, ${offers.unit}` : ""}`, offers.interval), form.text("samples", "Samples", "4000")),
        row(form.text("hold", "Samples a step", "50"), form.text("hidden", "Units", "8"), form.text("delays", "Delays", "1")),
        form.tick("steady", "Start at the steady state"),
      ],
    };
    this.parts = Object.entries(parts).map(([name, children]) => [name, el("div", {}, children)]);
    this.tuned = form.tick("tuned", "Use the tuned noise levels");
    fill(this.job, el("hr"),
      form.select("job", "Job", Object.entries(JOBS).filter(([name]) => !unfit.includes(name))),
      this.parts.map(([, part]) => part),
      this.tuned);
    this.#reveal();
  }

  /** Show the fields of the chosen job alone. */
  #reveal() {
    if (!this.offers) return;
    const { job } = this.form.values();
    for (const [name, part] of this.parts) part.hidden = name !== job;
    const { estimator } = this.form.values();
    this.horizon.hidden = estimator !== "horizon";
    this.loss.hidden = !["horizon", "rows"].includes(estimator);
    this.tuned.hidden = !this.state.kept.tuning || ["tune", "train"].includes(job) || estimator === "network";
    this.go.textContent = JOBS[job];
  }

  async #submit() {
    if (!this.offers) return this.#read();
    const order = this.#order(), job = { task: order[0].job, order: JSON.stringify(order) };
    this.outlet.outdate();
    const result = await this.runner.run(job.task, ...order, (key) => {
      this.state.job = { ...job, key };
      this.state.save();
    });
    this.#present(result, job);
  }

  #present(result, job) {
    if (!result) return;
    const { kept } = this.state, changed = JSON.stringify(this.#order()) !== job.order;
    for (const [role, field, value] of [["tuning", "tuned", true], ["network", "estimator", "network"]]) {
      if (!result.files[role] || result.files[role] === kept[role]) continue;
      kept[role] = result.files[role];
      this.form.set(field, value);
      if (this.offers) this.#offer();
    }
    this.outlet.show(resultParts(result, this.runner));
    this.outlet.outdate(changed);
  }
}

// The job that a view is running: its progress, a way to cancel it, and what went wrong.

import * as api from "./api.js";
import { button, el, fill } from "./dom.js";

export class Runner {
  #turn = 0;
  #key = null;

  /** `onError` marks what an error blames; it is called with nothing when a job starts. */
  constructor(onError = () => {}, stop = "Cancel") {
    this.onError = onError;
    this.label = el("span", { role: "status" });
    this.count = el("span", { class: "count" });
    this.bar = el("progress", { "aria-label": "Progress" });
    const cancel = button(stop, () => this.cancel());
    this.working = el("div", { class: "working", hidden: true }, this.label, this.bar, this.count, cancel);
    this.message = el("div", { role: "alert" });
    this.element = el("div", { class: "runner" }, this.working, this.message);
  }

  get busy() {
    return !this.working.hidden;
  }

  /** Run a job in place of the one in hand. Gives its result, or null. */
  run(task, args, files, onStart = () => {}) {
    return this.#during(async (current) => {
      const key = await api.start(task, args, files);
      if (!current()) return void api.cancel(key);
      onStart(key);
      return this.#follow(key, current);
    });
  }

  /** Take up a job from before a reload, if the server still knows it. */
  async resume(key) {
    const turn = this.#turn;
    const job = key && (await api.call(`jobs/${key}`).catch(() => null));
    if (turn !== this.#turn || !job || job.state === "cancelled") return null;
    return this.#during((current) => this.#follow(key, current));
  }

  upload(file, limit) {
    return this.#during(() => {
      this.#show({ label: `Taking in ${file.name}` });
      return api.upload(file, limit);
    });
  }

  async cancel() {
    const stopped = this.#drop();
    this.#idle();
    const turn = this.#turn;
    await stopped;
    if (turn === this.#turn) fill(this.message, el("p", { class: "said plain" }, "Stopped."));
  }

  /** Forget the job in hand and its message, as what it was for has changed. */
  clear() {
    this.#drop();
    this.#idle();
    fill(this.message);
    this.onError({});
  }

  fail(error) {
    fill(this.message, el("p", { class: "said alert" }, error.message));
    this.onError(error);
  }

  async #during(work) {
    this.clear();
    const turn = this.#turn;
    const current = () => turn === this.#turn;
    this.opener = document.activeElement;
    this.began = performance.now();
    this.working.hidden = false;
    this.#show({ label: "Starting" });
    try {
      const result = await work(current);
      return (current() && result) || null;
    } catch (error) {
      if (current()) this.fail(error);
      return null;
    } finally {
      if (current()) this.#idle();
    }
  }

  async #follow(key, current) {
    this.#key = key;
    const job = await api.follow(key, (progress) => current() && this.#show(progress));
    if (job.error) throw job.error;
    return job.result;
  }

  #drop() {
    this.#turn += 1;
    return this.#key && api.cancel(this.#key).catch(() => {});
  }

  #idle() {
    if (this.working.contains(document.activeElement)) this.opener?.focus();
    this.#key = null;
    this.working.hidden = true;
  }

  #show({ label, done, total }) {
    if (this.label.textContent !== `${label}…`) this.label.textContent = `${label}…`;
    if (total) Object.assign(this.bar, { max: total, value: done });
    else this.bar.removeAttribute("value");
    const seconds = Math.round((performance.now() - this.began) / 1000);
    const counted = [done, total].filter(Boolean).map((n) => n.toLocaleString("en")).join(" of ");
    this.count.textContent = [counted, seconds > 1 && `${seconds} s`].filter(Boolean).join(" · ");
  }
}

// Calls to the server. Every path is relative, and so carries the token of the page's own link.

import { el } from "./dom.js";

export const GONE = "The workbench has stopped. Start dr-opt again, and open its new link.";

export async function call(path, options) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw new Error(GONE);
  }
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const start = async (task, args, files = {}) =>
  (await call("jobs", { method: "POST", body: JSON.stringify({ task, arguments: args, files }) })).key;

/** Follow a job to its end, which is "done", "failed" or "cancelled". */
export async function follow(key, onProgress = () => {}) {
  for (;;) {
    const job = await call(`jobs/${key}`);
    if (job.state !== "running") return job;
    onProgress(job);
  }
}

export const cancel = (key) => call(`jobs/${key}`, { method: "DELETE" });

export function upload(file, limit) {
  if (file.size > limit) {
    const size = `${file.name} has ${Math.ceil(file.size / 1e6)} MB`;
    throw new Error(`${size}, and the limit is ${limit / 1e6} MB. The command line takes more.`);
  }
  return call(`files?${new URLSearchParams({ name: file.name })}`, { method: "POST", body: file });
}

export const download = (key) => el("a", { href: `files/${key}`, download: true }).click();

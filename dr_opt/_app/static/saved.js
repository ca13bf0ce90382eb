// What the user has typed and chosen, which the browser keeps through a reload.

import { trouble } from "./dom.js";

/** An object whose `save()` stores it as it then is. */
export function saved(name, defaults) {
  const key = `dr_opt 1 ${name}`;
  let found = {};
  try {
    found = JSON.parse(localStorage.getItem(key)) ?? {};
  } catch {
    // Without storage the page still works, and `save` says what is at stake.
  }
  const state = { ...defaults, ...found };
  state.save = () => {
    try {
      localStorage.setItem(key, JSON.stringify(state));
    } catch {
      trouble("The browser cannot keep these edits through a reload. Download the workbook first.");
    }
  };
  return state;
}

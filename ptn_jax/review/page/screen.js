// This module puts a screen into the main area.

import { actionButton, byId, sayError } from "./dom.js";
import { paintSaved } from "./server.js";

/**
 * An action's `about` explains it in the list of keys, and as its button's tooltip.
 * A screen's title may be a function, which is called with every new state, so it never has an old name.
 * @typedef {{ key: string, title?: string, about?: string, run: () => unknown, primary?: boolean }} Action
 * @type {{ tab: string, title?: string | (() => string), hint?: string, actions: Action[],
 *   hiddenActions?: Action[], above?: HTMLElement, grid?: import("./grid.js").Grid, browsed?: number,
 *   onState?: () => void, onNumber?: (place: number) => void, isBlind?: boolean, onShown?: () => void }}
 */
export let screen = { tab: "", actions: [] };

let onShow = () => {};
let lastAskedFor = 0;

export const watchScreen = (listener) => (onShow = listener);

export function paintScreen() {
  byId("title").textContent = typeof screen.title === "function" ? screen.title() : screen.title;
  screen.grid?.paint();
}

export function show(next) {
  lastAskedFor += 1;
  screen = next;
  // A question that is still open was about the images that are going.
  for (const dialog of document.querySelectorAll("dialog")) if (dialog.dataset.isAboutImages) dialog.close();
  byId("hint").textContent = byId("hint").title = next.hint ?? "";
  byId("content").replaceChildren(...[next.above, next.grid?.element].filter(Boolean));
  byId("actions").replaceChildren(...next.actions.map(actionButton));
  document.body.classList.toggle("blind", Boolean(next.isBlind));
  document.body.classList.remove("loading");
  paintScreen();
  paintSaved();
  next.onShown?.();
  onShow();
}

// While a screen is on its way, keys do nothing to the one that it will replace.
export const isLoading = () => document.body.classList.contains("loading");

// Show the screen that `making` promises, unless another was asked for in the meantime.
export async function open(making) {
  const turn = ++lastAskedFor;
  document.body.classList.add("loading");
  try {
    const next = await making;
    if (next && turn === lastAskedFor) show(next);
  } catch (error) {
    sayError(error.message);
  } finally {
    if (turn === lastAskedFor) document.body.classList.remove("loading");
  }
}

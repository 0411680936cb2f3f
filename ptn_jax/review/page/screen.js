// What the main area shows, and the steps that can be undone.

import { actionButton, byId, element, say } from "./dom.js";
import { decide, numberOf } from "./server.js";

/**
 * @typedef {{ key: string, title?: string, run: () => unknown, primary?: boolean }} Action
 * @type {{ tab: string, title?: string, hint?: string, actions: Action[], hiddenActions?: Action[],
 *   above?: HTMLElement, grid?: import("./grid.js").Grid, browsed?: number, isWaiting?: boolean,
 *   assign?: (label: number | string) => void, onState?: () => void, onNumber?: (place: number) => void,
 *   isBlind?: boolean, onShown?: () => void }}
 */
export let screen = { tab: "", actions: [] };

const history = [];
let onShow = () => {};
let opening = 0;

export const watchScreen = (listener) => (onShow = listener);

export function show(next) {
  opening += 1;
  screen = next;
  byId("heading").replaceChildren(
    element("h2", { className: "clip" }, next.title),
    element("span", { className: "soft clip" }, next.hint ?? ""),
  );
  byId("content").replaceChildren(...[next.above, next.grid?.element].filter(Boolean));
  byId("actions").replaceChildren(...next.actions.map(actionButton));
  document.body.classList.toggle("blind", Boolean(next.isBlind));
  next.grid?.paint();
  next.onShown?.();
  onShow();
}

// Show a screen that has to be fetched, unless another was asked for in the meantime.
export async function open(making) {
  const turn = ++opening;
  try {
    const next = await making;
    if (next && turn === opening) show(next);
  } catch (error) {
    say(error.message, true);
  }
}

// Save a decision. `restore` puts the page back, on an undo or if the saving fails.
export async function step(action, fields, restore) {
  const entry = { answer: decide(action, fields), restore };
  history.push(entry);
  const answer = await entry.answer;
  if (!answer && history.includes(entry)) {
    history.splice(history.indexOf(entry), 1);
    restore();
  }
  return answer;
}

export function undo() {
  const last = history.pop();
  if (!last) return say("There is nothing to undo.");
  decide("undo", last.answer.then((answer) => ({ event: answer?.event })));
  last.restore();
}

// Show the labels at once, and mark them as saved when they are.
export async function giveLabels(cards, labelOf) {
  if (!cards.length) return;
  const from = screen;
  const cursor = from.grid.cursor;
  const before = cards.map((card) => ({ ...card, likelier: card.likelier, isSaving: false }));
  const mark = Symbol();
  for (const card of cards) {
    Object.assign(card, { label: labelOf(card), byPerson: true, isSaving: mark, likelier: undefined });
  }
  const labels = Object.fromEntries(cards.map((card) => [card.id, card.label]));
  await step("label", { labels }, () => {
    cards.forEach((card, place) => Object.assign(card, before[place]));
    from.grid.cursor = cursor;
    show(from);
  });
  for (const card of cards.filter((own) => own.isSaving === mark)) {
    card.isSaving = false;
    if (typeof card.label === "string") card.label = numberOf(card.label) ?? card.label;
  }
  from.grid.paint();
}

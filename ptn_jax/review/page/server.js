// Talking to `ptn review`, and the state that it last reported.

import { byId, say } from "./dom.js";

export const UNDECIDED = -1;
export const NONE_OF_THESE = -2;
export const SKIPPED = -3;

const BASE = new URL("..", import.meta.url).pathname;
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#8c8c00"];

export let state = null;
let names = new Map();
let onState = () => {};
let lastAsked = 0;
let lastHeard = 0;

export const watchState = (listener) => (onState = listener);

export const imageAddress = (id) => `${BASE}image/${id}`;

// A label is a class's number, or its name until the server has given it one.
export function nameOf(label) {
  const special = { [UNDECIDED]: "", [NONE_OF_THESE]: "None of these", [SKIPPED]: "Skipped" };
  return typeof label === "string" ? label : (special[label] ?? names.get(label) ?? "");
}

export const numberOf = (name) => state.classes.find((own) => own.name === name)?.id;

export function colourOf(label) {
  return label >= 0 && typeof label === "number" ? (PALETTE[label] ?? `hsl(${(label * 137.5) % 360} 55% 45%)`) : "";
}

export async function ask(action, fields = {}) {
  const turn = ++lastAsked;
  const request = { method: "POST", body: JSON.stringify(fields) };
  const response = await fetch(`${BASE}api/${action}`, request).catch(() => null);
  if (!response || response.status === 403) {
    throw new Error("ptn review has stopped. Start it again, and open the address that it prints.");
  }
  const answer = await response.json().catch(() => ({ error: "The server failed. See its terminal." }));
  if (!response.ok) throw new Error(answer.error);
  if (turn > lastHeard) {
    lastHeard = turn;
    state = answer.state;
    names = new Map(state.classes.map(({ id, name }) => [id, name]));
    onState();
  }
  return answer;
}

let queue = Promise.resolve();
let unsaved = 0;

function showSaving(mark, text) {
  byId("saved").dataset.state = mark;
  byId("saved").textContent = text;
}

// Decisions go out one at a time, in order. The result is null if one was not saved.
export function decide(action, fields) {
  unsaved += 1;
  showSaving("saving", "Saving…");
  const send = async () => {
    try {
      const answer = await ask(action, await fields);
      if (unsaved === 1) showSaving("saved", "✓ Saved");
      return answer;
    } catch (error) {
      showSaving("failed", "Not saved");
      say(error.message, true);
      return null;
    } finally {
      unsaved -= 1;
    }
  };
  return (queue = queue.then(send));
}

// A list, once the decisions before it have been saved.
export const read = (action, fields) => queue.then(() => ask(action, fields));

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

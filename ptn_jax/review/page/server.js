// This module talks to `ptn review`, and keeps the state that it last reported.
// Requests go out one at a time, in order, so that a reply is never older than the one before it.

import { byId, sayError } from "./dom.js";

const BASE = new URL("..", import.meta.url).pathname;
const MILLISECONDS_BETWEEN_TRIES = 1000;

export let state = null;

let onState = () => {};
let shownCards = () => [];
let queue = Promise.resolve();
let unsaved = 0;
let hasDecided = false;
let isRefused = false; // The server refused the last decision.
let outage = "";

export const imageAddress = (id) => `${BASE}image/${id}`;

// Call `listener` after every reply. `cards` returns those on the screen, which replies keep up to date.
export function watchServer(listener, cards) {
  onState = listener;
  shownCards = cards;
}

export function paintSaved() {
  const hasFailed = isRefused || shownCards().some((card) => card.hasFailed) || (outage && unsaved);
  const [mark, text] = hasFailed ? ["failed", "Not saved"] : unsaved ? ["saving", "Saving…"] : ["saved", hasDecided ? "✓ Saved" : ""];
  byId("saved").dataset.state = mark;
  byId("saved").textContent = text;
  byId("outage").textContent = outage;
  byId("outage").hidden = !outage;
}

// A request that gets no answer is sent again until it does. The server takes each decision once.
async function post(action, body) {
  const response = await fetch(`${BASE}api/${action}`, { method: "POST", body }).catch(() => null);
  const text = await response?.text().catch(() => undefined);
  const isForeign = response?.status === 403;
  const waits = "Keep this tab open, and run the same command again. The tab then saves what is waiting, and goes on.";
  outage = isForeign ? `Another review is running at this address. ${waits}` : text === undefined ? `The ptn review command does not answer. ${waits}` : "";
  paintSaved();
  if (!outage) return { isOk: response.ok, text };
  await new Promise((resolve) => setTimeout(resolve, MILLISECONDS_BETWEEN_TRIES));
  return post(action, body);
}

async function exchange(action, fields, concerned = []) {
  const cards = [...concerned, ...shownCards()];
  const shown = Object.fromEntries(cards.map((card) => [card.id, card.revision]));
  const { isOk, text } = await post(action, JSON.stringify({ ...fields, shown }));
  if (!isOk) throw new Error(text.startsWith('{"error"') ? JSON.parse(text).error : "That failed. The terminal of ptn review may say why.");
  const reply = JSON.parse(text);
  for (const card of cards) Object.assign(card, reply.changed[card.id]);
  state = reply.state;
  return reply;
}

// Return the reply to a request that decides nothing, once the decisions before it are saved.
export function ask(action, fields = {}, concerned = []) {
  const reply = queue.then(() => exchange(action, fields, concerned));
  queue = reply.then(onState, () => {}).catch(reportError);
  return queue.then(() => reply);
}

// Save a decision on the `concerned` cards, and return the reply, or null if it was refused.
// `settle` is told which before the page is painted.
export function decide(action, fields, concerned = [], settle = (_isSaved) => {}) {
  const request = crypto.getRandomValues(new Uint32Array(4)).join("-");
  unsaved += 1;
  paintSaved();
  const send = async () => {
    const reply = await exchange(action, { ...fields, request }, concerned).catch((error) => (sayError(error.message), null));
    unsaved -= 1;
    hasDecided = true;
    isRefused = !reply;
    settle(Boolean(reply));
    paintSaved();
    onState();
    return reply;
  };
  const reply = queue.then(send);
  queue = reply.catch(reportError);
  return reply;
}

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

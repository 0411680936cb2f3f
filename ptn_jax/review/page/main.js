// This module wires the page together: the tabs, the keyboard, and keeping up with the server.

import { UNDO, browse, unlessChecking } from "./browse.js";
import { checkScreen } from "./check.js";
import { CLASS_ACTIONS } from "./classes.js";
import { ZOOM, assign, moveCursor, paintZoom, typeClass, zoomActions } from "./deciding.js";
import { discoverScreen } from "./discover.js";
import { NUMBER_KEYS, actionButton, byId, count, guardActions, runAction, sayError } from "./dom.js";
import { exportScreen } from "./export.js";
import { TARGET, goOn, guidedScreen } from "./guided.js";
import { help } from "./palette.js";
import { isLoading, open, paintScreen, screen, show, watchScreen } from "./screen.js";
import { ask, state, watchServer } from "./server.js";
import { SEARCH, paintSidebar } from "./sidebar.js";
import { suggestionScreen } from "./suggestions.js";
import { closeZoom, isZoomed, togglePixels } from "./zoom.js";

// These are in milliseconds.
const POLL_WHILE_LEARNING = 200;
const POLL_FOR_OTHER_TABS = 2000;
const DOUBLE_PRESS = 600;
const FIRST_GLANCE = 400;

const TABS = [
  { key: "g", title: "Go", about: "Go to the next step", run: goOn },
  { key: "d", title: "Discover", about: "Name groups of similar images", run: unlessChecking(() => open(discoverScreen(guidedScreen))) },
  { key: "l", title: "Label", about: "Label what teaches the model most", run: unlessChecking(() => open(suggestionScreen())) },
  { key: "b", title: "Browse", about: "Browse a class", run: unlessChecking(browse) },
  { key: "c", title: "Check", about: "Check the accuracy", run: () => show(checkScreen()) },
  { key: "e", title: "Export", about: "Write the labels", run: () => show(exportScreen()) },
];
const SELECTION = [
  { key: " ", title: "Select an image, or leave it out of its row", run: () => screen.grid?.toggle() },
  { key: "a", title: "Select all", run: () => screen.grid?.selectAll() },
  { key: "Escape", title: "Select none", run: () => screen.grid?.selectAll({ all: false }) },
];
const TYPE_TOO = { key: "/", run: typeClass };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

let enteredAt = -Infinity; // It is when Enter was last pressed, unless something else was done since.
let shownAt = 0;

// An Enter or a click that comes too soon was meant for what was there before, so it accepts nothing.
guardActions((action) => {
  if (isLoading() && screen.actions.includes(action) && action !== UNDO) return false;
  const now = performance.now();
  const isHasty = now - enteredAt < DOUBLE_PRESS || now - shownAt < FIRST_GLANCE;
  if (action.key === "Enter" && screen.grid && isHasty) return false;
  enteredAt = action.key === "Enter" ? now : -Infinity;
  return true;
});

function showKeys() {
  const moving = [
    { key: "← ↑ → ↓", title: "Move; with Shift, select" },
    { key: "1 … 9, 0", title: "Give one of the first ten classes" },
  ];
  const ofScreen = screen.isBlind ? [moving[1], ...screen.actions] : [...moving, ...SELECTION, ...screen.actions, ...CLASS_ACTIONS, SEARCH];
  help([...ofScreen, TARGET, ...TABS]);
}

function onNumber(place) {
  if (screen.onNumber) screen.onNumber(place);
  else if (state.classes[place]) assign(state.classes[place].id);
}

// In the zoom, a key acts on the image that is shown or closes it, and no other key does anything.
function actionsInZoom() {
  const closing = ["Escape", "Enter", ZOOM.key].map((key) => ({ key, run: closeZoom }));
  const deciding = screen.isBlind ? [] : [...zoomActions(), TYPE_TOO];
  return [...closing, { key: " ", run: () => togglePixels() }, ...deciding];
}

function actionsOfScreen() {
  const numbers = [...NUMBER_KEYS].map((key, place) => ({ key, run: () => onNumber(place) }));
  const ofLabelling = screen.isBlind ? [] : [...SELECTION, ...CLASS_ACTIONS, UNDO, SEARCH, TYPE_TOO];
  return [...screen.actions, ...(screen.hiddenActions ?? []), ...numbers, ...ofLabelling, ...TABS, TARGET, { key: "?", run: showKeys }];
}

function actionFor(event) {
  let key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return undefined;
  if (event.ctrlKey || event.metaKey) key = UNDO.key;
  if (key in ARROWS) return screen.grid && { key, run: () => moveCursor(ARROWS[key][0], ARROWS[key][1], { extending: event.shiftKey }) };
  // A key that is held down would accept pages unseen.
  if (event.repeat) return undefined;
  return (isZoomed() ? actionsInZoom() : actionsOfScreen()).find((action) => action.key === key);
}

addEventListener("keydown", (event) => {
  const pressesButton = event.target instanceof HTMLButtonElement && [" ", "Enter"].includes(event.key) && !event.repeat;
  if (!state || pressesButton || byId("palette").open) return;
  if (byId("help").open) {
    event.preventDefault();
    return byId("help").close();
  }
  const action = actionFor(event);
  if (action || event.key === "Enter") event.preventDefault();
  if (action) runAction(action);
});

const tabButtons = TABS.map(actionButton);
byId("tabs").replaceChildren(...tabButtons);
byId("help-button").onclick = showKeys;
byId("help-button").onmousedown = (event) => event.preventDefault();

watchScreen(() => {
  shownAt = performance.now();
  TABS.forEach(({ title }, place) => (tabButtons[place].ariaCurrent = title === screen.tab));
});

function activity() {
  if (state.trouble) return `Something failed: ${state.trouble}`;
  if (!state.isCurrent) return "Learning…";
  return state.waiting ? `Embedding ${count(state.waiting)} more images…` : "";
}

let pollTimer;

function pollSoon() {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(poll, state?.isCurrent === false ? POLL_WHILE_LEARNING : POLL_FOR_OTHER_TABS);
}

function poll() {
  return ask("state").catch((error) => {
    sayError(error.message);
    pollSoon();
  });
}

let hasOpened = false;

function paint() {
  pollSoon();
  byId("pile").textContent = state.pile;
  byId("model").textContent = byId("model").title = activity();
  paintSidebar();
  paintScreen();
  paintZoom();
  screen.onState?.();
  if (!hasOpened) open(state.hasModel ? guidedScreen() : discoverScreen(guidedScreen));
  hasOpened = true;
}

watchServer(paint, () => screen.grid?.cards ?? []);
addEventListener("focus", poll);

poll();

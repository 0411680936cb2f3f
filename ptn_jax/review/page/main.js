// The tabs, the keyboard, and keeping up with the server.

import { check } from "./check.js";
import { help, zoom } from "./dialogs.js";
import { NUMBER_KEYS, actionButton, byId, count, say } from "./dom.js";
import { exporting } from "./export.js";
import { UNDO, assign, browse, discover, suggestions, typeClass, unlessChecking } from "./labelling.js";
import { TARGET, goOn } from "./path.js";
import { screen, watchScreen } from "./screen.js";
import { ask, state, watchState } from "./server.js";
import { CLASS_ACTIONS, paintSidebar } from "./sidebar.js";

const POLL_WHILE_LEARNING = 200;
const POLL_FOR_OTHER_TABS = 3000;

const TABS = [
  { key: "g", title: "Go", run: goOn },
  { key: "d", title: "Discover", run: unlessChecking(discover) },
  { key: "l", title: "Label", run: unlessChecking(suggestions) },
  { key: "b", title: "Browse", run: unlessChecking(browse) },
  { key: "c", title: "Check", run: check },
  { key: "e", title: "Export", run: () => exporting() },
];
const SELECTION = [
  { key: " ", title: "Select an image, or leave it out of its row", run: () => screen.grid?.toggle() },
  { key: "a", title: "Select all", run: () => screen.grid?.selectAll() },
  { key: "Escape", title: "Select none", run: () => screen.grid?.selectAll(false) },
];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function showKeys() {
  const moving = [
    { key: "← ↑ → ↓", title: "Move; with Shift, select" },
    { key: "1 … 9, 0", title: "Give one of the first ten classes" },
  ];
  const ofClasses = CLASS_ACTIONS.map((action) => ({ ...action, title: `${action.title} a class` }));
  const ofScreen = screen.isBlind ? [moving[1], ...screen.actions] : [...moving, ...SELECTION, ...screen.actions, ...ofClasses];
  help([...ofScreen, TARGET, ...TABS]);
}

function onNumber(place) {
  if (screen.onNumber) screen.onNumber(place);
  else if (state.classes[place]) assign(state.classes[place].id);
}

function actionOf(key) {
  const ofLabelling = screen.isBlind ? [] : [...SELECTION, ...CLASS_ACTIONS, UNDO, { key: "/", run: typeClass }];
  const actions = [...screen.actions, ...(screen.hiddenActions ?? []), ...ofLabelling, ...TABS, TARGET, { key: "?", run: showKeys }];
  return actions.find((action) => action.key === key)?.run;
}

function actionFor(event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.ctrlKey || event.metaKey) return key === "z" ? actionOf("u") : undefined;
  if (event.altKey) return undefined;
  if (key in ARROWS) return screen.grid && (() => screen.grid.move(...ARROWS[key], event.shiftKey));
  // A key that is held down would accept pages unseen.
  if (event.repeat) return key === "Enter" ? () => {} : undefined;
  if (NUMBER_KEYS.includes(key)) return () => onNumber(NUMBER_KEYS.indexOf(key));
  return actionOf(key);
}

addEventListener("keydown", (event) => {
  const pressesButton = event.target instanceof HTMLButtonElement && [" ", "Enter"].includes(event.key);
  if (!state || pressesButton || byId("palette").open) return;
  const overlay = ["zoom", "help"].map(byId).find((dialog) => dialog.open);
  const staysZoomed = overlay?.id === "zoom" && (event.key in ARROWS || /^[\dxnsw]$/i.test(event.key));
  if (overlay && !staysZoomed) {
    event.preventDefault();
    return overlay.close();
  }
  const run = actionFor(event);
  if (!run) return;
  event.preventDefault();
  run();
  if (staysZoomed && screen.grid?.current) zoom(screen.grid.current);
});

const tabButtons = TABS.map(actionButton);
byId("tabs").replaceChildren(...tabButtons);
byId("help-button").onclick = showKeys;
watchScreen(() => TABS.forEach(({ title }, place) => (tabButtons[place].ariaCurrent = title === screen.tab)));

function activity() {
  if (state.trouble) return `Failed: ${state.trouble}`;
  if (!state.isCurrent) return "Learning…";
  return state.waiting ? `Embedding ${count(state.waiting)} more images…` : "";
}

let pollTimer;

watchState(() => {
  byId("pile").textContent = state.pile;
  byId("model").textContent = activity();
  paintSidebar();
  screen.grid?.paint();
  screen.onState?.();
  clearTimeout(pollTimer);
  pollTimer = setTimeout(poll, state.isCurrent ? POLL_FOR_OTHER_TABS : POLL_WHILE_LEARNING);
});

const poll = () => ask("state").catch((error) => say(error.message, true));

await poll();
if (state?.hasModel) goOn();
else if (state) discover();

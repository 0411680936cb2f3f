// This module builds elements. Text always goes in as text, so no name can become markup.

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

// A click doesn't take the focus, so that Enter and Space still go to the grid.
export function button(properties, ...children) {
  return element("button", { onmousedown: (event) => event.preventDefault(), ...properties }, ...children);
}

export const NUMBER_KEYS = "1234567890";

// A button for one of these keys is harmless to click twice in a row.
const REPEATABLE_KEYS = new Set(["u", "←", "→", "PageUp", "PageDown"]);
const KEY_NAMES = { " ": "Space", PageDown: "PgDn", PageUp: "PgUp", Escape: "Esc", Delete: "Del" };

export const keyCap = (key) =>
  element("kbd", {}, KEY_NAMES[key] ?? (key.length === 1 ? key.toUpperCase() : key));

let mayRun = (_action) => true;

// `guard` is asked before every action, whether a key or a button set it off.
export const guardActions = (guard) => (mayRun = guard);

export const runAction = (action) => mayRun(action) && action.run();

// The second half of a double click is dropped, since it would act on what has come up since.
export function actionButton(action) {
  const onclick = (event) => (event.detail < 2 || REPEATABLE_KEYS.has(action.key)) && runAction(action);
  return button({ onclick, title: action.about ?? "", className: action.primary ? "primary" : "" }, keyCap(action.key), ` ${action.title}`);
}

export const paragraph = (text, className = "") => element("p", { className }, text);

export const notice = (text) => element("div", { className: "panel" }, paragraph(text));

// Return a name in parts, so that it can break after an underscore or as in Herbaceous|Vegetation.
export const breakable = (name) => name.split(/(?<=_)|(?<=\p{Ll})(?=\p{Lu})/u).flatMap((part) => [part, element("wbr")]);

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// Return a share in percent. It is rounded down, since it often follows "at least".
export const percent = (share) => `${Math.floor(1000 * share + 1e-6) / 10}%`;

let messageTimer;

function showMessage(text, { isError }) {
  const message = Object.assign(byId("message"), { textContent: text, className: isError ? "error" : "" });
  // As a popover, it is above the zoom too.
  message.hidePopover();
  message.showPopover();
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => message.hidePopover(), isError ? 8000 : 4000);
}

export const say = (text) => showMessage(text, { isError: false });

export const sayError = (text) => showMessage(text, { isError: true });

// Building elements. Text always goes in as text, so no name can become markup.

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

const KEY_NAMES = { " ": "Space", PageDown: "PgDn", PageUp: "PgUp", Escape: "Esc" };

export const keyCap = (key) =>
  element("kbd", {}, KEY_NAMES[key] ?? (key.length === 1 ? key.toUpperCase() : key));

export const actionButton = ({ key, title, run, primary = false }) =>
  button({ onclick: run, className: primary ? "primary" : "" }, keyCap(key), ` ${title}`);

export const paragraph = (text, className = "") => element("p", { className }, text);

// A long name may break after an underscore or between its words, as in HerbaceousVegetation.
export const breakable = (name) => name.split(/(?<=_)|(?<=\p{Ll})(?=\p{Lu})/u).flatMap((part) => [part, element("wbr")]);

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// Rounded down, since these are claims of "at least".
export const percent = (share) => `${Math.floor(1000 * share + 1e-6) / 10}%`;

let messageTimer;

export function say(text, isError = false) {
  Object.assign(byId("message"), { textContent: text, hidden: false, className: isError ? "error" : "" });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (byId("message").hidden = true), isError ? 8000 : 2500);
}

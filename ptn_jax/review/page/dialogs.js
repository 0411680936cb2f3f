// Choosing by typing, the zoomed image, and the list of keys.

import { byId, element, keyCap } from "./dom.js";
import { ask, imageAddress, nameOf } from "./server.js";

const EXAMPLES_SHOWN = 6;

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("_", " ");

// The exact name first, then those that start with the text, then those that have all its words.
export function matching(options, text) {
  const wanted = plain(text);
  const rank = ({ name }) => [name === text, plain(name) === wanted, plain(name).startsWith(wanted), true].indexOf(true);
  const found = options.filter(({ name }) => wanted.split(" ").every((word) => plain(name).includes(word)));
  return found.sort((first, second) => rank(first) - rank(second));
}

// Calls `chosen` with an option's value or, if `newTitle` allows that, with the typed text.
export function choose({ title, options, newTitle = "", text = "" }, chosen) {
  const [dialog, input, list] = ["palette", "palette-text", "palette-options"].map(byId);
  let shown = [];
  let place = 0;

  function finish(option) {
    dialog.close();
    input.blur();
    chosen(option.value);
  }

  function paint() {
    const rows = shown.map((option, own) => {
      const properties = { role: "option", className: "name", ariaSelected: own === place, onclick: () => finish(option) };
      return element("div", properties, option.name);
    });
    list.replaceChildren(...rows);
    rows[place]?.scrollIntoView({ block: "nearest" });
  }

  input.oninput = () => {
    const typed = input.value.trim();
    shown = matching(options, typed);
    if (newTitle && typed && !options.some(({ name }) => name === typed)) {
      shown.push({ name: `${newTitle} “${typed}”`, value: typed });
    }
    place = 0;
    paint();
  };
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || !shown.length || !(step || event.key === "Enter")) return;
    event.preventDefault();
    event.stopPropagation();
    if (!step) return finish(shown[place]);
    place = (place + step + shown.length) % shown.length;
    paint();
  };
  byId("palette-title").textContent = title;
  input.value = text;
  input.oninput();
  dialog.showModal();
  input.select();
}

// Some labelled images of a class, to compare with.
async function examplesOf(card, label, title) {
  if (typeof label !== "number" || label < 0) return null;
  const { cards } = await ask("list", { list: "typical", class: label, id: card.id, start: 0, count: EXAMPLES_SHOWN });
  const images = cards.map(({ id, name }) => element("img", { src: imageAddress(id), alt: name }));
  return element("section", {}, element("h3", {}, ...title, nameOf(label)), ...images);
}

let zoomed;

export async function zoom(card) {
  const dialog = byId("zoom");
  zoomed = card;
  byId("zoomed").src = `${imageAddress(card.id)}?zoomed`;
  byId("zoomed-name").textContent = [nameOf(card.correction ?? card.label), card.name].filter(Boolean).join(" · ");
  byId("compared").replaceChildren();
  if (!dialog.open) dialog.showModal();
  const sections = [examplesOf(card, card.label, []), examplesOf(card, card.runnerUp, [keyCap("w"), " "])];
  const found = await Promise.all(sections).catch(() => []);
  if (zoomed === card) byId("compared").replaceChildren(...found.filter(Boolean));
}

export function help(keys) {
  const rows = keys.flatMap(({ key, title }) => [element("dt", {}, keyCap(key)), element("dd", {}, title)]);
  byId("help").lastChild.replaceChildren(...rows);
  byId("help").showModal();
}

for (const dialog of document.querySelectorAll("dialog")) {
  dialog.onclick = (event) => (dialog.id !== "palette" || event.target === dialog) && dialog.close();
}

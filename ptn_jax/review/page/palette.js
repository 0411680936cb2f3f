// This module asks a question that is answered by typing or by a click, and lists the keys.

import { actionButton, byId, element, keyCap } from "./dom.js";

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("_", " ");
const wordsOf = (name) => plain(name.replace(/(?<=\p{Ll})(?=\p{Lu})/gu, " ")).split(/[\s/-]+/);

const startsAs = (name, text) => plain(name).startsWith(plain(text));

// Return the options that match: the exact name, those that start with the text, and then those
// that have a word that starts with each of its words. "paper" never matches "newspaper".
export function matching(options, text) {
  const wanted = plain(text);
  const rank = ({ name }) => [name === text, plain(name) === wanted, startsAs(name, text), true].indexOf(true);
  const hasWords = (name) => wanted.split(" ").every((part) => wordsOf(name).some((word) => word.startsWith(part)));
  return options.filter(({ name }) => startsAs(name, text) || hasWords(name)).sort((first, second) => rank(first) - rank(second));
}

// Call `chosen` with an option's value or, if `newTitle` allows that, with the typed text.
export function choose({ title, options, newTitle = "", text = "", isAboutImages = false, isTyped = true }, chosen) {
  const [dialog, input, list] = ["palette", "palette-text", "palette-options"].map(byId);
  let shown = [];
  let place = 0;

  function finish(option) {
    dialog.close();
    input.blur();
    chosen(option.value);
  }

  function paint() {
    const rows = shown.map((option, index) => {
      // The second half of a double click would answer the next question unread.
      const onclick = (event) => event.detail < 2 && finish(option);
      return element("div", { role: "option", className: "name", ariaSelected: index === place, onclick }, option.name);
    });
    list.replaceChildren(...rows);
    rows[place]?.scrollIntoView({ block: "nearest" });
  }

  input.oninput = () => {
    const typed = input.value.trim();
    shown = matching(options, typed);
    if (newTitle && typed && !options.some(({ name }) => name === typed)) {
      const completions = shown.filter(({ name }) => startsAs(name, typed)).length;
      shown.splice(completions, 0, { name: `${newTitle} “${typed}”`, value: typed });
    }
    place = 0;
    paint();
  };
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || !shown.length || !(step || event.key === "Enter")) return;
    event.preventDefault();
    event.stopPropagation();
    if (!step) return event.repeat || finish(shown[place]);
    place = (place + step + shown.length) % shown.length;
    paint();
  };
  byId("palette-title").textContent = title;
  dialog.dataset.isAboutImages = isAboutImages ? "yes" : "";
  input.readOnly = !isTyped; // It is then out of sight, and still takes the arrows and Enter.
  input.value = text;
  input.oninput();
  dialog.showModal();
  input.select();
}

// Ask before a large step. "No" comes first, so that one Enter too many changes nothing.
export function askFirst(title, no, yes, run) {
  const options = [
    { name: no, value: false },
    { name: yes, value: true },
  ];
  choose({ title, options, isTyped: false }, (isSure) => isSure && run());
}

// Show the list of keys, each with what it does.
export function help(keys) {
  const rows = keys.flatMap(({ key, title, about }) => [element("dt", {}, keyCap(key)), element("dd", {}, about ?? title)]);
  byId("help").lastChild.replaceChildren(...rows);
  byId("help").showModal();
}

byId("palette").append(actionButton({ key: "Escape", title: "Cancel", run: () => byId("palette").close() }));
byId("help").onclick = () => byId("help").close();
byId("palette").onclick = (event) => event.target === byId("palette") && byId("palette").close();

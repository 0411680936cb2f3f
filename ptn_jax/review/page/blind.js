// This module shows a page of the blind check: one image at a time, with no label, and the same choices for each.

import { NUMBER_KEYS, breakable, button, byId, count, element, keyCap, paragraph, say } from "./dom.js";
import { NONE_OF_THESE, SKIPPED, nameOf, numberOf } from "./labels.js";
import { choose, matching } from "./palette.js";
import { checkProgress } from "./progress.js";
import { open, screen } from "./screen.js";
import { decide, imageAddress, state } from "./server.js";
import { zoom } from "./zoom.js";

export const QUESTIONS_ON_A_PAGE = 32;

const PRELOADED = 4;
const OTHER_ANSWERS = [
  { label: SKIPPED, key: "s", typedKey: "?", name: "Can't tell" },
  { label: NONE_OF_THESE, key: "n", typedKey: "-", name: "None of these" },
];

// Return the screen for a page of questions. `nextScreen` makes the screen that follows it.
export function blindScreen({ page, cards, choices }, tab, nextScreen) {
  const answers = []; // These answer the first cards, in order.
  let final = 0; // So many of them can no longer be taken back.
  let highlighted = 0;
  let isSubmitted = false;

  const pictures = cards.map(() => element("img", { alt: "The image to give a class to", draggable: false, onerror: paint, onclick: enlarge }));
  const stage = element("div", { id: "stage" });
  const list = element("div", { id: "choices" });
  const position = paragraph("", "soft");
  const isTyped = choices.length > NUMBER_KEYS.length;
  const filter = element("input", { id: "filter", placeholder: "Type to find a class, then press Enter", ariaLabel: "Find a class", autocomplete: "off", hidden: !isTyped });

  const isComplete = () => answers.length === cards.length;
  const byImage = () => Object.fromEntries(answers.slice(final).map((label, place) => [cards[final + place].id, label]));

  // Letters go to the filter where there is one, so the two other answers then have other keys.
  const otherAnswers = OTHER_ANSWERS.map((other) => ({ ...other, key: isTyped ? other.typedKey : other.key }));

  function options() {
    const names = choices.map(({ label }) => nameOf(label));
    const keys = names.every((name) => /^\d$/.test(name)) ? names : NUMBER_KEYS;
    const classes = choices.map((choice, place) => ({ ...choice, name: names[place], key: isTyped ? "" : keys[place] }));
    const all = [...classes.filter(({ name }) => name), ...otherAnswers];
    return filter.value.trim() ? matching(all, filter.value.trim()) : all;
  }

  function choiceButton({ label, name, key, example }, place) {
    // The second half of a double click would answer an image that was not looked at.
    const onclick = (event) => event.detail < 2 && answer(label);
    const isHighlighted = Boolean(filter.value.trim()) && place === highlighted;
    return button(
      { className: isHighlighted ? "answer highlighted" : "answer", onclick, tabIndex: -1, disabled: isComplete() },
      example ? element("img", { src: imageAddress(example), alt: "", draggable: false }) : element("span", { className: "no-example" }),
      element("span", { className: "name" }, ...breakable(name)),
      Boolean(key) && keyCap(key),
    );
  }

  function paint() {
    const place = answers.length;
    for (let ahead = place; ahead < Math.min(place + PRELOADED, cards.length); ahead += 1) {
      pictures[ahead].src ||= `${imageAddress(cards[ahead].id)}?zoomed`;
    }
    const pause = () => element("div", { className: "panel" }, element("b", {}, "This page is complete"), paragraph("Enter counts your answers and goes on. Backspace takes the last one back."));
    const gone = () => element("div", { className: "panel" }, element("b", {}, "This image can't be shown"), paragraph("Its file may have been removed or replaced. Answer “Can't tell”."));
    const isBroken = pictures[place]?.complete && !pictures[place].naturalWidth;
    stage.replaceChildren(isBroken ? gone() : (pictures[place] ?? pause()));
    const last = place > final ? ` Your last answer: ${OTHER_ANSWERS.find(({ label }) => label === answers.at(-1))?.name ?? nameOf(answers.at(-1))}.` : "";
    position.textContent = `${count(place)} of ${count(cards.length)} on this page answered.${last}`;
    list.replaceChildren(...options().map(choiceButton));
    list.querySelector(".highlighted")?.scrollIntoView({ block: "nearest" });
  }

  function changed() {
    filter.value = "";
    if (isTyped) filter.focus();
    decide("hold", { page, labels: byImage() });
    paint();
  }

  function answer(label) {
    const picture = pictures[answers.length];
    if (isComplete() || !picture.complete || (!picture.naturalWidth && label !== SKIPPED)) return;
    answers.push(label);
    changed();
  }

  function enlarge() {
    if (!isComplete()) zoom(cards[answers.length], [], () => screen.onShown?.());
  }

  // Another tab may have renamed a class, and an image that failed during an outage may load now.
  let classesPainted = JSON.stringify(state.classes);
  function onState() {
    const picture = pictures[answers.length];
    if (picture?.complete && !picture.naturalWidth) Object.assign(picture, { onload: paint, src: `${picture.src}` });
    if (classesPainted === JSON.stringify(state.classes)) return;
    classesPainted = JSON.stringify(state.classes);
    paint();
  }

  function takeBack() {
    if (answers.length === final || isSubmitted) return;
    answers.pop();
    changed();
  }

  async function addClass(name) {
    const place = answers.length;
    if (!(await decide("add", { name })) || answers.length !== place) return;
    final = place; // The server counts the answers so far, once anything else is decided.
    const label = numberOf(name);
    if (!choices.some((choice) => choice.label === label)) choices.push({ label });
    answer(label);
  }

  function typeClass() {
    const classes = choices.map(({ label }) => ({ name: nameOf(label), value: label }));
    const chosen = (value) => (typeof value === "string" ? addClass(value) : answer(value));
    if (!isComplete()) choose({ title: "Class of this image", options: classes, newTitle: "New class", text: filter.value, isAboutImages: true }, chosen);
  }

  function enter() {
    if (filter.value.trim()) return options().length ? answer(options()[highlighted].label) : typeClass();
    if (!isComplete()) return say("Give this image a class first.");
    if (isSubmitted) return;
    isSubmitted = true;
    open(decide("answer", { page, labels: byImage() }).then((reply) => (reply ? nextScreen() : (isSubmitted = false))));
  }

  filter.oninput = () => {
    highlighted = 0;
    paint();
  };
  filter.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const isPagesKey = ["Backspace", ...otherAnswers.map(({ key }) => key)].includes(event.key) && !filter.value;
    if (event.key === "Enter" || isPagesKey) return;
    event.stopPropagation();
    if (event.key === "Escape") filter.blur();
    if (!step || !options().length) return;
    event.preventDefault();
    highlighted = (highlighted + step + options().length) % options().length;
    paint();
  };

  byId("palette").onclose = () => screen.onShown?.();
  paint();
  return {
    tab,
    title: "Check: what is this?",
    hint: "The images are drawn at random, and their labels are hidden.",
    isBlind: true,
    above: element("div", { id: "blind" }, element("div", { id: "question" }, stage, position, element("p", { id: "verdict", className: "soft" }, checkProgress())), element("div", { id: "answers" }, filter, list)),
    actions: [
      { key: "Enter", title: "Go on", run: enter, primary: true },
      { key: "Backspace", title: "Take back", run: takeBack },
      { key: isTyped ? "Esc T" : "t", title: "Type a class", run: typeClass },
      { key: isTyped ? "Esc Z" : "z", title: "Zoom", run: enlarge },
    ],
    hiddenActions: [
      ...otherAnswers.map(({ key, label }) => ({ key, run: () => answer(label) })),
      ...["t", "+", "/"].map((key) => ({ key, run: typeClass })),
      { key: "u", run: takeBack },
      { key: "z", run: enlarge },
    ],
    onNumber(place) {
      const chosen = options().find(({ key }) => key === NUMBER_KEYS[place]);
      if (chosen) answer(chosen.label);
    },
    onState,
    onShown: () => isTyped && filter.focus(),
  };
}

// The classes with their counts, and adding, renaming and merging them.

import { choose } from "./dialogs.js";
import { NUMBER_KEYS, actionButton, breakable, button, byId, count, element, keyCap, paragraph, percent, say } from "./dom.js";
import { browseClass, classOptions, specialLists, unlessChecking } from "./labelling.js";
import { TARGET, outlook } from "./path.js";
import { screen, step } from "./screen.js";
import { colourOf, nameOf, numberOf, state } from "./server.js";

// Under another class's name, the two become one.
async function rename(number, name) {
  const grid = screen.grid;
  const members = grid?.cards.filter((card) => card.label === number) ?? [];
  const relabel = (label) => members.forEach((card) => (card.label = label));
  const isMerge = ![undefined, number].includes(numberOf(name));
  if (!(await step("rename", { class: number, name }, () => relabel(number)))) return;
  relabel(numberOf(name) ?? number);
  grid?.paint();
  say(`${isMerge ? "Merged into" : "Renamed to"} ${name}.`);
}

function withClass(title, chosen) {
  if (!state.classes.length) return say("There is no class yet.");
  choose({ title, options: classOptions(), text: nameOf(screen.browsed ?? -1) }, chosen);
}

export const CLASS_ACTIONS = [
  {
    key: "+",
    title: "Add",
    run: () => choose({ title: "Name of the new class", options: [], newTitle: "Add" }, (name) => step("add", { name }, () => {})),
  },
  {
    key: "r",
    title: "Rename",
    run: () =>
      withClass("Rename which class?", (number) => {
        const question = { title: `New name for ${nameOf(number)}`, options: [], newTitle: "Rename to", text: nameOf(number) };
        choose(question, (name) => rename(number, name));
      }),
  },
  {
    key: "m",
    title: "Merge",
    run: () =>
      withClass("Merge which class?", (number) => {
        const options = classOptions().filter(({ value }) => value !== number);
        choose({ title: `Merge ${nameOf(number)} into`, options }, (other) => rename(number, nameOf(other)));
      }),
  },
];

function summary() {
  const { estimate, notice, progress } = state;
  const isProved = progress.claim !== null;
  const figure = isProved ? `at least ${percent(progress.claim)}` : (estimate?.map(percent).join(" – ") ?? "–");
  const title = isProved ? "Agreement with your blind answers" : "Estimated accuracy, unchecked";
  return [
    paragraph(title),
    element("b", {}, figure),
    paragraph(`${count(state.byPerson)} of ${count(state.images + state.waiting)} labelled by you`),
    actionButton({ ...TARGET, title: `Target: ${progress.target}%` }),
    element("p", { id: "outlook" }, outlook()),
    ...[notice, progress.changes].filter(Boolean).map((text) => paragraph(text, "notice")),
    ...state.confused.slice(0, 1).map((pair) => paragraph(`Confused: ${pair.map(nameOf).join(" / ")}`)),
  ];
}

function row({ key = "", name, figure, title, run }, ...more) {
  const cells = [key ? keyCap(key) : element("span"), element("span", { className: "name" }, ...breakable(name)), element("span", { className: "count" }, figure)];
  return button({ className: "class", title, onclick: unlessChecking(run), tabIndex: -1 }, ...cells, ...more);
}

let painted = "";

export function paintSidebar() {
  byId("summary").replaceChildren(...summary());
  const content = JSON.stringify([state.classes, specialLists()]);
  if (content === painted) return;
  painted = content;
  const largest = Math.max(1, ...state.classes.map((own) => own.count ?? 0));
  const rows = state.classes.map(({ id, name, count: size, labelled }, place) => {
    // A check that is under way hides the counts, which would say which answers are likely.
    if (size === undefined) return row({ key: NUMBER_KEYS[place], name, figure: "", title: name, run: () => browseClass(id) });
    const bar = element("span", { className: "bar" });
    Object.assign(bar.style, { width: `${(100 * size) / largest}%`, background: colourOf(id) });
    const title = `${name}: ${count(size)} images, ${count(labelled)} labelled by a person`;
    return row({ key: NUMBER_KEYS[place], name, figure: `${count(labelled)} / ${count(size)}`, title, run: () => browseClass(id) }, bar);
  });
  byId("classes").replaceChildren(...(rows.length ? rows : [paragraph("Classes appear here as you name them.", "soft")]));
  byId("lists").replaceChildren(...specialLists().map(({ name, size, run }) => row({ name, figure: count(size), title: name, run })));
}

byId("class-actions").replaceChildren(...CLASS_ACTIONS.map(actionButton));

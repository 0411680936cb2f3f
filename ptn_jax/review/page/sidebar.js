// This module shows the accuracy, the search, and the classes with their counts.

import { browseClass, search, specialLists, unlessChecking } from "./browse.js";
import { CLASS_ACTIONS } from "./classes.js";
import { assign } from "./deciding.js";
import { NUMBER_KEYS, actionButton, breakable, button, byId, count, element, keyCap, paragraph, percent } from "./dom.js";
import { TARGET } from "./guided.js";
import { colourOf, nameOf } from "./labels.js";
import { outlook } from "./progress.js";
import { screen } from "./screen.js";
import { state } from "./server.js";

export const SEARCH = { key: "q", title: "Search by file name or folder", run: () => byId("search").select() };

// A click on a class gives it to the images that are selected. With none, it opens the class.
const onClass = (id) => () => (screen.grid?.hasChoice ? assign(id) : unlessChecking(() => browseClass(id))());

function summary() {
  const { estimate, notice, progress } = state;
  const isProved = progress.claim !== null;
  const figure = isProved ? `at least ${percent(progress.claim)}` : (estimate?.map(percent).join(" – ") ?? "–");
  const title = isProved ? "Agreement with your blind answers" : "Estimated accuracy, unchecked";
  return [
    paragraph(title),
    element("b", {}, figure),
    paragraph(`${count(state.byPerson)} of ${count(state.images + state.waiting)} labelled by you`),
    element("p", { id: "outlook" }, outlook()),
    ...[notice, state.changedFiles, progress.changes].filter(Boolean).map((text) => paragraph(text, "notice")),
    ...state.confused.slice(0, 1).map((pair) => paragraph(`Confused: ${pair.map(nameOf).join(" / ")}`)),
  ];
}

function row({ key = "", name, figure, title, run }, ...more) {
  const cells = [key ? keyCap(key) : element("span"), element("span", { className: "name" }, ...breakable(name)), element("span", { className: "count" }, figure)];
  return button({ className: "class", title, onclick: (event) => event.detail < 2 && run(), tabIndex: -1 }, ...cells, ...more);
}

let painted = "";

export function paintSidebar() {
  byId("summary").replaceChildren(...summary());
  const content = JSON.stringify([state.classes, specialLists(), state.progress.target]);
  if (content === painted) return;
  painted = content;
  byId("target").replaceChildren(actionButton({ ...TARGET, title: `Target: ${state.progress.target}%` }));
  const largest = Math.max(1, ...state.classes.map((own) => own.count ?? 0));
  const rows = state.classes.map(({ id, name, count: size, labelled }, place) => {
    // A check that is under way hides the counts, which would say which answers are likely.
    if (size === undefined) return row({ key: NUMBER_KEYS[place], name, figure: "", title: name, run: onClass(id) });
    const bar = element("span", { className: "bar" });
    Object.assign(bar.style, { width: `${(100 * size) / largest}%`, background: colourOf(id) });
    const title = `${name}: ${count(size)} images, ${count(labelled)} labelled by a person. Click to give it to the selected images, or else to browse it.`;
    return row({ key: NUMBER_KEYS[place], name, figure: `${count(labelled)} / ${count(size)}`, title, run: onClass(id) }, bar);
  });
  byId("classes").replaceChildren(...(rows.length ? rows : [paragraph("Classes appear here as you name them.", "soft")]));
  byId("lists").replaceChildren(...specialLists().map(({ name, size, run }) => row({ name, figure: count(size), title: name, run: unlessChecking(run) })));
}

byId("class-actions").replaceChildren(...CLASS_ACTIONS.map(actionButton));

byId("search").onkeydown = (event) => {
  const text = byId("search").value.trim();
  event.stopPropagation();
  if (!["Enter", "Escape"].includes(event.key)) return;
  event.preventDefault();
  byId("search").blur();
  if (event.key === "Enter" && text) unlessChecking(() => search(text))();
};

// This module shows the accuracy, the search, and the classes with their counts.

import { browseClass, search, specialLists, unlessChecking } from "./browse.js";
import { CLASS_ACTIONS } from "./classes.js";
import { assign } from "./deciding.js";
import { NUMBER_KEYS, actionButton, breakable, button, byId, count, element, keyCap, paragraph, percent, plural } from "./dom.js";
import { TARGET } from "./guided.js";
import { colourOf, nameOf } from "./labels.js";
import { outlook } from "./progress.js";
import { screen } from "./screen.js";
import { state } from "./server.js";

export const SEARCH = { key: "q", title: "Search by file name or folder", run: () => byId("search").select() };

// A click on a class gives it to the images that are selected. With none, it opens the class.
const onClass = (id) => () => (screen.grid?.hasChoice ? assign(id) : unlessChecking(() => browseClass(id))());

function summary() {
  const { estimate, progress } = state;
  const isProved = progress.claim !== null;
  const figure = isProved ? `at least ${percent(progress.claim)}` : (estimate?.map(percent).join(" – ") ?? "not known yet");
  return [
    paragraph(isProved ? "Agreement with your blind answers" : "Estimated accuracy"),
    element("b", {}, figure),
    paragraph(`${count(state.byPerson)} of ${count(state.images + state.waiting)} labelled by you`, "clip"),
  ];
}

// These change in length, so they stand below the classes, which must not move under the pointer.
function notes() {
  const confused = state.confused.map((pair) => pair.map(nameOf)).filter(([first, second]) => first && second && first !== second);
  return [
    element("p", { id: "outlook" }, outlook()),
    ...[state.notice, state.changedFiles, state.progress.changes].filter(Boolean).map((text) => paragraph(text, "notice")),
    ...confused.slice(0, 1).map((names) => paragraph(`Often confused: ${names.join(" and ")}`)),
  ];
}

function classRows() {
  const largest = Math.max(1, ...state.classes.map(({ count: size }) => size ?? 0));
  return state.classes.map(({ id, name, count: size, labelled }, place) => {
    const row = { id, key: NUMBER_KEYS[place], name, title: name, run: onClass(id) };
    // A check that is under way hides the counts, which would say which answers are likely.
    if (size === undefined) return row;
    const title = `${name}: ${plural(size, "image")}, and ${plural(labelled, "label")} of yours. Click to give it to the selected images, or else to browse it.`;
    return { ...row, title, figure: `${count(labelled)} / ${count(size)}`, bar: { width: `${(100 * size) / largest}%`, background: colourOf(id) } };
  });
}

function cellsOf({ key = "", name, figure = "", bar = undefined }) {
  const cells = [key ? keyCap(key) : element("span"), element("span", { className: "name" }, ...breakable(name)), element("span", { className: "count" }, figure)];
  if (!bar) return cells;
  const line = element("span", { className: "bar" });
  Object.assign(line.style, bar);
  return [...cells, line];
}

// Show rows as buttons. Each keeps its button, since a click is lost if that is replaced half way.
function paintRows(list, rows) {
  const ids = JSON.stringify(rows.map(({ id }) => id));
  if (list.dataset.ids !== ids) {
    list.dataset.ids = ids;
    list.replaceChildren(...rows.map(({ run }) => button({ className: "class", onclick: (event) => event.detail < 2 && run(), tabIndex: -1 })));
  }
  rows.forEach((row, place) => {
    const [rowButton, content] = [list.children[place], JSON.stringify(row)];
    if (rowButton.dataset.content === content) return;
    rowButton.dataset.content = content;
    rowButton.title = row.title;
    rowButton.replaceChildren(...cellsOf(row));
  });
}

let paintedTarget;

export function paintSidebar() {
  byId("summary").replaceChildren(...summary());
  byId("notes").replaceChildren(...notes());
  if (paintedTarget !== state.progress.target) byId("target").replaceChildren(actionButton({ ...TARGET, title: `Target: ${state.progress.target}%` }));
  paintedTarget = state.progress.target;
  byId("legend").hidden = !state.classes.length;
  paintRows(byId("classes"), classRows());
  paintRows(byId("lists"), specialLists().map(({ name, size, run }) => ({ id: name, name, title: name, figure: count(size), run: unlessChecking(run) })));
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

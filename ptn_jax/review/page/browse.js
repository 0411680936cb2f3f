// This module shows lists of images: a class, a search, and those like one image. It also undoes.

import { NONE, RUNNER_UP, SKIP, TYPE, ZOOM, acceptPage, gridOf, paintZoom, screenOfStep } from "./deciding.js";
import { count, notice, say } from "./dom.js";
import { fittingShape } from "./grid.js";
import { NONE_OF_THESE, SKIPPED, asCard, nameOf } from "./labels.js";
import { askFirst, choose } from "./palette.js";
import { open, screen } from "./screen.js";
import { ask, decide, state } from "./server.js";

const ORDERS = { doubtful: "least confident first", confident: "most confident first", person: "labelled by you" };

let lookedDuring; // It is the check in which the person has chosen to see labels all the same.

const mayShowLabels = () => !state.check?.isUnderWay || lookedDuring === state.check.id;

// A label that is seen during a check counts against it, so the screens that show labels ask first.
export const unlessChecking = (run) => () => {
  if (mayShowLabels()) return run();
  const question = "A check is under way. If you see an image's label now and the check asks about it later, it counts as wrong.";
  askFirst(question, "Stay with the check", "Show labels anyway", () => {
    lookedDuring = state.check?.id;
    run();
  });
};

// Take back the review's last step, and show the images that it was about.
async function undo() {
  const reply = await decide("undo", {});
  if (!reply) return;
  say(reply.said);
  if (!mayShowLabels()) return;
  const place = screenOfStep.get(reply.undone);
  const onScreen = new Set(screen.grid?.cards.map(({ id }) => id));
  if (place) {
    place.screen.grid.moveTo(place.cursor);
    paintZoom();
    if (place.screen !== screen) open(ask("state", {}, place.screen.grid.cards).then(() => place.screen));
  } else if (!reply.images.every((id) => onScreen.has(id))) {
    showList({ request: { list: "ids", ids: reply.images }, title: "The images of the step that you took back", hint: "as they are now" });
  }
}

export const UNDO = { key: "u", title: "Undo", about: "Take back the last step", run: undo };

export const FIND_SIMILAR = {
  key: "f",
  title: "Find similar",
  run() {
    const card = screen.grid?.current;
    if (card) showList({ request: { list: "similar", id: card.id }, title: `Like ${card.name}`, hint: "most alike first" });
  },
};

// Return a page of a list. The server keeps its order under `listing`, so no correction makes it skip images.
async function listScreen(list, start = 0, listing = undefined) {
  const { request, title, hint, moreActions = [], confirms = false } = list;
  const shape = fittingShape();
  const reply = await ask("list", { ...request, start, count: shape.size, listing });
  const { total } = reply;
  const cards = reply.cards.map(asCard);
  const end = start + cards.length;
  const pageAt = (place) => listScreen(list, place, reply.listing);

  function accept() {
    const onward = () => {
      if (end < total) return pageAt(end);
      say("That was the end of the list.");
      return confirms ? listScreen(list) : null;
    };
    open(acceptPage({ confirms }).then((isSaved) => isSaved && onward()));
  }

  return {
    tab: "Browse",
    title,
    hint: total ? `${count(start + 1)}–${count(end)} of ${count(total)}, ${hint}` : "",
    above: cards.length ? null : notice("There are no such images."),
    grid: gridOf(cards, shape),
    browsed: request.class,
    actions: [
      { key: "Enter", title: confirms ? "The rest are right" : "Accept page", run: accept, primary: true },
      { key: "PageUp", title: "Back", run: () => start && open(pageAt(Math.max(start - shape.size, 0))) },
      { key: "PageDown", title: "Next", run: () => end < total && open(pageAt(end)) },
      ...moreActions,
      TYPE,
      RUNNER_UP,
      NONE,
      SKIP,
      ZOOM,
      FIND_SIMILAR,
      UNDO,
    ],
  };
}

const showList = (list) => open(listScreen(list));

export function browseClass(number, order = "doubtful") {
  const orders = Object.keys(ORDERS);
  const reorder = { key: "o", title: "Order", about: "Change the order of the images", run: () => browseClass(number, orders[(orders.indexOf(order) + 1) % orders.length]) };
  showList({
    request: { list: "class", class: number, order },
    title: () => nameOf(number) || "This class has been removed",
    hint: number >= 0 ? ORDERS[order] : "decided by you",
    moreActions: number >= 0 ? [reorder] : [],
  });
}

export const search = (text) => showList({ request: { list: "search", text }, title: `Files that match “${text}”`, hint: "in the order of their paths" });

const SUSPECTS = { request: { list: "suspects" }, title: "May be mislabelled", hint: "each with a likelier class, which W gives", confirms: true };
const OUTLIERS = { request: { list: "outliers" }, title: "May fit no class", hint: "likeliest first" };

export const specialLists = () =>
  [
    { name: SUSPECTS.title, size: state.suspects, run: () => showList(SUSPECTS) },
    { name: OUTLIERS.title, size: state.outliers, run: () => showList(OUTLIERS) },
    { name: "None of these", size: state.none, run: () => browseClass(NONE_OF_THESE) },
    { name: "Can't tell", size: state.skipped, run: () => browseClass(SKIPPED) },
  ].filter(({ size }) => size);

export function browse() {
  const classes = state.classes.map(({ id, name }) => ({ name, value: () => browseClass(id) }));
  const options = [...classes, ...specialLists().map(({ name, run }) => ({ name, value: run }))];
  if (options.length) choose({ title: "Browse", options }, (run) => run());
  else say("There is nothing to browse until a class has been named.");
}

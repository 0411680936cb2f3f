// The screens on which images get labels: groups, suggestions, and lists to browse.

import { choose, zoom } from "./dialogs.js";
import { count, element, paragraph, plural, say } from "./dom.js";
import { Grid, fittingShape } from "./grid.js";
import { goOn } from "./path.js";
import { giveLabels, open, screen, show, undo } from "./screen.js";
import { NONE_OF_THESE, SKIPPED, ask, imageAddress, nameOf, read, state } from "./server.js";

const GROUP_SIZE = 8;
const ORDERS = { doubtful: "least confident first", confident: "most confident first", person: "labelled by you" };

export const classOptions = () => state.classes.map(({ id, name }) => ({ name, value: id }));

let lookedDuring; // the check in which the person has chosen to see labels all the same

// A label that is seen during a check counts against it, so the screens that show labels ask first.
export const unlessChecking = (run) => () => {
  if (!state.check?.isUnderWay || lookedDuring === state.check.id) return run();
  const options = [
    { name: "Stay with the check", value: false },
    { name: "Show labels anyway", value: true },
  ];
  choose({ title: "A check is under way. Each image whose label you see now will count against it, if it is drawn.", options }, (looks) => {
    if (!looks) return;
    lookedDuring = state.check.id;
    run();
  });
};

export function assign(label) {
  if (!screen.grid?.cards.length) return;
  if (screen.assign) screen.assign(label);
  else giveLabels(screen.grid.targets, () => label);
  screen.grid.advance();
}

export function typeClass() {
  const size = screen.grid?.targets.length;
  if (!size) return;
  choose({ title: `Class of ${plural(size, "image")}`, options: classOptions(), newTitle: "New class" }, assign);
}

export const ZOOM = { key: "z", title: "Zoom", run: () => screen.grid?.current && zoom(screen.grid.current) };
export const RUNNER_UP = {
  key: "w",
  title: "Runner-up",
  run() {
    const runnerUp = screen.grid?.current?.runnerUp;
    if (runnerUp >= 0) assign(runnerUp);
  },
};
export const UNDO = { key: "u", title: "Undo", run: undo };

const DECISIONS = [
  { key: "t", title: "Type a class", run: typeClass },
  RUNNER_UP,
  { key: "n", title: "None of these", run: () => assign(NONE_OF_THESE) },
  { key: "s", title: "Skip", run: () => assign(SKIPPED) },
  ZOOM,
  { key: "f", title: "Find similar", run: () => screen.grid.current && similar(screen.grid.current) },
  UNDO,
];

const notice = (text) => element("div", { className: "panel" }, paragraph(text));

// False if some image has no proposal to accept.
function acceptPage() {
  const proposed = screen.grid.cards.filter((card) => !card.byPerson);
  giveLabels(proposed.filter((card) => card.label >= 0), (card) => card.label);
  return proposed.every((card) => card.byPerson);
}

export function discover(start = 0) {
  const shape = { ...fittingShape(), columns: GROUP_SIZE };
  const making = read("groups", { start, count: shape.rows }).then(({ groups, total }) => {
    const cards = groups.flatMap((members, group) => members.map((card) => ({ ...card, group })));
    // Once a group has been named, other groups are the least covered.
    const next = () => discover(cards.some((card) => card.byPerson) || start + shape.rows >= total ? 0 : start + shape.rows);
    // Further classes turn up on the way, since the first suggestions cover the pile.
    const onward = () => (state.classes.length >= 2 ? goOn() : next());
    return {
      tab: "Discover",
      title: "Name what you see",
      hint: "Each row is a typical group. Space leaves an image out. With two classes or more named, Enter leads on.",
      above: cards.length ? null : notice("Every image has been decided."),
      grid: new Grid(cards, shape),
      actions: [
        { ...DECISIONS[0], title: "Name this row", primary: true },
        { key: "Enter", title: "Go on", run: () => read("state").then(onward) },
        { key: "PageDown", title: "More groups", run: next },
        ...DECISIONS.slice(2),
      ],
    };
  });
  open(making);
}

// The next pages wait here, with their images loaded, so that a key press needs no server.
let waiting = [];
let waitingRound = -1;

async function refill(fetch = ask) {
  waitingRound = state.rounds;
  // Whatever is fetched counts as seen, so nothing is fetched ahead of a check that can go on.
  const size = state.check?.canGoOn ? fittingShape().size : 240;
  waiting = (await fetch("list", { list: "suggested", start: 0, count: size })).cards;
  for (const card of waiting.slice(0, 2 * fittingShape().size)) new Image().src = imageAddress(card.id);
}

function suggestionScreen(passed) {
  const shape = fittingShape();
  const cards = waiting.filter((card) => !passed.has(card.id)).slice(0, shape.size).map((card) => ({ ...card }));
  cards.sort((first, second) => first.label - second.label || second.confidence - first.confidence);

  function turnPage() {
    const seen = new Set([...passed, ...cards.map((card) => card.id)]);
    if (waiting.some((card) => !seen.has(card.id))) return show(suggestionScreen(seen));
    show({ ...suggestionScreen(seen), above: notice("Choosing the next images…"), isWaiting: true });
    ask("state").catch(() => {});
  }

  function accept() {
    if (acceptPage()) turnPage();
    else say("Some images have no class yet. Give them one, or skip them.");
  }

  // A proposal on the page never changes, or Enter could accept one that was not seen.
  function onState() {
    if (screen.isWaiting && state.isCurrent) {
      screen.isWaiting = false;
      suggestions();
    } else if (state.rounds !== waitingRound) refill().catch(() => {});
  }

  return {
    tab: "Label",
    title: "Most worth labelling",
    hint: state.hasModel ? "Correct what is wrong, then accept the page." : "Proposals start once two classes have images.",
    above: cards.length ? null : notice("Every image has been decided."),
    grid: new Grid(cards, shape),
    actions: [{ key: "Enter", title: "Accept page", run: accept, primary: true }, ...DECISIONS],
    onState,
  };
}

export function suggestions() {
  if (!state.isCurrent && !state.hasModel) {
    const onState = () => state.isCurrent && screen.onState === onState && ((screen.onState = null), suggestions());
    return show({ tab: "Label", title: "Most worth labelling", above: notice("Learning from your labels…"), actions: [], onState });
  }
  open(refill(read).then(() => suggestionScreen(new Set())));
}

function list(request, title, hint, start = 0, moreActions = []) {
  const shape = fittingShape();
  const making = read("list", { ...request, start, count: shape.size }).then(({ cards, total }) => {
    const goTo = (place) => place >= 0 && place < total && list(request, title, hint, place, moreActions);

    function accept() {
      acceptPage();
      // What has been decided leaves a list of the model's labels, and the rest move up.
      const stays = request.list === "similar" || request.order === "person" || request.list === "suspects";
      if (stays) goTo(start + shape.size);
      else list(request, title, hint, start + shape.size < total ? start : 0, moreActions);
      screen.grid.paint();
    }

    return {
      tab: "Browse",
      title,
      hint: `${total ? `${count(start + 1)}–${count(start + cards.length)} of ${count(total)}, ` : ""}${hint}`,
      above: cards.length ? null : notice("There are no such images."),
      grid: new Grid(cards, shape),
      browsed: request.class,
      actions: [
        { key: "Enter", title: "Accept page", run: accept, primary: true },
        { key: "PageUp", title: "Back", run: () => start && goTo(Math.max(start - shape.size, 0)) },
        { key: "PageDown", title: "Next", run: () => goTo(start + shape.size) },
        ...moreActions,
        ...DECISIONS.filter(({ key }) => "tzfu".includes(key)),
      ],
      hiddenActions: DECISIONS,
    };
  });
  open(making);
}

export function browseClass(number, order = "doubtful") {
  const orders = Object.keys(ORDERS);
  const reorder = { key: "o", title: "Order", run: () => browseClass(number, orders[(orders.indexOf(order) + 1) % orders.length]) };
  const request = { list: "class", class: number, order };
  list(request, nameOf(number), number >= 0 ? ORDERS[order] : "decided by you", 0, number >= 0 ? [reorder] : []);
}

const similar = (card) => list({ list: "similar", id: card.id }, `Like ${card.name}`, "most alike first");

export const specialLists = () =>
  [
    { name: "May be mislabelled", size: state.suspects, run: () => list({ list: "suspects" }, "May be mislabelled", "each with the class that your other labels suggest") },
    { name: "May fit no class", size: state.outliers, run: () => list({ list: "outliers" }, "May fit no class", "likeliest first") },
    { name: "None of these", size: state.none, run: () => browseClass(NONE_OF_THESE) },
    { name: "Skipped", size: state.skipped, run: () => browseClass(SKIPPED) },
  ].filter(({ size }) => size);

export function browse() {
  const classes = state.classes.map(({ id, name }) => ({ name, value: () => browseClass(id) }));
  const options = [...classes, ...specialLists().map(({ name, run }) => ({ name, value: run }))];
  if (options.length) choose({ title: "Browse", options }, (run) => run());
  else say("There is nothing to browse until a class has been named.");
}

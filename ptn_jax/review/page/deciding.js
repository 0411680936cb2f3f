// This module saves what a person decides on a page of images, each decision as it is made.

import { NUMBER_KEYS, plural, say } from "./dom.js";
import { Grid } from "./grid.js";
import { NONE_OF_THESE, SKIPPED, UNDECIDED, classOptions, isMarkedWrong, isUntouched, labelOf, resolved } from "./labels.js";
import { choose } from "./palette.js";
import { isLoading, screen } from "./screen.js";
import { decide, state } from "./server.js";
import { closeZoom, isZoomed, zoom } from "./zoom.js";

const SCREENS_REMEMBERED = 50;

// By its event, this has the screen on which each recent step was taken, for an undo to return to.
export const screenOfStep = new Map();

// Show each card's new label at once, as being saved. UNDECIDED marks its label as wrong.
async function save(action, fields, cards, labelFor) {
  const place = { screen, cursor: screen.grid.cursor };
  const marks = cards.map((card) => (card.pending = { label: labelFor(card) }));
  screen.grid.paint();
  const reply = await decide(action, fields, cards, (isSaved) =>
    cards.forEach((card, index) => {
      if (card.pending === marks[index]) Object.assign(card, { pending: undefined, hasFailed: !isSaved && action === "label" });
    }),
  );
  if (reply?.event) screenOfStep.set(reply.event, place);
  if (screenOfStep.size > SCREENS_REMEMBERED) screenOfStep.delete(screenOfStep.keys().next().value);
  return reply;
}

const byId = (cards, valueOf) => Object.fromEntries(cards.map((card) => [card.id, valueOf(card)]));

// Decide on the cards that the person is looking at, of those that `applies` to.
function decideTargets(field, valueOf, applies = (_card) => true) {
  const cards = isLoading() ? [] : (screen.grid?.targets.filter((card) => !card.problem && applies(card)) ?? []);
  if (!cards.length) return;
  save("label", { labels: {}, [field]: byId(cards, valueOf) }, cards, field === "wrong" ? () => UNDECIDED : valueOf);
  screen.grid.advance();
  paintZoom();
}

export const assign = (label) => decideTargets("labels", () => label);

const giveRunnerUp = () => decideTargets("labels", (card) => resolved(card.runnerUp), (card) => resolved(card.runnerUp) >= 0);

const markWrong = () => decideTargets("wrong", labelOf, (card) => typeof labelOf(card) === "number" && !isMarkedWrong(card));

export function typeClass() {
  const size = screen.grid?.targets.length;
  if (!size) return;
  choose({ title: `Class of ${plural(size, "image")}`, options: classOptions(), newTitle: "New class", isAboutImages: true }, assign);
}

// Accept the labels on the screen that nobody has touched, and return whether that was saved.
// `confirms` also accepts those that a person gave earlier. `page` is a guided page's number.
export async function acceptPage({ confirms = false, page = undefined } = {}) {
  const { cards } = screen.grid;
  if (cards.some((card) => card.hasFailed)) {
    say("The images marked in red were not saved. Give them their class again first.", true);
    return false;
  }
  const isOpen = (card) => isUntouched(card) && !card.problem && (confirms || card.decision === UNDECIDED);
  const accepted = cards.filter((card) => isOpen(card) && (page !== undefined || (labelOf(card) !== UNDECIDED && !isMarkedWrong(card))));
  if (!accepted.length && page === undefined) return true;
  const fields = { page, labels: {}, accepted: byId(accepted, (card) => [labelOf(card), card.revision]) };
  const reply = await save("answer", fields, accepted, labelOf);
  if (reply?.overtaken) say(`${plural(reply.overtaken, "image")} had been decided in another tab, and stayed so.`);
  return Boolean(reply) && !cards.some((card) => card.hasFailed);
}

export const TYPE = { key: "t", title: "Type a class", run: typeClass };
export const RUNNER_UP = { key: "w", title: "Runner-up", run: giveRunnerUp };
export const WRONG = { key: "x", title: "Wrong", run: markWrong };
export const NONE = { key: "n", title: "None of these", run: () => assign(NONE_OF_THESE) };
export const SKIP = { key: "s", title: "Can't tell", run: () => assign(SKIPPED) };
export const ZOOM = { key: "z", title: "Zoom", run: () => (isZoomed() ? closeZoom() : openZoom()) };

export function moveCursor(across, down, options) {
  screen.grid?.move(across, down, options);
  paintZoom();
}

// These are the zoom's buttons, and the only keys that act while it is open.
export function zoomActions() {
  const classes = state.classes.slice(0, NUMBER_KEYS.length).map(({ id, name }, place) => ({ key: NUMBER_KEYS[place], title: name, run: () => assign(id) }));
  const moves = [
    { key: "←", title: "Back", run: () => moveCursor(-1, 0) },
    { key: "→", title: "Next", run: () => moveCursor(1, 0) },
  ];
  return [...moves, ...classes, TYPE, RUNNER_UP, ...(screen.actions.includes(WRONG) ? [WRONG] : []), NONE, SKIP];
}

function openZoom() {
  const { grid } = screen;
  if (!grid?.current) return;
  grid.isZoomed = true;
  zoom(grid.current, zoomActions(), () => {
    grid.isZoomed = false;
    grid.paint();
  });
}

// Keep the zoom on the image under the cursor, with its label as it is now.
export const paintZoom = () => screen.grid?.isZoomed && isZoomed() && openZoom();

export const gridOf = (cards, shape) => new Grid(cards, shape, openZoom);

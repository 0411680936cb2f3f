// This module saves what a person decides on a page of images, each decision as it is made.

import { NUMBER_KEYS, plural, say, sayError } from "./dom.js";
import { Grid } from "./grid.js";
import { NONE_OF_THESE, SKIPPED, UNDECIDED, classOptions, hasLostItsClass, isMarkedWrong, isUntouched, labelOf, resolved } from "./labels.js";
import { choose } from "./palette.js";
import { isLoading, screen } from "./screen.js";
import { decide, state } from "./server.js";
import { closeZoom, isZoomed, zoom } from "./zoom.js";

const SCREENS_REMEMBERED = 50;

// This maps each recent step's event to the screen and cursor that an undo of it returns to.
export const screenOfStep = new Map();

// Save a decision, and meanwhile show each card with its new label. UNDECIDED stands for "wrong".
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

const byCardId = (cards, valueOf) => Object.fromEntries(cards.map((card) => [card.id, valueOf(card)]));

// Decide on the cards that the person is looking at, leaving out those that `applies` rejects.
function decideTargets(field, valueOf, applies = (_card) => true) {
  const cards = isLoading() ? [] : (screen.grid?.targets.filter((card) => !card.problem && applies(card)) ?? []);
  if (!cards.length) return;
  save("label", { labels: {}, [field]: byCardId(cards, valueOf) }, cards, field === "wrong" ? () => UNDECIDED : valueOf);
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

// Accept the proposals on the screen, and return whether that was saved.
// `confirms` also accepts those that a person gave earlier. `page` is a guided page's number.
export async function acceptPage({ confirms = false, page = undefined } = {}) {
  const { cards } = screen.grid;
  if (cards.some((card) => card.hasFailed)) {
    sayError("The images marked in red were not saved. Give them their class again first.");
    return false;
  }
  const isAccepted = (card) => {
    if (card.pending || card.problem || isMarkedWrong(card) || hasLostItsClass(card)) return false;
    if (card.decision !== UNDECIDED) return confirms && isUntouched(card);
    // The server skips a guided page's image that has no class left to propose.
    return page !== undefined || labelOf(card) !== UNDECIDED;
  };
  const accepted = cards.filter(isAccepted);
  if (!accepted.length && page === undefined) return true;
  const fields = { page, labels: {}, accepted: byCardId(accepted, (card) => [labelOf(card), card.revision]) };
  const reply = await save("answer", fields, accepted, labelOf);
  if (reply?.overtaken) say(`${plural(reply.overtaken, "image")} changed in the meantime, perhaps in another tab, so Enter left ${reply.overtaken === 1 ? "it" : "them"} alone.`);
  return Boolean(reply) && !cards.some((card) => card.hasFailed);
}

export const TYPE = { key: "t", title: "Type a class", about: "Type a class, new or known", run: typeClass };
export const RUNNER_UP = { key: "w", title: "Runner-up", about: "Give the model's second choice", run: giveRunnerUp };
export const WRONG = { key: "x", title: "Wrong", about: "Wrong: propose another class later", run: markWrong };
export const NONE = { key: "n", title: "None of these", about: "The image fits none of the classes", run: () => assign(NONE_OF_THESE) };
export const SKIP = { key: "s", title: "Can't tell", about: "Skip an image whose class you can't tell", run: () => assign(SKIPPED) };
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
  const ofScreen = screen.actions.filter(({ key }) => [WRONG.key, "u"].includes(key));
  return [...moves, ...classes, TYPE, RUNNER_UP, NONE, SKIP, ...ofScreen];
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

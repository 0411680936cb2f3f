// This module says what a label is called, and which label a card shows.
// A label is a class's number, or its name until the server has given it a number.

import { state } from "./server.js";

export const UNDECIDED = -1;
export const NONE_OF_THESE = -2;
export const SKIPPED = -3;

const SPECIAL_NAMES = { [UNDECIDED]: "", [NONE_OF_THESE]: "None of these", [SKIPPED]: "Can't tell" };
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#8c8c00"];

// Return the class that a label is now part of, or UNDECIDED if its class has gone.
export function resolved(label = UNDECIDED) {
  if (typeof label === "string" || label < 0) return label;
  const number = state.merged[label] ?? label;
  return state.classes.some(({ id }) => id === number) ? number : UNDECIDED;
}

export function nameOf(label) {
  const now = resolved(label);
  return typeof now === "string" ? now : (SPECIAL_NAMES[now] ?? state.classes.find(({ id }) => id === now).name);
}

export const numberOf = (name) => state.classes.find((known) => known.name === name.normalize("NFC"))?.id;

export const classOptions = () => state.classes.map(({ id, name }) => ({ name, value: id }));

export function colourOf(label) {
  const now = resolved(label);
  return typeof now === "number" && now >= 0 ? (PALETTE[now] ?? `hsl(${(now * 137.5) % 360} 55% 45%)`) : "";
}

// A card has the server's `decision` and `revision`, which every reply refreshes. Its `proposal`
// never changes while it is shown, or Enter could accept one that was not seen.
export const asCard = (dealt) => ({ ...dealt, proposal: dealt.byPerson ? UNDECIDED : dealt.label, dealtRevision: dealt.revision });

// A card's class may have been removed since the card was shown. Then it has no proposal to accept.
export const hasLostItsClass = (card) => card.label !== UNDECIDED && labelOf(card) === UNDECIDED;

export const isUntouched = (card) => card.revision === card.dealtRevision && !card.pending;

export function isMarkedWrong(card) {
  if (card.pending) return card.pending.label === UNDECIDED;
  const proposal = resolved(card.proposal);
  return card.decision === UNDECIDED && proposal !== UNDECIDED && card.rejected.some((label) => resolved(label) === proposal);
}

export function labelOf(card) {
  if (card.pending && card.pending.label !== UNDECIDED) return card.pending.label;
  return resolved(card.decision === UNDECIDED ? card.proposal : card.decision);
}

// This module puts into words where the review stands.

import { count, notice, percent, plural } from "./dom.js";
import { isLoading, open } from "./screen.js";
import { state } from "./server.js";

const LEARNING = "Learning from your labels…";

function workLeft() {
  const { remaining, target } = state.progress;
  const rounded = Number(remaining.toPrecision(remaining < 100 ? 1 : 2));
  return `Proving ${target}% accuracy takes about ${plural(rounded, "more image")}.`;
}

// Return the next step, and the work that is left.
export function outlook() {
  const { step, remaining, files, target } = state.progress;
  if (step === "name") return state.isCurrent ? "Next: name two classes or more." : LEARNING;
  if (step === "done") return `Done: ${target}% accuracy is proved.`;
  if (step === "out_of_reach") return `The target of ${target}% is out of reach.`;
  if (step === "check") return `Next: check. ${workLeft()}`;
  return remaining > (files - state.byPerson) / 2 ? `${workLeft()} That is over half of those left.` : `Next: label, then check. ${workLeft()}`;
}

// Return where the last check stands, by the answers that are final.
export function checkProgress() {
  const { answered, agreeing } = state.check;
  const { claim, step } = state.progress;
  const soFar = answered ? `So far ${count(agreeing)} of your ${plural(answered, "answer")} agree with the labels.` : "No answers have been counted yet.";
  return [soFar, claim !== null && `At least ${percent(claim)} is proved.`, step === "check" ? workLeft() : outlook(), state.progress.slips].filter(Boolean).join(" ");
}

// Return a screen that gives way to `nextScreen` once the model has caught up.
export function waitingScreen(tab, nextScreen) {
  const onState = () => state.isCurrent && !state.trouble && !isLoading() && open(nextScreen());
  return { tab, title: "One moment", above: notice(state.trouble ?? LEARNING), actions: [], onState };
}

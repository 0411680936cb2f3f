// This module puts into words where the review stands.

import { count, notice, percent, plural } from "./dom.js";
import { isLoading, open } from "./screen.js";
import { state } from "./server.js";

const LEARNING = "Learning from your labels…";

// Return the next step, and the work that is left.
export function outlook() {
  const { step, remaining, files, target } = state.progress;
  if (step === "name") return state.isCurrent ? "Next: name two classes or more." : LEARNING;
  if (step === "done") return `Done: the target of ${target}% is proved.`;
  if (step === "out_of_reach") return `The target of ${target}% is out of reach.`;
  const rounded = Number(remaining.toPrecision(remaining < 100 ? 1 : 2));
  const work = `about ${plural(rounded, "more image")}`;
  if (remaining > (files - state.byPerson) / 2 && step === "label") {
    return `To prove ${target}%, you will have to look at much of the pile: ${work}.`;
  }
  return `Next: ${step === "label" ? "label, then check" : "check"}. To prove ${target}% takes ${work}.`;
}

// Return where the last check stands, by the answers that are final.
export function checkProgress() {
  const { answered, agreeing } = state.check;
  const { claim } = state.progress;
  const soFar = answered ? `So far ${count(agreeing)} of your ${plural(answered, "answer")} agree with the labels.` : "No answers have been counted yet.";
  return [soFar, claim !== null && `At least ${percent(claim)} is proved.`, outlook(), state.progress.slips].filter(Boolean).join(" ");
}

// Return a screen that gives way to `nextScreen` once the model has caught up.
export function waitingScreen(tab, nextScreen) {
  const onState = () => state.isCurrent && !state.trouble && !isLoading() && open(nextScreen());
  return { tab, title: "One moment", above: notice(state.trouble ?? LEARNING), actions: [], onState };
}

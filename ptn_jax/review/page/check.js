// This module lets a person start or resume a blind check at any time.

import { QUESTIONS_ON_A_PAGE, blindScreen } from "./blind.js";
import { count, element, paragraph } from "./dom.js";
import { checkProgress } from "./progress.js";
import { open, show } from "./screen.js";
import { ask, decide, state } from "./server.js";

const PURPOSE =
  "A check shows you random images without their labels, and counts how often your answer agrees. " +
  "The Go tab starts one when it is likely to pass. Each new check needs more images than the last, so that trying again can't win by luck.";

async function nextQuestions() {
  const page = await ask("page", { count: QUESTIONS_ON_A_PAGE, step: "check" });
  return page.cards.length ? blindScreen(page, "Check", nextQuestions) : checkScreen();
}

function start() {
  show({ tab: "Check", title: "Drawing the random images…", actions: [] });
  open(decide("check", {}).then((reply) => (reply ? nextQuestions() : checkScreen())));
}

export const goOnChecking = () => (state.check?.canGoOn ? open(nextQuestions()) : start());

export function checkScreen() {
  const { hasModel, progress } = state;
  const spoilt = state.check?.spoilt;
  const actions = [{ key: "Enter", title: state.check?.canGoOn ? "Go on with the last check" : "Start a check", run: goOnChecking, primary: true }];
  if (state.check?.canGoOn) actions.push({ key: "n", title: "Start a new check", run: start, primary: false });
  return {
    tab: "Check",
    title: "How accurate are the labels?",
    above: element(
      "div",
      { className: "panel" },
      state.check && element("b", { id: "verdict" }, checkProgress()),
      Boolean(spoilt) && paragraph(`Images whose labels you saw during the check, which count as wrong if they are drawn: ${count(spoilt)}.`),
      Boolean(progress.slips) && paragraph(progress.slips, "notice"),
      paragraph(hasModel ? PURPOSE : "Label images of two classes or more first."),
    ),
    actions: hasModel ? actions : [],
    onState: () => state.hasModel !== hasModel && show(checkScreen()),
  };
}

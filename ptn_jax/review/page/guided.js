// This module leads a person through pages of proposed labels and of blind questions, until the target is proved.

import { QUESTIONS_ON_A_PAGE, blindScreen } from "./blind.js";
import { UNDO, browseClass } from "./browse.js";
import { goOnChecking } from "./check.js";
import { NONE, RUNNER_UP, SKIP, TYPE, WRONG, ZOOM, acceptPage, gridOf } from "./deciding.js";
import { discoverScreen } from "./discover.js";
import { element, paragraph, sayError } from "./dom.js";
import { exportScreen } from "./export.js";
import { fittingShape } from "./grid.js";
import { SKIPPED, asCard } from "./labels.js";
import { choose } from "./palette.js";
import { outlook, waitingScreen } from "./progress.js";
import { open, show } from "./screen.js";
import { ask, decide, state } from "./server.js";

const BANNER_HEIGHT = 62;
const USUAL_TARGETS = [90, 95, 99];
const ABOUT_LABELLING = "Select a wrong image, and give it its class by key or in the sidebar. Each correction is saved at once.";

export const TARGET = {
  key: "p",
  title: "Target",
  about: "Set the accuracy to reach",
  run() {
    const options = USUAL_TARGETS.map((value) => ({ name: `${value}%`, value }));
    choose({ title: "The accuracy to reach, in percent", options, newTitle: "Reach" }, async (typed) => {
      const wanted = Number.parseFloat(String(typed).replace(",", "."));
      if (Number.isNaN(wanted)) return sayError("Type the target as a percentage, such as 95.");
      if ((await decide("target", { percent: wanted })) && state.hasModel) goOn();
    });
  },
};

function proposalScreen({ page, cards }, shape) {
  const headline = element("b", {}, outlook());
  const accept = () => open(acceptPage({ confirms: true, page }).then((isSaved) => isSaved && guidedScreen()));
  const hasSuspects = cards.some((card) => card.likelier !== undefined);
  return {
    tab: "Go",
    title: "Label: correct what is wrong",
    hint: hasSuspects ? "An arrow points to a likelier class, which W gives." : "The model learns most from these images.",
    above: element("div", { className: "panel verdict", id: "verdict" }, headline, paragraph(ABOUT_LABELLING, "soft")),
    grid: gridOf(cards.map(asCard), shape),
    actions: [{ key: "Enter", title: "The rest are right", run: accept, primary: true }, RUNNER_UP, TYPE, WRONG, SKIP, NONE, ZOOM, UNDO],
    onState: () => (headline.textContent = outlook()),
  };
}

function outOfReachScreen() {
  const { obstacle, sentence } = state.progress;
  const finish = { key: "f", title: "Finish with what is proved", run: () => show(exportScreen({ savesAtOnce: true })) };
  const checkAnyway = { key: "k", title: "Check the labels as they are", run: goOnChecking };
  const unclear = { key: "s", title: "Look again at those you couldn't tell", run: () => browseClass(SKIPPED) };
  const [first, second] = sentence ? [finish, checkAnyway] : [checkAnyway, { ...finish, title: "Finish without a check" }];
  return {
    tab: "Go",
    title: outlook,
    above: element(
      "div",
      { className: "panel" },
      element("b", { id: "obstacle" }, obstacle),
      paragraph(sentence ? `What is proved so far: ${sentence}` : "Nothing is proved yet."),
      paragraph("You can set a lower target, or check the labels as they are for as long as you like: each answer also corrects its label."),
    ),
    actions: [{ ...first, key: "Enter", primary: true }, second, TARGET, ...(state.skipped ? [unclear] : [])],
  };
}

export async function guidedScreen() {
  const shape = fittingShape(BANNER_HEIGHT);
  const page = await ask("page", { count: shape.size, questions: QUESTIONS_ON_A_PAGE });
  if (page.cards.length) return page.step === "check" ? blindScreen(page, "Go", guidedScreen) : proposalScreen(page, shape);
  if (page.step === "done") return exportScreen({ isDone: true });
  if (page.step === "out_of_reach") return outOfReachScreen();
  return state.isCurrent && !state.trouble ? discoverScreen(guidedScreen) : waitingScreen("Go", guidedScreen);
}

export const goOn = () => open(guidedScreen());

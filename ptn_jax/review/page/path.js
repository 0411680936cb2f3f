// The guided path: pages of proposed labels, until the target is proved.

import { blindScreen } from "./blind.js";
import { goOnChecking } from "./check.js";
import { choose } from "./dialogs.js";
import { count, element, paragraph, percent, plural, say } from "./dom.js";
import { exporting } from "./export.js";
import { Grid, fittingShape } from "./grid.js";
import { RUNNER_UP, UNDO, ZOOM, assign, browseClass, discover, typeClass } from "./labelling.js";
import { open, screen, show, step } from "./screen.js";
import { NONE_OF_THESE, SKIPPED, UNDECIDED, decide, nameOf, read, state } from "./server.js";

const BANNER_HEIGHT = 62;
const USUAL_TARGETS = [90, 95, 99];
const ABOUT_LABELLING = "Your corrections teach the model. A blind check of all the labels comes afterwards.";

export const TARGET = {
  key: "p",
  title: "Target",
  run() {
    const options = USUAL_TARGETS.map((value) => ({ name: `${value}%`, value }));
    choose({ title: "The accuracy to reach, in percent", options, newTitle: "Reach" }, async (typed) => {
      const wanted = Number.parseFloat(String(typed).replace(",", "."));
      if (Number.isNaN(wanted)) return say("The target is a percentage, as 95.", true);
      if ((await decide("target", { percent: wanted })) && state.hasModel) goOn();
    });
  },
};

// The next step, and what is left.
export function outlook() {
  const { step: next, remaining, files, target } = state.progress;
  if (next === "name") return "Next: name two classes or more.";
  if (next === "done") return `Done: the target of ${target}% is proved.`;
  if (next === "out_of_reach") return `The target of ${target}% is out of reach.`;
  const rounded = Number(remaining.toPrecision(remaining < 100 ? 1 : 2));
  const work = `about ${plural(rounded, "more image")}`;
  if (remaining > (files - state.byPerson) / 2 && next === "label") {
    return `To prove ${target}%, you will have to look at much of the pile: ${work}.`;
  }
  return `Next: ${next === "label" ? "label, then check" : "check"}. To prove ${target}% takes ${work}.`;
}

// Where the last check stands, by the answers that are final.
export function checkProgress() {
  const { answered, agreeing } = state.check;
  const { claim } = state.progress;
  const soFar = answered ? `So far ${count(agreeing)} of your ${plural(answered, "answer")} agree with the labels.` : "No answers have been counted yet.";
  return [soFar, claim !== null && `At least ${percent(claim)} is proved.`, outlook(), state.progress.slips].filter(Boolean).join(" ");
}

function banner(headline, detail) {
  return element("div", { className: "panel verdict", id: "verdict" }, element("b", {}, headline), paragraph(detail, "soft"));
}

function proposalScreen({ page, cards }) {
  function correct(label) {
    for (const card of screen.grid.targets) {
      card.isWrong = label === UNDECIDED ? !card.isWrong : label !== card.label;
      card.correction = card.isWrong && label !== UNDECIDED ? label : undefined;
    }
  }

  async function submit() {
    const judged = screen;
    const marked = cards.filter((card) => card.isWrong);
    const labels = Object.fromEntries(marked.filter((card) => card.correction !== undefined).map((card) => [card.id, card.correction]));
    const wrong = marked.filter((card) => card.correction === undefined).map((card) => card.id);
    show({ tab: "Go", title: judged.title, above: banner("Choosing the next images…", ABOUT_LABELLING), actions: [] });
    if (await step("answer", { page, labels, wrong }, () => show(judged))) goOn();
  }

  const hasSuspects = cards.some((card) => card.likelier !== undefined);
  return {
    tab: "Go",
    title: "Label: correct what is wrong",
    hint: hasSuspects ? "An arrow points from a label that looks wrong to the likelier class, which W gives." : "These are the most worth labelling.",
    above: banner(outlook(), ABOUT_LABELLING),
    grid: new Grid(cards, fittingShape(BANNER_HEIGHT)),
    assign: correct,
    actions: [
      { key: "Enter", title: "The rest are right", run: submit, primary: true },
      RUNNER_UP,
      { key: "t", title: "Type a class", run: typeClass },
      { key: "x", title: "Wrong", run: () => assign(UNDECIDED) },
      { key: "s", title: "Can't tell", run: () => assign(SKIPPED) },
      { key: "n", title: nameOf(NONE_OF_THESE), run: () => assign(NONE_OF_THESE) },
      ZOOM,
      UNDO,
    ],
  };
}

export const nextPage = (fields = {}) => read("page", { count: fittingShape(BANNER_HEIGHT).size, ...fields });

function waitingScreen() {
  const text = state.trouble ?? "Learning from your labels…";
  const onState = () => state.isCurrent && !state.trouble && screen.onState === onState && goOn();
  return { tab: "Go", title: "One moment", above: element("div", { className: "panel" }, paragraph(text)), actions: [], onState };
}

function outOfReachScreen() {
  const { obstacle, sentence } = state.progress;
  const finish = { key: "f", title: "Finish with this claim", run: () => exporting({ savesAtOnce: true }) };
  const checkAnyway = { key: "k", title: "Check the labels as they are", run: goOnChecking };
  const unclear = { key: "s", title: "Look again at those you couldn't tell", run: () => browseClass(SKIPPED) };
  const [first, second] = sentence ? [finish, checkAnyway] : [checkAnyway, { ...finish, title: "Finish with no claim" }];
  return {
    tab: "Go",
    title: outlook(),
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

export function goOn() {
  screen.onState = null;
  open(
    nextPage().then((page) => {
      if (page.cards.length) return page.step === "check" ? blindScreen(page, "Go", checkProgress(), goOn) : proposalScreen(page);
      if (page.step === "done") return exporting({ isDone: true });
      if (page.step === "out_of_reach") return outOfReachScreen();
      return state.isCurrent && !state.trouble ? discover() : waitingScreen();
    }),
  );
}

// The guided path: pages of proposed labels, until the target is proved.

import { choose } from "./dialogs.js";
import { element, paragraph, percent, plural, say } from "./dom.js";
import { exporting } from "./export.js";
import { Grid, fittingShape } from "./grid.js";
import { RUNNER_UP, UNDO, ZOOM, assign, discover, typeClass } from "./labelling.js";
import { open, screen, show, step } from "./screen.js";
import { NONE_OF_THESE, SKIPPED, UNDECIDED, decide, nameOf, read, state } from "./server.js";

const BANNER_HEIGHT = 62;
const USUAL_TARGETS = [90, 95, 99];
const TITLES = { label: "Label: correct what is wrong", check: "Check: correct what is wrong" };
const PLANTS = "A few labels on each page are wrong on purpose, to test the judging.";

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
  const rounded = Number(remaining.toPrecision(remaining < 100 ? 1 : 2));
  const work = `about ${plural(rounded, "more image")}`;
  if (remaining > (files - state.byPerson) / 2 && next === "label") {
    return `The model can't reach ${target}% by itself, so you label the doubtful rest: ${work}.`;
  }
  return `Next: ${next === "label" ? "label, then check" : "check"}. To prove ${target}% takes ${work}.`;
}

export const claimText = () => `At least ${percent(state.progress.claim)} right, with 95% confidence`;

function banner(headline, detail, className = "") {
  return element("div", { className: `panel verdict ${className}`, id: "verdict" }, element("b", {}, headline), paragraph(detail, "soft"));
}

function missedScreen(missed, next) {
  const { plantsLacking } = state.progress;
  const cards = missed.map((card) => ({ ...card, label: card.truth, shownAs: card.label }));
  const headline = `You let ${plural(missed.length, "planted error")} pass, so that page's accepted labels don't count`;
  const detail = `Your answers count again once you have caught ${plantsLacking} in a row. If you are tired, stop: everything is saved.`;
  return {
    tab: screen.tab,
    title: "These labels were wrong on purpose",
    above: banner(headline, detail, "stale"),
    grid: new Grid(cards, fittingShape(BANNER_HEIGHT)),
    assign: () => {},
    actions: [{ key: "Enter", title: "Go on", run: next, primary: true }, ZOOM],
  };
}

// `headline` says where the work stands, and `next` opens the page after this one.
export function judgingScreen({ page, step: kind, cards: dealt }, tab, headline, next) {
  const cards = dealt.map((card) => ({ ...card, isUnderTest: true }));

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
    show({ tab, title: judged.title, above: banner("Choosing the next images…", PLANTS), actions: [] });
    let gaveItsPlantsAway = false;
    const answer = await step("answer", { page, labels, wrong }, () => (gaveItsPlantsAway ? next() : show(judged)));
    gaveItsPlantsAway = answer?.missed.length > 0;
    if (gaveItsPlantsAway) show(missedScreen(answer.missed, next));
    else if (answer) next();
  }

  return {
    tab,
    title: TITLES[kind],
    hint: kind === "check" ? "These are drawn at random." : "These are the most worth labelling.",
    above: banner(headline, PLANTS),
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

export function goOn() {
  screen.onState = null;
  open(
    nextPage().then((page) => {
      if (page.cards.length) return judgingScreen(page, "Go", outlook(), goOn);
      if (page.step === "done") return exporting(true);
      return state.isCurrent && !state.trouble ? discover() : waitingScreen();
    }),
  );
}

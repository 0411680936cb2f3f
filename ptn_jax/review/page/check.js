// Judging randomly drawn images, for a bound on the accuracy.

import { button, count, element, keyCap, paragraph, percent, plural } from "./dom.js";
import { Grid, fittingShape } from "./grid.js";
import { UNDO, ZOOM, assign, typeClass } from "./labelling.js";
import { open, screen, show, step } from "./screen.js";
import { NONE_OF_THESE, SKIPPED, decide, imageAddress, read, state } from "./server.js";

const VERDICT_HEIGHT = 82;

const scope = (threshold) => (threshold ? ` of confidence ${percent(threshold)} or more` : "");

export function verdictOf(check) {
  const labels = `${plural(check.population, "label")}${scope(check.threshold)}`;
  const judged = `${count(check.right)} of ${count(check.judged)} judged were right.`;
  if (check.isStale) {
    const changes = `${count(check.changed)} of them have changed and ${count(check.added)} are new`;
    return {
      claim: "Stale: the labels have changed since this check",
      detail: `It showed at least ${percent(check.bound)} for the model's ${labels}. Since then ${changes}. Start a new check.`,
    };
  }
  return {
    claim: check.judged ? `At least ${percent(check.bound)} right, with 95% confidence` : "Nothing judged yet",
    detail: `Of the model's ${labels}. ${check.judged ? judged : ""} Stop whenever you like: the bound stays valid.`,
  };
}

function paintVerdict(panel) {
  const { claim, detail } = verdictOf(state.check);
  panel.classList.toggle("stale", state.check.isStale);
  panel.replaceChildren(element("b", {}, claim), paragraph(detail, "soft"));
}

function newCheck() {
  const options = state.hasModel ? state.thresholds.filter(([, size]) => size) : [];

  async function start(threshold) {
    show({ tab: "Check", title: "Freezing the labels…", actions: [] });
    if (await decide("check", { threshold })) check();
    else newCheck();
  }

  const choices = options.map(([threshold, size], place) => {
    const text = `${threshold ? "The" : "All"} ${plural(size, "label")}${scope(threshold)}`;
    return button({ className: "choice", onclick: () => start(threshold) }, keyCap(`${place + 1}`), text);
  });
  const purpose = "The model's labels are frozen, and you judge a random sample of them. That gives a lower bound on their accuracy. Which labels do you mean to use?";
  const obstacle = state.hasModel ? "You have decided every image yourself." : "Label images of two classes or more first.";
  show({
    tab: "Check",
    title: "How accurate are the labels?",
    above: element("div", { className: "panel" }, paragraph(options.length ? purpose : obstacle), ...choices),
    actions: options.length ? [{ key: "Enter", title: "Check them all", run: () => start(0), primary: true }] : [],
    onNumber: (place) => options[place] && start(options[place][0]),
    onState: () => state.hasModel && !options.length && state.thresholds[0][1] && newCheck(),
  });
}

// `drawn` are the next images in the random order. The first page of them is shown.
function judgingScreen(drawn) {
  const shape = fittingShape(VERDICT_HEIGHT);
  const cards = drawn.slice(0, shape.size).map((card) => ({ ...card, isUnderTest: true }));
  cards.sort((first, second) => first.label - second.label);
  for (const card of drawn.slice(shape.size, 2 * shape.size)) new Image().src = imageAddress(card.id);
  const verdict = element("div", { className: "panel verdict", id: "verdict" });
  const checkId = state.check.id;
  paintVerdict(verdict);

  function correct(label) {
    for (const card of screen.grid.targets) {
      card.isWrong = label === SKIPPED ? !card.isWrong : label !== card.label;
      card.correction = card.isWrong && label !== SKIPPED ? label : undefined;
    }
  }

  function submit() {
    if (!cards.length) return;
    const judged = screen;
    const truthOf = (card) => (card.isWrong ? (card.correction ?? SKIPPED) : card.label);
    const labels = Object.fromEntries(cards.map((card) => [card.id, truthOf(card)]));
    step("judge", { check: checkId, labels }, () => show(judged));
    const rest = drawn.slice(shape.size);
    if (rest.length >= shape.size) return show(judgingScreen(rest));
    show({ ...judgingScreen([]), hint: "" });
    check();
  }

  return {
    tab: "Check",
    title: "Mark every wrong label",
    hint: cards.length ? "Then confirm the rest. If you can't tell, mark it wrong." : "No image is left to judge.",
    above: verdict,
    grid: new Grid(cards, shape),
    assign: correct,
    actions: [
      { key: "Enter", title: "The rest are right", run: submit, primary: true },
      { key: "x", title: "Wrong", run: () => assign(SKIPPED) },
      { key: "t", title: "Type the right class", run: typeClass },
      ZOOM,
      UNDO,
      { key: "k", title: "New check", run: newCheck },
    ],
    hiddenActions: [{ key: "n", run: () => assign(NONE_OF_THESE) }],
    onState: () => paintVerdict(verdict),
  };
}

export function check() {
  if (!state.check) return newCheck();
  open(read("list", { list: "check", start: 0, count: 240 }).then(({ cards }) => judgingScreen(cards)));
}

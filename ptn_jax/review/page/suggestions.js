// This module shows the images that are most worth labelling, whatever the next step is.

import { FIND_SIMILAR, UNDO } from "./browse.js";
import { NONE, RUNNER_UP, SKIP, TYPE, ZOOM, acceptPage, gridOf } from "./deciding.js";
import { notice, say } from "./dom.js";
import { fittingShape } from "./grid.js";
import { UNDECIDED, asCard, labelOf } from "./labels.js";
import { waitingScreen } from "./progress.js";
import { open } from "./screen.js";
import { ask, state } from "./server.js";

export async function suggestionScreen() {
  const shape = fittingShape();
  const cards = (await ask("list", { list: "suggested", start: 0, count: shape.size })).cards.map(asCard);
  if (!state.isCurrent && !(state.hasModel && cards.length)) return waitingScreen("Label", suggestionScreen);
  cards.sort((first, second) => first.label - second.label || second.confidence - first.confidence);

  function accept() {
    const lacksLabels = cards.some((card) => labelOf(card) === UNDECIDED && !card.problem);
    if (lacksLabels) say("Some images have no class yet. Give them one, or press S if you can't tell.");
    open(acceptPage().then((isSaved) => isSaved && !lacksLabels && suggestionScreen()));
  }

  return {
    tab: "Label",
    title: "Most worth labelling",
    hint: state.hasModel ? "Correct what is wrong, then accept the page." : "The model proposes labels once two classes have images.",
    above: cards.length ? null : notice("Every image has been decided."),
    grid: gridOf(cards, shape),
    actions: [{ key: "Enter", title: "Accept page", run: accept, primary: true }, TYPE, RUNNER_UP, NONE, SKIP, ZOOM, FIND_SIMILAR, UNDO],
  };
}

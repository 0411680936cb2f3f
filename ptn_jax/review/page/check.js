// A check at any time, and of any threshold, beside the guided path.

import { button, count, element, keyCap, paragraph, percent, plural } from "./dom.js";
import { judgingScreen, nextPage } from "./path.js";
import { open, show } from "./screen.js";
import { decide, state } from "./server.js";

const scope = (threshold) => (threshold ? ` of confidence ${percent(threshold)} or more` : "");

export function verdictOf(check) {
  const labels = `the ${plural(check.population, "label")}${scope(check.threshold)} under test`;
  if (!check.certifies) return "The last check is from an earlier release, and certifies nothing.";
  if (!check.judged) return `Nothing counts yet of ${labels}.`;
  if (!check.isStale) return `At least ${percent(check.bound)} of ${labels} were right: ${count(check.right)} of ${count(check.judged)} judged.`;
  const changes = `${count(check.changed)} labels have changed and ${count(check.added)} are new`;
  return `Stale: ${changes}. If all those are wrong, at least ${percent(check.boundNow)} of ${labels} are right.`;
}

function nextOfCheck() {
  open(
    nextPage({ step: "check" }).then((page) =>
      page.cards.length ? judgingScreen(page, "Check", verdictOf(state.check), nextOfCheck) : check(),
    ),
  );
}

async function start(threshold) {
  show({ tab: "Check", title: "Freezing the labels…", actions: [] });
  if (await (threshold ? decide("check", { threshold }) : decide("freeze", {}))) nextOfCheck();
  else check();
}

export function check() {
  const options = state.hasModel ? state.thresholds.filter(([threshold, size]) => size || !threshold) : [];
  const choices = options.map(([threshold, size], place) => {
    const text = threshold ? `The ${plural(size, "label")}${scope(threshold)}` : "All the labels";
    return button({ className: "choice", onclick: () => start(threshold) }, keyCap(`${place + 1}`), text);
  });
  const purpose = "G starts a check when it is likely to pass. Here you can start one now. A review's checks share one 5% chance of error, so each new one needs more images than the last.";
  const canGoOn = state.check?.certifies;
  const primary = canGoOn ? { title: "Go on with the last check", run: nextOfCheck } : { title: "Check them all", run: () => start(0) };
  show({
    tab: "Check",
    title: "How accurate are the labels?",
    above: element(
      "div",
      { className: "panel" },
      state.check && element("b", { id: "verdict" }, verdictOf(state.check)),
      paragraph(options.length ? purpose : "Label images of two classes or more first."),
      ...choices,
    ),
    actions: options.length ? [{ key: "Enter", primary: true, ...primary }] : [],
    onNumber: (place) => options[place] && start(options[place][0]),
    onState: () => state.hasModel && !options.length && check(),
  });
}

// Writing the labels out.

import { verdictOf } from "./check.js";
import { count, element, paragraph } from "./dom.js";
import { claimText, outlook } from "./path.js";
import { show } from "./screen.js";
import { decide, state } from "./server.js";

const quoted = (path) => (/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

export function exporting(isDone = false) {
  const result = element("p", { id: "exported", role: "status" });
  const command = `ptn export --model=${quoted(state.out)}`;
  const { claim, files, plantsShown, plantsMissed } = state.progress;
  const threshold = state.check?.judged && state.check.threshold ? ` --min_confidence=${state.check.threshold}` : "";
  const basis = `That is of all ${count(files)} rows, yours and the model's. You caught ${count(plantsShown - plantsMissed)} of ${count(plantsShown)} planted errors.`;

  async function save() {
    result.textContent = "Writing…";
    const answer = await decide("save", {});
    result.textContent = answer ? `✓ Wrote ${answer.saved}, with the ${answer.claim ? "certificate, the " : ""}model and the report beside it.` : "";
  }

  const labels = element(
    "div",
    { className: "panel" },
    element("b", { id: "claim" }, claim === null ? "The accuracy has not been checked" : claimText()),
    claim !== null && paragraph(basis),
    !isDone && paragraph(outlook(), "soft"),
    !isDone && Boolean(state.check?.judged) && paragraph(verdictOf(state.check), "soft"),
    paragraph("labels.csv says of each image whether you or the model decided. It is also written when you stop the command with Ctrl-C."),
    result,
  );
  const formats = element(
    "div",
    { className: "panel" },
    element("b", {}, "Then, for other forms"),
    element(
      "pre",
      {},
      `${command} --format=folders --out=sorted/${threshold}\n` +
        `${command} --format=label-studio --out=tasks.json\n` +
        `ptn predict --model=${quoted(state.out)} --images=new/ --out=new.csv`,
    ),
  );
  show({
    tab: isDone ? "Go" : "Export",
    title: isDone ? "Done" : "Export",
    above: element("div", {}, labels, formats),
    actions: [{ key: "Enter", title: "Write labels.csv and the model", run: save, primary: true }],
  });
  if (isDone) save();
}

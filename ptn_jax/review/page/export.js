// Writing the labels out.

import { element, paragraph } from "./dom.js";
import { outlook } from "./path.js";
import { show } from "./screen.js";
import { decide, state } from "./server.js";

const quoted = (path) => (/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

export function exporting({ isDone = false, savesAtOnce = isDone } = {}) {
  const result = element("p", { id: "exported", role: "status" });
  const command = `ptn export --model=${quoted(state.out)}`;
  const { changes, corrections, sentence } = state.progress;

  async function save() {
    result.textContent = "Writing…";
    const answer = await decide("save", {});
    result.textContent = answer ? `✓ Wrote ${answer.saved}, with the ${answer.claim ? "certificate, the " : ""}model and the report beside it.` : "";
  }

  const labels = element(
    "div",
    { className: "panel" },
    element("b", { id: "claim" }, sentence || "The accuracy has not been checked"),
    Boolean(sentence) && paragraph("That is of all the rows of labels.csv, whoever labelled them."),
    Boolean(corrections) && paragraph(corrections, "notice"),
    Boolean(changes) && paragraph(changes),
    !isDone && paragraph(outlook(), "soft"),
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
      `${command} --format=folders --out=sorted/\n` +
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
  if (savesAtOnce) save();
}

// This module shows what is proved, and writes the labels out.

import { element, paragraph } from "./dom.js";
import { outlook } from "./progress.js";
import { decide, state } from "./server.js";

const quoted = (path) => (/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

export function exportScreen({ isDone = false, savesAtOnce = isDone } = {}) {
  const result = element("p", { id: "exported", role: "status" });
  const command = `ptn export --model=${quoted(state.out)}`;
  const labels = element("div", { className: "panel" });

  async function save() {
    result.textContent = "Writing…";
    const answer = await decide("save", {});
    result.textContent = answer ? `✓ Wrote ${answer.saved}, with the ${answer.claim ? "certificate, the " : ""}model and the report beside it.` : "";
  }

  // The claim follows the state, since saving or another tab can lower it.
  let painted = "";
  function paint() {
    const { changes, corrections, sentence } = state.progress;
    const parts = [
      element("b", { id: "claim" }, sentence || "The accuracy has not been checked"),
      sentence && paragraph("This covers every row of labels.csv: your labels and the model's."),
      ...[corrections, state.changedFiles].map((text) => text && paragraph(text, "notice")),
      changes && paragraph(changes),
      state.progress.step !== "done" && paragraph(outlook(), "soft"),
      paragraph("labels.csv has each image's label, and says whether you or the model gave it. It is also written when you stop the command with Ctrl-C."),
    ].filter(Boolean);
    const text = parts.map((part) => part.textContent).join();
    if (text !== painted) labels.replaceChildren(...parts, result);
    painted = text;
  }

  paint();
  const formats = element(
    "div",
    { className: "panel" },
    element("b", {}, "Then, to sort or count them, export to another tool, or label new images"),
    element(
      "pre",
      {},
      `${command} --format=folders --out=sorted/\n` +
        `${command} --format=counts --out=counts.csv\n` +
        `${command} --format=${state.hasBoxes ? "coco --out=boxes.json    # or yolo, or megadetector" : "label-studio --out=tasks.json"}\n` +
        `ptn predict --model=${quoted(state.out)} --images=new/ ${state.hasBoxes ? "--boxes=new.json " : ""}--out=new.csv`,
    ),
  );
  return {
    tab: isDone ? "Go" : "Export",
    title: () => (isDone && state.progress.step === "done" ? "Done" : "Export"),
    above: element("div", {}, labels, formats),
    actions: [{ key: "Enter", title: "Write labels.csv and the model", run: save, primary: true }],
    onShown: () => savesAtOnce && save(),
    onState: paint,
  };
}

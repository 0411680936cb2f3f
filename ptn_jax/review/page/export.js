// Writing the labels out.

import { verdictOf } from "./check.js";
import { count, element, paragraph } from "./dom.js";
import { show } from "./screen.js";
import { decide, state } from "./server.js";

const quoted = (path) => (/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

export function exporting() {
  const result = element("p", { id: "exported", role: "status" });
  const verdict = state.check?.judged ? verdictOf(state.check) : null;
  const command = `ptn export --model=${quoted(state.out)}`;
  const threshold = verdict && state.check.threshold ? ` --min_confidence=${state.check.threshold}` : "";

  async function save() {
    result.textContent = "Writing…";
    const answer = await decide("save", {});
    result.textContent = answer ? `✓ Wrote ${answer.saved}, with the model and the report beside it.` : "";
  }

  const labels = element(
    "div",
    { className: "panel" },
    element("b", {}, verdict?.claim ?? "The accuracy has not been checked"),
    paragraph(verdict?.detail ?? "A check takes a few minutes, and gives a bound that you can quote.", "soft"),
    paragraph(`The pile has ${count(state.images)} different images. labels.csv says of each whether you or the model decided. It is also written when you stop the command with Ctrl-C.`),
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
    tab: "Export",
    title: "Export",
    above: element("div", {}, labels, formats),
    actions: [{ key: "Enter", title: "Write labels.csv and the model", run: save, primary: true }],
  });
}

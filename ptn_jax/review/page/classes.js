// This module adds, renames, merges and removes classes.

import { plural, say } from "./dom.js";
import { classOptions, nameOf, numberOf } from "./labels.js";
import { askFirst, choose } from "./palette.js";
import { screen } from "./screen.js";
import { decide, state } from "./server.js";

async function change(action, fields, done) {
  if (await decide(action, fields)) say(`${done} U takes that back.`);
}

function add(name) {
  if (numberOf(name) === undefined) change("add", { name }, `Added ${name}.`);
  else say(`There is a class “${name}” already.`);
}

function merge(number, name) {
  const run = () => change("rename", { class: number, name }, `Merged into ${name}.`);
  askFirst(`Merge “${nameOf(number)}” into “${name}”? They become one class.`, "Keep them apart", "Merge", run);
}

function rename(number, name) {
  if (![undefined, number].includes(numberOf(name))) return merge(number, name);
  // Another tab may have made a class of that name, which this one has not heard of.
  change("rename", { class: number, name, refuses_merge: true }, `Renamed to ${name}.`);
}

function remove(number) {
  const name = nameOf(number);
  const labelled = state.classes.find(({ id }) => id === number)?.labelled;
  const lost = labelled === undefined ? "Your labels of it go too." : `Your ${plural(labelled, "label")} of it will go too.`;
  askFirst(`Remove the class “${name}”? ${lost}`, "Keep it", "Remove", () => change("remove", { class: number }, `Removed ${name}.`));
}

function withClass(title, chosen) {
  if (!state.classes.length) return say("There is no class yet.");
  choose({ title, options: classOptions(), text: screen.browsed >= 0 ? nameOf(screen.browsed) : "" }, chosen);
}

export const CLASS_ACTIONS = [
  { key: "+", title: "Add", about: "Add a class", run: () => choose({ title: "Name of the new class", options: [], newTitle: "Add" }, add) },
  {
    key: "r",
    title: "Rename",
    about: "Rename a class",
    run: () =>
      withClass("Rename which class?", (number) => {
        const question = { title: `New name for ${nameOf(number)}`, options: [], newTitle: "Rename to", text: nameOf(number) };
        choose(question, (name) => rename(number, name));
      }),
  },
  {
    key: "m",
    title: "Merge",
    about: "Merge two classes",
    run: () =>
      withClass("Merge which class?", (number) => {
        const options = classOptions().filter(({ value }) => value !== number);
        if (!options.length) return say("There is no other class to merge it into.");
        choose({ title: `Merge ${nameOf(number)} into`, options }, (other) => merge(number, nameOf(other)));
      }),
  },
  { key: "Delete", title: "Remove", about: "Remove a class", run: () => withClass("Remove which class?", remove) },
];

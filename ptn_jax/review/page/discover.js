// This module shows typical groups of images, for a person to name.

import { FIND_SIMILAR, UNDO } from "./browse.js";
import { NONE, SKIP, TYPE, ZOOM, gridOf } from "./deciding.js";
import { notice } from "./dom.js";
import { fittingShape } from "./grid.js";
import { UNDECIDED, asCard } from "./labels.js";
import { open } from "./screen.js";
import { ask, state } from "./server.js";

const LARGEST_GROUP = 8;

// `guidedScreen` makes the screen that follows once two classes are named.
export async function discoverScreen(guidedScreen, start = 0) {
  const { columns, rows } = fittingShape();
  const shape = { columns: Math.min(columns, LARGEST_GROUP), rows };
  const { groups, total } = await ask("groups", { start, count: rows, size: shape.columns });
  const cards = groups.flatMap((members, group) => members.map((card) => ({ ...asCard(card), group })));
  // Once a group has been named, other groups are the least covered.
  const hasNamed = () => cards.some((card) => card.decision !== UNDECIDED);
  const moreGroups = () => discoverScreen(guidedScreen, hasNamed() || start + rows >= total ? 0 : start + rows);
  // Further classes turn up on the way, since the first suggestions cover the pile.
  const onward = () => (state.classes.length >= 2 ? guidedScreen() : moreGroups());
  return {
    tab: "Discover",
    title: "Name what you see",
    hint: "Name each row. Space or a second click leaves an image out. Go on once you have two classes.",
    above: cards.length ? null : notice("Every image has been decided."),
    grid: gridOf(cards, shape),
    actions: [
      { ...TYPE, title: "Name this row", primary: true },
      { key: "Enter", title: "Go on", run: () => open(ask("state").then(onward)) },
      { key: "PageDown", title: "More groups", run: () => open(ask("state").then(moreGroups)) },
      NONE,
      SKIP,
      ZOOM,
      FIND_SIMILAR,
      UNDO,
    ],
  };
}

// This module shows a page of images, with a cursor and a selection.

import { breakable, byId, element } from "./dom.js";
import { SKIPPED, UNDECIDED, colourOf, isMarkedWrong, isUntouched, labelOf, nameOf, resolved } from "./labels.js";
import { imageAddress, state } from "./server.js";

const LEAST_WIDTH = 122;
const MOST_WIDTH = 260;
const LEAST_HEIGHT = 140;
const WIDTH_OF_A_LETTER = 3.9; // A caption has two lines, so this is half a letter's width.
const WIDTH_OF_A_MARK = 56;

// Return as many rows and columns as fit below `reserved` pixels, with room for the longest name.
export function fittingShape(reserved = 0) {
  // A blind check hides the sidebar, which is back by the time these images are shown.
  const wasBlind = document.body.classList.contains("blind");
  document.body.classList.remove("blind");
  const { clientWidth, clientHeight } = byId("content");
  document.body.classList.toggle("blind", wasBlind);
  const longest = Math.max(0, ...state.classes.map(({ name }) => name.length));
  const width = Math.min(Math.max(LEAST_WIDTH, longest * WIDTH_OF_A_LETTER + WIDTH_OF_A_MARK), MOST_WIDTH);
  const columns = Math.min(Math.max(Math.floor(clientWidth / width), 2), 12);
  const rows = Math.min(Math.max(Math.floor((clientHeight - reserved) / LEAST_HEIGHT), 1), 6);
  return { columns, rows, size: columns * rows };
}

// Return a card's state, which is also its CSS class, its caption, and the mark beside that.
function appearanceOf(card) {
  const name = nameOf(labelOf(card));
  if (card.problem) return ["gone", card.problem, "!"];
  if (card.pending) return ["saving", name, "…"];
  if (card.hasFailed) return ["failed", "Not saved", "!"];
  if (!name) return ["unlabelled", "No class", ""];
  if (isMarkedWrong(card)) return ["wrong", name, "✗"];
  if (resolved(card.likelier) >= 0 && isUntouched(card)) return ["doubted", `${name} → ${nameOf(card.likelier)}?`, ""];
  if (card.decision !== UNDECIDED) return card.decision === SKIPPED ? ["decided", name, ""] : ["decided", name, "✓"];
  return ["", name, card.confidence !== undefined ? `${Math.round(100 * card.confidence)}%` : ""];
}

// A grid's rows share the height that there is, so that no card is ever below the fold.
// Cards with the same `group` stand in one row, and are labelled together, apart from those selected.
export class Grid {
  constructor(cards, shape, onDoubleClick) {
    this.cards = cards;
    this.columns = shape.columns;
    this.cursor = 0;
    this.selected = new Set();
    this.isZoomed = false;
    this.isRowClicked = false;
    this.figures = cards.map((card, place) => this.#figure(card, place, onDoubleClick));
    this.element = element("div", { className: "grid", hidden: !cards.length }, ...this.figures);
    this.element.style.gridTemplateColumns = `repeat(${shape.columns}, minmax(0, 1fr))`;
    this.element.style.gridTemplateRows = `repeat(${Math.max(shape.rows, Math.ceil(cards.length / shape.columns))}, minmax(0, 1fr))`;
    this.paint();
  }

  #figure(card, place, ondblclick) {
    const caption = element("figcaption", {}, element("span", { className: "name" }), element("span", { className: "soft" }));
    const picture = element("img", { src: imageAddress(card.id), alt: card.name, draggable: false });
    const figure = element("figure", { onclick: (event) => this.#click(place, event), ondblclick }, picture, caption);
    figure.dataset.id = card.id;
    if (card.group !== undefined) figure.style.gridRow = card.group + 1;
    return figure;
  }

  #click(place, event) {
    if (event.shiftKey && !this.isGrouped) return this.moveTo(place, { extending: true });
    const choosesRow = this.isGrouped && (this.cards[place].group !== this.current.group || !this.isRowClicked);
    this.cursor = place;
    this.isRowClicked = this.isGrouped;
    // The second click of a double click takes back what the first one selected.
    const toggles = event.detail > 1 ? this.lastClickToggled : !choosesRow;
    this.lastClickToggled = toggles;
    if (toggles) this.toggle();
    else this.paint();
  }

  get current() {
    return this.cards[this.cursor];
  }

  get isGrouped() {
    return this.current?.group !== undefined;
  }

  // A click on a class gives it to these images, where otherwise it would open the class.
  get hasChoice() {
    return this.isGrouped ? this.isRowClicked : this.selected.size > 0;
  }

  // These are the cards that a decision applies to: those that the person is looking at.
  get targets() {
    if (this.isZoomed || !(this.isGrouped || this.selected.size)) return this.cards.slice(this.cursor, this.cursor + 1);
    if (!this.isGrouped) return [...this.selected];
    return this.cards.filter((card) => card.group === this.current.group && !this.selected.has(card));
  }

  moveTo(place, { extending = false } = {}) {
    const end = Math.max(Math.min(place, this.cards.length - 1), 0);
    if (extending && !this.isGrouped && !this.isZoomed) {
      const passed = this.cards.slice(Math.min(this.cursor, end), Math.max(this.cursor, end) + 1);
      for (const card of passed) this.selected.add(card);
    }
    this.cursor = end;
    this.paint();
  }

  move(across, down, options) {
    const place = this.cursor + across + down * this.columns;
    if (place >= 0 && place < this.cards.length + (down ? this.columns - 1 : 0)) this.moveTo(place, options);
  }

  toggle() {
    if (this.current && !this.selected.delete(this.current)) this.selected.add(this.current);
    this.paint();
  }

  selectAll({ all = this.selected.size < this.cards.length } = {}) {
    this.selected = new Set(all && !this.isGrouped ? this.cards : []);
    this.isRowClicked = false;
    this.paint();
  }

  // Go on to what follows the cards that have just been decided.
  advance() {
    if (this.isZoomed) {
      // An image that was decided on its own must not be decided again with its row or selection.
      if (this.isGrouped) this.selected.add(this.current);
      else this.selected.delete(this.current);
      return this.moveTo(this.cursor + 1);
    }
    if (this.isGrouped) {
      const next = this.cards.findIndex((card) => card.group > this.current.group);
      this.isRowClicked = false;
      return this.moveTo(next < 0 ? this.cursor : next);
    }
    const step = this.selected.size ? 0 : 1;
    this.selected.clear();
    this.moveTo(this.cursor + step);
  }

  paint() {
    const targets = new Set(this.isGrouped ? this.targets : []);
    this.cards.forEach((card, place) => {
      const figure = this.figures[place];
      const [condition, name, mark] = appearanceOf(card);
      const selection = this.selected.has(card) && (this.isGrouped ? "left-out" : "selected");
      figure.className = [condition, place === this.cursor && "cursor", targets.has(card) && "target", selection].filter(Boolean).join(" ");
      const caption = figure.lastChild;
      if (caption.firstChild.textContent !== name) caption.firstChild.replaceChildren(...breakable(name));
      caption.lastChild.textContent = mark;
      caption.style.borderTopColor = colourOf(labelOf(card));
      figure.title = `${name}\n${card.name}`.trim();
    });
  }
}

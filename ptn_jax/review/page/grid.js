// A page of images, with a cursor and a selection.

import { breakable, byId, element } from "./dom.js";
import { colourOf, imageAddress, nameOf } from "./server.js";

const LEAST_WIDTH = 122;
const LEAST_HEIGHT = 140;
const CAPTION_AND_GAP = 45;

// As many cards as fit without scrolling, below `reserved` pixels of other content.
export function fittingShape(reserved = 0) {
  const { clientWidth, clientHeight } = byId("content");
  const height = clientHeight - reserved;
  const columns = Math.min(Math.max(Math.floor(clientWidth / LEAST_WIDTH), 2), 12);
  const rows = Math.min(Math.max(Math.floor(height / LEAST_HEIGHT), 1), 6);
  return { columns, rows, size: columns * rows, picture: Math.max(height / rows - CAPTION_AND_GAP - 1, 60) };
}

function captionOf(card) {
  if (card.isWrong) return card.correction === undefined ? [nameOf(card.label), "✗"] : [nameOf(card.correction), "✎"];
  if (card.isSaving) return [nameOf(card.label), "…"];
  if (card.likelier !== undefined) return [`${nameOf(card.label)} → ${nameOf(card.likelier)}?`, ""];
  if (card.byPerson) return [nameOf(card.label), "✓"];
  const showsConfidence = card.label >= 0 && card.confidence !== undefined;
  return [nameOf(card.label), showsConfidence ? `${Math.round(100 * card.confidence)}%` : ""];
}

export class Grid {
  // Cards that share a `group` stand in one row and are labelled together, less those selected.
  constructor(cards, shape) {
    this.cards = cards;
    this.columns = shape.columns;
    this.cursor = 0;
    this.selected = new Set();
    this.figures = cards.map((card, place) => this.#figure(card, place));
    this.element = element("div", { className: "grid" }, ...this.figures);
    this.element.style.gridTemplateColumns = `repeat(${shape.columns}, minmax(0, 1fr))`;
    this.element.style.setProperty("--picture", `${shape.picture}px`);
    this.paint();
  }

  #figure(card, place) {
    const caption = element("figcaption", {}, element("span", { className: "name" }), element("span", { className: "soft" }));
    const picture = element("img", { src: imageAddress(card.id), alt: card.name, draggable: false });
    const figure = element("figure", { onclick: (event) => this.#click(place, event) }, picture, caption);
    if (card.group !== undefined) figure.style.gridRow = card.group + 1;
    return figure;
  }

  #click(place, event) {
    const entersGroup = this.cards[place].group !== this.current.group;
    if (event.shiftKey && !this.isGrouped) return this.moveTo(place, true);
    this.cursor = place;
    if (entersGroup) this.paint();
    else this.toggle();
  }

  get current() {
    return this.cards[this.cursor];
  }

  get isGrouped() {
    return this.current?.group !== undefined;
  }

  // What a decision applies to.
  get targets() {
    if (this.isGrouped) {
      return this.cards.filter((card) => card.group === this.current.group && !this.selected.has(card));
    }
    return this.selected.size ? [...this.selected] : this.cards.slice(this.cursor, this.cursor + 1);
  }

  moveTo(place, extending = false) {
    const end = Math.min(Math.max(place, 0), this.cards.length - 1);
    if (extending && !this.isGrouped) {
      const passed = this.cards.slice(Math.min(this.cursor, end), Math.max(this.cursor, end) + 1);
      for (const card of passed) this.selected.add(card);
    }
    this.cursor = end;
    this.paint();
    this.figures[end]?.scrollIntoView({ block: "nearest" });
  }

  move(across, down, extending) {
    const place = this.cursor + across + down * this.columns;
    if (place >= 0 && place < this.cards.length + (down ? this.columns - 1 : 0)) this.moveTo(place, extending);
  }

  toggle() {
    if (this.current && !this.selected.delete(this.current)) this.selected.add(this.current);
    this.paint();
  }

  selectAll(all = this.selected.size < this.cards.length) {
    this.selected = new Set(all && !this.isGrouped ? this.cards : []);
    this.paint();
  }

  // Go on to what follows the cards that have just been decided.
  advance() {
    if (this.isGrouped) {
      const next = this.cards.findIndex((card) => card.group > this.current.group);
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
      const states = {
        cursor: place === this.cursor,
        target: targets.has(card),
        [this.isGrouped ? "left-out" : "selected"]: this.selected.has(card),
        decided: card.byPerson && !card.isSaving,
        saving: card.isSaving,
        wrong: card.isWrong,
      };
      figure.className = Object.keys(states).filter((name) => states[name]).join(" ");
      const [name, mark] = captionOf(card);
      const caption = figure.lastChild;
      caption.firstChild.replaceChildren(...breakable(name));
      caption.lastChild.textContent = mark;
      caption.style.borderTopColor = colourOf(card.correction ?? card.label);
      figure.title = `${name}\n${card.name}`.trim();
    });
  }
}

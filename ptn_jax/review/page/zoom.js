// This module shows one image large, or at its actual size, beside labelled images to compare with.

import { actionButton, byId, element, keyCap } from "./dom.js";
import { labelOf, nameOf, resolved } from "./labels.js";
import { ask, imageAddress } from "./server.js";

const EXAMPLES_SHOWN = 6;
const LEAST_DRAG = 4; // Below so many pixels, it was a click.

const [dialog, frame, picture] = ["zoom", "zoom-frame", "zoomed"].map(byId);

let shownId = null;
let compared = "";
let shownActions = "";
let onClose = () => {};

export const isZoomed = () => dialog.open;

export function closeZoom() {
  dialog.close();
  onClose();
}

function paintTools() {
  const title = frame.classList.contains("pixels") ? "Fit the window" : "Actual size";
  byId("zoom-tools").replaceChildren(actionButton({ key: " ", title, run: () => togglePixels() }), actionButton({ key: "Escape", title: "Close", run: closeZoom }));
}

// Switch between fitting the window and the actual size, and put a point of the picture in the middle.
export function togglePixels(across = 0.5, down = 0.5) {
  frame.classList.toggle("pixels");
  paintTools();
  frame.scrollTo(across * frame.scrollWidth - frame.clientWidth / 2, down * frame.scrollHeight - frame.clientHeight / 2);
}

async function examplesOf(card, label, title) {
  if (typeof label !== "number" || label < 0) return null;
  const { cards } = await ask("list", { list: "typical", class: label, id: card.id, start: 0, count: EXAMPLES_SHOWN });
  const images = cards.map(({ id, name }) => element("img", { src: imageAddress(id), alt: name }));
  return element("section", {}, element("h3", {}, ...title, nameOf(label)), ...images);
}

// Show labelled images of the card's class and of its runner-up, unless they are shown already.
async function compare(card) {
  const [label, runnerUp] = [labelOf(card), resolved(card.runnerUp)];
  const wanted = JSON.stringify([card.id, label, nameOf(label), nameOf(runnerUp)]);
  if (wanted === compared) return;
  compared = wanted;
  const sections = [examplesOf(card, label, []), runnerUp !== label && examplesOf(card, runnerUp, [keyCap("w"), " "])];
  const made = await Promise.all(sections).catch(() => []);
  if (wanted === compared) byId("compared").replaceChildren(...made.filter(Boolean));
}

function showPicture(id) {
  shownId = id;
  frame.classList.remove("pixels");
  paintTools();
  // The last image must not stay on the screen while this one loads.
  picture.removeAttribute("src");
  picture.src = `${imageAddress(id)}?full`;
  compared = "";
  byId("compared").replaceChildren();
  if (!dialog.open) dialog.showModal();
  frame.focus();
}

// The zoom hides the page, so its title must say if a decision was not saved.
const captionOf = (card) => card.problem || (card.hasFailed ? "Not saved" : nameOf(labelOf(card)));

// Show a card with buttons for `actions`. A blind question has no name, and is compared with nothing.
export function zoom(card, actions = [], closed = () => {}) {
  const isBlind = card.name === undefined;
  onClose = closed;
  byId("zoomed-name").textContent = isBlind ? "" : [captionOf(card), card.name].filter(Boolean).join(" · ");
  const titles = JSON.stringify(actions.map(({ title }) => title));
  if (!dialog.open || titles !== shownActions) byId("zoom-actions").replaceChildren(...actions.map(actionButton));
  shownActions = titles;
  dialog.classList.toggle("alone", isBlind);
  if (!dialog.open || shownId !== card.id) showPicture(card.id);
  if (!isBlind) compare(card);
}

frame.onpointerdown = (start) => {
  if (start.target !== picture) return;
  const [left, top] = [frame.scrollLeft, frame.scrollTop];
  let isDrag = false;
  frame.setPointerCapture(start.pointerId);
  frame.onpointermove = (event) => {
    const [across, down] = [event.clientX - start.clientX, event.clientY - start.clientY];
    isDrag ||= Math.hypot(across, down) > LEAST_DRAG;
    frame.scrollTo(left - across, top - down);
  };
  frame.onpointerup = frame.onpointercancel = () => {
    frame.onpointermove = frame.onpointerup = frame.onpointercancel = null;
    if (!isDrag) togglePixels(start.offsetX / picture.clientWidth, start.offsetY / picture.clientHeight);
  };
};
dialog.onclick = (event) => event.target === dialog && closeZoom();
dialog.onclose = () => dialog.open || onClose();

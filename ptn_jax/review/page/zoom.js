// This module shows one image large, or at its own pixels, beside labelled images to compare with.

import { actionButton, byId, element, keyCap } from "./dom.js";
import { labelOf, nameOf, resolved } from "./labels.js";
import { ask, imageAddress } from "./server.js";

const EXAMPLES_SHOWN = 6;
const LEAST_DRAG = 4; // Below so many pixels, it was a click.

const [dialog, frame, picture] = ["zoom", "zoom-frame", "zoomed"].map(byId);

let shownId = null;
let onClose = () => {};

export const isZoomed = () => dialog.open;

export function closeZoom() {
  dialog.close();
  onClose();
}

// Switch between the whole picture and its own pixels, keeping a point of it in the middle.
export function togglePixels(across = 0.5, down = 0.5) {
  frame.classList.toggle("pixels");
  frame.scrollTo(across * frame.scrollWidth - frame.clientWidth / 2, down * frame.scrollHeight - frame.clientHeight / 2);
}

async function examplesOf(card, label, title) {
  if (typeof label !== "number" || label < 0) return null;
  const { cards } = await ask("list", { list: "typical", class: label, id: card.id, start: 0, count: EXAMPLES_SHOWN });
  const images = cards.map(({ id, name }) => element("img", { src: imageAddress(id), alt: name }));
  return element("section", {}, element("h3", {}, ...title, nameOf(label)), ...images);
}

async function compare(card) {
  const sections = [examplesOf(card, labelOf(card), []), examplesOf(card, resolved(card.runnerUp), [keyCap("w"), " "])];
  const made = await Promise.all(sections).catch(() => []);
  if (shownId === card.id) byId("compared").replaceChildren(...made.filter(Boolean));
}

// Show a card with buttons for `actions`. A blind question has no name, and is compared with nothing.
export function zoom(card, actions = [], closed = () => {}) {
  const isBlind = card.name === undefined;
  onClose = closed;
  byId("zoomed-name").textContent = isBlind ? "" : [card.problem || nameOf(labelOf(card)), card.name].filter(Boolean).join(" · ");
  const titles = JSON.stringify(actions.map(({ title }) => title));
  if (dialog.open && shownId === card.id && titles === dialog.dataset.titles) return;
  dialog.dataset.titles = titles;
  byId("zoom-actions").replaceChildren(...actions.map(actionButton));
  if (dialog.open && shownId === card.id) return;
  shownId = card.id;
  frame.classList.remove("pixels");
  // The last image must not stay on the screen while this one loads.
  picture.removeAttribute("src");
  picture.src = `${imageAddress(card.id)}?full`;
  byId("compared").replaceChildren();
  dialog.classList.toggle("alone", isBlind);
  if (!dialog.open) dialog.showModal();
  frame.focus();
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
byId("zoom-tools").replaceChildren(
  actionButton({ key: " ", title: "Whole, or own pixels", run: () => togglePixels() }),
  actionButton({ key: "Escape", title: "Close", run: closeZoom }),
);

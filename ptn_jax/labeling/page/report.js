"use strict";
const { classes, cards, examples } = JSON.parse(document.getElementById("data").textContent);
const NEW_CLASS = "new";
const MANY_CLASSES = 100; // beyond this, a menu is filled only when it is used
const checked = new Set(); // rows whose label the user vouches for

function fillMenu(select, label, whole) {
  const numbers = whole ? [...classes.keys()] : [label];
  const options = numbers.map((number) => new Option(classes[number], number));
  select.replaceChildren(...options, new Option("New class…", NEW_CLASS));
  select.value = label;
}

function show(figure) {
  const row = figure.dataset.row;
  fillMenu(figure.querySelector("select"), cards[row].label, classes.length <= MANY_CLASSES);
  figure.querySelector("input").checked = checked.has(row);
  figure.classList.toggle("checked", checked.has(row));
}

// An image can stand in several sections, and a new class belongs in every menu.
function refresh(selector) {
  document.querySelectorAll(selector).forEach(show);
  document.getElementById("count").textContent = checked.size;
}

function askForClass() {
  const name = (prompt("Name of the new class") ?? "").trim();
  if (name && !classes.includes(name)) classes.push(name);
  return classes.indexOf(name);
}

function relabel(row, choice) {
  const label = choice === NEW_CLASS ? askForClass() : Number(choice);
  if (label >= 0) {
    cards[row].label = label;
    checked.add(row);
  }
  refresh(choice === NEW_CLASS ? "figure" : `figure[data-row="${row}"]`);
}

for (const figure of document.querySelectorAll("figure")) {
  const row = figure.dataset.row;
  const card = cards[row];
  figure.append(document.getElementById("card").content.cloneNode(true));
  figure.title = figure.querySelector("figcaption").textContent = card.name;
  figure.querySelector("img").src = card.thumbnail;
  figure.querySelector("span").textContent = `${Math.round(100 * card.confidence)}%`;
  const select = figure.querySelector("select");
  select.onfocus = () => select.length <= classes.length && fillMenu(select, card.label, true);
  select.onchange = () => relabel(row, select.value);
  figure.querySelector("input").onchange = (event) => {
    checked[event.target.checked ? "add" : "delete"](row);
    refresh(`figure[data-row="${row}"]`);
  };
  show(figure);
}

// As in labels.csv: an apostrophe keeps a spreadsheet from running the text as a formula.
function cell(text) {
  const safe = /^'*(\s*[=+\-@]|[\t\r])/.test(text) ? `'${text}` : text;
  // A byte of a file name that is not Unicode is spelled out, as there too.
  const spelled = safe.replace(/[\udc80-\udcff]/gu, (byte) => `\\u${byte.charCodeAt(0).toString(16)}`);
  return `"${spelled.replaceAll('"', '""')}"`;
}

document.getElementById("download").onclick = () => {
  const labelled = { ...examples }; // by row, so that a corrected example stands once
  for (const row of checked) labelled[row] = [cards[row].path, classes[cards[row].label]];
  const lines = [["path", "label"], ...Object.values(labelled)].map((row) => row.map(cell).join());
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
  link.download = "corrected.csv";
  link.click();
};

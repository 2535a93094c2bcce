"use strict";
const table = document.getElementById("fibers");
const body = table.tBodies[0];
const rows = Array.from(body.rows);
const headings = Array.from(table.tHead.rows[0].cells);
const sheet = document.getElementById("cards");
const cards = new Map(Array.from(sheet.children, (card) => [rows[card.dataset.row], card]));
const [search, group, model, flagged, count] =
  ["search", "group", "model", "flagged", "count"].map((id) => document.getElementById(id));
const words = rows.map((row) =>
  Array.from(row.cells).slice(0, 3).map((cell) => cell.textContent).join(" ").toLowerCase());
const collator = new Intl.Collator(undefined, { numeric: true });
const key = `kfjax ${location.pathname}`;
let order = null;

function filter() {
  const wanted = search.value.toLowerCase().split(/\s+/);
  rows.forEach((row, index) => {
    row.hidden = !wanted.every((word) => words[index].includes(word))
      || (group.selectedIndex > 0 && row.cells[1].textContent !== group.value)
      || (model.value !== "" && !row.dataset.models.split(" ").includes(model.value))
      || (flagged.checked && !("flagged" in row.dataset));
    if (cards.has(row)) cards.get(row).hidden = row.hidden;
  });
  count.textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} fibers`;
}

function sort(column, sign) {
  order = [column, sign];
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = rows.map((row) => {
    const cell = row.cells[column];
    return [row, "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent];
  });
  // Missing numbers go last in either direction.
  keyed.sort(([, a], [, b]) => typeof a === "string"
    ? sign * collator.compare(a, b)
    : Number.isNaN(a) - Number.isNaN(b) || sign * (a - b) || 0);
  // Taking all out at once is far quicker than moving each within its parent.
  body.replaceChildren();
  sheet.replaceChildren();
  keyed.forEach(([row]) => {
    body.append(row);
    if (cards.has(row)) sheet.append(cards.get(row));
  });
}

// The view outlasts a visit to a report. A browser may refuse the storage, which costs only that.
function remember() {
  const view = [search.value, group.selectedIndex, model.selectedIndex, flagged.checked, order];
  try { sessionStorage.setItem(key, JSON.stringify(view)); } catch {}
}

function restore() {
  try {
    [search.value, group.selectedIndex, model.selectedIndex, flagged.checked, order] =
      JSON.parse(sessionStorage.getItem(key));
    if (order) sort(...order);
  } catch {}
  filter();
}

headings.forEach((heading, column) => heading.addEventListener("click", () => {
  sort(column, order && order[0] === column ? -order[1] : 1);
  remember();
}));
[search, group, model, flagged].forEach((control) => control.addEventListener("input", () => {
  filter();
  remember();
}));
restore();

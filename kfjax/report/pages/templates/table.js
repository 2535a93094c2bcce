"use strict";
const table = document.getElementById("fibers");
const body = table.tBodies[0];
const rows = Array.from(body.rows);
const headings = Array.from(table.tHead.rows[0].cells);
const [search, model, flagged, count] =
  ["search", "model", "flagged", "count"].map((id) => document.getElementById(id));
const words = rows.map((row) =>
  Array.from(row.cells).slice(0, 3).map((cell) => cell.textContent).join(" ").toLowerCase());
const collator = new Intl.Collator(undefined, { numeric: true });

function filter() {
  const wanted = search.value.toLowerCase().split(/\s+/);
  rows.forEach((row, index) => {
    row.hidden = !wanted.every((word) => words[index].includes(word))
      || (model.value !== "" && !row.dataset.models.split(" ").includes(model.value))
      || (flagged.checked && !("flagged" in row.dataset));
  });
  count.textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} fibers`;
}

function sort(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = rows.map((row) => {
    const cell = row.cells[heading.cellIndex];
    return [row, "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent];
  });
  // Missing numbers go last in either direction.
  keyed.sort(([, a], [, b]) => typeof a === "string"
    ? sign * collator.compare(a, b)
    : Number.isNaN(a) - Number.isNaN(b) || sign * (a - b) || 0);
  // Taking all rows out at once is far quicker than moving each within the table.
  body.replaceChildren();
  keyed.forEach(([row]) => body.append(row));
}

headings.forEach((heading) => heading.addEventListener("click", () => sort(heading)));
[search, model, flagged].forEach((control) => control.addEventListener("input", filter));
filter();

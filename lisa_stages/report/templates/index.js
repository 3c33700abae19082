const table = document.querySelector("#samples");
const [search, status, trust, shown, more] = ["search", "status", "trust", "shown", "more"].map((id) => document.getElementById(id));
const pageSize = Number(table.dataset.pageSize);
const rows = [...table.tBodies[0].rows];
const words = new Map(rows.map((row) => [row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()]));
const collator = new Intl.Collator("en", { numeric: true });
const textColumns = new Set([1, 2]);
let limit = pageSize;

// Only a page of rows is laid out at a time, which keeps thousands of samples quick.
function show() {
  const terms = search.value.toLowerCase().split(/\s+/);
  let matches = 0;
  for (const row of rows) {
    const chosen = [status, trust].every((menu) => !menu.value || row.dataset[menu.id] === menu.value);
    const match = chosen && terms.every((term) => words.get(row).includes(term));
    matches += match;
    row.hidden = !match || matches > limit;
  }
  more.hidden = matches <= limit;
  shown.textContent = matches > limit ? `The first ${limit} of ${matches}` : `${matches} of ${rows.length}`;
}

// Empty cells come last either way, and lengths are sorted within their unit.
function sortBy(header) {
  const column = header.cellIndex;
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const cells = new Map(rows.map((row) => [row, { ...row.cells[column].dataset }]));
  rows.sort((first, second) => {
    const [a, b] = [cells.get(first), cells.get(second)];
    if (!a.value || !b.value) return !a.value - !b.value;
    if (textColumns.has(column)) return sign * collator.compare(a.value, b.value);
    return collator.compare(a.unit, b.unit) || sign * (a.value - b.value);
  });
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const sorted = document.createDocumentFragment();
  for (const row of rows) sorted.append(row);
  table.tBodies[0].append(sorted);
  show();
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
for (const control of [search, status, trust]) {
  for (const event of ["input", "change"]) control.addEventListener(event, show);
}
more.addEventListener("click", () => {
  limit += 5 * pageSize;
  show();
});
addEventListener("pageshow", show);

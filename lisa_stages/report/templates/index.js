const table = document.querySelector("#samples");
const [search, status, trust, shown, more] = ["search", "status", "trust", "shown", "more"].map((id) => document.getElementById(id));
const pageSize = Number(table.dataset.pageSize);
// The places in a sample's row, as listing.py fills them. Each figure has a text and a value.
const [NAME, PAGE, STATUS, SENTENCE, TYPE, UNIT, DOUBTS, CAUTIONS, TEXTS] = Array(9).keys();
const [FIGURES, CELL, MOIRE] = [7, 2, 4];
const [VALUES, WORDS] = [TEXTS + FIGURES, TEXTS + 2 * FIGURES];
const rows = JSON.parse(document.getElementById("rows").textContent);
const statusWords = Object.fromEntries([...status.options].map((option) => [option.value, option.text]));
const collator = new Intl.Collator("en", { numeric: true });
let limit = pageSize;

// Strings among the children stay text.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

const cautionCount = ({ length }) => (length ? `${length} caution${length > 1 ? "s" : ""}` : "");
const trustOf = (row) => (row[DOUBTS].length ? "doubtful" : row[STATUS] === "failed" ? "" : "firm");

function draw(row) {
  const [name, page, state, sentence, type, , doubts, cautions] = row;
  const href = `${page}.html`;
  const thumbnail = page && element("img", { loading: "lazy", src: `${page}.jpg`, alt: "", width: 72, height: 72 });
  const undrawn = !page && state !== "failed" && " Its page could not be drawn; the run's logs say why.";
  const cells = [
    [page && element("a", { href, tabIndex: -1 }, thumbnail)],
    [
      page ? element("a", { href }, name) : element("b", {}, name),
      element("small", {}, sentence, undrawn),
      doubts.length && element("small", { className: "caution" }, doubts[0]),
    ],
    [
      element("span", { className: `status ${state}` }, statusWords[state]),
      doubts.length && element("small", {}, element("span", { className: "status doubtful", title: doubts.join(" ") }, "doubtful")),
      cautions.length && element("small", { className: "caution", title: cautions.join(" ") }, cautionCount(cautions)),
    ],
    ...row.slice(TEXTS, VALUES).map((text, figure) => (figure === CELL ? [type, element("small", {}, text)] : [text])),
  ];
  return element("tr", {}, ...cells.map((children) => element("td", {}, ...children)));
}

// What the row shows, kept from the first search on.
function words(row) {
  return (row[WORDS] ??= [
    row[NAME],
    row[SENTENCE],
    row[DOUBTS].length ? `${row[DOUBTS][0]} doubtful` : "",
    statusWords[row[STATUS]],
    cautionCount(row[CAUTIONS]),
    row[TYPE],
    ...row.slice(TEXTS, VALUES),
  ].join(" ").toLowerCase());
}

// Only the first of the rows that match are drawn, which keeps a huge dataset quick.
function show() {
  const terms = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = rows.filter(
    (row) =>
      (!status.value || row[STATUS] === status.value) &&
      (!trust.value || trustOf(row) === trust.value) &&
      terms.every((term) => words(row).includes(term)),
  );
  table.tBodies[0].replaceChildren(...matches.slice(0, limit).map(draw));
  more.hidden = matches.length <= limit;
  const [drawn, found, all] = [limit, matches.length, rows.length].map((count) => count.toLocaleString("en"));
  shown.textContent = more.hidden ? `${found} of ${all}` : `The first ${drawn} of ${found}`;
}

// Empty cells come last either way, and lengths are sorted within their unit.
function comparison(column, sign) {
  const text = { 1: (row) => row[NAME], 2: (row) => row[STATUS] + (row[DOUBTS].length ? " doubtful" : "") }[column];
  if (text) return (a, b) => sign * collator.compare(text(a), text(b));
  const figure = column - 3;
  const [place, isLength] = [VALUES + figure, figure === CELL || figure === MOIRE];
  return (a, b) => {
    if (a[place] === null || b[place] === null) return (a[place] === null) - (b[place] === null);
    return isLength && a[UNIT] !== b[UNIT] ? collator.compare(a[UNIT], b[UNIT]) : sign * (a[place] - b[place]);
  };
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  rows.sort(comparison(header.cellIndex, sign));
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  show();
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
// Leaving the search box also counts as a change, and must not replace the link being clicked.
let chosen = "";
function choose() {
  const choice = JSON.stringify([search.value, status.value, trust.value]);
  if (choice !== chosen) show();
  chosen = choice;
}
for (const control of [search, status, trust]) {
  for (const event of ["input", "change"]) control.addEventListener(event, choose);
}
more.addEventListener("click", () => {
  limit += 5 * pageSize;
  show();
});
choose();
// Going back restores the controls after this script has run.
addEventListener("pageshow", choose);

// The index's samples: what a row holds, and how it is drawn, searched and ordered.
// The places in a row, as listing.py fills them. Each measure has a value, and the first a text.
const [NAME, PAGE, STATUS, SENTENCE, TYPE, UNIT, DOUBTS, CAUTIONS, TEXTS] = Array(9).keys();
const { measures, shown: SHOWN, units, statusWords } = embedded("columns");
const [VALUES, WORDS] = [TEXTS + SHOWN, TEXTS + SHOWN + measures.length];
const rows = embedded("rows");
const collator = new Intl.Collator("en", { numeric: true });

// What can be filtered and plotted. Lengths in different units are different quantities.
const quantities = new Map(
  measures.flatMap(({ name, title, unit }, n) =>
    unit === "length"
      ? units.map((each) => [`${name}_${each}`, { label: `${title} (${each})`, of: (row) => (row[UNIT] === each ? row[VALUES + n] : null) }])
      : [[name, { label: unit ? `${title} (${unit})` : title, of: (row) => row[VALUES + n] }]],
  ),
);
for (const [name, { of }] of quantities) if (!rows.some((row) => of(row) !== null)) quantities.delete(name);

// A column that is empty for every sample is left out.
const filled = measures.slice(0, SHOWN).map((_, n) => rows.some((row) => row[TEXTS + n]));

const cautionCount = ({ length }) => (length ? `${length} caution${length > 1 ? "s" : ""}` : "");
const trustOf = (row) => (row[DOUBTS].length ? "doubtful" : row[STATUS] === "failed" ? "" : "firm");

function drawRow(row) {
  const [name, page, state, sentence, type, , doubts, cautions] = row;
  const href = `${page}.html${location.search}`;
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
  ].map((children) => element("td", {}, ...children));
  row.slice(TEXTS, VALUES).forEach((text, n) => {
    const cell = element("td", {}, ...(text && measures[n].name === "a" ? [`${type} `, element("small", {}, text)] : [text]));
    cell.hidden = !filled[n];
    cell.dataset.title = measures[n].heading;
    cells.push(cell);
  });
  return element("tr", {}, ...cells);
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

// Empty cells come last either way, and lengths are sorted within their unit.
function comparison(name, sign) {
  if (name === "sample") return (a, b) => sign * collator.compare(a[NAME], b[NAME]);
  if (name === "status") return (a, b) => sign * (collator.compare(a[STATUS], b[STATUS]) || collator.compare(trustOf(b), trustOf(a)));
  const n = measures.findIndex((each) => each.name === name);
  const [place, isLength] = [VALUES + n, measures[n].unit === "length"];
  return (a, b) => {
    if (a[place] === null || b[place] === null) return (a[place] === null) - (b[place] === null);
    return isLength && a[UNIT] !== b[UNIT] ? collator.compare(a[UNIT], b[UNIT]) : sign * (a[place] - b[place]);
  };
}

function rowsAsCsv(chosen) {
  const each = [...quantities.values()];
  const cells = chosen.map((row) => [row[NAME], row[STATUS], row[DOUBTS].join(" "), row[TYPE], ...each.map(({ of }) => of(row))]);
  return csv([["Sample", "Status", "Doubts", "Type", ...each.map(({ label }) => label)], ...cells], "'");
}

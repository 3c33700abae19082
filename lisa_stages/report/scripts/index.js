// The index's view: its search, filters, order and plot, all of which live in the address.
const table = one("#samples");
const pageSize = Number(table.dataset.pageSize);
const controls = ["search", "status", "trust", "order", "plot"].map((id) => document.getElementById(id));
const [search, status, trust, order, plot] = controls;
let [limit, matches, chosen] = [pageSize, rows, null];

filled.forEach((any, n) => (one(`[data-order="${measures[n].name}"]`).hidden = !any));
const quantityOptions = () => [...quantities].map(([name, { label }]) => new Option(label, name));
plot.append(...quantityOptions());
one("#filter").append(...quantityOptions());

function addRange(name, low = "", high = "") {
  const { label } = quantities.get(name);
  const end = (value, placeholder) => element("input", { type: "number", step: "any", value, placeholder, ariaLabel: `${label} ${placeholder}` });
  const remove = () => {
    range.remove();
    choose();
  };
  const range = element("span", { className: "range", oninput: choose }, label, end(low, "from"), end(high, "to"), button("×", remove, { ariaLabel: "Remove this filter" }));
  range.dataset.name = name;
  one("#ranges").append(range);
}
const ranges = () => all(".range").map((range) => [range.dataset.name, ...all("input", range).map((end) => end.value)]);

function readAddress() {
  const given = new URLSearchParams(location.search);
  for (const control of controls) control.value = given.get(control.id) ?? "";
  for (const menu of controls.slice(1)) menu.selectedIndex = Math.max(menu.selectedIndex, 0);
  one("#ranges").replaceChildren();
  for (const parts of given.getAll("range").map((each) => each.split("~"))) if (quantities.has(parts[0])) addRange(...parts);
}

function address() {
  const set = controls.filter((control) => control.value && control.selectedIndex !== 0).map((control) => [control.id, control.value]);
  return String(new URLSearchParams([...set, ...ranges().map((parts) => ["range", parts.join("~")])]));
}

function matching() {
  const terms = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const tests = ranges().map(([name, low, high]) => [quantities.get(name).of, Number(low || -Infinity), Number(high || Infinity)]);
  return rows.filter(
    (row) =>
      (!status.value || row[STATUS] === status.value) &&
      (!trust.value || trustOf(row) === trust.value) &&
      tests.every(([of, low, high]) => of(row) !== null && of(row) >= low && of(row) <= high) &&
      terms.every((term) => words(row).includes(term)),
  );
}

// Only the first of the rows that match are drawn, which keeps a huge dataset quick.
function drawTable() {
  table.tBodies[0].replaceChildren(...matches.slice(0, limit).map(drawRow));
  const whole = (one("#more").hidden = matches.length <= limit);
  const [drawn, found, total] = [limit, matches.length, rows.length].map((count) => count.toLocaleString("en"));
  one("#shown").textContent = whole ? `${found} of ${total}` : `The first ${drawn} of ${found}`;
}

// Leaving the search box also counts as a change, and must not replace the link being clicked.
function choose() {
  if (address() === chosen) return;
  chosen = address();
  history.replaceState(null, "", Object.assign(new URL(location), { search: chosen }));
  const [name, sign] = order.value.startsWith("-") ? [order.value.slice(1), -1] : [order.value, 1];
  matches = matching();
  if (name) matches.sort(comparison(name, sign));
  for (const header of all("[data-order]")) header.ariaSort = header.dataset.order === name ? (sign > 0 ? "ascending" : "descending") : null;
  drawTable();
  for (const link of all("a.sample")) link.search = chosen;
  const quantity = quantities.get(plot.value);
  one("#histogram").hidden = !quantity;
  if (quantity) drawHistogram(one("#histogram"), matches.map(quantity.of).filter((value) => value !== null), quantity.label);
}

for (const header of all("[data-order]")) {
  one("button", header).onclick = () => {
    order.value = (order.value === header.dataset.order ? "-" : "") + header.dataset.order;
    choose();
  };
}
for (const control of controls) control.oninput = control.onchange = choose;
one("#filter").onchange = ({ target }) => {
  if (target.value) addRange(target.value);
  target.value = "";
  choose();
};
one("#more").onclick = () => {
  limit += 5 * pageSize;
  drawTable();
};
one("#save-rows").onclick = () => downloadCsv("chosen_samples.csv", rowsAsCsv(matches));
readAddress();
choose();

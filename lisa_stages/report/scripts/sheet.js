// The corrections to a run's samples, kept in the browser, as a sample sheet and as commands.
const sheet = {
  NAME: "corrections.csv",
  key: `lisa corrections ${new URL(document.body.dataset.report, location).pathname}`,

  // Each entry has a `sample`, its `input`, the `settings` of its run, and the `changes` to them.
  get state() {
    return kept.get(this.key) ?? { entries: [] };
  },
  entry(sample) {
    return this.state.entries.find((each) => each.sample === sample);
  },
  put(entry) {
    const entries = this.state.entries.filter((each) => each.sample !== entry.sample);
    this.change({ entries: Object.keys(entry.changes).length ? [...entries, entry] : entries });
  },
  change(parts) {
    kept.set(this.key, { ...this.state, ...parts });
    this.show();
  },

  // A run knows its inputs by their paths from its folder, which is above an unmoved report.
  get folder() {
    const above = decodeURIComponent(new URL(`${document.body.dataset.report}..`, location).pathname);
    return (this.state.folder || above.replace(/^\/(?=[a-z]:)/i, "")).replace(/[\\/]+$/, "");
  },
  located(path) {
    return /^([\\/]|[a-z]:)/i.test(path) ? path : `${this.folder}/${path}`;
  },
  // A run keeps only the samples that it is given, so corrections go to a folder of their own.
  get out() {
    return `${this.folder}-corrected`;
  },

  cells({ sample, input, settings, files, changes }) {
    const paths = Object.entries(files).map(([name, each]) => [name, each.map((path) => this.located(path)).join(";")]);
    return { path: this.located(input), sample, ...settings, ...Object.fromEntries(paths), ...changes };
  },
  // A sheet's reader drops the space that keeps a spreadsheet from running a cell.
  text(entries) {
    const rows = entries.map((entry) => this.cells(entry));
    const columns = [...new Set(rows.flatMap(Object.keys))];
    return csv([columns, ...rows.map((row) => columns.map((column) => row[column]))], " ");
  },
  command(...words) {
    const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);
    return ["lisa", "run", ...words, "--out", this.out].map(quoted).join(" ");
  },
  commandFor(entry) {
    const { path, sample, ...settings } = this.cells(entry);
    return this.command(path, ...Object.entries(settings).flatMap(([name, value]) => ["--set", `${name}=${value}`]));
  },

  show() {
    const { entries } = this.state;
    one("#sheet").hidden = !entries.length;
    one("#sheet-samples").textContent = entries.map((each) => each.sample).join(", ");
    one("#sheet-command").textContent = this.command("--samples", this.NAME);
    one("#sheet-folder").value = this.folder;
    dispatchEvent(new Event("sheet"));
  },
};

one("#sheet-save").onclick = () => downloadCsv(sheet.NAME, sheet.text(sheet.state.entries));
one("#sheet-forget").onclick = () => sheet.change({ entries: [] });
one("#sheet-folder").onchange = (event) => sheet.change({ folder: event.target.value.trim() });
for (const event of ["pageshow", "storage"]) addEventListener(event, () => sheet.show());
for (const block of all("pre")) {
  const copy = () => (navigator.clipboard?.writeText(block.textContent) ?? Promise.reject()).catch(() => getSelection().selectAllChildren(block));
  block.after(element("p", { className: "saves" }, button("Copy", copy)));
}

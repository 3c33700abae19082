// The recorded image with its sites: their switches, their measures, and the list of defects.
// The index's view came here in the address, and goes back in it.
one("#back").search = location.search;

const scene = embedded("scene");
const imageView = new View(one("#viewer"), scene.image.extent);
const sites = new Marks(imageView, scene.image.groups);
{
  const CELLS_AROUND_A_DEFECT = 12;
  const { pixel, statuses } = scene;
  const calibrated = pixel.unit !== "px";
  const withUnit = (value, unit, count) => `${digits(value, count)} ${unit.replace("1/nm", "nm⁻¹")}`;

  imageView.on("draw", () => {
    const width = (imageView.span[0] / imageView.zoom) * pixel.x;
    const length = roundNumber(0.22 * width);
    const bar = one(".scale-bar", imageView.figure);
    bar.style.setProperty("--share", length / width);
    bar.textContent = pixel.unit === "nm" && length >= 1000 ? withUnit(length / 1000, "µm") : withUnit(length, pixel.unit);
  });

  const boxes = all("#viewer input[data-marks]");
  const membersOf = (sheet) => boxes.filter((box) => box.dataset.sheet === sheet.dataset.whole);
  const switchAll = one("#switch-all");
  function showSwitched() {
    for (const box of boxes) sites.groups[box.dataset.marks].shown = box.checked;
    for (const sheet of all("[data-whole]")) {
      const on = membersOf(sheet).map((box) => box.checked);
      Object.assign(sheet, { checked: on.every(Boolean), indeterminate: on.includes(true) && on.includes(false) });
    }
    if (switchAll) switchAll.textContent = boxes.some((box) => box.checked) ? "Hide all" : "Show all";
    imageView.redraw();
  }
  function turn(chosen, on) {
    for (const box of chosen) box.checked = on;
    showSwitched();
  }
  for (const box of boxes) box.onchange = showSwitched;
  for (const sheet of all("[data-whole]")) sheet.onchange = () => turn(membersOf(sheet), sheet.checked);
  switchAll?.addEventListener("click", () => turn(boxes, !boxes.some((box) => box.checked)));
  // Going back to the page restores the boxes, and the marks must follow.
  addEventListener("pageshow", showSwitched);

  function measures({ group, index, point }) {
    const at = (name) => group.columns[name]?.[index] ?? NaN;
    const error = (name) => (Number.isFinite(at(name)) ? ` ± ${digits(at(name), 2)}` : "");
    const line = (title, name, tail) => Number.isFinite(at(name)) && `${title} ${digits(at(name), 3)}${tail}`;
    const name = group.label.replace(/s? \(.*/, "");
    const status = statuses[at("status")];
    return [
      group.sheet === null ? name + (at("layer") >= 0 ? ` · layer ${at("layer")}` : "") : `${name} · ${status}`,
      `x ${point[0].toFixed(2)}${error("x_se_px")}, y ${point[1].toFixed(2)}${error("y_se_px")} px`,
      calibrated && `x ${digits(point[0] * pixel.x, 5)}, y ${withUnit(point[1] * pixel.y, pixel.unit, 5)}`,
      line("Intensity", "intensity", error("intensity_se")),
      line("Brightness", "relative_brightness", " of its layer's"),
      line("Width", "width_px", " px"),
    ];
  }
  const showTip = addTip(imageView, (point) => {
    const shown = sites.groups.filter((group) => group.shown);
    const found = nearest(imageView, shown, point, Math.max(POINTING_REACH * imageView.dot, scene.radius * imageView.scale[0]));
    return found && measures(found);
  });

  // The list is filled when it is first used, since a poor image can have very many.
  const list = one("#defects");
  if (list) {
    const kinds = sites.groups.filter((group) => group.least);
    function fill() {
      if (list.length > 1) return;
      kinds.forEach(({ label, columns: { x, y } }, kind) => {
        const part = element("optgroup", { label });
        x.forEach((_, n) => part.append(new Option(`${n + 1}: ${x[n].toFixed(0)}, ${y[n].toFixed(0)} px`, `${kind} ${n}`)));
        list.append(part);
      });
    }
    function jump() {
      if (!list.value) return;
      const [kind, n] = list.value.split(" ");
      const point = [kinds[kind].columns.x[n], kinds[kind].columns.y[n]];
      turn([boxes[sites.groups.indexOf(kinds[kind])]], true);
      imageView.place(point, imageView.span[0] / (CELLS_AROUND_A_DEFECT * scene.cell));
      showTip(point);
    }
    Object.assign(list, { onfocus: fill, onpointerdown: fill, onchange: jump });
    for (const each of all("[data-step]")) {
      each.onclick = () => {
        fill();
        const next = list.selectedIndex + Number(each.dataset.step);
        list.selectedIndex = next < 1 ? list.length - 1 : next < list.length ? next : 1;
        jump();
      };
    }
  }
}

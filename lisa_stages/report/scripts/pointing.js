// Correcting by pointing: clicks and boxes become settings, which are drawn at once.
{
  const { source, smallestCell } = scene;
  const [COLOUR, LEAST_SINE, LEAST_BOX] = ["#00e5ff", 0.05, 8];
  const PROMPTS = {
    peaks: "In the spectrum, click two peaks next to the centre that span the net of all the others.",
    atoms: "In the image, click an atom, and then the same atom of two neighbouring cells.",
    crop: "In the image, drag a box around the part to use.",
    strain_reference: "In the image, drag a box over a part that is unstrained.",
  };
  let [tool, clicks, dragged] = [null, [], null];
  const current = () => sheet.entry(source.sample) ?? { changes: {}, lattices: [] };
  const say = (text) => (one("#prompt").textContent = text);

  function change(changes, lattices = current().lattices) {
    const filled = Object.entries({ ...current().changes, ...changes }).filter(([, value]) => value);
    sheet.put({ ...source, lattices, changes: Object.fromEntries(filled) });
  }

  function choose(name) {
    [tool, clicks, dragged] = [name, [], null];
    imageView.dragsBox = tool === "crop" || tool === "strain_reference";
    imageView.plot.classList.toggle("pointing", Boolean(tool) && tool !== "peaks");
    spectrumView.plot.classList.toggle("pointing", tool === "peaks");
    for (const each of all("[data-tool]")) each.setAttribute("aria-pressed", each.dataset.tool === tool);
    say(PROMPTS[tool] ?? "");
    for (const view of [imageView, spectrumView]) view.redraw();
  }

  function addLattice(origin, basis) {
    choose(null);
    const lengths = basis.map((vector) => Math.hypot(...vector));
    if (Math.min(...lengths) < smallestCell) return say(`That cell has a side under ${smallestCell} px, which cannot be fitted.`);
    const lattices = [...current().lattices, { origin, basis }];
    change({ lattices: lattices.map((each) => each.basis.flat().map((n) => n.toFixed(2)).join(",")).join(";") }, lattices);
    const angle = (Math.atan2(cross(...basis), inner(...basis)) * 180) / Math.PI;
    say(`Crystal ${lattices.length - 1} is ${lengths.map((each) => each.toFixed(2)).join(" × ")} px, ${angle.toFixed(1)}°. Point again to add another.`);
  }

  function spans([a, b]) {
    if (Math.abs(cross(a, b)) > LEAST_SINE * Math.hypot(...a) * Math.hypot(...b)) return true;
    choose(tool);
    say(`Those lie on one line. ${PROMPTS[tool]}`);
    return false;
  }

  // A vacant site is where the answer under correction expects an atom, and no more.
  const particles = sites.groups.filter((group) => group.particles);
  const particlesAround = ([x, y], reach) =>
    particles.flatMap(({ columns }) => within(columns, [x - reach, y - reach], [x + reach, y + reach]).map((n) => [columns.x[n], columns.y[n]]));

  spectrumView.on("pick", (point) => {
    if (tool !== "peaks") return;
    clicks.push(nearest(spectrumView, [peaks], point)?.point ?? point);
    spectrumView.redraw();
    if (clicks.length < 2 || !spans(clicks)) return;
    // Peaks do not say where the lattice lies, so it is drawn through a particle.
    const middle = imageView.middle;
    addLattice(nearest(imageView, particles, middle, Infinity)?.point ?? middle, reduced(dual(clicks.map(toWave))));
  });

  imageView.on("pick", (point) => {
    if (tool !== "atoms") return;
    clicks.push(nearest(imageView, particles, point, scene.radius * imageView.scale[0])?.point ?? point);
    imageView.redraw();
    const basis = clicks.slice(1).map((each) => minus(each, clicks[0]));
    if (basis.length < 2 || !spans(basis)) return;
    const [origin, better] = fitted(clicks[0], reduced(basis), particlesAround);
    addLattice(origin, reduced(better));
  });

  // Left, top, width and height, in whole pixels of the input.
  function boxOf(corners) {
    const [[left, right], [top, bottom]] = [0, 1].map((axis) =>
      corners.map((corner) => clamp(Math.round(corner[axis] + 0.5), 0, scene.inputSize[axis])).sort((a, b) => a - b),
    );
    return [left, top, right - left, bottom - top];
  }
  imageView.on("drag", (corners) => {
    dragged = boxOf(corners);
    imageView.redraw();
  });
  imageView.on("box", (corners) => {
    const [name, box] = [tool, boxOf(corners)];
    if (Math.min(box[2], box[3]) < LEAST_BOX) return choose(tool);
    choose(null);
    change({ [name]: box.join(",") });
  });

  function sketch(view, outlines) {
    const path = shape("path", { class: "sketch", stroke: COLOUR });
    view.svg.append(path);
    view.on("draw", () => {
      const mark = (kind, radius) => (point) => OUTLINES[kind](...view.drawn(point).map(Math.round), Math.round(radius * view.dot));
      const line = (corners) => `M${corners.map((corner) => view.drawn(corner)).join("L")}z`;
      path.setAttribute("stroke-width", 1.3 * view.dot);
      path.setAttribute("d", outlines(mark, line, Math.hypot(...minus(view.far, view.middle))).join(""));
    });
  }
  sketch(imageView, (mark, line, reach) => {
    const { changes, lattices } = current();
    const boxes = [dragged, ...[changes.crop, changes.strain_reference].map((text) => text?.split(",").map(Number))];
    const square = [[0, 0], [1, 0], [1, 1], [0, 1]];
    return [
      ...(tool === "atoms" ? clicks.map(mark("ring", 9)) : []),
      ...boxes.filter((box) => box?.length === 4).map(([x, y, w, h]) => line(square.map(([i, j]) => [x - 0.5 + i * w, y - 0.5 + j * h]))),
      ...lattices.flatMap(({ origin, basis }) => [
        line(square.map(([h, k]) => minus(origin, combined(basis, -h, -k)))),
        ...latticePoints(origin, basis, imageView.middle, reach).map(mark("cross", 2)),
      ]),
    ];
  });
  const ORDERS_DRAWN = 3;
  function reflections({ basis }) {
    const waves = dual(basis).map(fromWave);
    const reach = ORDERS_DRAWN * Math.max(...waves.map((wave) => Math.hypot(...wave)));
    return latticePoints([0, 0], waves, [0, 0], reach).filter((point) => Math.hypot(...point) <= 1.01 * reach);
  }
  sketch(spectrumView, (mark) => [
    ...(tool === "peaks" ? clicks.map(mark("ring", 11)) : []),
    ...current().lattices.flatMap(reflections).map(mark("ring", 4)),
  ]);

  for (const each of all("[data-tool]")) each.onclick = () => choose(each.dataset.tool === tool ? null : each.dataset.tool);
  for (const each of all("[data-keep]")) {
    const { origin, basis } = scene.crystals[each.dataset.keep];
    each.onclick = () => addLattice(origin, basis);
  }
  for (const each of all("[data-setting]")) {
    const [, name, value] = each.dataset.setting.match(/^(\w+)=(.*)$/s);
    each.onclick = () => {
      const bases = value.split(";").map((text) => text.split(",").map(Number));
      const drawn = bases.filter((b) => b.length === 4 && b.every(Number.isFinite)).map(([a, b, c, d]) => ({
        origin: nearest(imageView, particles, imageView.middle, Infinity)?.point ?? imageView.middle,
        basis: [[a, b], [c, d]],
      }));
      change({ [name]: value }, name === "lattices" ? drawn : undefined);
      one("#correcting").scrollIntoView({ block: "nearest" });
    };
  }
  one("#sites").onchange = (event) => change({ sites: event.target.value.trim() });
  one("#undo").onclick = () => {
    choose(null);
    sheet.put({ ...source, changes: {} });
  };
  addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
  addEventListener("sheet", () => {
    const entry = sheet.entry(source.sample);
    one("#correction").hidden = one("#undo").hidden = !entry;
    one("#sites").value = entry?.changes.sites ?? "";
    one("#row").textContent = entry ? sheet.text([entry]) : "";
    one("#command").textContent = entry ? sheet.commandFor(entry) : "";
    for (const view of [imageView, spectrumView]) view.redraw();
  });
}

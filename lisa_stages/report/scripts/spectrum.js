// The spectrum, whose peaks tell their spacing and their source.
const spectrumView = new View(one("#spectrum"), scene.spectrum.extent);
new Marks(spectrumView, scene.spectrum.groups);

// Between the axes' units and cycles a pixel.
const toWave = (point) => point.map((at, axis) => at / scene.spectrum.scale[axis]);
const fromWave = (wave) => wave.map((at, axis) => at * scene.spectrum.scale[axis]);

const peaks = { columns: { x: [], y: [] } };
for (const { wave } of scene.spectrum.peaks) {
  const [x, y] = fromWave(wave);
  peaks.columns.x.push(x);
  peaks.columns.y.push(y);
}

spectrumView.on("draw", () => {
  const { figure, corner, far } = spectrumView;
  ["x", "y"].forEach((name, axis) => drawTicks(figure, name, corner[axis], far[axis]));
});

addTip(spectrumView, (pointed) => {
  const found = nearest(spectrumView, [peaks], pointed);
  const point = found?.point ?? pointed;
  if (!Math.hypot(...point)) return null;
  const spacings = [scene.pixel.unit === "nm" && `${digits(1 / Math.hypot(...point))} nm`, `${digits(1 / Math.hypot(...toWave(point)))} px`];
  const direction = ((Math.atan2(point[1], point[0]) * 180) / Math.PI + 360) % 360;
  return [
    found ? scene.spectrum.peaks[found.index].source : "No listed peak",
    `Spacing ${spacings.filter(Boolean).join(", ")}`,
    `Direction ${direction.toFixed(1)}°`,
  ];
});

// A histogram of one quantity, drawn into an empty chart.
function drawHistogram(figure, values, label) {
  const [FEWEST_BINS, MOST_BINS] = [12, 40];
  const svg = one("svg", figure);
  const { width, height } = svg.viewBox.baseVal;
  const [least, most] = values.length ? [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b))) : [0, 1];
  const whole = values.every(Number.isInteger);
  const range = most - least || Math.abs(most) / 10 || 1;
  const step = Math.max(roundNumber((2 * range) / clamp(3 * Math.sqrt(values.length), FEWEST_BINS, MOST_BINS)), Number(whole));
  // Whole numbers stand in the middles of their bins, and an empty bin lies at each end.
  const start = (Math.floor(least / step) - 1) * step - (whole ? 0.5 : 0);
  const counts = Array(Math.floor((most - start) / step) + 2).fill(0);
  for (const value of values) counts[Math.floor((value - start) / step + 1e-9)]++;
  const [top, bar] = [1.08 * Math.max(...counts, 1), width / counts.length];
  const d = counts.map((count, n) => (count ? `M${(n + 0.5) * bar} ${height * (1 - count / top)}V${height}` : "")).join("");
  svg.replaceChildren(shape("path", { class: "bar", stroke: "#0072b2", "stroke-width": 0.9 * bar, d }));
  svg.setAttribute("aria-label", label);
  one(".x-label", figure).textContent = label;
  drawTicks(figure, "x", start, start + step * counts.length, Number(whole));
  drawTicks(figure, "y", top, 0, 1);
}

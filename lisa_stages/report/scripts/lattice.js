// Plane lattices. A basis is two vectors [x, y].
const cross = (a, b) => a[0] * b[1] - a[1] * b[0];
const inner = (a, b) => a[0] * b[0] + a[1] * b[1];
const minus = (a, b) => [a[0] - b[0], a[1] - b[1]];
const combined = ([a, b], h, k) => [h * a[0] + k * b[0], h * a[1] + k * b[1]];

// The reciprocal basis, or the real one of a reciprocal basis.
function dual([a, b]) {
  const area = cross(a, b);
  return [[b[1] / area, -b[0] / area], [-a[1] / area, a[0] / area]];
}

// The two shortest vectors, the second clockwise of the first on the screen.
function reduced([a, b]) {
  for (;;) {
    b = combined([a, b], -Math.round(inner(a, b) / inner(a, a)), 1);
    if (inner(b, b) >= inner(a, a)) break;
    [a, b] = [b, a];
  }
  if (a[0] < 0) a = minus([0, 0], a);
  return [a, cross(a, b) > 0 ? b : minus([0, 0], b)];
}

// Three clicks are too rough for a cell, so it is fitted to the particles on it, ever further out.
function fitted(origin, basis, particlesAround) {
  const [ON_SITE, FEWEST] = [0.2, 6];
  for (const cells of [1.5, 3, 6, 12]) {
    const [waves, lengths] = [dual(basis), basis.map((vector) => Math.hypot(...vector))];
    const pairs = particlesAround(origin, cells * Math.max(...lengths))
      .map((point) => [point, waves.map((wave) => Math.round(inner(wave, minus(point, origin))))])
      .filter(([point, indices]) => Math.hypot(...minus(minus(point, origin), combined(basis, ...indices))) < ON_SITE * Math.min(...lengths));
    if (pairs.length < FEWEST) continue;
    const mean = (value) => pairs.reduce((sum, pair) => sum + value(pair), 0) / pairs.length;
    const [place, index] = [0, 1].map((part) => [0, 1].map((axis) => mean((pair) => pair[part][axis])));
    const moments = (part, centre) =>
      [0, 1].map((row) => [0, 1].map((axis) => mean((pair) => (pair[1][row] - index[row]) * (pair[part][axis] - centre[axis]))));
    const spread = moments(1, index);
    if (cross(...spread) < 1e-6) continue; // all on one row
    basis = dual(spread).map((weights) => combined(moments(0, place), ...weights));
    origin = minus(place, combined(basis, ...index));
  }
  return [origin, basis];
}

// The lattice's points within `reach` of `centre`, or as many of the nearest as are worth drawing.
function latticePoints(origin, basis, centre, reach) {
  const MOST_STEPS = 45;
  const [[h0, hs], [k0, ks]] = dual(basis).map((wave) => [
    Math.round(inner(wave, minus(centre, origin))),
    Math.min(Math.ceil(reach * Math.hypot(...wave)), MOST_STEPS),
  ]);
  const points = [];
  for (let h = h0 - hs; h <= h0 + hs; h++) {
    for (let k = k0 - ks; k <= k0 + ks; k++) points.push(minus(origin, combined(basis, -h, -k)));
  }
  return points;
}

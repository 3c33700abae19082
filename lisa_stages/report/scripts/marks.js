// Groups of marks over a view, as viewer.py packs them. Only those in view are drawn.
const MOST_IN_VIEW = 40_000;
const POINTING_REACH = 12; // pixels of the screen

function unpack({ type, scale, bytes }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let n = 0; n < raw.length; n++) raw[n] = text.charCodeAt(n);
  if (type === "float32") return new Float32Array(raw.buffer);
  if (type === "int8") return new Int8Array(raw.buffer);
  return Float32Array.from(new Uint16Array(raw.buffer), (half) => {
    const [sign, exponent, fraction] = [half >> 15 ? -scale : scale, (half >> 10) & 31, (half & 1023) / 1024];
    return exponent === 31 ? NaN : sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
  });
}

const OUTLINES = {
  ring: (x, y, r) => `M${x + r} ${y}a${r} ${r} 0 1 1 0-1z`,
  cross: (x, y, r) => `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  arrow(x, y, r, turn) {
    const step = (length, by) => `${Math.round(length * Math.cos(turn + by))} ${Math.round(length * Math.sin(turn + by))}`;
    return `M${x} ${y}m${step(-r, 0)}l${step(2 * r, 0)}l${step(-r, 0.5)}m${step(r, 0.5)}l${step(-r, -0.5)}`;
  },
};

// The indices of a group's points between two corners.
function within({ x, y }, [left, top], [right, bottom]) {
  const found = [];
  for (let n = 0; n < x.length; n++) if (x[n] >= left && x[n] <= right && y[n] >= top && y[n] <= bottom) found.push(n);
  return found;
}

// The group and the index of the point nearest to `point`, if one is within `reach` drawing units.
function nearest(view, groups, point, reach = POINTING_REACH * view.dot) {
  const [across, down] = view.scale;
  let found = null;
  for (const group of groups) {
    const { x, y } = group.columns;
    for (let index = 0; index < x.length; index++) {
      const [dx, dy] = [(x[index] - point[0]) * across, (y[index] - point[1]) * down];
      if (Math.abs(dx) > reach || Math.hypot(dx, dy) > reach) continue;
      [reach, found] = [Math.hypot(dx, dy), { group, index, point: [x[index], y[index]] }];
    }
  }
  return found;
}

class Marks {
  constructor(view, packed) {
    this.view = view;
    this.groups = packed.map((group, number) => ({
      ...group,
      shown: true,
      columns: Object.fromEntries(Object.entries(group.columns).map(([name, each]) => [name, unpack(each)])),
      path: shape("path", { "data-marks": number, stroke: group.colour }),
    }));
    this.names = shape("g", { ...HALO, ...MIDDLE });
    view.svg.append(...this.groups.map((group) => group.path), this.names);
    view.on("draw", () => this.draw());
  }

  // A mark keeps its size on the image, but a defect's stays large enough to be found.
  radius(group, count) {
    const { dot, scale, size } = this.view;
    const roomy = Math.sqrt((size[0] * size[1]) / (30 * count || 1));
    return clamp(group.size * scale[0], group.least ? Math.min(group.least * dot, roomy) : dot, (group.most ?? Infinity) * dot);
  }

  draw() {
    const { corner, far, dot, scale } = this.view;
    const seen = this.groups.map((group) => (group.shown ? within(group.columns, corner, far) : []));
    const crowded = seen.reduce((sum, each, n) => sum + (this.groups[n].least ? 0 : each.length), 0) > MOST_IN_VIEW;
    this.view.figure.classList.toggle("crowded", crowded);
    const names = [];
    this.groups.forEach((group, number) => {
      const { x, y, turn } = group.columns;
      const radius = Math.max(Math.round(this.radius(group, seen[number].length)), 1);
      const outlines = (crowded && !group.least ? [] : seen[number]).map((n) => {
        const at = [Math.round((x[n] - corner[0]) * scale[0]), Math.round((y[n] - corner[1]) * scale[1])];
        if (group.names[n]) names.push(lettering(at[0], at[1] - radius - 3 * dot, group.names[n]));
        return OUTLINES[group.shape](...at, radius, turn?.[n]);
      });
      group.path.setAttribute("d", outlines.join(""));
      group.path.setAttribute("stroke-width", Math.min(radius / 4, (group.least ? 2.2 : 1.5) * dot));
    });
    this.names.setAttribute("font-size", 12 * dot);
    this.names.setAttribute("stroke-width", 3 * dot);
    this.names.replaceChildren(...names);
  }
}

// Show the lines that `describe` gives for the point under the pointer. Returns what shows them.
function addTip(view, describe) {
  const tip = element("div", { className: "tip", role: "status", hidden: true });
  view.plot.append(tip);
  function show(point) {
    const lines = point && describe(point);
    tip.hidden = !lines;
    if (!lines) return;
    tip.replaceChildren(...lines.filter(Boolean).map((line) => element("div", {}, line)));
    const [x, y] = view.drawn(point).map((at, axis) => at / view.size[axis]);
    tip.style.cssText = `${x > 0.4 ? "left" : "right"}:6px;${y > 0.4 ? "top" : "bottom"}:6px`;
  }
  view.on("hover", show);
  return show;
}

// A figure that pans and zooms. Points are [x, y] in the units of its axes.
const MOST_PIXEL_SIZE = 48; // on the screen, of one of the picture's
const CLICK_SLACK = 4;

class View extends EventTarget {
  zoom = 1;
  dragsBox = false;
  #pointers = new Map();
  #press = null;
  #asked = false;

  constructor(figure, [left, top, right, bottom]) {
    super();
    this.figure = figure;
    this.plot = one(".plot", figure);
    this.svg = one("svg", this.plot);
    this.picture = one("image", this.svg);
    this.size = [this.svg.viewBox.baseVal.width, this.svg.viewBox.baseVal.height];
    this.start = [left, top];
    this.span = [right - left, bottom - top];
    this.corner = [left, top];
    this.#listen();
    new ResizeObserver(() => this.redraw()).observe(this.plot);
  }

  // Drawing units to a unit of each axis, and to a pixel of the screen.
  get scale() {
    return this.size.map((size, axis) => (size * this.zoom) / this.span[axis]);
  }
  get dot() {
    return this.size[0] / (this.plot.clientWidth || 600);
  }
  get far() {
    return this.corner.map((at, axis) => at + this.span[axis] / this.zoom);
  }
  get middle() {
    return this.corner.map((at, axis) => at + this.span[axis] / this.zoom / 2);
  }

  drawn(point) {
    const scale = this.scale;
    return point.map((at, axis) => (at - this.corner[axis]) * scale[axis]);
  }

  pointAt({ clientX, clientY }) {
    const box = this.svg.getBoundingClientRect();
    const shares = [(clientX - box.left) / box.width, (clientY - box.top) / box.height];
    return shares.map((share, axis) => this.corner[axis] + (share * this.span[axis]) / this.zoom);
  }

  // Show `point` at these shares of the frame, as far as the picture's edges allow.
  place(point, zoom, shares = [0.5, 0.5]) {
    const most = (MOST_PIXEL_SIZE * this.picture.dataset.pixels * this.dot) / this.size[0];
    this.zoom = clamp(zoom, 1, Math.max(most, 4));
    this.corner = this.start.map((start, axis) => {
      const seen = this.span[axis] / this.zoom;
      return clamp(point[axis] - shares[axis] * seen, start, start + this.span[axis] - seen);
    });
    this.redraw();
  }

  zoomBy(factor, point = this.middle) {
    this.place(point, this.zoom * factor, this.drawn(point).map((at, axis) => at / this.size[axis]));
  }

  redraw() {
    if (this.#asked) return;
    this.#asked = true;
    requestAnimationFrame(() => {
      this.#asked = false;
      const [[x, y], [width, height]] = [this.drawn(this.start), this.size.map((size) => size * this.zoom)];
      const coarse = width / this.dot > 3 * this.picture.dataset.pixels;
      const style = `image-rendering:${coarse ? "pixelated" : "auto"}`;
      for (const [name, value] of Object.entries({ x, y, width, height, style })) this.picture.setAttribute(name, value);
      this.plot.classList.toggle("zoomed", this.zoom > 1);
      this.#tell("draw");
    });
  }

  on(name, listener) {
    this.addEventListener(name, (event) => listener(event.detail));
  }

  #tell(name, detail) {
    this.dispatchEvent(new CustomEvent(name, { detail }));
  }

  #listen() {
    const plot = this.plot;
    plot.tabIndex = 0;
    plot.classList.add("live");
    for (const each of all("[data-zoom]", this.figure)) each.onclick = () => this.zoomBy(Number(each.dataset.zoom));
    plot.addEventListener("wheel", (event) => {
      if (this.zoom === 1 && event.deltaY >= 0) return; // the page scrolls on
      event.preventDefault();
      this.zoomBy(2 ** clamp(-event.deltaY / (event.deltaMode ? 8 : 240), -1, 1), this.pointAt(event));
    }, { passive: false });
    plot.onkeydown = (event) => this.#key(event);
    plot.onpointerdown = (event) => {
      if (event.button) return;
      plot.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
      this.#press = { event, point: this.pointAt(event), moved: this.#pointers.size > 1 };
    };
    plot.onpointermove = (event) => this.#move(event);
    plot.onpointerup = (event) => {
      if (!this.#pointers.delete(event.pointerId)) return;
      const point = this.pointAt(event);
      if (!this.#press.moved) for (const name of ["hover", "pick"]) this.#tell(name, point);
      else if (this.dragsBox) this.#tell("box", [this.#press.point, point]);
    };
    plot.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    plot.onpointerleave = (event) => event.pointerType === "mouse" && this.#tell("hover", null);
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
    if (step) this.place(this.middle, this.zoom, step.map((each) => 0.5 - each / 5));
    else if (factor !== undefined) this.zoomBy(factor);
    else return;
    event.preventDefault();
  }

  #move(event) {
    const last = this.#pointers.get(event.pointerId);
    if (!last) return this.#tell("hover", this.pointAt(event));
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    this.#press.moved ||= apart(event, this.#press.event) > CLICK_SLACK;
    if (!this.#press.moved) return;
    this.#pointers.set(event.pointerId, event);
    const other = [...this.#pointers.values()].find((each) => each !== event);
    if (other) return this.zoomBy(apart(event, other) / (apart(last, other) || 1), this.pointAt(other));
    if (this.dragsBox) return this.#tell("drag", [this.#press.point, this.pointAt(event)]);
    const [from, to] = [this.pointAt(last), this.pointAt(event)];
    this.place(this.middle.map((at, axis) => at + from[axis] - to[axis]), this.zoom);
  }
}

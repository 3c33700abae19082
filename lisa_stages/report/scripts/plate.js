// A figure as it stands on the page, redrawn as one SVG that needs no style sheet.
const PLATE = { width: 800, margin: 16, line: 26, font: 17, leastScale: 2 };
// A legend's symbols, as paths from the middle of their squares.
const SYMBOLS = { dot: "h0", ring: "m5 0a5 5 0 1 1 0-.1z", cross: "m-4-4l8 8m0-8l-8 8", arrow: "m-6 0h12m-5-4l5 4l-5 4" };

const lettering = (x, y, text, more) => shape("text", { x, y, ...more }, text);
const placeOf = (span, side) => parseFloat(span.style[side]) / 100;
const HALO = { fill: "#fff", stroke: "#000", "stroke-width": 3, "paint-order": "stroke", "font-weight": 700 };
const MIDDLE = { "text-anchor": "middle" };

function platePlot(svg, box) {
  const copy = svg.cloneNode(true);
  for (const [name, value] of Object.entries(box)) copy.setAttribute(name, value);
  one(".sketch", copy)?.remove(); // what the reader pointed at is no result
  for (const path of all("path", copy)) {
    path.setAttribute("fill", "none");
    path.setAttribute("stroke-linecap", path.classList.contains("bar") ? "butt" : "round");
  }
  // Illustrator and older Inkscapes know only the link of SVG 1.1.
  for (const image of all("image", copy)) {
    image.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", image.getAttribute("href"));
    image.removeAttribute("href");
  }
  return copy;
}

function plateAxes(figure, { x, y, width, height }) {
  const stroke = (d) => shape("path", { d, stroke: "#000", fill: "none" });
  const middle = y + height / 2;
  return [
    stroke(`M${x} ${y}h${width}v${height}h${-width}z`),
    ...all(".x-ticks span", figure).flatMap((tick) => {
      const at = x + width * placeOf(tick, "left");
      return [stroke(`M${at} ${y + height}v5`), lettering(at, y + height + 22, tick.textContent, MIDDLE)];
    }),
    ...all(".y-ticks span", figure).flatMap((tick) => {
      const at = y + height * placeOf(tick, "top");
      return [stroke(`M${x} ${at}h-5`), lettering(x - 8, at + 6, tick.textContent, { "text-anchor": "end" })];
    }),
    lettering(x + width / 2, y + height + 46, one(".x-label", figure).textContent, MIDDLE),
    lettering(24, middle, one(".y-label", figure).textContent, { ...MIDDLE, transform: `rotate(-90 24 ${middle})` }),
  ];
}

function plateScaleBar(bar, { x, y, width, height }) {
  const length = width * bar.style.getPropertyValue("--share");
  const place = { x: x + 18, y: y + height - 24, width: length, height: 7 };
  return [shape("rect", { class: "scale-bar", ...place, ...HALO }), lettering(place.x, place.y - 8, bar.textContent, HALO)];
}

function plateColourBar(bar, { x, width }, y) {
  const spread = (items, make) => items.map((item, n) => make(item, n / (items.length - 1)));
  const stops = spread(bar.dataset.stops.split(","), (colour, offset) => shape("stop", { offset, "stop-color": colour }));
  return [
    shape("linearGradient", { id: "scale" }, ...stops),
    shape("rect", { class: "colour-bar", x, y, width, height: 16, fill: "url(#scale)" }),
    ...spread(all("span", bar), (label, at) =>
      lettering(x + at * width, y + 36, label.textContent, { "text-anchor": { 0: "start", 1: "end" }[at] ?? "middle" }),
    ),
  ];
}

// The entries flow in lines. Returns them, and where they end.
function plateLegend(swatches, { x: left, width }, y) {
  const ruler = Object.assign(element("canvas").getContext("2d"), { font: `${PLATE.font}px Arial, sans-serif` });
  let x = left;
  const parts = swatches.flatMap((swatch) => {
    const label = swatch.parentNode.textContent.trim();
    const length = ruler.measureText(label).width + 44;
    if (x > left && x + length > left + width) [x, y] = [left, y + PLATE.line];
    const at = x;
    x += length;
    return [
      shape("rect", { x: at, y, width: 18, height: 18, rx: 3, fill: "#222" }),
      shape("path", {
        d: `M${at + 9} ${y + 9}${SYMBOLS[swatch.classList[1]]}`,
        fill: "none",
        stroke: swatch.style.getPropertyValue("--colour"),
        "stroke-width": swatch.matches(".dot") ? 13 : 2.2,
        "stroke-linecap": "round",
      }),
      lettering(at + 24, y + 15, label),
    ];
  });
  return [parts, swatches.length ? y + PLATE.line : y];
}

// Returns the SVG, and the scale at which a raster of it loses none of its picture's pixels.
function plate(figure) {
  const { width, margin, line, font, leastScale } = PLATE;
  const svg = one(".plot svg", figure);
  const frame = svg.viewBox.baseVal;
  const [chart, scaleBar, colourBar] = [".chart", ".scale-bar", ".colour-bar"].map((each) => one(each, figure));
  const box = { x: chart ? 104 : margin, y: margin + line, width, height: (width * frame.height) / frame.width };
  const parts = [lettering(box.x, margin + 14, svg.getAttribute("aria-label"), { "font-weight": 700 }), platePlot(svg, box)];
  for (const name of all(".name", figure)) {
    const [x, y] = [box.x + width * placeOf(name, "left"), box.y + box.height * placeOf(name, "top")];
    const onPicture = name.matches(".on-picture");
    parts.push(lettering(x, y + (onPicture ? 6 : -12), name.textContent, { ...MIDDLE, ...(onPicture && HALO) }));
  }
  if (chart) parts.push(...plateAxes(figure, box));
  if (scaleBar) parts.push(...plateScaleBar(scaleBar, box));
  let y = box.y + box.height + (chart ? 62 : 10);
  if (colourBar) {
    parts.push(...plateColourBar(colourBar, box, y));
    y += 48;
  }
  const swatches = all(".swatch", figure).filter((swatch) => !one("input:not(:checked)", swatch.parentNode));
  const [legend, bottom] = plateLegend(swatches, box, y);
  const size = { width: box.x + width + (chart ? 2 : 1) * margin, height: Math.ceil(bottom + margin / 2) };
  const type = { "font-family": "Arial, Helvetica, sans-serif", "font-size": font };
  const ground = shape("rect", { ...size, fill: "#fff" });
  const picture = one("image", svg);
  const pixels = picture ? (picture.dataset.pixels * frame.width) / picture.getAttribute("width") : 0;
  const whole = shape("svg", { ...size, viewBox: `0 0 ${size.width} ${size.height}`, ...type }, ground, ...parts, ...legend);
  return [whole, Math.max(leastScale, pixels / width)];
}

// A picture that has its own scales and legend already.
function plateOfPicture({ src, naturalWidth: width, naturalHeight: height }) {
  const svg = shape("svg", {}, shape("image", { href: src, width, height }));
  return [platePlot(svg, { width, height }), 1];
}

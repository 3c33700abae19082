// Buttons that save each figure as PNG or SVG, and each table as CSV.
const fileName = (title, suffix) =>
  `${`${one("h1").textContent} ${title}`.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "").slice(-120)}.${suffix}`;

async function saveFigure(figure, suffix) {
  const picture = one("img", figure);
  const [svg, scale] = picture ? plateOfPicture(picture) : plate(figure);
  const name = fileName(picture?.alt ?? one(".plot svg", figure).getAttribute("aria-label"), suffix);
  const drawing = new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
  if (suffix === "svg") return download(name, drawing);
  const image = element("img", { src: URL.createObjectURL(drawing) });
  await image.decode();
  const [width, height] = [image.width, image.height].map((side) => Math.ceil(side * scale));
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").drawImage(image, 0, 0, width, height);
  URL.revokeObjectURL(image.src);
  canvas.toBlob((blob) => download(name, blob));
}

// A column of "value ± error" becomes two, and numbers lose what only the eye needs.
function tableCells(table) {
  const [titles, ...rows] = [...table.rows].map((row) => [...row.cells].map((cell) => cell.textContent.trim()));
  const WITH_ERROR = /^(\S+) ± ([\d.]+)(.*)$/;
  const split = titles.map((_, column) => rows.some((row) => WITH_ERROR.test(row[column])));
  const plain = (text) => (text === "–" ? "" : /^[−+-]?\d{1,3}(,?\d{3})*(\.\d+)?$/.test(text) ? text.replace("−", "-").replaceAll(",", "") : text);
  function halves(text) {
    const [, value = text, error = "", unit = ""] = text.match(WITH_ERROR) ?? [];
    return [plain(value) + unit, error && error + unit];
  }
  return [
    titles.flatMap((title, column) => (split[column] ? [title, `${title} ±`] : [title])),
    ...rows.map((row) => row.flatMap((text, column) => (split[column] ? halves(text) : [plain(text)]))),
  ];
}

function headingOver(node) {
  const before = (heading) => heading.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING;
  return all("h2, h3, summary b, dt").findLast(before)?.textContent ?? "table";
}

for (const figure of all("figure")) {
  const buttons = ["png", "svg"].map((suffix) =>
    button(suffix.toUpperCase(), () => saveFigure(figure, suffix), { title: "Save this figure" }),
  );
  one("figcaption", figure).append(element("span", { className: "saves" }, ...buttons));
}
for (const block of all(".table")) {
  const table = one("table", block);
  const save = () => downloadCsv(fileName(headingOver(block), "csv"), csv(tableCells(table), "'"));
  const folded = all("tbody[hidden]", table)[0];
  const unfold = folded && button(`And ${folded.rows.length.toLocaleString("en")} more`, () => {
    folded.hidden = false;
    unfold.remove();
  });
  block.append(element("p", { className: "saves" }, unfold, button("CSV", save, { title: "Save this table" })));
}

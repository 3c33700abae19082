// What the other scripts share. Users' text only ever becomes text nodes and attributes' values.
const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const digits = (value, count = 4) => String(Number(value.toPrecision(count))).replace(/^-/, "−");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const button = (text, onclick, more) => element("button", { type: "button", onclick, ...more }, text);

function download(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// A spreadsheet runs a cell that starts like a formula, unless `guard` stands before it.
function csv(rows, guard) {
  function cell(value) {
    const text = String(value ?? "");
    const safe = /^[=+\-@\t\r]/.test(text) && !/^[+-]?[\d.]+(e[+-]?\d+)?%?$/.test(text) ? guard + text : text;
    return /^ |[",;|\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  }
  return rows.map((row) => `${row.map(cell).join(",")}\n`).join("");
}

// The mark at the start tells Excel that this is UTF-8.
const downloadCsv = (name, text) => download(name, new Blob(["\ufeff", text], { type: "text/csv" }));

// A browser may refuse storage. What is kept then lasts as long as the page.
const kept = {
  here: {},
  get(key) {
    try {
      return JSON.parse(localStorage.getItem(key)) ?? this.here[key];
    } catch {
      return this.here[key];
    }
  },
  set(key, value) {
    try {
      localStorage.setItem(key, JSON.stringify(value));
    } catch {
      this.here[key] = value;
    }
  },
};

// The largest of 1, 2 or 5 times a power of ten that is no more than `most`.
function roundNumber(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((each) => each * power <= most * (1 + 1e-9));
}

// Label one side of a chart, whose axis runs from `start` at the left or the top to `end`.
function drawTicks(figure, axis, start, end, leastStep = 0) {
  const [low, high] = [Math.min(start, end), Math.max(start, end)];
  const step = Math.max(roundNumber((high - low) / 2.4), leastStep);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    const style = `${axis === "x" ? "left" : "top"}:${(100 * (n * step - start)) / (end - start)}%`;
    ticks.push(element("span", { style }, digits(n * step, 10)));
  }
  one(`.${axis}-ticks`, figure).replaceChildren(...ticks);
}

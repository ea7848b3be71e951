"use strict";

// Text is only ever added as text, never as markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const DAY = 864e5, MONTH = 30.44 * DAY;
const MARGIN = {left: 52, right: 16, top: 8, bottom: 36};
const PIXELS_FOR_A_TICK = {x: 90, y: 40};
const LETTER_WIDTH = 7;
// A chart keeps its scale while the curves fill this share of it, so that the eye sees them move.
const FILLED = 0.4;
const scales = new Map();

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(digit => digit * power >= least);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({length: Math.max(0, last - first + 1)}, (_, index) => (first + index) * step);
}

function numberTicks(low, high, most, useGrouping) {
  return multiples(low, high, roundStep((high - low) / most)).map(value => {
    const size = Math.abs(value), isPlain = !size || (size >= 1e-4 && size < 1e6);
    const options = {maximumSignificantDigits: 10, useGrouping, notation: isPlain ? "standard" : "scientific"};
    return [value, (value + 0).toLocaleString("en", options).toLowerCase()];
  });
}

function dateTicks(low, high, most) {
  const least = (high - low) / most, days = [1, 2, 7, 14].find(each => each * DAY >= least);
  const labelled = (times, letters) => times.map(time => [time, new Date(time).toISOString().slice(0, letters)]);
  if (days) return labelled(multiples(low, high, days * DAY), 10);
  const months = [1, 2, 3, 6].find(each => each * MONTH >= least) ?? 12 * Math.ceil(roundStep(least / MONTH / 12));
  const count = time => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
  const firsts = multiples(count(low), count(high), months).map(month => new Date(0).setUTCFullYear(0, month));
  return labelled(firsts.filter(time => time >= low), months < 12 ? 7 : 4);
}

function levelTicks(levels, width) {
  const longest = levels.reduce((most, level) => Math.max(most, level.length + 1), 0);
  const every = Math.ceil(longest * LETTER_WIDTH * levels.length / width);
  return levels.map((level, index) => [index, level]).filter(([index]) => index % every === 0);
}

function extent(values) {
  return values.reduce(
    ([low, high], value) => value === null ? [low, high] : [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );
}

function heightOf(chart) {
  const [low, high] = extent([0, ...chart.curves.flatMap(curve => curve.y)]), name = chart.title + chart.note;
  const kept = scales.get(name);
  if (kept && kept[0] <= low && high <= kept[1] && high - low >= FILLED * (kept[1] - kept[0])) return kept;
  const step = roundStep((high - low) / 10 || 1);
  scales.set(name, [step * Math.floor(low / step), step * Math.ceil(high / step) || (low < 0 ? 0 : 1)]);
  return scales.get(name);
}

function draw(svg, chart) {
  const width = svg.clientWidth - MARGIN.left - MARGIN.right, height = svg.clientHeight - MARGIN.top - MARGIN.bottom;
  const isByLevel = chart.x.kind === "levels", [bottom, top] = heightOf(chart);
  let [left, right] = extent(chart.curves.flatMap(curve => curve.x));
  if (isByLevel || left === right) [left, right] = [left - 0.5, right + 0.5];
  const x = value => (MARGIN.left + width * (value - left) / (right - left)).toFixed(1);
  const y = value => (MARGIN.top + height * (top - value) / (top - bottom)).toFixed(1);
  const most = Math.max(3, width / PIXELS_FOR_A_TICK.x), floor = MARGIN.top + height;
  const ticks = isByLevel ? levelTicks(chart.x.levels, width)
    : chart.x.kind === "dates" ? dateTicks(left, right, most) : numberTicks(left, right, most + 1, false);
  const text = (x, y, anchor, words) => shape("text", {x, y, "text-anchor": anchor}, words);

  for (const [value, label] of numberTicks(bottom, top, Math.max(4, height / PIXELS_FOR_A_TICK.y + 1), true)) {
    svg.append(shape("line", {class: "rule", x1: x(left), x2: x(right), y1: y(value), y2: y(value)}));
    svg.append(text(MARGIN.left - 6, +y(value) + 4, "end", label));
  }
  for (const [value, label] of ticks) {
    const overhangs = +x(value) + label.length * LETTER_WIDTH / 2 > svg.clientWidth;
    svg.append(shape("line", {class: "rule", x1: x(value), x2: x(value), y1: floor, y2: floor + 4}));
    svg.append(text(overhangs ? svg.clientWidth : x(value), floor + 16, overhangs ? "end" : "middle", label));
  }
  svg.append(text(MARGIN.left + width / 2, floor + 31, "middle", chart.x.label));
  for (const curve of chart.curves) {
    const pieces = curve.y.map((value, index) => {
      if (value === null) return "";
      const place = `${x(curve.x[index])},${y(value)}`;
      if (curve.role === "data") return `M${place}h0`;
      if (isByLevel || curve.y.length === 1) return `M${place}m-9,0h18`;
      return (index && curve.y[index - 1] !== null ? "L" : "M") + place;
    });
    svg.append(shape("path", {class: curve.role, d: pieces.join("")}));
  }
}

function figureOf(chart) {
  const words = new Map([["now", "model"], ["pinned", "pinned"], ["data", "data"], ...chart.figures]);
  const legend = chart.curves.map(({role}) =>
    element("p", {className: `figures ${role}`}, element("i", {className: `key ${role}`}), words.get(role)));
  return element(
    "figure", {},
    element("figcaption", {}, chart.title, element("span", {className: "note"}, chart.note)),
    shape("svg", {role: "img", "aria-label": `Chart of ${chart.title}`}),
    ...legend,
  );
}

// `charts` are by the element that holds them. All are in place before any is drawn, since they share a grid.
function showCharts(charts) {
  for (const [holder, some] of charts) holder.replaceChildren(...some.map(figureOf));
  for (const [holder, some] of charts) holder.querySelectorAll("svg").forEach((svg, index) => draw(svg, some[index]));
}

// The controls, the chart and the chosen cell. report/data.py makes the data, with each
// number's kind and text: nothing is judged or rounded here.
// Users' text reaches the page only through textContent, or escaped for Plotly.
"use strict";

const KINDS = {
  g: { name: "guarantee", symbol: "square", dash: "solid" },
  x: { name: "exact", symbol: "circle", dash: "solid" },
  e: { name: "estimate", symbol: "diamond-open", dash: "dot" },
  n: { name: "noise: an upper limit", symbol: "triangle-down-open" },
  u: { name: "no draw rejected: an upper limit", symbol: "triangle-down-open" },
};
const LEVEL_COLOURS = ["#7ab829", "#22a884", "#2a788e", "#414487", "#aa3377", "#000000"];
const SPARE_COLOURS = ["#000000", "#44AA99", "#CC6677", "#332288", "#DDAA33", "#88CCEE"];
const sources = [...document.querySelectorAll("script.study")];
const byId = (id) => document.getElementById(id);
let study, view, x, at, alternative, approximation;

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  if (text !== null) made.textContent = text;
  made.append(...children);
  return made;
}

function escaped(text) {
  return String(text).replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
}

// The text of a tick, which has one significant digit.
function tickText(value) {
  return value < 1e-4 || value >= 1e7 ? value.toExponential(0) : String(value);
}

// The text of an axis's value.
function valueText(value) {
  return Number.isInteger(value) ? value.toLocaleString("en-US") : String(value);
}

function levelName(level) {
  return level < 1e-3 ? level.toExponential() : String(level);
}

// Powers of ten label a long logarithmic axis; a short one needs the numbers between.
function logTicks(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
  if (high - low > 2.5) return { dtick: Math.ceil((high - low) / 7) };
  const powers = [-1, 0, 1, 2, 3].map((k) => Math.floor(low) + k);
  const tickvals = powers.flatMap((k) => [1, 2, 5].map((m) => Number(`${m}e${k}`)));
  return { tickvals, ticktext: tickvals.map(tickText) };
}

// A cell's coordinates in words, but for the axis with the number `without`.
function coordinates(positions, without = null) {
  const kept = study.axes.map((axis, k) => [axis, k]).filter(([, k]) => k !== without);
  return kept.map(([axis, k]) => `${axis.name} = ${valueText(axis.values[positions[k]])}`).join(", ");
}

// A cell's number in the data's lists; or, `without` an axis, that of its line along that axis.
function cellNumber(positions, without = null) {
  return study.axes.reduce(
    (cell, axis, k) => (k === without ? cell : cell * axis.values.length + positions[k]), 0);
}

// A series at a cell: its kind, the ends of its 95% interval, and all that in words.
function entry(series, cell) {
  const kind = series.kinds[cell], value = series.value[cell];
  if (kind === "-") return null;
  const error = series.error?.[cell] ?? 0;
  const low = series.low?.[cell] ?? value - error, high = series.high?.[cell] ?? value + error;
  series.textList ??= series.texts.split("|");
  const about = KINDS[kind].name + (series.caveat ?? "");
  return { kind, value, low, high, text: series.textList[cell], about };
}

function fillSelect(select, texts, chosen) {
  select.replaceChildren(...texts.map((text, k) => new Option(text, k)));
  select.value = chosen;
}

// The study's series of true sizes.
function sizeSeries() {
  return Object.values(study.series).filter((series) => series.group === "sizes");
}

// Fill the control `key` with the values that any size has for it, and return the one chosen.
function offerTests(key, wanted, label) {
  const held = [...new Set(sizeSeries().map((series) => series[key]))];
  byId(key).replaceChildren(...held.map((name) => new Option(label(name), name)));
  byId(key).disabled = !held.length;
  byId(key).value = held.includes(wanted) ? wanted : held[0];
  return byId(key).value;
}

// Load the k-th study and set the controls for it. The view stays, if that study has it too.
function chooseStudy(k) {
  const title = view?.title;
  study = JSON.parse(sources[k].textContent);
  [x, at] = [study.x, [...study.at]];
  const kept = Math.max(study.views.findIndex((other) => other.title === title), 0);
  view = study.views[kept];
  fillSelect(byId("quantity"), study.views.map((other) => other.title), kept);
  fillSelect(byId("along"), study.axes.map((axis) => axis.name), x);
  byId("along").disabled = !study.axes.length;
  alternative = offerTests("alternative", study.alternative, (name) => study.tests[name]);
  approximation = offerTests("approximation", "reference", (name) => name);
  byId("axes").replaceChildren(...study.axes.map((axis, k) => {
    const select = element("select", null);
    fillSelect(select, axis.values.map(valueText), at[k]);
    select.id = `axis-${k}`;
    select.addEventListener("change", () => { at[k] = Number(select.value); show(); });
    return element("label", null, element("span", axis.name), select);
  }));
  byId("left-out").textContent = study.leftOut;
  show();
}

// Turn to the view of the sizes, which the alternative and the approximation belong to.
function showSizes() {
  byId("quantity").value = study.views.findIndex((other) => other.sizes);
  view = study.views[byId("quantity").value];
  show();
}

// Bring the answer, the chart and the cell's tables up to date with the controls.
function show() {
  const line = coordinates(at, study.along);
  byId("answer-of").textContent = `${study.name}${line ? `, at ${line}` : ""}.`;
  byId("answer").textContent = study.answers[cellNumber(at, study.along)];
  byId("readout").textContent = "";
  draw();
  describeCell();
}

// Plotly's traces of a series at these cells: one for each kind of entry.
function traces(series, colour, xs, cells) {
  const entries = cells.map((cell) => entry(series, cell)), unit = series.level ?? 1;
  const kinds = Object.keys(KINDS).filter((kind) => entries.some((e) => e?.kind === kind));
  return kinds.map((kind, k) => {
    const look = KINDS[kind], ours = entries.map((e) => (e?.kind === kind ? e : null));
    const each = (f) => ours.map((e) => (e ? f(e) / unit : null));
    return {
      name: series.level ? `level ${levelName(series.level)}` : escaped(series.label),
      legendgroup: series.name,
      showlegend: k === 0,
      x: xs,
      y: each((e) => (look.dash ? e.value : e.high)),
      mode: look.dash ? "lines+markers" : "markers",
      line: { color: colour, dash: look.dash, width: kind === "g" ? 3 : 1.5 },
      marker: { color: colour, symbol: look.symbol, size: xs.length > 80 ? 4 : 8 },
      error_y: kind !== "e" ? { visible: false } : {
        array: each((e) => e.high - e.value), arrayminus: each((e) => e.value - e.low),
        color: colour, thickness: 1, width: 0,
      },
      customdata: ours.map((e) => e && `${series.name}: ${e.text} (${e.about})`),
      hovertext: ours.map((e) => e && `${escaped(e.text)}<br>${e.about}`),
      hoverinfo: "text",
    };
  });
}

// Draw the chosen view along the chosen axis, and write its caption.
function draw() {
  const axis = study.axes[x] ?? { name: "", values: [""] };
  const numeric = axis.values.every((value) => typeof value === "number");
  const xs = numeric ? axis.values : axis.values.map((_, k) => k);
  const cells = xs.map((_, k) => cellNumber(at.map((position, j) => (j === x ? k : position))));
  const members = (view?.series ?? []).map((name) => study.series[name]).filter((series) =>
    !view.sizes || (series.alternative === alternative && series.approximation === approximation));
  const data = members.flatMap((series, k) => {
    const own = series.colour?.startsWith("#") ? series.colour : SPARE_COLOURS[(k + 1) % members.length % SPARE_COLOURS.length];
    return traces(series, series.level ? LEVEL_COLOURS[k] : own, xs, cells);
  });
  const ys = data.flatMap((trace) => trace.y).filter((y) => y !== null);
  const positive = ys.filter((y) => y > 0), isSize = members[0]?.group === "sizes";
  const logY = ys.every((y) => y >= 0) && positive.length > 0 &&
    (isSize || Math.max(...positive) > 8 * Math.min(...positive));
  const logX = numeric && xs[0] > 0 && xs.at(-1) >= 30 * xs[0];
  const few = xs.filter((_, k) => k % Math.ceil(xs.length / 8) === 0);
  const ticks = numeric && xs.length > 5 ? {} : {
    tickvals: few,
    ticktext: few.map((value) => escaped(valueText(numeric ? value : axis.values[value]).slice(0, 20))),
  };
  const marked = { type: "line", x0: xs[at[x] ?? 0], x1: xs[at[x] ?? 0], yref: "paper", y0: 0, y1: 1 };
  const band = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: 1 / study.factor, y1: study.factor, fillcolor: "#ddd" };
  const floor = isSize && logY && Math.min(...positive) < 1e-4;
  Plotly.react("chart", data, {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: 13 },
    hovermode: "closest",
    dragmode: false,
    showlegend: true,
    legend: { orientation: "h", yanchor: "bottom", y: 1.01, x: 0 },
    xaxis: {
      title: { text: escaped(axis.name) }, type: logX ? "log" : "linear", exponentformat: "power",
      automargin: true, zeroline: false, fixedrange: true, ...(logX ? logTicks(xs) : {}), ...ticks,
    },
    yaxis: {
      type: logY ? "log" : "linear", exponentformat: "power", automargin: true, fixedrange: true,
      title: { text: isSize ? "true size / level" : "" },
      ...(logY ? logTicks(positive.filter((y) => !floor || y > 1e-4).concat(floor ? [1e-4] : [])) : {}),
      ...(floor ? { range: [-4, Math.log10(Math.max(...positive, 3)) + 0.3] } : {}),
    },
    shapes: [
      ...(isSize ? [{ ...band, layer: "below", line: { width: 0 } }] : []),
      { ...marked, layer: "below", line: { color: "#f0c060", width: 3 } },
    ],
    annotations: ys.length ? [] : [
      { text: "No values on this line", showarrow: false, xref: "paper", yref: "paper" }],
  }, { displayModeBar: false, responsive: true });
  const hidden = logY ? ys.filter((y) => y <= (floor ? 1e-4 : 0)).length : 0;
  byId("caption").textContent = [
    `${view?.title ?? "Nothing"}${study.axes.length > 1 ? `, at ${coordinates(at, x)}` : ""}.`,
    view?.single ? `It is: ${members[0].meaning}.` : "",
    isSize ? `It is the ${study.tests[alternative]} test, by ${approximation}. In the grey band the size is right to a factor of ${study.factor}.` : "",
    hidden ? `Values that are 0 or off the scale, and not drawn: ${hidden}.` : "",
  ].join(" ");
}

// The elements of a titled table, or none if it has no rows. A field is a text or an `entry`.
function table(title, head, rows) {
  if (!rows.length) return [];
  const cell = (value, k) => {
    const made = element(k ? "td" : "th", value?.text ?? value ?? "");
    made.className = value?.kind ?? "";
    return made;
  };
  const header = element("tr", null, ...head.map((text) => element("th", text)));
  const body = rows.map((row) => element("tr", null, ...row.map(cell)));
  const made = element("table", null, element("thead", null, header), element("tbody", null, ...body));
  const box = Object.assign(element("div", null, made), { className: "scroll", tabIndex: 0 });
  box.setAttribute("aria-label", title);
  box.setAttribute("role", "region");
  return [element("h4", title), box];
}

// The table of Λ or Σ in a cell.
function matrix(title, cells, cell) {
  const texts = cells[cell] ? cells[cell].split("|") : [];
  const size = Math.sqrt(texts.length), { distinct, which } = study.columns;
  const names = Array.from({ length: size }, (_, k) => distinct[which[cell * study.width + k]] || `${k + 1}`);
  const rows = names.map((name, i) => [name, ...names.map((_, j) => texts[i * size + j])]);
  return table(`${title} (${study.fitted ? "fitted or declared" : "exact"})`, ["", ...names], rows);
}

// Fill in the chosen cell's remarks and tables.
function describeCell() {
  const cell = cellNumber(at), all = Object.values(study.series);
  const shownH = study.series[view?.series[0]]?.h ?? study.h;
  const rows = (group) => all
    .filter((series) => series.group === group && (!series.h || series.h === shownH))
    .map((series) => [series.name, entry(series, cell)])
    .filter(([, e]) => e)
    .map(([name, e]) => [name, e, e.about]);
  const sizes = sizeSeries().filter((series) => series.approximation === approximation);
  const alternatives = [...new Set(sizes.map((series) => series.alternative))];
  const size = (level, name) => entry(sizes.find((s) => s.level === level && s.alternative === name), cell);
  const sizeRows = [...new Set(sizes.map((series) => series.level))]
    .map((level) => [levelName(level), ...alternatives.map((name) => size(level, name))])
    .filter(([, ...entries]) => entries.some(Boolean));
  const criticalRows = study.critical
    .map((row) => [levelName(row.level), ...row.texts.map((texts) => texts.split("|")[cell])])
    .filter(([, ...values]) => values.some((text) => text !== "-"));
  const texts = Object.entries(study.texts)
    .map(([name, { distinct, which }]) => [name, distinct[which[cell]]])
    .concat([["rare", study.rare[cell] === "1" ? "too few events to trust a normal law or the estimates" : ""]])
    .filter(([, text]) => text);
  byId("cell-title").textContent = `The cell ${coordinates(at)}`;
  byId("cell").replaceChildren(
    ...texts.map(([name, text]) => element("p", `${name}: ${text}`)),
    ...table(`True sizes, by ${approximation}`,
      ["level", ...alternatives.map((name) => `${study.tests[name]} test`)], sizeRows),
    ...table("True critical values: reject where the statistic is",
      ["level", "at most (lower test)", "at least (upper test)", "at most (two-sided)", "at least (two-sided)"],
      criticalRows),
    ...table("Distances and shape", ["", "value", "kind"], rows("truth")),
    ...table("Bounds", ["", "value", "kind"], rows("bounds")),
    ...table("Terms", ["", "value", "kind"], rows("terms")),
    ...matrix("Λ", study.matrices.Lambda, cell),
    ...matrix("Σ", study.matrices.Sigma, cell),
  );
}

// The positions, on all the axes, of the cell at a point of the chart.
function positionOf(point) {
  return at.map((position, k) => (k === x ? point.pointIndex : position));
}

byId("explorer").hidden = false;
byId("study").addEventListener("change", (event) => chooseStudy(Number(event.target.value)));
byId("quantity").addEventListener("change", (event) => { view = study.views[event.target.value]; show(); });
byId("alternative").addEventListener("change", (event) => { alternative = event.target.value; showSizes(); });
byId("approximation").addEventListener("change", (event) => { approximation = event.target.value; showSizes(); });
byId("along").addEventListener("change", (event) => { x = Number(event.target.value); show(); });
chooseStudy(Number(byId("study").value));
byId("chart").on("plotly_hover", ({ points: [point] }) => {
  byId("readout").textContent = `${coordinates(positionOf(point))}. ${point.customdata}`;
});
byId("chart").on("plotly_click", ({ points: [point] }) => {
  at = positionOf(point);
  if (at.length) byId(`axis-${x}`).value = at[x];
  show();
});

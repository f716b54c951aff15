// The chart of the chosen view. report/data.py gives each number's kind and text.

const KINDS = {
  g: { name: "guarantee", mark: "■", symbol: "square", dash: "solid" },
  x: { name: "exact", mark: "●", symbol: "circle", dash: "solid" },
  e: { name: "estimate", mark: "◇", symbol: "diamond-open", dash: "dot" },
  n: { name: "noise: an upper limit", mark: "▽", symbol: "triangle-down-open" },
  u: { name: "no draw rejected: an upper limit", mark: "▽", symbol: "triangle-down-open" },
};
const LEVEL_COLOURS = ["#5a9a10", "#22a884", "#2a788e", "#414487", "#aa3377", "#000000", "#d55e00"];
const SPARE_COLOURS = ["#000000", "#44AA99", "#CC6677", "#332288", "#DDAA33", "#88CCEE"];
const LEAST_RATIO = 1e-4;  // of a size to its level, on the chart's scale

// A series at a cell: its kind, the ends of its 95% interval, and all that in words.
function entry(series, cell) {
  const kind = series.kinds[cell];
  if (kind === "-") return null;
  const value = series.value[cell];
  const error = series.error?.[cell] ?? 0;
  const low = series.low?.[cell] ?? value - error;
  const high = series.high?.[cell] ?? value + error;
  series.textList ??= series.texts.split("|");
  const text = series.textList[cell];
  const hasError = !text.startsWith("~");
  const about = KINDS[kind].name + (hasError ? "" : ", with no stated error") + (series.caveat ?? "");
  return { kind, value, low, high, hasError, text, about };
}

function remark(title, cell) {
  const { distinct, which } = study.texts[title];
  return distinct[which[cell]];
}

function whyMissing(cell) {
  const status = remark("Status", cell);
  if (status !== "ok") return status;
  return remark("Notes", cell) || "it has no exact value, and the study samples nothing for it";
}

// The view's series, and the cells along the chosen axis.
function shownLine() {
  const axis = study.axes[x] ?? { name: "", values: [""] };
  const places = axis.values.map((_, k) => at.map((position, j) => (j === x ? k : position)));
  const isChosenTest = (series) =>
    series.alternative === alternative && series.approximation === approximation;
  const members = (view?.series ?? [])
    .map((name) => study.series[name])
    .filter((series) => !view.sizes || isChosenTest(series));
  return { axis, places, cells: places.map((place) => cellNumber(place)), members };
}

function nameOf(series) {
  return series.level ? `level ${levelName(series.level)}` : series.name;
}

// Whether a level's sizes mean anything on this line: they are exact, or the draws are enough.
function isResolved(series, cells) {
  const isExact = cells.some((cell) => series.kinds[cell] === "x");
  return !series.level || isExact || series.level * study.draws >= study.fewestBeyond;
}

// The height of an entry on the chart. Noise is drawn at its upper limit.
function height(series, e) {
  return (KINDS[e.kind].dash ? e.value : e.high) / (series.level ?? 1);
}

function hovering(series, entries) {
  const words = (e) => `${nameOf(series)}: ${e.text} (${e.about})`;
  return {
    customdata: entries.map((e) => e && words(e)),
    hovertext: entries.map((e) => e && escaped(words(e))),
    hoverinfo: "text",
  };
}

// Plotly's traces of a series: one for each kind of entry, and one for those that are `tooLow`.
function traces(series, colour, xs, cells, tooLow) {
  const entries = cells.map((cell) => entry(series, cell));
  const unit = series.level ?? 1;
  const shared = { name: escaped(nameOf(series)), legendgroup: series.name, x: xs };
  const found = [];
  for (const [kind, look] of Object.entries(KINDS)) {
    const ours = entries.map((e) => (e?.kind === kind && !tooLow(height(series, e)) ? e : null));
    if (!ours.some(Boolean)) continue;
    const each = (f) => ours.map((e) => e && f(e));
    const bars = {
      array: each((e) => (e.high - e.value) / unit),
      arrayminus: each((e) => (e.value - e.low) / unit),
      color: colour, thickness: 1, width: 0,
    };
    found.push({
      ...shared,
      ...hovering(series, ours),
      y: each((e) => height(series, e)),
      mode: look.dash ? "lines+markers" : "markers",
      line: { color: colour, dash: look.dash, width: kind === "g" ? 3 : 1.5 },
      marker: { color: colour, symbol: look.symbol, size: xs.length > 80 ? 4 : 8 },
      error_y: kind === "e" ? bars : { visible: false },
    });
  }
  const low = entries.map((e) => (e && tooLow(height(series, e)) ? e : null));
  if (low.some(Boolean)) {
    found.push({
      ...shared,
      ...hovering(series, low),
      y: low.map((e) => e && Math.max(sizeLevels().indexOf(series.level), 0)),
      yaxis: "y2",
      mode: "markers",
      marker: { color: colour, symbol: "x", size: 7 },
    });
  }
  return found.map((trace, k) => ({ ...trace, showlegend: k === 0 }));
}

// The trace that marks the points with no value, and says why.
function missingTrace(xs, reasons) {
  return {
    name: "no value", legendgroup: "no value", x: xs, y: reasons.map((why) => why && 0.5), yaxis: "y3",
    mode: "text", text: reasons.map((why) => why && "?"), showlegend: false,
    textfont: { size: 18, color: "#666" },
    customdata: reasons.map((why) => why && `No value: ${why}`),
    hovertext: reasons.map((why) => why && escaped(`No value: ${why.slice(0, 70)}`)),
    hoverinfo: "text",
  };
}

// The text of a tick, which has one significant digit.
function tickText(value) {
  return value < 1e-4 || value >= 1e7 ? value.toExponential(0) : String(value);
}

// Powers of ten label a long logarithmic axis; a short one needs the numbers between.
function logTicks(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
  if (high - low > 2.5) return { dtick: Math.ceil((high - low) / 7) };
  const powers = [-1, 0, 1, 2, 3].map((k) => Math.floor(low) + k);
  const tickvals = powers.flatMap((k) => [1, 2, 5].map((m) => Number(`${m}e${k}`)));
  return { tickvals, ticktext: tickvals.map(tickText) };
}

function xAxis(axis, xs, isNumeric) {
  const isLog = isNumeric && xs[0] > 0 && xs.at(-1) >= 30 * xs[0];
  const few = xs.filter((_, k) => k % Math.ceil(xs.length / 8) === 0);
  const label = (value) => escaped(valueText(isNumeric ? value : axis.values[value]).slice(0, 20));
  return {
    title: { text: escaped(axis.name) }, type: isLog ? "log" : "linear", exponentformat: "power",
    automargin: true, zeroline: false, fixedrange: true,
    ...(isLog ? logTicks(xs) : {}),
    ...(isNumeric && xs.length > 5 ? {} : { tickvals: few, ticktext: few.map(label) }),
  };
}

function colourOf(series, k, count) {
  if (series.level) return LEVEL_COLOURS[k % LEVEL_COLOURS.length];
  if (series.colour?.startsWith("#")) return series.colour;
  return SPARE_COLOURS[((k + 1) % count) % SPARE_COLOURS.length];
}

// Draw the chosen view along the chosen axis, and write its caption.
function draw() {
  const { axis, cells, members } = shownLine();
  const isNumeric = axis.values.every((value) => typeof value === "number");
  const xs = isNumeric ? axis.values : axis.values.map((_, k) => k);
  const resolved = members.filter((series) => isResolved(series, cells));
  const shown = resolved.length ? resolved : members;
  const points = shown.flatMap((series) => cells.map((cell) => [series, entry(series, cell)]))
    .filter(([, e]) => e);
  const ys = points.map(([series, e]) => height(series, e));
  const isSize = Boolean(view?.sizes);
  const onScale = ys.filter((y) => y > (isSize ? LEAST_RATIO : 0));
  const isWide = Math.max(...onScale) > 8 * Math.min(...onScale);
  const isLog = isSize || (ys.every((y) => y >= 0) && isWide);
  const tooLow = (y) => isLog && y <= (isSize ? LEAST_RATIO : 0);
  const data = members.flatMap((series, k) =>
    traces(series, colourOf(series, k, members.length), xs, cells, tooLow)
      .map((trace) => ({ ...trace, visible: shown.includes(series) || "legendonly" })));
  const lacks = (cell) => shown.some((series) => !entry(series, cell));
  const reasons = cells.map((cell) => (lacks(cell) ? whyMissing(cell) : null));
  const isEmpty = (cell) => !shown.some((series) => entry(series, cell));
  if (cells.some(isEmpty)) {
    data.push(missingTrace(xs, reasons.map((why, k) => (isEmpty(cells[k]) ? why : null))));
  }
  // What is too low for a logarithmic scale lies in a strip of its own, below that scale.
  const hasStrip = data.some((trace) => trace.yaxis === "y2");
  const levels = isSize ? sizeLevels().length : 1;
  const chosenX = xs[at[x] ?? 0];
  const below = { layer: "below", line: { width: 0 } };
  const band = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: 1 / study.factor, y1: study.factor };
  const marked = { type: "line", x0: chosenX, x1: chosenX, yref: "paper", y0: 0, y1: 1 };
  Plotly.react("chart", data, {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: 13 },
    hovermode: "closest",
    dragmode: false,
    showlegend: true,
    legend: { orientation: "h", yanchor: "bottom", y: 1.01, x: 0 },
    xaxis: { ...xAxis(axis, xs, isNumeric), anchor: hasStrip ? "y2" : "y" },
    yaxis: {
      domain: [hasStrip ? 0.2 : 0, 1],
      type: isLog ? "log" : "linear", exponentformat: "power", automargin: true, fixedrange: true,
      title: { text: isSize ? "true size / level" : "" },
      ...(isLog ? logTicks(isSize ? [...onScale, 0.5, 2] : onScale) : {}),
    },
    yaxis2: {
      domain: [0, 0.14], range: [-1, levels], tickvals: [(levels - 1) / 2], ticktext: [isSize ? "≈ 0" : "0"],
      showgrid: false, zeroline: false, fixedrange: true,
    },
    yaxis3: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: [
      ...(isSize ? [{ ...band, ...below, fillcolor: "#ddd" }] : []),
      { ...marked, ...below, line: { color: "#f0c060", width: 3 } },
    ],
  }, { displayModeBar: false, responsive: true });
  const kinds = new Set(points.map(([, e]) => KINDS[e.kind]));
  const marks = [...kinds].map(({ mark, name }) => `${mark} ${name}`);
  if (ys.some(tooLow)) marks.push(`✕ exactly 0${isSize ? ", or off the scale" : ""}`);
  byId("caption").textContent = [
    captionOfView(members),
    marks.length ? `${marks.join(", ")}.` : "",
    shown.length < members.length ? "The draws cannot resolve the pale levels: click one to add it." : "",
    captionOfGaps(axis, reasons),
  ].filter(Boolean).join(" ");
}

function captionOfView(members) {
  if (!view) return "There is nothing to draw.";
  const place = study.axes.length > 1 ? `, at ${coordinates(at, x)}` : "";
  const title = `The chart: ${view.title}${place}.`;
  if (view.single) return `${title} It is: ${members[0].meaning}.`;
  if (!view.sizes) return title;
  const test = `the ${study.tests[alternative]} test, by the ${study.laws[approximation]}`;
  return `${title} It is ${test}. The grey band is a factor of ${study.factor}.`;
}

// The sentence on the first point that lacks a value.
function captionOfGaps(axis, reasons) {
  const first = reasons.findIndex(Boolean);
  if (first < 0) return "";
  const others = reasons.filter(Boolean).length - 1;
  const where = axis.name ? ` at ${axis.name} = ${valueText(axis.values[first])}` : "";
  return `A value is missing${where}${others ? ` and ${others} more` : ""}: ${reasons[first].slice(0, 160)}.`;
}

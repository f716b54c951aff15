// The chosen cell: its mark in the verdict, its remarks and its tables.

// The elements of a titled table, or none if it has no rows. A field is a text or an `entry`.
// The first fields of the rows are the page's own words, unless they are `usersNames`.
function table(title, head, rows, usersNames = false) {
  if (!rows.length) return [];
  const words = { className: usersNames ? "" : "words" };
  const field = (value, k) =>
    k ? element("td", { className: value?.kind ?? "" }, value?.text ?? value ?? "") : element("th", words, value);
  const header = element("tr", {}, ...head.map((text) => element("th", words, text)));
  const body = rows.map((row) => element("tr", { className: row.className ?? "" }, ...row.map(field)));
  const made = element("table", {}, element("thead", {}, header), element("tbody", {}, ...body));
  const box = element("div", { className: "scroll", tabIndex: 0 }, made);
  box.setAttribute("aria-label", title);
  box.setAttribute("role", "region");
  return [element("div", {}, element("h4", { className: "words" }, title), box)];
}

// The table of Λ or Σ in a cell.
function matrix(title, cells, cell) {
  const texts = cells[cell] ? cells[cell].split("|") : [];
  const size = Math.sqrt(texts.length);
  const { distinct, which } = study.columns;
  const names = Array.from({ length: size }, (_, k) => distinct[which[cell * study.width + k]] || `${k + 1}`);
  const rows = names.map((name, i) => [name, ...names.map((_, j) => texts[i * size + j])]);
  return table(`${title} (${study.fitted ? "fitted or declared" : "exact"})`, ["", ...names], rows, true);
}

// The rows of those of some series that have a value in the cell.
function rowsOf(members, cell) {
  const known = members.filter((series) => entry(series, cell));
  const best = study.best.distinct[study.best.which[cell]];
  return known.map((series) => {
    const e = entry(series, cell);
    const isOfChances = ["kolmogorov", "convex_distance"].includes(series.bounds);
    if (isOfChances && e.value >= 1) return [series.name, e, "says nothing"];
    return [series.name, e, series.variable === best ? `${e.about}, the best` : e.about];
  });
}

// Each distance, and below it the bounds on it, from the least.
function boundsRows(all, cell) {
  return Object.entries(study.distances).flatMap(([name, title]) => {
    const [distance] = rowsOf(all.filter((series) => series.variable === name), cell);
    const bounds = rowsOf(all.filter((series) => series.bounds === name), cell);
    bounds.sort(([, a], [, b]) => a.value - b.value);
    const lead = distance ?? (bounds.length ? [title, "", "not known"] : null);
    return lead ? [lead, ...bounds.map((row) => Object.assign(row, { className: "bound" }))] : [];
  });
}

function sizesTable(cell) {
  const sizes = sizeSeries().filter((series) => series.approximation === approximation);
  const alternatives = [...new Set(sizes.map((series) => series.alternative))];
  const size = (level, name) => entry(sizes.find((s) => s.level === level && s.alternative === name), cell);
  const rows = (sizes.length ? sizeLevels() : [])
    .map((level) => [levelName(level), ...alternatives.map((name) => size(level, name))])
    .filter(([, ...entries]) => entries.some(Boolean));
  const head = ["level", ...alternatives.map((name) => `${study.tests[name]} test`)];
  return table(`True sizes, by the ${study.laws[approximation]}`, head, rows);
}

function criticalTable(cell) {
  const rows = study.critical
    .map((row) => [levelName(row.level), ...row.texts.map((texts) => texts.split("|")[cell])])
    .filter(([, ...values]) => values.some((text) => text !== "-"));
  const head = ["level", "at most (lower test)", "at least (upper test)", "at most (two-sided)", "at least (two-sided)"];
  return table("True critical values: reject where the statistic is", head, rows);
}

function remarks(cell) {
  const texts = Object.keys(study.texts).map((title) => [title, remark(title, cell)]);
  if (study.rare[cell] === "1") texts.push(["Rare", "too few events to trust a normal law or the estimates"]);
  return texts
    .filter(([, text]) => text && text !== "ok")
    .map(([title, text]) => element("p", {}, element("b", { className: "words" }, title), `: ${text}`));
}

// Fill in the chosen cell's remarks and tables.
function describeCell() {
  const cell = cellNumber(at);
  const shownH = study.series[view?.series[0]]?.h ?? study.h;
  const all = Object.values(study.series).filter((series) => !series.h || series.h === shownH);
  const isPaired = (series) => (series.bounds ?? series.variable) in study.distances;
  const others = (...groups) => rowsOf(all.filter((s) => groups.includes(s.group) && !isPaired(s)), cell);
  const head = ["", "value", "kind"];
  byId("cell-title").textContent = `The cell ${coordinates(at)}`;
  byId("remarks").replaceChildren(...remarks(cell));
  byId("tables").replaceChildren(
    ...table("Each distance, and its bounds", head, boundsRows(all, cell)),
    ...sizesTable(cell),
    ...criticalTable(cell),
    ...table("Shape, other laws and joint tests", head, others("truth", "bounds")),
    ...table("Terms", head, others("terms")),
    ...matrix("Λ", study.matrices.Lambda, cell),
    ...matrix("Σ", study.matrices.Sigma, cell),
  );
}

// Mark the verdict's row that holds the chosen cell, and bring it into view in its own box.
function markVerdict(verdict) {
  const chosen = new Map(study.axes.map((axis, k) => [axis.name, axis.values[at[k]]]));
  const names = [...verdict.querySelectorAll("thead .label")].map((th) => th.textContent);
  // A row's label has ten digits, and commas.
  const holds = (th, value) => typeof value === "string"
    ? th.textContent === value
    : Number(th.textContent.replaceAll(",", "")) === Number(value.toPrecision(10));
  for (const row of verdict.querySelectorAll("tbody tr")) {
    const isChosen = names.every((name, k) => holds(row.cells[k], chosen.get(name)));
    row.setAttribute("aria-current", isChosen);
    const box = row.closest(".scroll");
    if (isChosen) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  }
}

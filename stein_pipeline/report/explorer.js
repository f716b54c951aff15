// The controls, and the view that they choose. That view is kept in the page's address, after its
// "#", so that reloading, Back and a link all lead to it.

const sources = [...document.querySelectorAll("script.study")];
const verdicts = [...document.querySelectorAll(".verdict")];
const studyNames = [...byId("study").options].map((option) => option.value);
let study, view, x, at, alternative, approximation;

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

function sizeSeries() {
  return Object.values(study.series).filter((series) => series.group === "sizes");
}

function sizeLevels() {
  return [...new Set(sizeSeries().map((series) => series.level))];
}

// What the reader has chosen so far. A choice that this study lacks is kept for the next.
function choices() {
  return new URLSearchParams(location.hash.slice(1));
}

function choose(changes) {
  const all = choices();
  for (const [key, value] of Object.entries(changes)) all.set(key, value);
  history.pushState(null, "", `#${all}`);
  show();
}

function axisKey(axis) {
  return `at.${axis.name}`;
}

// Offer the values that any size has for `key`.
function offerTests(key, labels) {
  const held = [...new Set(sizeSeries().map((series) => series[key]))];
  byId(key).replaceChildren(...held.map((name) => new Option(labels[name], name)));
  byId(key).disabled = !held.length;
}

// Read the k-th study's data, and fill the controls with what it offers.
function loadStudy(k) {
  study = JSON.parse(sources[k].textContent);
  const groups = [...new Set(study.views.map((other) => other.group))];
  byId("quantity").replaceChildren(...groups.map((label) => {
    const members = study.views.filter((other) => other.group === label);
    return element("optgroup", { label }, ...members.map(({ title }) => new Option(title, title)));
  }));
  byId("along").replaceChildren(...study.axes.map(({ name }) => new Option(name, name)));
  byId("along").disabled = !study.axes.length;
  offerTests("alternative", study.tests);
  offerTests("approximation", study.laws);
  byId("axes").replaceChildren(...study.axes.map((axis, j) => {
    const options = axis.values.map((value) => new Option(valueText(value), value));
    const select = element("select", { id: `axis-${j}`, autocomplete: "off" }, ...options);
    select.addEventListener("change", () => choose({ [axisKey(axis)]: select.value }));
    return element("label", {}, element("span", {}, axis.name), select);
  }));
  byId("left-out").textContent = study.leftOut;
  verdicts.forEach((verdict, j) => { verdict.hidden = j !== k; });
}

// Set a control to the first of the values that it offers, or else to its first. Return its index.
function setControl(id, ...values) {
  const offered = [...byId(id).options].map((option) => option.value);
  const found = values.map((value) => offered.indexOf(String(value))).find((k) => k >= 0);
  byId(id).selectedIndex = found ?? 0;
  return found ?? 0;
}

// Bring the whole page up to date with its address.
function show() {
  const chosen = choices();
  const k = setControl("study", chosen.get("study"));
  if (study?.name !== studyNames[k]) loadStudy(k);
  view = study.views[setControl("quantity", chosen.get("quantity"))];
  x = setControl("along", chosen.get("along"), study.axes[study.x]?.name);
  at = study.axes.map((axis, j) => setControl(`axis-${j}`, chosen.get(axisKey(axis)), axis.values[study.at[j]]));
  setControl("alternative", chosen.get("alternative"), study.alternative);
  setControl("approximation", chosen.get("approximation"), "reference");
  alternative = byId("alternative").value;
  approximation = byId("approximation").value;

  const line = coordinates(at, study.along);
  byId("answer-of").textContent = `In sentences${line ? `, at ${line}` : ""}`;
  byId("answer").textContent = study.answers[cellNumber(at, study.along)];
  byId("readout").textContent = "";
  byId("link").href = `#${wholeView()}`;
  draw();
  describeCell();
  markVerdict(verdicts[k]);
  explainTerms(byId("figure"));
  explainTerms(byId("cell"));
}

// Every control's value, for a link that does not depend on the defaults.
function wholeView() {
  const controls = ["study", "quantity", "along", "alternative", "approximation"];
  return new URLSearchParams([
    ...controls.map((id) => [id, byId(id).value]),
    ...study.axes.map((axis, k) => [axisKey(axis), axis.values[at[k]]]),
  ]);
}

for (const id of ["quantity", "along"]) {
  byId(id).addEventListener("change", ({ target }) => choose({ [id]: target.value }));
}
byId("study").addEventListener("change", ({ target }) => choose({ study: target.value }));
// These two belong to the view of the sizes, and so turn to it.
for (const id of ["alternative", "approximation"]) {
  byId(id).addEventListener("change", ({ target }) => {
    choose({ [id]: target.value, quantity: study.views.find((other) => other.sizes).title });
  });
}
// A link within the page must leave the view in the address.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const target = document.querySelector(link.hash);
    target.open = true;
    target.scrollIntoView();
  });
}
// A browser may put old values back into the controls after the script has run.
for (const name of ["popstate", "pageshow"]) window.addEventListener(name, show);

for (const part of document.querySelectorAll(".scripted")) part.hidden = false;
for (const part of document.querySelectorAll(".verdict, .details")) explainTerms(part);
show();
byId("chart").on("plotly_hover", ({ points: [point] }) => {
  const place = at.map((position, k) => (k === x ? point.pointIndex : position));
  byId("readout").textContent = `${coordinates(place)}. ${point.customdata}`;
});
byId("chart").on("plotly_click", ({ points: [point] }) => {
  const axis = study.axes[x];
  if (axis) choose({ [axisKey(axis)]: axis.values[point.pointIndex] });
});

// Taking a view away: its numbers as CSV, and its chart as SVG.

// A field of a CSV file. A user's text comes from report/data.py, ready for a spreadsheet.
function csvField(value) {
  const text = String(value ?? "");
  return /[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// A row for each series of the view at each point of the line, with the reason for a missing value.
function viewAsCsv() {
  const { places, cells, members } = shownLine();
  const rows = [[...study.axes.map((axis) => axis.name), "quantity", "value", "low", "high", "kind"]];
  for (const series of members) {
    places.forEach((place, k) => {
      const where = study.axes.map((axis, j) => (axis.fields ?? axis.values)[place[j]]);
      const e = entry(series, cells[k]);
      const hasInterval = e?.hasError && !"gx".includes(e.kind);
      const ends = hasInterval ? [e.low, e.high].map((end) => Number(end.toPrecision(6))) : ["", ""];
      rows.push([...where, series.name, e?.value, ...ends, e?.about ?? `no value: ${whyMissing(cells[k])}`]);
    });
  }
  return rows.map((row) => `${row.map(csvField).join(",")}\n`).join("");
}

function save(address, ending) {
  const name = `${study.name} ${view?.title ?? ""}`.replace(/[^\p{L}\p{N}]+/gu, "-");
  element("a", { href: address, download: `${name}.${ending}` }).click();
}

byId("csv").addEventListener("click", () => {
  save(`data:text/csv;charset=utf-8,${encodeURIComponent(viewAsCsv())}`, "csv");
});
byId("svg").addEventListener("click", async () => {
  const { data, layout, clientWidth: width, clientHeight: height } = byId("chart");
  const title = { text: escaped(`${study.name}: ${coordinates(at, x)}`), font: { size: 13 }, y: 0.99 };
  const titled = { ...layout, title, margin: { ...layout.margin, t: 90, r: 70 } };
  titled.xaxis = { ...layout.xaxis, ticklabeloverflow: "allow" };
  save(await Plotly.toImage({ data, layout: titled }, { format: "svg", width, height: height + 40 }), "svg");
});
byId("link").addEventListener("click", (event) => {
  event.preventDefault();
  const say = (words) => () => { byId("readout").textContent = words; };
  const byHand = say(`The link is ${byId("link").href}`);
  if (navigator.clipboard) {
    navigator.clipboard.writeText(byId("link").href).then(say("The link is copied."), byHand);
  } else {
    byHand();
  }
});

// What can be taken from the page: CSV files, a picture, and a print.
// A spreadsheet runs text that starts like a formula, quoted or not, unless an apostrophe precedes it.
const FORMULA = /^(?![-+]?[\d.]*$)[-+=@\t\r]/;
const PAPER_WIDTH = 680;
const CSV_HEADINGS = { from: "window_from", estimate: "estimated_mean" };

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = FORMULA.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function download(name, suffix, href) {
  const file = `${data.title} ${name}`.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 80);
  Object.assign(document.createElement("a"), { href, download: `${file}.${suffix}` }).click();
}

function saveCsv(name, rows) {
  const text = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })); // the mark tells Excel it is UTF-8
  download(name, "csv", href);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function saveList(order) {
  const rows = order.map((series) => [...data.charts[series].names, ...data.columns.map((column) => column.values[series])]);
  saveCsv("list", [[...data.ids, ...data.columns.map((column) => column.name)], ...rows]);
}

function saveSteps(name, charts) {
  const columns = Object.keys(charts[0].windows[0]).filter((column) => column !== "x" && column !== "actual");
  if (charts.some((chart) => chart.actual.y.length)) columns.unshift("actual");
  if (charts.some((chart) => chart.windows.length > 1)) columns.unshift("from");
  const headings = columns.map((column) => CSV_HEADINGS[column] ?? column);
  const cell = (step, column) => (column === "from" ? isoStamp(step.from) : step[column]);
  const rows = charts.flatMap((chart) =>
    stepsOf(chart).map((step) => [...chart.names, isoStamp(step.stamp), ...columns.map((column) => cell(step, column))]),
  );
  saveCsv(name, [[...data.ids, data.time, ...headings], ...rows]);
}

async function savePicture(name) {
  const { data: traces, layout } = byId("chart");
  const title = { text: plain(`${name}: ${data.title.toLowerCase()}`), x: 0.02, y: 0.97, yanchor: "top" };
  const figure = { data: traces, layout: { ...layout, title, margin: { ...layout.margin, t: 110 } } };
  download(name, "png", await Plotly.toImage(figure, { width: 1100, height: 600, scale: 1.5 }));
}

function fitCharts(width) {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    if (chart.clientWidth) Plotly.relayout(chart, { width: width ?? chart.clientWidth });
  }
}
addEventListener("beforeprint", () => fitCharts(PAPER_WIDTH));
addEventListener("afterprint", () => fitCharts());
addEventListener("resize", () => {
  if (!matchMedia("print").matches) fitCharts();
});

"use strict";
// Users' text reaches the page only through textContent, or through `plain` where Plotly draws it.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [INK, BLUE, ORANGE, GREY, RED] = ["#30343b", "#1f6fc4", "#d9701a", "#868d98", "#c62828"];
const EFFECT_COLOURS = ["#2a9d8f", "#9467bd", "#e3b505", "#e377c2", "#8c564b", "#17becf", "#7f9c2b", "#7f7f7f"];
const ROWS_AT_ONCE = 200;
const state = { column: data.columns.find((column) => column.sorted), descending: true, order: [], chosen: null };

// The list

const digits = (value, options) => value.toLocaleString("en-US", options);
const FORMATS = {
  text: String,
  stamp: String,
  ratio: (value) => value.toFixed(2),
  share: (value) => digits(value, { style: "percent" }),
  change: (value) =>
    digits(value, { style: "percent", signDisplay: "exceptZero", maximumFractionDigits: Math.abs(value) < 0.01 ? 1 : 0 }),
  number(value) {
    const size = Math.abs(value);
    if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
    return digits(value, size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
  },
};
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const searchable = data.charts.map((chart) => folded(chart.names.join(" ")));
const collator = new Intl.Collator(undefined, { numeric: true });

function compare(first, second) {
  const [a, b] = [state.column.values[first], state.column.values[second]];
  if (a === null || b === null) return (a === null) - (b === null);
  return (typeof a === "string" ? collator.compare(a, b) : a - b) * (state.descending ? -1 : 1);
}

function showList() {
  const words = folded(byId("search").value).split(/\s+/);
  const wanted = (series) =>
    words.every((word) => searchable[series].includes(word)) &&
    (!byId("marked").checked || data.marked.values[series]);
  state.order = [...data.charts.keys()].filter(wanted);
  if (state.column) state.order.sort(compare);
  data.columns.forEach((column, at) => {
    const direction = state.descending ? "descending" : "ascending";
    byId("head").cells[at].setAttribute("aria-sort", column === state.column ? direction : "none");
  });
  byId("count").textContent = `${digits(state.order.length)} of ${digits(data.charts.length)}`;
  byId("rows").replaceChildren();
  byId("scroller").scrollTop = 0;
  addRows();
  if (state.order.length) choose(0);
}

function addRows() {
  const first = byId("rows").rows.length;
  for (const series of state.order.slice(first, first + ROWS_AT_ONCE)) {
    const row = byId("rows").insertRow();
    row.onclick = () => choose(row.sectionRowIndex);
    for (const column of data.columns) {
      const [cell, value] = [row.insertCell(), column.values[series]];
      cell.textContent = value === null ? "–" : FORMATS[column.format](value);
      cell.className = column.format;
      if (column.format === "text") cell.title = value;
      if (column.marks && data.marked.values[series]) cell.classList.add("marked");
    }
  }
}

function choose(place) {
  if (place >= byId("rows").rows.length) addRows();
  byId("rows").querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  byId("rows").rows[place].setAttribute("aria-selected", "true");
  if (state.chosen !== state.order[place]) {
    state.chosen = state.order[place];
    draw(data.charts[state.chosen], false);
  }
}

// The chart

const plain = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
// Totals stand apart: a line would make a partial period look like a fall.
const APART = data.totals ? { mode: "markers" } : {};
const hover = (label) => `${plain(label)}: %{y:,.7~r}<extra></extra>`;

function line(name, x, y, color, more = {}) {
  // A value with no neighbour has no line to show it.
  const size = y.map((_, at) => (data.totals || (y[at - 1] ?? y[at + 1] ?? null) === null ? 7 : 0));
  const { dash, width = 1.4, ...rest } = more;
  const mode = size.some(Boolean) ? "lines+markers" : "lines";
  const marker = { size, color, opacity: 1, line: { width: 0 } };
  return { name, x, y, mode, marker, line: { color, width, dash }, hovertemplate: hover(name), ...rest };
}

function band([name, low, high], rank, window, x) {
  const color = `rgba(31, 111, 196, ${0.16 + 0.1 * rank})`;
  const customdata = x.map((_, at) => [window[low][at], window[high][at]]);
  const hovertemplate = `${name}: %{customdata[0]:,.7~r} to %{customdata[1]:,.7~r}<extra></extra>`;
  if (data.totals || x.length === 1) {
    const array = customdata.map(([bottom, top]) => top - bottom);
    const error_y = { array, arrayminus: array.map(() => 0), color, thickness: 14, width: 0 };
    const marker = { color, symbol: "line-ew", size: 1, line: { width: 0 } };
    return [
      { name, x, y: window[low], mode: "markers", marker, error_y, customdata, hovertemplate, showlegend: false },
      { name, x: [null], y: [null], mode: "markers", marker: { color, symbol: "square", size: 12 } },
    ];
  }
  const edge = { name, x, mode: "lines", line: { width: 0, color } };
  return [
    { ...edge, y: window[low], hoverinfo: "skip", showlegend: false },
    { ...edge, y: window[high], fill: "tonexty", fillcolor: color, customdata, hovertemplate },
  ];
}

function windowTraces(window) {
  const x = data.axes[window.x];
  const traces = data.bands.flatMap((own, rank) => band(own, rank, window, x));
  for (const [column, name, color, dash] of [
    ["seasonal_naive", "Seasonal Naive", "#2e8b57", "dash"],
    ["baseline", "baseline", GREY, "dash"],
    ["mean", "mean", "#0b3a6b", "dot"],
  ]) {
    if (window[column]) traces.push(line(name, x, window[column], color, { dash, ...APART }));
  }
  const look = window.anomaly ? { width: 1 } : { width: 2.2, ...APART };
  traces.push(line(window.anomaly ? "expected" : "median", x, window.predictions, BLUE, look));
  Object.entries(data.effects).forEach(([column, label], at) => {
    const marker = { color: EFFECT_COLOURS[at % EFFECT_COLOURS.length] };
    const bars = { type: "bar", yaxis: "y2", x, y: window[column], marker, hovertemplate: hover(label) };
    if (window[column].some(Boolean)) traces.push({ name: `effect of ${plain(label)}`, ...bars });
  });
  return traces;
}

function anomalyTrace(window, actual) {
  const flagged = (values) => values.filter((_, at) => window.anomaly[at]);
  return {
    name: "anomaly",
    x: flagged(data.axes[window.x]),
    y: flagged(actual.y),
    customdata: flagged(window.score),
    mode: "markers",
    marker: { color: RED, size: 11, symbol: "circle-open", line: { width: 2 } },
    hovertemplate: "anomaly, score %{customdata:.1f}<extra></extra>",
  };
}

function partialNotes(window) {
  const top = window[data.bands[0]?.[2] ?? "predictions"];
  return data.axes[window.x]
    .map((x, at) => ({ x, y: top[at], text: "partial" }))
    .filter((_, at) => window.partial?.[at])
    .map((note) => ({ ...note, showarrow: false, yanchor: "bottom", font: { size: 11, color: GREY } }));
}

function draw(chart, whole) {
  const { history, actual, windows } = chart;
  const [first] = windows;
  const from = whole ? 0 : -chart.recent;
  const traces = [
    line("history", data.axes[history.x].slice(from), history.y.slice(from), INK),
    ...windows.flatMap(windowTraces),
    line("actual", data.axes[actual.x], actual.y, first.anomaly ? INK : ORANGE, APART),
    ...(first.anomaly ? [anomalyTrace(first, actual)] : []),
  ].filter((trace) => trace.x.length);
  const listed = new Set();
  for (const trace of traces) {
    trace.legendgroup = trace.name;
    trace.showlegend ??= !listed.has(trace.name);
    if (trace.showlegend) listed.add(trace.name);
  }
  const explained = traces.some((trace) => trace.yaxis);
  const grid = { gridcolor: "#eceef1", zerolinecolor: "#c9cdd4", automargin: true, exponentformat: "SI" };
  const rule = { type: "line", yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1, dash: "dot" } };
  const origins = first.anomaly || data.totals ? [] : windows.map((window) => data.axes[window.x][0]);
  const layout = {
    margin: { l: 50, r: 36, t: 40, b: 40 },
    modebar: { orientation: "v" },
    font: { family: "system-ui, sans-serif", color: INK },
    hovermode: "x unified",
    barmode: "relative",
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...grid, type: data.dated ? "date" : "linear", title: { text: plain(data.time) }, anchor: explained ? "y2" : "y" },
    yaxis: { ...grid, domain: [explained ? 0.34 : 0, 1], title: { text: data.totals }, range: chart.view },
    ...(explained && { yaxis2: { ...grid, domain: [0, 0.28], title: { text: "Effects" } } }),
    shapes: origins.map((x) => ({ ...rule, x0: x, x1: x })),
    annotations: windows.flatMap(partialNotes),
  };
  byId("name").textContent = chart.names.filter(Boolean).join(" · ");
  byId("recent").hidden = byId("all").hidden = !history.y.length;
  const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]];
  const config = { responsive: true, displaylogo: false, showTips: false, doubleClick: "autosize", modeBarButtons };
  Plotly.newPlot("chart", traces, layout, config);
}

// The controls

document.title = byId("title").textContent = `Falcon-X ${data.title.toLowerCase()}`;
byId("summary").textContent = data.summary.join(" ");
byId("list").hidden = data.charts.length === 1 && !data.marked;
for (const column of data.columns) {
  const cell = byId("head").appendChild(document.createElement("th"));
  cell.className = column.format;
  cell.title = column.hint ?? "";
  cell.appendChild(document.createElement("button")).textContent = column.name;
  cell.onclick = () => {
    state.descending = column === state.column ? !state.descending : column.format !== "text";
    state.column = column;
    showList();
  };
}
if (data.marked) {
  byId("filter").hidden = false;
  byId("filter").lastElementChild.textContent = `${data.marked.label} (${digits(data.marked.values.filter(Boolean).length)})`;
}
byId("search").oninput = byId("marked").onchange = showList;
byId("recent").onclick = () => draw(data.charts[state.chosen], false);
byId("all").onclick = () => draw(data.charts[state.chosen], true);
byId("scroller").onscroll = ({ target }) => {
  if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) addRows();
};
document.onkeydown = (event) => {
  const place = state.order.indexOf(state.chosen) + { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!(place in state.order)) return;
  event.preventDefault();
  choose(place);
  byId("rows").rows[place].scrollIntoView({ block: "nearest" });
};
showList();

// The chart of one series, and that of a backtest's error by step ahead.
const [INK, BLUE, ORANGE, GREY, RED, GREEN] = ["#30343b", "#1f6fc4", "#d9701a", "#868d98", "#c62828", "#2e8b57"];
const EFFECT_COLOURS = ["#2a9d8f", "#9467bd", "#e3b505", "#e377c2", "#8c564b", "#17becf", "#7f9c2b", "#7f7f7f"];
const SIDE_LINES = [
  ["seasonal_naive", "Seasonal Naive", GREEN, "dash"],
  ["baseline", "baseline", GREY, "dash"],
  ["mean", "mean", "#0b3a6b", "dot"],
];
// Totals stand apart: a line would make a partial period look like a fall.
const APART = data.totals ? { mode: "markers" } : {};
const GRID = { gridcolor: "#eceef1", zerolinecolor: "#c9cdd4", automargin: true, exponentformat: "SI" };
const LOOK = {
  font: { family: "system-ui, sans-serif", color: INK },
  hovermode: "x unified",
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", tracegroupgap: 0 },
};
const narrow = matchMedia("screen and (max-width: 860px)");
const byTouch = () => narrow.matches || matchMedia("(pointer: coarse)").matches;

function line(name, x, y, color, more = {}) {
  // A value with no neighbour has no line to show it.
  const size = y.map((_, at) => (data.totals || (y[at - 1] ?? y[at + 1] ?? null) === null ? 7 : 0));
  const { dash, width = 1.4, ...rest } = more;
  const mode = size.some(Boolean) ? "lines+markers" : "lines";
  return { name, x, y, mode, marker: { size, color, opacity: 1, line: { width: 0 } }, line: { color, width, dash }, ...rest };
}

function band([name, low, high], rank, window, x) {
  const color = `rgba(31, 111, 196, ${0.16 + 0.1 * rank})`;
  if (data.totals || x.length === 1) {
    const array = x.map((_, at) => window[high][at] - window[low][at]);
    const error_y = { array, arrayminus: array.map(() => 0), color, thickness: 14, width: 0 };
    const marker = { color, symbol: "line-ew", size: 1, line: { width: 0 } };
    return [
      { name, x, y: window[low], mode: "markers", marker, error_y, showlegend: false },
      { name, x: [null], y: [null], mode: "markers", marker: { color, symbol: "square", size: 12 } },
    ];
  }
  const edge = { name, x, mode: "lines", line: { width: 0, color } };
  return [
    { ...edge, y: window[low], showlegend: false },
    { ...edge, y: window[high], fill: "tonexty", fillcolor: color },
  ];
}

function windowTraces(window, number) {
  const x = data.axes[window.x];
  const traces = data.bands.flatMap((own, rank) => band(own, rank, window, x));
  for (const [column, name, color, dash] of SIDE_LINES) {
    if (window[column]) traces.push(line(name, x, window[column], color, { dash, ...APART }));
  }
  const look = window.anomaly ? { width: 1 } : { width: 2.2, ...APART };
  traces.push(line(window.anomaly ? "expected" : "median", x, window.predictions, BLUE, look));
  Object.entries(data.effects).forEach(([column, label], at) => {
    const bars = { type: "bar", yaxis: "y2", x, y: window[column], marker: { color: EFFECT_COLOURS[at % EFFECT_COLOURS.length] } };
    if (window[column].some(number.shows)) traces.push({ name: `effect of ${plain(label)}`, ...bars });
  });
  return traces;
}

/** A record for each forecast or judged step: its stamp, its window's first, its actual value and its columns. */
function stepsOf({ windows, actual }) {
  const happened = new Map(data.axes[actual.x].map((stamp, at) => [stamp, actual.y[at]]));
  return windows.flatMap(({ x, ...columns }) =>
    data.axes[x].map((stamp, at) => ({
      ...Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]])),
      stamp,
      from: data.axes[x][0],
      // By place where they can be: the hour that the clocks repeat has its stamp twice.
      actual: x === actual.x ? actual.y[at] : (happened.get(stamp) ?? null),
    })),
  );
}

function effectsOf(step, number) {
  const shown = Object.entries(data.effects).filter(([column]) => number.shows(step[column]));
  return shown.map(([column, label]) => `${label} ${step[column] > 0 ? "+" : ""}${number(step[column])}`);
}

/** The only trace that answers the mouse. Otherwise each trace would show its own nearest point, of any date. */
function readout(history, steps, number) {
  const points = new Map(history.x.map((stamp, at) => [stamp, { y: history.y[at], lines: [`actual: ${number(history.y[at])}`] }]));
  const counts = new Map();
  for (const { stamp } of steps) counts.set(stamp, (counts.get(stamp) ?? 0) + 1);
  for (const step of steps) {
    const lines = points.get(step.stamp)?.lines ?? [step.holiday, step.actual !== null && `actual: ${number(step.actual)}`];
    lines.push(
      step.anomaly && `anomaly, score ${step.score.toFixed(1)}`,
      counts.get(step.stamp) > 1 && !("anomaly" in step) && `in the window from ${when(step.from)}:`,
      `${"anomaly" in step ? "expected" : "median"}: ${number(step.predictions)}`,
      ...data.bands.map(([name, low, high]) => `${name}: ${number(step[low])} to ${number(step[high])}`),
      ...SIDE_LINES.map(([column, name]) => column in step && `${name}: ${number(step[column])}`),
      ...effectsOf(step, number),
    );
    points.set(step.stamp, { y: step.actual ?? step.predictions, lines });
  }
  const all = [...points.values()];
  const anyHeight = all.find((point) => point.y !== null)?.y;
  return {
    name: "readout",
    x: [...points.keys()],
    y: all.map((point) => point.y ?? anyHeight),
    text: all.map((point) => point.lines.filter(Boolean).map(plain).join("<br>")),
    hovertemplate: "%{text}<extra></extra>",
    mode: "lines",
    line: { width: 0 },
    showlegend: false,
  };
}

function anomalyTrace(steps) {
  const flagged = steps.filter((step) => step.anomaly);
  const size = flagged.map((step) => Math.min(4 * Math.sqrt(step.score), 26));
  const marker = { color: RED, size, opacity: 1, symbol: "circle-open", line: { width: 2 } };
  return { name: "anomaly", x: flagged.map((step) => step.stamp), y: flagged.map((step) => step.actual), mode: "markers", marker };
}

function notes(steps, number, pointed) {
  const top = data.bands[0]?.[2] ?? "predictions";
  const small = { text: "partial", showarrow: false, yanchor: "bottom", font: { size: 11, color: GREY } };
  const label = (step) => ({ text: `${plain(when(step.stamp))}: ${number(step.actual)}`, bgcolor: "#fff", arrowcolor: RED, standoff: 8 });
  const lean = (step) => ({ ax: 0, ay: step.actual > step.predictions ? 36 : -36 });
  return [
    ...steps.filter((step) => step.partial).map((step) => ({ x: step.stamp, y: step[top], ...small })),
    ...steps.filter((step) => String(step.stamp) === pointed).map((step) => ({ x: step.stamp, y: step.actual, ...label(step), ...lean(step) })),
  ];
}

/** `view` says how much history to hold (`whole`), which `range` of it to show, and the anomaly to point `at`. */
function draw(chart, steps, number, view) {
  const { actual, windows } = chart;
  const judged = Boolean(windows[0].anomaly);
  const from = view.whole ? 0 : -chart.recent;
  const history = { x: data.axes[chart.history.x].slice(from), y: chart.history.y.slice(from) };
  const traces = [
    line("history", history.x, history.y, INK),
    ...windows.flatMap((window) => windowTraces(window, number)),
    line("actual", data.axes[actual.x], actual.y, judged ? INK : ORANGE, APART),
    anomalyTrace(steps),
  ].filter((trace) => trace.x.length);
  const listed = new Set();
  for (const trace of traces) {
    Object.assign(trace, { legendgroup: trace.name, hoverinfo: "skip" });
    trace.showlegend ??= !listed.has(trace.name);
    if (trace.showlegend) listed.add(trace.name);
  }
  const explained = traces.some((trace) => trace.yaxis);
  const values = readout(history, steps, number);
  traces.push(values, ...(explained ? [{ ...values, yaxis: "y2", y: values.y.map(() => 0) }] : []));
  const rule = { type: "line", yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1, dash: "dot" } };
  const origins = judged || data.totals ? [] : windows.map((window) => data.axes[window.x][0]);
  const axis = { type: data.dated ? "date" : "linear", hoverformat: HOVER_DATE, range: view.range?.split(",") };
  const layout = {
    ...LOOK,
    // A narrow legend takes a row for every two names, which must not come out of the plot.
    height: (explained ? 500 : 400) + (narrow.matches ? 10 * listed.size : 0),
    margin: { l: 30, r: byTouch() ? 8 : 36, t: 40, b: 40 },
    dragmode: !byTouch() && "zoom", // a swipe scrolls the page
    modebar: { orientation: "v" },
    barmode: "relative",
    xaxis: { ...GRID, ...axis, title: { text: plain(data.time) }, anchor: explained ? "y2" : "y" },
    yaxis: { ...GRID, domain: [explained ? 0.3 : 0, 1], title: { text: data.totals }, range: chart.view?.slice() },
    ...(explained && { yaxis2: { ...GRID, domain: [0, 0.24], title: { text: "Effects" } } }),
    shapes: origins.map((x) => ({ ...rule, x0: x, x1: x })),
    annotations: notes(steps, number, view.at),
  };
  const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]];
  const config = { displaylogo: false, showTips: false, doubleClick: "autosize", modeBarButtons };
  Plotly.newPlot("chart", traces, layout, byTouch() ? { ...config, displayModeBar: false } : config);
}

function drawStepErrors() {
  const { x, lines } = data.byStep;
  const look = { mode: x.length > 60 ? "lines" : "lines+markers", yhoverformat: ".3~r" };
  const traces = lines.map(({ name, values }, at) => ({ name, x, y: values, line: { color: [BLUE, GREEN][at] }, ...look }));
  const xaxis = { ...GRID, title: { text: "Steps ahead" }, fixedrange: true, ...(x.length < 12 && { tickvals: x }) };
  const yaxis = { ...GRID, title: { text: "Error (CRPS)" }, fixedrange: true, rangemode: "tozero" };
  const layout = { ...LOOK, height: 280, margin: { l: 30, r: 8, t: 30, b: 40 }, dragmode: false, xaxis, yaxis };
  Plotly.newPlot("step-chart", traces, layout, { displayModeBar: false });
}

// The lines, bands, bars and marks of a chart, as Plotly's traces.
const INK = "#30343b";
const BLUE = "#1f6fc4";
const ORANGE = "#d9701a";
const GREY = "#868d98";
const RED = "#c62828";
const GREEN = "#2e8b57";
const EFFECT_COLOURS = ["#2a9d8f", "#9467bd", "#e3b505", "#e377c2", "#8c564b", "#17becf", "#7f9c2b", "#7f7f7f"];
// The further models of a comparison. The first colour of the effects is too like Seasonal Naive's.
const RIVALS = Object.entries(data.rivals).map(([column, name], at) => ({
  column, name: plain(name), color: EFFECT_COLOURS[1 + (at % (EFFECT_COLOURS.length - 1))],
}));
const SIDE_LINES = [
  ...RIVALS,
  { column: "seasonal_naive", name: "Seasonal Naive", color: GREEN, dash: "dash" },
  { column: "baseline", name: "baseline", color: GREY, dash: "dash" },
  { column: "mean", name: "mean", color: "#0b3a6b", dash: "dot" },
];
// Totals stand apart: a line would make a partial period look like a fall.
const APART = data.totals ? { mode: "markers" } : {};

function line(name, x, y, color, { dash, width = 1.4, ...more } = {}) {
  // A value with no neighbour has no line to show it.
  const size = y.map((_, at) => (data.totals || !isKnown(y[at - 1] ?? y[at + 1]) ? 7 : 0));
  const mode = size.some(Boolean) ? "lines+markers" : "lines";
  return { name, x, y, mode, marker: { size, color, opacity: 1, line: { width: 0 } }, line: { color, width, dash }, ...more };
}

/** Upright bars from `lows` to `highs`, whose width is in pixels. The second trace is their entry in the legend. */
function uprightBars(name, x, lows, highs, color) {
  const array = x.map((_, at) => highs[at] - lows[at]);
  const error_y = { array, arrayminus: array.map(() => 0), color, thickness: 14, width: 0 };
  const marker = { color, symbol: "line-ew", size: 1, line: { width: 0 } };
  return [
    { name, x, y: lows, mode: "markers", marker, error_y, showlegend: false },
    { name, x: [null], y: [null], mode: "markers", marker: { color, symbol: "square", size: 12 } },
  ];
}

function band(name, x, lows, highs, rank) {
  const color = `rgba(31, 111, 196, ${0.16 + 0.1 * rank})`;
  if (data.totals || x.length === 1) return uprightBars(name, x, lows, highs, color);
  const edge = { name, x, mode: "lines", line: { width: 0, color } };
  return [
    { ...edge, y: lows, showlegend: false },
    { ...edge, y: highs, fill: "tonexty", fillcolor: color },
  ];
}

/** The forecast of one window. That of a period which has begun stands on what was booked. */
function windowTraces(window) {
  const x = data.axes[window.x];
  const heights = (column) => window[column].map((value, at) => (isKnown(value) ? value + (window.booked?.[at] ?? 0) : null));
  const traces = data.bands.flatMap(([name, low, high], rank) => band(name, x, heights(low), heights(high), rank));
  const booked = window.booked?.[0];
  if (isKnown(booked)) {
    traces.unshift(
      ...uprightBars("booked", [x[0]], [0], [booked], "#b9bec7"),
      ...uprightBars("still to come", [x[0]], [booked], [heights("predictions")[0]], "#d3e9dc"),
    );
  }
  for (const { column, name, color, dash } of SIDE_LINES) {
    if (window[column]) traces.push(line(name, x, heights(column), color, { dash, ...APART }));
  }
  const look = window.anomaly ? { width: 1 } : { width: 2.2, ...APART };
  traces.push(line(window.anomaly ? "expected" : "median", x, heights("predictions"), BLUE, look));
  return traces;
}

/** The bars of one window's effects. Only bars of the same `lane` are stacked, and its windows never overlap. */
function effectTraces(window, lane, number) {
  return Object.entries(data.effects).flatMap(([column, label], at) => {
    if (!window[column].some(number.shows)) return [];
    const marker = { color: EFFECT_COLOURS[at % EFFECT_COLOURS.length] };
    const place = { x: data.axes[window.x], y: window[column], yaxis: "y2", offsetgroup: `lane ${lane}` };
    return { name: `effect of ${plain(label)}`, type: "bar", marker, ...place };
  });
}

function actualTrace({ actual, windows }, steps) {
  if (!data.totals) return line("actual", data.axes[actual.x], actual.y, windows[0].anomaly ? INK : ORANGE);
  const known = steps.filter((step) => isKnown(step.actual));
  return line("actual", known.map((step) => step.stamp), known.map((step) => withBooked(step, "actual")), ORANGE, APART);
}

function anomalyTrace(steps) {
  const flagged = steps.filter((step) => step.anomaly);
  const size = flagged.map((step) => Math.min(4 * Math.sqrt(step.score), 26));
  const marker = { color: RED, size, opacity: 1, symbol: "circle-open", line: { width: 2 } };
  const x = flagged.map((step) => step.stamp);
  return { name: "anomaly", x, y: flagged.map((step) => step.actual), mode: "markers", marker };
}

/** All that a chart draws. Traces of one name share an entry in the legend. */
function chartTraces(chart, history, steps, number) {
  const traces = [
    line("history", history.x, history.y, INK),
    ...chart.windows.flatMap(windowTraces),
    ...chart.windows.flatMap((window, at) => effectTraces(window, chart.lanes?.[at], number)),
    actualTrace(chart, steps),
    anomalyTrace(steps),
  ].filter((trace) => trace.x.length);
  const listed = new Set();
  for (const trace of traces) {
    Object.assign(trace, { legendgroup: trace.name, hoverinfo: "skip" });
    trace.showlegend ??= !listed.has(trace.name);
    if (trace.showlegend) listed.add(trace.name);
  }
  return traces;
}

// Draws the chart of one series, and that of a backtest's error by step ahead.
const GRID = { gridcolor: "#eceef1", zerolinecolor: "#c9cdd4", automargin: true, exponentformat: "SI" };
const LOOK = {
  font: { family: "system-ui, sans-serif", color: INK },
  hovermode: "x unified",
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", tracegroupgap: 0 },
};
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

/** A dotted line at the start of each forecast. */
function originLines({ windows }) {
  if (windows[0].anomaly || data.totals) return [];
  const rule = { type: "line", yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1, dash: "dot" } };
  return windows.map(({ x }) => ({ ...rule, x0: data.axes[x][0], x1: data.axes[x][0] }));
}

function axesOf(chart, traces, view, hasEffects) {
  const dates = instantsOf(view.range);
  const heights = heightsOf(view.heights) ?? (dates ? fittedHeights(traces, dates) : chart.heights?.slice());
  const axes = {
    xaxis: {
      ...GRID,
      type: data.dated ? "date" : "linear",
      hoverformat: hoverFormat(),
      range: dates && view.range.split(","),
      title: { text: plain(data.time) },
      anchor: hasEffects ? "y2" : "y",
    },
    yaxis: { ...GRID, domain: [hasEffects ? 0.3 : 0, 1], title: { text: data.totals }, range: heights },
  };
  if (hasEffects) axes.yaxis2 = { ...GRID, domain: [0, 0.24], title: { text: "Effects" }, fixedrange: true };
  return axes;
}

/** Draws a series. The `view` says whether to hold its `whole` history, what to zoom to, and the anomaly to point `at`. */
function drawChart(chart, steps, number, view) {
  const from = view.whole ? 0 : -chart.recent;
  const history = { x: data.axes[chart.history.x].slice(from), y: chart.history.y.slice(from) };
  const traces = chartTraces(chart, history, steps, number);
  const hasEffects = traces.some((trace) => trace.yaxis);
  const values = readout(history, steps, number);
  traces.push(values);
  if (hasEffects) traces.push({ ...values, yaxis: "y2", y: values.y.map(() => 0) });
  // A narrow legend takes a row for every two names, which must not come out of the plot.
  const legendHeight = narrow.matches ? 10 * traces.filter((trace) => trace.showlegend).length : 0;
  const layout = {
    ...LOOK,
    ...axesOf(chart, traces, view, hasEffects),
    height: (hasEffects ? 500 : 400) + legendHeight,
    margin: { l: 30, r: 8, t: 40, b: 40 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a swipe scrolls the page
    barmode: "relative",
    shapes: originLines(chart),
    annotations: annotations(steps, number, view.at),
  };
  Plotly.newPlot("chart", traces, layout, CONFIG);
}

/** Calls `zoomed` with the view's `range` and `heights` after each drag or double click on the chart. */
function onZoom(zoomed) {
  byId("chart").on("plotly_relayout", (changes) => {
    const changed = (axis) => Object.keys(changes).some((key) => key.startsWith(`${axis}.`));
    if (!changed("xaxis") && !changed("yaxis")) return;
    const { xaxis, yaxis } = byId("chart").layout;
    const heights = changed("yaxis") && !yaxis.autorange ? yaxis.range.join() : null;
    const range = xaxis.autorange ? null : xaxis.range.join();
    const fitted = range && !heights && fittedHeights(byId("chart").data, xaxis.range.map(instant));
    if (fitted) Plotly.update("chart", {}, { "yaxis.range": fitted });
    zoomed({ range, heights });
  });
}

function drawStepErrors() {
  const { x, lines } = data.byStep;
  const look = { mode: x.length > 60 ? "lines" : "lines+markers", yhoverformat: ".3~r" };
  const colours = [BLUE, GREEN, ...RIVALS.map(({ color }) => color)];
  const traces = lines.map(({ name, values }, at) => {
    return { name: plain(name), x, y: values, line: { color: colours[at] }, ...look };
  });
  const xaxis = { ...GRID, title: { text: "Steps ahead" }, fixedrange: true, tickvals: x.length < 12 ? x : undefined };
  const yaxis = { ...GRID, title: { text: "Error (CRPS)" }, fixedrange: true, rangemode: "tozero" };
  const layout = { ...LOOK, height: 280, margin: { l: 30, r: 8, t: 30, b: 40 }, dragmode: false, xaxis, yaxis };
  Plotly.newPlot("step-chart", traces, layout, CONFIG);
}

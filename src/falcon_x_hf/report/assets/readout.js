// The text on a chart: the values under the mouse, and the labels of single points.

function forecastLines(step, number) {
  const shown = (column) => number(withBooked(step, column));
  return [
    partialLabel(step),
    isKnown(step.booked) && `with the ${number(step.booked)} booked:`,
    `${"anomaly" in step ? "expected" : "median"}: ${shown("predictions")}`,
    ...data.bands.map(([name, low, high]) => `${name}: ${shown(low)} to ${shown(high)}`),
    ...SIDE_LINES.map(({ column, name }) => column in step && `${name}: ${shown(column)}`),
    ...effectsOf(step, number),
  ];
}

/** The only trace that answers the mouse. Otherwise each trace would show its nearest point, of any date. */
function readout(history, steps, number) {
  const actualLine = (value) => `actual: ${number(value)}`;
  const points = new Map(history.x.map((stamp, at) => [stamp, { y: history.y[at], lines: [actualLine(history.y[at])] }]));
  const windowCounts = new Map();
  for (const { stamp } of steps) windowCounts.set(stamp, (windowCounts.get(stamp) ?? 0) + 1);
  for (const step of steps) {
    const actual = withBooked(step, "actual");
    const lines = points.get(step.stamp)?.lines ?? [step.holiday, isKnown(actual) && actualLine(actual)];
    if (step.anomaly) lines.push(`anomaly, score ${step.score.toFixed(1)}`);
    if (windowCounts.get(step.stamp) > 1 && !("anomaly" in step)) lines.push(`in the window from ${when(step.from)}:`);
    lines.push(...forecastLines(step, number));
    points.set(step.stamp, { y: actual ?? withBooked(step, "predictions"), lines });
  }
  const all = [...points.values()];
  const anyHeight = all.find((point) => isKnown(point.y))?.y;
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

function partialAnnotation(step, steps) {
  const y = withBooked(step, data.bands[0]?.[2] ?? "predictions");
  const text = isKnown(step.booked) && !hasWindows(steps) ? "partial,<br>plus booked" : "partial";
  return { x: step.stamp, y, text, showarrow: false, yanchor: "bottom", font: { size: 12, color: INK } };
}

function anomalyAnnotation(step, number) {
  const text = `${plain(when(step.stamp))}: ${number(step.actual)}`;
  const arrow = { ax: 0, ay: step.actual > step.predictions ? 36 : -36, arrowcolor: RED, standoff: 8 };
  return { x: step.stamp, y: step.actual, text, bgcolor: "#fff", ...arrow };
}

/** The labels of partial periods, and that of the anomaly whose stamp is `pointed`. */
function annotations(steps, number, pointed) {
  return [
    ...steps.filter((step) => step.partial).map((step) => partialAnnotation(step, steps)),
    ...steps.filter((step) => String(step.stamp) === pointed).map((step) => anomalyAnnotation(step, number)),
  ];
}

// The table under the chart: a series' anomalies, or its steps under the totals of their periods.
const MOST_ROWS = 1000;
const STAMP_HEADING = data.dated ? "Date" : "Step";

/** Each of the `rows` has `cells`, and may have a `remark` under its first cell and a line `below` it. */
function fillTable(title, headings, rows) {
  const cut = rows.length > MOST_ROWS ? ` (the first ${digits(MOST_ROWS)} rows; the CSV has all)` : "";
  byId("steps-title").textContent = title + cut;
  byId("steps").replaceChildren();
  if (!rows.length) return;
  const head = byId("steps").createTHead().insertRow();
  const body = byId("steps").createTBody();
  const look = (at) => ({ className: headings[at] === "Effects" ? "words" : "" });
  headings.forEach((heading, at) => add(head, "th", heading, look(at)));
  for (const { cells, remark, below, ...properties } of rows.slice(0, MOST_ROWS)) {
    const row = add(body, "tr", "", properties);
    headings.forEach((_, at) => add(row, "td", cells[at], look(at)));
    if (remark) add(row.cells[0], "small", remark);
    if (below) add(add(body, "tr", "", { className: "below" }), "td", below, { colSpan: headings.length });
  }
}

function listAnomalies(steps, number, pointed, point) {
  const flagged = steps.filter((step) => step.anomaly).sort((a, b) => b.score - a.score);
  const rows = flagged.map((step) => ({
    cells: [when(step.stamp), number(step.actual), `${number(step.lower)} to ${number(step.upper)}`, step.score.toFixed(1)],
    ariaSelected: String(String(step.stamp) === pointed),
    tabIndex: 0,
    onclick: () => point(step),
    onkeydown(event) {
      if (event.key === "Enter") point(step);
    },
  }));
  const title = rows.length ? "Anomalies, the largest first. Choose one to see it." : "This series has no anomaly.";
  fillTable(title, [STAMP_HEADING, "Value", "Expected range", "Score"], rows);
}

/** A function that names the group of a step: its backtest window, or the next period up from the steps. */
function groupNamer(steps) {
  if (hasWindows(steps)) return (step) => `Window from ${when(step.from)}`;
  if (!data.dated || data.totals || steps.length < 2) return () => "";
  const days = (instant(steps.at(-1).stamp) - instant(steps[0].stamp)) / (steps.length - 1) / DAY;
  const monday = (time) => time - ((new Date(time).getUTCDay() + 6) % 7) * DAY;
  if (days < 0.9) return ({ stamp }) => dateText(instant(stamp), "day");
  if (days < 4) return ({ stamp }) => `Week of ${dateText(monday(instant(stamp)), "day")}`;
  if (days < 20) return ({ stamp }) => dateText(instant(stamp), "month");
  return ({ stamp }) => (days < 300 ? dateText(instant(stamp), "year") : "");
}

/** The columns that the steps have values for. Each has a `heading`, a `cell` for a step, and maybe one to `sum`. */
function stepColumns(steps, number) {
  const has = (column) => steps.some((step) => isKnown(step[column]));
  const values = (heading, column) => has(column) && { heading, cell: (step) => number(step[column]) };
  const summed = (heading, column) => has(column) && { ...values(heading, column), sum: column };
  const [label, low, high] = data.bands[0] ?? [];
  return [
    { heading: STAMP_HEADING, cell: (step) => when(step.stamp) },
    summed("Actual", "actual"),
    { heading: "Median", cell: (step) => number(step.predictions) },
    label && { heading: capital(label), cell: (step) => `${number(step[low])} to ${number(step[high])}` },
    summed("Mean", "mean") || summed("Mean", "estimate"),
    ...Object.entries(data.rivals).map(([column, name]) => values(name, column)),
    has("chance_above") && { heading: "Chance of passing", cell: (step) => chanceText(step.chance_above) },
    summed("Seasonal Naive", "seasonal_naive"),
    has("baseline") && !narrow.matches && { heading: "Effects", cell: (step) => effectsOf(step, number).join(", ") },
  ].filter(Boolean);
}

/** The line under a step: its period with what was booked, and its effects where they have no column. */
function lineBelow(step, number) {
  const parts = [];
  if (isKnown(step.booked)) {
    const [, low, high] = data.bands[0] ?? [];
    const band = low ? ` (${number(withBooked(step, low))} to ${number(withBooked(step, high))})` : "";
    parts.push(`With the ${number(step.booked)} booked before it: ${number(withBooked(step, "predictions"))}${band}`);
  }
  if (step.actual_so_far) parts.push(`This includes what has happened so far: ${number(step.actual_so_far)}`);
  const effects = effectsOf(step, number);
  if (narrow.matches && effects.length) parts.push(`Effects: ${effects.join(", ")}`);
  return parts.join(". ");
}

/** The row above a group of steps. A sum of estimated means is marked as rough. */
function totalRow(label, steps, columns, number) {
  const total = ({ sum }) => {
    if (!sum || !data.addsUp) return "";
    if (!steps.every((step) => isKnown(step[sum]))) return number(null);
    return (sum === "estimate" ? "≈ " : "") + number(steps.reduce((sofar, step) => sofar + step[sum], 0));
  };
  const heading = `${label}, ${counted(steps.length, data.totals ? "period" : "step")}`;
  return { className: "total", cells: [heading, ...columns.slice(1).map(total)] };
}

function listSteps(steps, number) {
  const columns = stepColumns(steps, number);
  const addsUp = data.addsUp && steps.length > 1 && columns.some((column) => column.sum);
  const groupOf = groupNamer(steps);
  const groups = new Map(steps.map((step) => [groupOf(step), []]));
  for (const step of steps) groups.get(groupOf(step)).push(step);
  const isGrouped = groups.size > 1 && groups.size < steps.length && (addsUp || hasWindows(steps));
  const rows = addsUp && !hasWindows(steps) ? [totalRow("Total", steps, columns, number)] : [];
  for (const [label, members] of groups) {
    if (isGrouped) rows.push(totalRow(label, members, columns, number));
    for (const step of members) {
      const cells = columns.map(({ cell }) => cell(step));
      rows.push({ cells, remark: partialLabel(step) || step.holiday, below: lineBelow(step, number) });
    }
  }
  fillTable(data.totals || "The steps", columns.map(({ heading }) => heading), rows);
}

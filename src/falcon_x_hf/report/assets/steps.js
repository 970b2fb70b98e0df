// The table under the chart: a series' anomalies, or its steps with the totals of their periods.
const MOST_STEPS = 1000;

function fillTable(title, headings, rows) {
  const cut = rows.length > MOST_STEPS ? ` (the first ${digits(MOST_STEPS)} rows; the CSV has all)` : "";
  byId("steps-title").textContent = title + cut;
  byId("steps").replaceChildren();
  if (!rows.length) return;
  const [head, body] = [byId("steps").createTHead().insertRow(), byId("steps").createTBody()];
  const kind = (at) => ({ className: headings[at] === "Effects" ? "words" : "" });
  headings.forEach((heading, at) => add(head, "th", heading, kind(at)));
  for (const { cells, remark, ...properties } of rows.slice(0, MOST_STEPS)) {
    const row = add(body, "tr", "", properties);
    headings.forEach((_, at) => add(row, "td", cells[at], kind(at)));
    if (remark) add(row.cells[0], "small", remark);
  }
}

function listAnomalies(steps, number, pointed, point) {
  const flagged = steps.filter((step) => step.anomaly).sort((a, b) => b.score - a.score);
  const rows = flagged.map((step) => ({
    cells: [when(step.stamp), number(step.actual), `${number(step.lower)} to ${number(step.upper)}`, step.score.toFixed(1)],
    ariaSelected: String(String(step.stamp) === pointed),
    tabIndex: 0,
    onclick: () => point(step),
    onkeydown: (event) => event.key === "Enter" && point(step),
  }));
  const title = rows.length ? "Anomalies, the largest first. Choose one to see it." : "This series has no anomaly.";
  fillTable(title, [data.dated ? "Date" : "Step", "Value", "Expected range", "Score"], rows);
}

/** Names the period that a stamp is in: the next one up from the steps, or a backtest's window. */
function periodOf(steps) {
  if (steps[0].from !== steps.at(-1).from) return (step) => `Window from ${when(step.from)}`;
  if (!data.dated || data.totals || steps.length < 2) return () => "";
  const gap = (instant(steps.at(-1).stamp) - instant(steps[0].stamp)) / (steps.length - 1) / DAY;
  const day = (time) => DATE.format(time).replace(",", "");
  const monday = (time) => time - ((new Date(time).getUTCDay() + 6) % 7) * DAY;
  if (gap < 0.9) return ({ stamp }) => day(instant(stamp));
  if (gap < 4) return ({ stamp }) => `Week of ${day(monday(instant(stamp)))}`;
  if (gap < 20) return ({ stamp }) => day(instant(stamp)).split(" ").slice(2).join(" ");
  return ({ stamp }) => (gap < 300 ? stamp.slice(0, 4) : "");
}

function listSteps(steps, number) {
  const has = (column) => steps.some((step) => (step[column] ?? null) !== null);
  const value = (column) => (step) => number(step[column]);
  const mean = ["mean", "estimate"].find(has);
  const [outer] = data.bands;
  // Each is a heading, its cell for a step, and the column to add up.
  const columns = [
    [data.dated ? "Date" : "Step", (step) => when(step.stamp)],
    has("actual") && ["Actual", value("actual"), "actual"],
    ["Median", value("predictions")],
    outer && [capital(outer[0]), (step) => `${number(step[outer[1]])} to ${number(step[outer[2]])}`],
    mean && ["Mean", value(mean), mean],
    has("baseline") && ["Effects", (step) => effectsOf(step, number).join(", ")],
  ].filter(Boolean);
  const addsUp = data.addsUp && mean && steps.length > 1;
  const sum = (some, column) => (some.some((step) => step[column] === null) ? null : some.reduce((total, step) => total + step[column], 0));
  const total = (label, some) => ({
    className: "total",
    cells: [
      `${label}, ${some.length} ${data.totals ? "period" : "step"}${some.length > 1 ? "s" : ""}`,
      ...columns.slice(1).map(([, , column]) => (column && addsUp ? number(sum(some, column)) : "")),
    ],
  });
  const periods = new Map();
  const period = periodOf(steps);
  for (const step of steps) {
    if (!periods.has(period(step))) periods.set(period(step), []);
    periods.get(period(step)).push(step);
  }
  const windows = steps[0].from !== steps.at(-1).from;
  const rows = [...periods].flatMap(([label, some]) => [
    ...some.map((step) => ({ cells: columns.map(([, cell]) => cell(step)), remark: step.partial ? "partial" : step.holiday })),
    ...(periods.size > 1 && (addsUp || (windows && !data.totals)) ? [total(label, some)] : []),
  ]);
  if (addsUp && !windows) rows.unshift(total("Total", steps));
  fillTable(data.totals || "The steps", columns.map(([heading]) => heading), rows);
}

// The ways up and down a hierarchy. `go` takes the view to open.

/** Whether a node lies within another, as it does if it has all of the other's ids and its target. */
const within = (inner, outer) => outer.names.every((name, at) => at === LEVEL || name === null || name === inner.names[at]);

/** The view that lists the parts of a node at one level, under the node's row. */
function partsView(node, level) {
  const filters = node.names.map((name, at) => [`id${at}`, at === LEVEL ? level : name]);
  return { ...Object.fromEntries(filters), parent: keyOf(node) };
}

/** Shows buttons up to each node that holds the `chart`, and down to each level of its parts. */
function showDrill(chart, go) {
  const others = data.charts.filter((other) => other !== chart);
  const holders = others.filter((other) => within(chart, other));
  const levels = new Set(others.filter((other) => within(other, chart)).map((part) => part.names[LEVEL]));
  const drill = byId("drill");
  drill.replaceChildren();
  if (holders.length) add(drill, "span", "Part of");
  for (const node of holders) add(drill, "button", nameOf(node, false), { onclick: () => go({ series: keyOf(node) }) });
  if (levels.size) add(drill, "span", "Split by");
  for (const level of levels) add(drill, "button", level, { onclick: () => go(partsView(chart, level)) });
  const ended = chart.endedParts;
  byId("ended").textContent = ended ? `The history includes ${digits(ended)} series that ended, with no forecast.` : "";
}

/** Pins the node with the given key above the list of its parts. */
function showParent(key, go) {
  const series = key ? data.charts.findIndex((chart) => keyOf(chart) === key) : -1;
  const row = byId("parent");
  row.replaceChildren();
  row.hidden = series < 0;
  if (row.hidden) return;
  fillRow(row, series);
  row.onclick = () => go({ series: key });
}

// The names of the charts. Each has its ids, then its level if it is in a hierarchy, then its target.
const LEVEL = data.nested ? data.ids.length - 2 : -1;
const TARGET = data.ids.length - 1;
const collator = new Intl.Collator(undefined, { numeric: true });
const distinctNames = data.ids.map((_, at) => [...new Set(data.charts.map((chart) => chart.names[at]))].filter(Boolean));
const keyOf = (chart) => JSON.stringify(chart.names);

/** A chart's name. A bare number follows its column's name, and a target that all share is left out. */
function nameOf({ names }, withTarget = distinctNames[TARGET].length > 1 || TARGET === 0) {
  const ids = names.slice(0, data.nested ? LEVEL : TARGET);
  const parts = ids.map((id, at) => (ids.length > 1 && /^\d+$/.test(id) ? `${data.ids[at]} ${id}` : id)).filter(Boolean);
  if (data.nested && !parts.length) parts.push("Total");
  if (withTarget && names[TARGET]) parts.push(names[TARGET]);
  return parts.join(" · ");
}

// The page shows one `view`, which its address also holds. Each control only changes that.
const FIRST_VIEW = { sort: data.columns.find((column) => column.sorted)?.name };
const WHOLE_CHART = { whole: null, range: null, at: null };
const NEARBY_STEPS = 30; // on each side of an anomaly that is pointed at
let [view, order, chosen] = [{}, [], undefined];

function remember(changes) {
  view = Object.fromEntries(Object.entries({ ...view, ...changes }).filter(([, value]) => value));
  // A page that another embeds as text has no address. Safari refuses a burst of changes, hence the wait.
  clearTimeout(remember.timer);
  if (location.protocol === "about:") return;
  remember.timer = setTimeout(() => history.replaceState(null, "", `#${new URLSearchParams(view)}`), 100);
}

function showSeries(changes) {
  remember(changes);
  const [chart, number] = [data.charts[chosen], rounding(data.charts[chosen])];
  const steps = stepsOf(chart);
  byId("name").textContent = nameOf(chart, true);
  byId("recent").hidden = byId("all").hidden = !chart.history.y.length && !view.range;
  if ("anomaly" in steps[0]) listAnomalies(steps, number, view.at, (step) => pointAt(steps, step));
  else listSteps(steps, number);
  if (data.nested) showDrill(chart, (next) => openView({ sort: view.sort, rising: view.rising, ...next }));
  draw(chart, steps, number, view);
  if (data.byStep) drawStepErrors();
  byId("chart").on("plotly_relayout", () => {
    const { autorange, range } = byId("chart").layout.xaxis;
    remember({ range: !autorange && range.join() });
  });
}

function pointAt(steps, step) {
  const place = steps.indexOf(step);
  const ends = [Math.max(place - NEARBY_STEPS, 0), Math.min(place + NEARBY_STEPS, steps.length - 1)];
  const margin = (instant(steps[ends[1]].stamp) - instant(steps[ends[0]].stamp)) / 20; // for a point at an end
  const range = ends.map((end, side) => instant(steps[end].stamp) + (side ? margin : -margin));
  showSeries({ at: String(step.stamp), range: range.map((end) => (data.dated ? new Date(end).toISOString().slice(0, -1) : end)).join() });
  byId("series").scrollIntoView();
}

function choose(place) {
  addRows(order, place);
  const [row, { scrollTop, clientHeight }] = [byId("rows").rows[place], byId("scroller")];
  byId("rows").querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  row.ariaSelected = "true";
  const top = row.offsetTop - byId("head").offsetHeight;
  byId("scroller").scrollTop = Math.min(Math.max(scrollTop, row.offsetTop + row.offsetHeight - clientHeight), top);
  if (chosen === order[place]) return;
  chosen = order[place];
  const series = keyOf(data.charts[chosen]);
  showSeries(series === view.series ? {} : { series, ...WHOLE_CHART });
}

function showList(changes) {
  remember(changes);
  order = listed(view);
  COLUMNS.forEach(({ name }, at) => {
    byId("head").cells[at].ariaSort = name !== view.sort ? "none" : view.rising ? "ascending" : "descending";
  });
  byId("count").textContent = `${digits(order.length)} of ${digits(data.charts.length)}`;
  byId("clear").hidden = order.length === data.charts.length;
  byId("no-match").hidden = order.length > 0;
  byId("series").hidden = byId("list-files").hidden = !order.length;
  byId("rows").replaceChildren();
  if (order.length) choose(Math.max(order.findIndex((series) => keyOf(data.charts[series]) === view.series), 0));
}

/** Replaces the whole view, and sets the controls to match. */
function openView(next) {
  [view, chosen] = [{}, undefined];
  byId("search").value = next.search ?? "";
  byId("marked").checked = Boolean(next.marked);
  for (const filter of byId("filters").children) filter.value = next[filter.name] ?? "";
  showList(next);
}

document.title = byId("title").textContent = `Falcon-X ${data.title.toLowerCase()}`;
byId("summary").textContent = data.summary.join(" ");
const stamps = [...new Set(data.charts.flatMap((chart) => chart.windows.map(({ x }) => x)))]
  .flatMap((x) => [data.axes[x][0], data.axes[x].at(-1)])
  .sort((a, b) => instant(a) - instant(b));
const span = [...new Set([when(stamps[0]), when(stamps.at(-1))])].join(" to ");
byId("dates").textContent = data.totals ? `starting ${span}` : span;
for (const [term, meaning] of Object.entries(data.terms)) {
  if (data.charts.length === 1 && !data.marked && COLUMNS.some(({ name }) => name === term)) continue;
  add(byId("terms"), "dt", term);
  add(byId("terms"), "dd", meaning);
}
byId("list").hidden = data.charts.length === 1 && !data.marked;
byId("drill").hidden = !data.nested;
byId("by-step").hidden = !data.byStep;

for (const { name, format, hint = "" } of COLUMNS) {
  const sort = () => showList({ sort: name, rising: (name === view.sort ? !view.rising : format === "text") && "1" });
  add(add(byId("head"), "th", "", { title: hint, onclick: sort }), "button", name);
}
choices.forEach((values, at) => {
  if (values.length < 2) return;
  const name = `id${at}`;
  const onchange = ({ target }) => showList({ [name]: target.value });
  const filter = add(byId("filters"), "select", "", { name, ariaLabel: data.ids[at], onchange });
  filter.add(new Option(`${data.ids[at]}: all`, ""));
  for (const value of at === LEVEL ? values : values.toSorted(collator.compare)) filter.add(new Option(value, value));
});
if (data.marked) {
  byId("filter").hidden = false;
  byId("filter").lastElementChild.textContent = `${data.marked.label} (${digits(data.marked.values.filter(Boolean).length)})`;
}
byId("search").oninput = ({ target }) => showList({ search: target.value });
byId("marked").onchange = ({ target }) => showList({ marked: target.checked && "1" });
byId("clear").onclick = () => openView({ sort: view.sort, rising: view.rising, series: view.series });
byId("recent").onclick = () => showSeries(WHOLE_CHART);
byId("all").onclick = () => showSeries({ ...WHOLE_CHART, whole: "1" });
byId("save-list").onclick = () => saveList(order);
byId("save-listed").onclick = () => saveSteps("steps", order.map((series) => data.charts[series]));
byId("save-series").onclick = () => saveSteps(byId("name").textContent, [data.charts[chosen]]);
byId("save-picture").onclick = () => savePicture(byId("name").textContent);
byId("rows").onclick = ({ target }) => {
  choose(target.closest("tr").sectionRowIndex);
  if (narrow.matches) byId("series").scrollIntoView();
};
byId("scroller").onscroll = ({ target }) => {
  if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) addRows(order, byId("rows").rows.length);
};
document.onkeydown = (event) => {
  const place = order.indexOf(chosen) + { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!(place in order) || event.target.matches("select")) return;
  event.preventDefault();
  choose(place);
};
narrow.onchange = () => order.length && showSeries({});
onhashchange = () => openView({ ...FIRST_VIEW, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) });
onhashchange();

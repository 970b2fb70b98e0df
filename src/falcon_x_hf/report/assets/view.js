// The page shows one `view`, which its address also holds. Each control only changes that.
const FIRST_VIEW = { sort: data.columns.find((column) => column.sorted)?.name };
const NO_ZOOM = { whole: null, range: null, heights: null, at: null };
const HAS_ADDRESS = location.protocol !== "about:"; // a page that another embeds as text has none
let view = {};
let order = []; // the numbers of the listed series
let shown; // the number of the series in the chart
let addressTimer;

const address = () => (HAS_ADDRESS ? `#${new URLSearchParams(view)}` : undefined);

function writeAddress() {
  clearTimeout(addressTimer);
  history.replaceState(view, "", address());
}

function remember(changes) {
  view = Object.fromEntries(Object.entries({ ...view, ...changes }).filter(([, value]) => value));
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 100); // Safari refuses a burst of changes
}

/** Opens another place in a hierarchy, from which the browser's Back returns. */
function drillTo(next) {
  writeAddress();
  history.pushState(null, "", address());
  openView({ sort: view.sort, rising: view.rising, ...next });
  writeAddress();
}

/** Changes what the chart shows. That chooses its series, so that a link leads to it. */
function zoomTo(changes) {
  remember({ ...changes, series: keyOf(data.charts[shown]) });
  showSeries();
}

function showSeries() {
  const chart = data.charts[shown];
  const number = numberFormat(chart);
  const steps = stepsOf(chart);
  const pointAt = (step) => {
    zoomTo({ at: String(step.stamp), range: rangeAround(steps, step), heights: null });
    byId("series").scrollIntoView();
  };
  byId("name").textContent = nameOf(chart, true);
  if ("anomaly" in steps[0]) listAnomalies(steps, number, view.at, pointAt);
  else listSteps(steps, number);
  if (data.nested) showDrill(chart, drillTo);
  drawChart(chart, steps, number, view);
  onZoom((zoom) => remember({ ...zoom, series: keyOf(chart) }));
  if (data.byStep) drawStepErrors();
}

function showRow(place) {
  markRow(order, place);
  if (shown === order[place]) return;
  shown = order[place];
  showSeries();
}

/** Shows the series that the user picks. It then stays in view when the list is sorted. */
function choose(place) {
  const series = keyOf(data.charts[order[place]]);
  if (series !== view.series) remember({ series, ...NO_ZOOM });
  showRow(place);
}

function showList(changes) {
  remember(changes);
  order = listed(view);
  const direction = view.rising ? "ascending" : "descending";
  COLUMNS.forEach(({ name }, at) => {
    byId("head").cells[at].ariaSort = name === view.sort ? direction : "none";
  });
  byId("count").textContent = `${digits(order.length)} of ${digits(data.charts.length)}`;
  byId("clear").hidden = order.length === data.charts.length;
  byId("no-match").hidden = order.length > 0;
  byId("series").hidden = !order.length;
  byId("list-files").hidden = !order.length;
  byId("rows").replaceChildren();
  showParent(view.parent, drillTo);
  if (!order.length) return;
  const place = order.findIndex((series) => keyOf(data.charts[series]) === view.series);
  if (place < 0 && view.series) remember({ series: null, ...NO_ZOOM });
  showRow(Math.max(place, 0));
}

/** Replaces the whole view, and sets the controls to match. */
function openView(next) {
  view = {};
  shown = undefined;
  byId("search").value = next.search ?? "";
  byId("marked").checked = Boolean(next.marked);
  for (const filter of byId("filters").children) filter.value = next[filter.name] ?? "";
  showList(next);
}

function openAddress() {
  const linked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  openView({ ...FIRST_VIEW, ...(HAS_ADDRESS ? linked : history.state) });
}

// Fills in the parts of the page that never change, connects the controls, and opens the first view.

function showHead() {
  document.title = `Falcon-X ${data.title.toLowerCase()}`;
  byId("title").textContent = document.title;
  byId("summary").textContent = data.summary.join(" ");
  const axes = new Set(data.charts.flatMap((chart) => chart.windows.map(({ x }) => data.axes[x])));
  const ends = [...axes].flatMap((stamps) => [stamps[0], stamps.at(-1)]).sort((a, b) => instant(a) - instant(b));
  const span = [...new Set([when(ends[0]), when(ends.at(-1))])].join(" to ");
  byId("dates").textContent = data.totals ? `starting ${span}` : span;
}

function showModels() {
  const head = add(add(byId("model-scores"), "thead"), "tr");
  const body = add(byId("model-scores"), "tbody");
  const rows = data.models[0].values.map(() => add(body, "tr"));
  for (const { name, format, values } of data.models) {
    add(head, "th", name);
    values.forEach((value, at) => add(rows[at], "td", value === null ? "–" : FORMATS[format](value)));
  }
}

function showGlossary() {
  for (const [term, meaning] of Object.entries(data.terms)) {
    if (byId("list").hidden && COLUMNS.some(({ name }) => name === term)) continue;
    add(byId("terms"), "dt", term);
    add(byId("terms"), "dd", meaning);
  }
}

function connectHeadings() {
  for (const { name, format, hint = "" } of COLUMNS) {
    const onclick = () => {
      const rising = name === view.sort ? !view.rising : format === "text";
      showList({ sort: name, rising: rising ? "1" : null });
    };
    add(add(byId("head"), "th", "", { title: hint, onclick }), "button", name);
  }
}

function connectFilters() {
  distinctNames.forEach((values, at) => {
    if (values.length < 2) return;
    const name = `id${at}`;
    const onchange = ({ target }) => showList({ [name]: target.value, parent: null });
    const filter = add(byId("filters"), "select", "", { name, ariaLabel: data.ids[at], onchange });
    filter.add(new Option(`${data.ids[at]}: all`, ""));
    for (const value of at === LEVEL ? values : values.toSorted(collator.compare)) filter.add(new Option(value, value));
  });
  if (data.marked) {
    const count = data.marked.values.filter(Boolean).length;
    byId("filter").hidden = false;
    byId("filter").lastElementChild.textContent = `${data.marked.label} (${digits(count)})`;
  }
  byId("search").oninput = ({ target }) => showList({ search: target.value });
  byId("marked").onchange = ({ target }) => showList({ marked: target.checked ? "1" : null });
  byId("clear").onclick = () => openView({ sort: view.sort, rising: view.rising, series: view.series });
}

function connectRows() {
  byId("rows").onclick = ({ target }) => {
    choose(target.closest("tr").sectionRowIndex);
    if (narrow.matches) byId("series").scrollIntoView();
  };
  byId("scroller").onscroll = ({ target }) => {
    if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) addRows(order, byId("rows").rows.length);
  };
  document.onkeydown = (event) => {
    const place = order.indexOf(shown) + { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!(place in order) || event.target.matches("select")) return;
    event.preventDefault();
    choose(place);
  };
}

function connectZoom() {
  const move = (scale, shift) => () => {
    const ends = byId("chart").layout.xaxis.range.map(instant);
    zoomTo({ whole: "1", range: movedRange(data.charts[shown], ends, scale, shift), heights: null });
  };
  byId("zoom-in").onclick = move(0.5, 0);
  byId("zoom-out").onclick = move(2, 0);
  byId("earlier").onclick = move(1, -0.5);
  byId("later").onclick = move(1, 0.5);
  byId("recent").onclick = () => zoomTo(NO_ZOOM);
  byId("all").onclick = () => zoomTo({ ...NO_ZOOM, whole: "1" });
}

function connectSaving() {
  byId("save-list").onclick = () => saveList(order);
  byId("save-listed").onclick = () => saveSteps("steps", order.map((series) => data.charts[series]));
  byId("save-series").onclick = () => saveSteps(byId("name").textContent, [data.charts[shown]]);
  byId("save-picture").onclick = () => savePicture(byId("name").textContent);
}

byId("list").hidden = data.charts.length === 1 && !data.marked;
byId("drill").hidden = !data.nested;
byId("by-step").hidden = !data.byStep;
byId("models").hidden = !data.models;
if (data.models) showModels();
showHead();
showGlossary();
connectHeadings();
connectFilters();
connectRows();
connectZoom();
connectSaving();
narrow.addEventListener("change", () => {
  if (order.length) showSeries();
});
addEventListener("popstate", openAddress);
openAddress();

// The list of series: its search, filters and order, and the way through a hierarchy.
const ROWS_AT_ONCE = 200;
const COLUMNS = [{ name: "Series", format: "text", values: data.charts.map((chart) => nameOf(chart)) }, ...data.columns];
const spaced = (text) => ` ${folded(text).replace(/[^\p{L}\p{N}]+|(?<=\d)(?=\p{L})|(?<=\p{L})(?=\d)/gu, " ").trim()} `;
const searchable = data.charts.map((chart) => nameOf(chart, true));
const [wordsOf, lettersOf] = [searchable.map(spaced), searchable.map(folded)];

/** The closest kind of match that any series has, so that "Store 7" is neither "Store 72" nor "Store 3, item 7". */
function search(among, query) {
  const phrase = spaced(query).replace(/(?<=\D) $/, ""); // a word may be unfinished, but a number is whole
  const words = folded(query).split(/\s+/);
  const has = (series, word) => (/^\d+$/.test(word) ? wordsOf[series].includes(` ${word} `) : lettersOf[series].includes(word));
  const tests = [
    (series) => phrase.trim() && wordsOf[series].includes(phrase),
    (series) => words.every((word) => has(series, word)),
    (series) => lettersOf[series].includes(folded(query).trim()),
  ];
  return among.filter(tests.find((test) => among.some(test)) ?? (() => false));
}

/** The numbers of the series that the `view` lists, in its order. */
function listed(view) {
  const passes = (series) =>
    data.charts[series].names.every((name, at) => !view[`id${at}`] || view[`id${at}`] === name) &&
    (!view.marked || data.marked?.values[series]);
  const order = search([...data.charts.keys()].filter(passes), view.search ?? "");
  const column = COLUMNS.find(({ name }) => name === view.sort);
  if (!column) return order;
  return order.sort((first, second) => {
    const [a, b] = [column.values[first], column.values[second]];
    if (a === null || b === null) return (a === null) - (b === null);
    return (typeof a === "string" ? collator.compare(a, b) : a - b) * (view.rising ? 1 : -1);
  });
}

/** Rows are added as they come into view, since thousands at once would take seconds. */
function addRows(order, upTo) {
  for (const series of order.slice(byId("rows").rows.length, upTo + ROWS_AT_ONCE)) {
    const row = add(byId("rows"), "tr");
    for (const column of COLUMNS) {
      const value = column.values[series];
      const cell = add(row, "td", value === null ? "–" : FORMATS[column.format](value), { className: column.format });
      if (column.marks && data.marked.values[series]) cell.classList.add("marked");
    }
  }
}

/** A node lies within another if it has all of the other's ids and its target. */
const within = (inner, outer) => outer.names.every((name, at) => at === LEVEL || name === null || name === inner.names[at]);
const keyOf = (chart) => JSON.stringify(chart.names);

/** Buttons up to each node that holds this one, and down to each level of its parts. `go` takes a list's view. */
function showDrill(chart, go) {
  const filters = (node, level) => Object.fromEntries(node.names.map((name, at) => [`id${at}`, at === LEVEL ? level : name]));
  const others = data.charts.filter((other) => other !== chart);
  const up = others.filter((other) => within(chart, other)).map((node) => [nameOf(node, false), { series: keyOf(node) }]);
  const levels = new Set(others.filter((other) => within(other, chart)).map((part) => part.names[LEVEL]));
  const down = [...levels].map((level) => [level, filters(chart, level)]);
  byId("drill").replaceChildren();
  for (const [label, steps] of [["Part of", up], ["Split by", down]]) {
    if (steps.length) add(byId("drill"), "span", label);
    for (const [text, view] of steps) add(byId("drill"), "button", text, { onclick: () => go(view) });
  }
}

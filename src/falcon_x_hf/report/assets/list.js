// The list of series: its search, its filters, its order and its rows.
const ROWS_AT_ONCE = 200;
const COLUMNS = [{ name: "Series", format: "text", values: data.charts.map((chart) => nameOf(chart)) }, ...data.columns];
// Letters whose stroke or join is no accent to Unicode.
const LETTERS = { ł: "l", ø: "o", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th", ς: "σ" };

/** The text in lower case and without accents. */
function folded(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "");
  return bare.replace(/[^ -~]/g, (letter) => LETTERS[letter] ?? letter);
}

/** The folded words and numbers of a text, each with a space on either side. */
const spaced = (text) => ` ${folded(text).replace(/[^\p{L}\p{N}]+|(?<=\d)(?=\p{L})|(?<=\p{L})(?=\d)/gu, " ").trim()} `;
const spacedNames = data.charts.map((chart) => spaced(nameOf(chart, true)));
const foldedNames = data.charts.map((chart) => folded(nameOf(chart, true)));

/** The series with the closest kind of match, so that "Store 7" is neither "Store 72" nor "Store 3, item 7". */
function search(among, query) {
  const phrase = spaced(query).replace(/(?<=\D) $/, ""); // a word may be unfinished, but a number is whole
  const words = folded(query).split(/\s+/);
  const has = (series, word) =>
    /^\d+$/.test(word) ? spacedNames[series].includes(` ${word} `) : foldedNames[series].includes(word);
  const tests = [
    (series) => phrase.trim() && spacedNames[series].includes(phrase),
    (series) => words.every((word) => has(series, word)),
    (series) => foldedNames[series].includes(folded(query).trim()),
  ];
  const closest = tests.find((test) => among.some(test));
  return closest ? among.filter(closest) : [];
}

/** The numbers of the series that the `view` lists, in its order. */
function listed(view) {
  const passes = (series) =>
    data.charts[series].names.every((name, at) => !view[`id${at}`] || view[`id${at}`] === name) &&
    (!view.marked || data.marked?.values[series]);
  const order = search([...data.charts.keys()].filter(passes), view.search ?? "");
  const values = COLUMNS.find(({ name }) => name === view.sort)?.values;
  if (!values) return order;
  return order.sort((first, second) => {
    const a = values[first];
    const b = values[second];
    if (a === null || b === null) return (a === null) - (b === null);
    return (typeof a === "string" ? collator.compare(a, b) : a - b) * (view.rising ? 1 : -1);
  });
}

function fillRow(row, series) {
  for (const column of COLUMNS) {
    const value = column.values[series];
    const cell = add(row, "td", value === null ? "–" : FORMATS[column.format](value), { className: column.format });
    if ((column.marks && data.marked.values[series]) || (column.marksAboveZero && value > 0)) cell.classList.add("marked");
  }
}

/** Adds rows up to a little past the place `upTo`, since thousands at once would take seconds. */
function addRows(order, upTo) {
  for (const series of order.slice(byId("rows").rows.length, upTo + ROWS_AT_ONCE)) fillRow(add(byId("rows"), "tr"), series);
}

/** Marks the row at `place`, and scrolls the list just enough to show it. */
function markRow(order, place) {
  addRows(order, place);
  const row = byId("rows").rows[place];
  const scroller = byId("scroller");
  byId("rows").querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  row.ariaSelected = "true";
  const atTop = place && row.offsetTop - byId("head").parentElement.offsetHeight;
  const atBottom = row.offsetTop + row.offsetHeight - scroller.clientHeight;
  scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, atBottom), atTop);
}

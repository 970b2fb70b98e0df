"use strict";
// The data, and how its numbers, dates and names are written.
// Users' text reaches the page only through textContent, or through `plain` where Plotly draws it.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const plain = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const capital = (text) => text[0].toUpperCase() + text.slice(1);

function add(parent, tag, text = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }, properties));
}

// Numbers

const digits = (value, options) => value.toLocaleString("en-US", options);
const FORMATS = {
  text: String,
  stamp: String,
  ratio: (value) => value.toFixed(2),
  share: (value) => digits(value, { style: "percent" }),
  change: (value) =>
    digits(value, { style: "percent", signDisplay: "exceptZero", maximumFractionDigits: Math.abs(value) < 0.01 ? 1 : 0 }),
  number(value) {
    const size = Math.abs(value);
    if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
    return digits(value, size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
  },
};

/** Writes all of a chart's values alike, to three digits of their usual spread. */
function rounding({ windows, actual, history, recent }) {
  const columns = ["predictions", ...data.bands.flatMap((band) => band.slice(1))];
  const values = [...windows.flatMap((own) => columns.flatMap((name) => own[name])), ...actual.y, ...history.y.slice(-recent)];
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  const at = (share) => sorted[Math.round(share * (sorted.length - 1))];
  const spread = at(0.95) - at(0.05) || at(1) - at(0) || Math.abs(at(1)) || 1;
  const places = Math.max(2 - Math.floor(Math.log10(spread)), 0);
  const fixed = places <= 10 && spread < 1e12;
  const style = fixed
    ? { minimumFractionDigits: places, maximumFractionDigits: places }
    : { notation: "scientific", maximumSignificantDigits: 4 };
  const { format } = new Intl.NumberFormat("en-US", { ...style, signDisplay: "negative" });
  const number = (value) => (value === null || value === undefined ? "–" : format(value));
  return Object.assign(number, { shows: (value) => Math.abs(value) >= 0.5 * 10 ** -places });
}

// Dates, which are local times such as 2024-03-01 or 2024-03-01T09:30. No browser's zone may move them.

const DAY = 86_400_000;
const instant = (stamp) => (data.dated ? Date.parse(stamp.includes("T") ? `${stamp}Z` : stamp) : stamp);
const clockLength = data.axes.flat().reduce((most, stamp) => Math.max(most, data.dated ? stamp.length : 0), 0);
const clock = (stamp) => `${stamp}${"0000-00-00T00:00:00.000000000".slice(stamp.length, clockLength)}`.slice(11);
const isoStamp = (stamp) => (data.dated ? `${stamp.slice(0, 10)} ${clock(stamp)}`.trim() : stamp);
const DATE = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", weekday: "short", day: "numeric", month: "short", year: "numeric" });
const when = (stamp) =>
  data.dated ? `${DATE.format(instant(stamp)).replace(",", "")} ${clock(stamp)}`.trim() : `${data.time.replace("timestamp", "step")} ${stamp}`;
const HOVER_DATE = data.dated ? `%A %-d %B %Y${clockLength > 16 ? " %H:%M:%S" : clockLength > 10 ? " %H:%M" : ""}` : "d";

// Names

const LEVEL = data.nested ? data.ids.length - 2 : -1;
const TARGET = data.ids.length - 1;
const collator = new Intl.Collator(undefined, { numeric: true });
const choices = data.ids.map((_, at) => [...new Set(data.charts.map((chart) => chart.names[at]))].filter(Boolean));

/** A bare number says little, so it follows its column's name. A target that all share is left out. */
function nameOf({ names }, withTarget = choices[TARGET].length > 1 || TARGET === 0) {
  const ids = names.slice(0, data.nested ? LEVEL : TARGET);
  const parts = ids.map((id, at) => (ids.length > 1 && /^\d+$/.test(id) ? `${data.ids[at]} ${id}` : id)).filter(Boolean);
  return [parts.join(" · ") || (data.nested && "Total"), withTarget && names[TARGET]].filter(Boolean).join(" · ");
}

// Letters whose stroke or join is no accent to Unicode.
const LETTERS = { ł: "l", ø: "o", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th", ς: "σ" };
const folded = (text) =>
  text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").replace(/[^ -~]/g, (letter) => LETTERS[letter] ?? letter);

// How numbers are written.
const digits = (value, options) => value.toLocaleString("en-US", options);
const counted = (count, noun) => `${digits(count)} ${noun}${count === 1 ? "" : "s"}`;
const isKnown = (value) => value !== null && value !== undefined;

/** The formats of the list's columns, by the names that the data gives them. */
const FORMATS = {
  text: String,
  stamp: String,
  ratio: (value) => value.toFixed(2),
  share: (value) => digits(value, { style: "percent" }),
  change(value) {
    const maximumFractionDigits = Math.abs(value) < 0.01 ? 1 : 0;
    return digits(value, { style: "percent", signDisplay: "exceptZero", maximumFractionDigits });
  },
  number(value) {
    const size = Math.abs(value);
    if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
    return digits(value, size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
  },
};

/** A chance is never written as certain. */
function chanceText(chance) {
  if (!isKnown(chance)) return "–";
  if (chance < 0.01) return "under 1%";
  return chance > 0.99 ? "over 99%" : FORMATS.share(chance);
}

/** The width of the range in which most of a chart's values lie. */
function usualSpread({ windows, actual, history, recent }) {
  const columns = ["predictions", ...data.bands.flatMap((band) => band.slice(1))];
  const forecasts = windows.flatMap((window) => columns.flatMap((name) => window[name]));
  const values = [...forecasts, ...actual.y, ...history.y.slice(-recent)];
  const sorted = Float64Array.from(values.filter(isKnown)).sort();
  const quantile = (level) => sorted[Math.round(level * (sorted.length - 1))];
  return quantile(0.95) - quantile(0.05) || quantile(1) - quantile(0) || Math.abs(quantile(1)) || 1;
}

/** A function that writes a chart's values alike, to three digits of their spread. `shows` is false for a zero. */
function numberFormat(chart) {
  const spread = usualSpread(chart);
  const places = Math.max(2 - Math.floor(Math.log10(spread)), 0);
  const style =
    places <= 10 && spread < 1e12
      ? { minimumFractionDigits: places, maximumFractionDigits: places }
      : { notation: "scientific", maximumSignificantDigits: 4 };
  const { format } = new Intl.NumberFormat("en-US", { ...style, signDisplay: "negative" });
  const number = (value) => (isKnown(value) ? format(value) : "–");
  number.shows = (value) => Math.abs(value) >= 0.5 * 10 ** -places;
  return number;
}

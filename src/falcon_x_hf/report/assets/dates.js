// Stamps are step numbers, or local times such as 2024-03-01 or 2024-03-01T09:30. No browser's zone may move them.
const DAY = 86_400_000;
const DATE_LENGTH = "2024-03-01".length;
const MINUTE_LENGTH = "2024-03-01T09:30".length;
const STAMP_LENGTH = data.dated ? data.axes.flat().reduce((most, stamp) => Math.max(most, stamp.length), 0) : 0;
const DATE_PARTS = {
  year: { year: "numeric" },
  month: { month: "short", year: "numeric" },
  day: { weekday: "short", day: "numeric", month: "short", year: "numeric" },
};
const DATE_FORMATS = Object.fromEntries(
  Object.entries(DATE_PARTS).map(([unit, parts]) => [unit, new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts })]),
);

/** A stamp as a number: milliseconds, or the step. Plotly's stamps have a space before the time. */
function instant(stamp) {
  if (!data.dated) return Number(stamp);
  return Date.parse(stamp.length > DATE_LENGTH ? `${stamp.replace(" ", "T")}${stamp.includes(":") ? "" : ":00"}Z` : stamp);
}

const stampAt = (time) => (data.dated ? new Date(time).toISOString().slice(0, -1) : time);
const dateText = (time, unit) => DATE_FORMATS[unit].format(time).replace(",", "");

/** A stamp's time of day, as precise as the most precise stamp. It is empty if all are midnights. */
function clock(stamp) {
  const zeros = "0000-00-00T00:00:00.000000000".slice(stamp.length, STAMP_LENGTH);
  return (stamp + zeros).slice(DATE_LENGTH + 1);
}

const isoStamp = (stamp) => (data.dated ? `${stamp.slice(0, DATE_LENGTH)} ${clock(stamp)}`.trim() : stamp);

/** A stamp as people read it, such as "Fri 1 Mar 2024 09:30", "Mar 2024" or "step 7". */
function when(stamp) {
  if (!data.dated) return `${data.time.replace("timestamp", "step")} ${stamp}`;
  const date = dateText(instant(stamp), data.dateUnit);
  return data.dateUnit === "day" ? `${date} ${clock(stamp)}`.trim() : date;
}

/** The format, in Plotly's notation, of the stamp over the values under the mouse. */
function hoverFormat() {
  if (!data.dated) return "d";
  if (data.dateUnit !== "day") return data.dateUnit === "year" ? "%Y" : "%B %Y";
  if (STAMP_LENGTH <= DATE_LENGTH) return "%A %-d %B %Y";
  return STAMP_LENGTH > MINUTE_LENGTH ? "%A %-d %B %Y %H:%M:%S" : "%A %-d %B %Y %H:%M";
}

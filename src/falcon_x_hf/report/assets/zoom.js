// The part of a chart that is in view. A range is the text of its two ends, as the address holds it.
const NEARBY_STEPS = 30; // on each side of an anomaly that is pointed at
const FEWEST_STEPS = 3; // that the buttons zoom in to

const rangeText = (first, last) => [stampAt(first), stampAt(last)].join();

/** The two ends of a range of stamps as instants, or nothing if a link has damaged it. */
function instantsOf(range) {
  const ends = range?.split(",").map(instant);
  return ends?.length === 2 && ends[0] < ends[1] ? ends : undefined;
}

/** The two ends of a range of values, or nothing if a link has damaged it. */
function heightsOf(range) {
  const ends = range?.split(",").map(Number);
  return ends?.length === 2 && ends[0] < ends[1] ? ends : undefined;
}

/** The range of the value axis that fits what the `traces` draw between two instants. */
function fittedHeights(traces, [first, last]) {
  let low = Infinity;
  let high = -Infinity;
  for (const { x, y, error_y, yaxis, name } of traces) {
    if (yaxis || name === "readout") continue;
    x.forEach((stamp, at) => {
      if (!isKnown(y[at]) || instant(stamp) < first || instant(stamp) > last) return;
      const otherEnd = y[at] + (error_y?.array[at] ?? 0);
      low = Math.min(low, y[at], otherEnd);
      high = Math.max(high, y[at], otherEnd);
    });
  }
  const margin = 0.1 * (high - low || Math.abs(high) || 1);
  return low <= high ? [low - margin, high + margin] : undefined;
}

/** The range after a button: `scale` times as wide with the same end, then moved by `shift` of its width. */
function movedRange(chart, [first, last], scale, shift) {
  const stamps = [...new Set([chart.history, ...chart.windows].flatMap(({ x }) => data.axes[x]))].map(instant);
  const earliest = stamps.reduce((least, time) => Math.min(least, time));
  const latest = stamps.reduce((most, time) => Math.max(most, time));
  const step = (latest - earliest) / (stamps.length - 1) || 1;
  const start = earliest - step / 2;
  const end = latest + step / 2;
  const width = Math.min(Math.max((last - first) * scale, FEWEST_STEPS * step), end - start);
  const newLast = Math.min(Math.max(last + shift * width, start + width), end);
  return rangeText(newLast - width, newLast);
}

function rangeAround(steps, step) {
  const place = steps.indexOf(step);
  const first = instant(steps[Math.max(place - NEARBY_STEPS, 0)].stamp);
  const last = instant(steps[Math.min(place + NEARBY_STEPS, steps.length - 1)].stamp);
  const margin = (last - first) / 20; // for a point at an end
  return rangeText(first - margin, last + margin);
}

// A chart's forecast as a list of steps, which the chart, the table and the CSV files all read.

/** A record for each forecast or judged step: its stamp, its window's first (`from`), its actual value and its columns. */
function stepsOf({ windows, actual }) {
  const happened = new Map(data.axes[actual.x].map((stamp, at) => [stamp, actual.y[at]]));
  return windows.flatMap(({ x, ...columns }) =>
    data.axes[x].map((stamp, at) => ({
      stamp,
      from: data.axes[x][0],
      // By place where they can be: the hour that the clocks repeat has its stamp twice.
      actual: x === actual.x ? actual.y[at] : (happened.get(stamp) ?? null),
      ...Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]])),
    })),
  );
}

const hasWindows = (steps) => steps[0].from !== steps.at(-1).from;

/** A value of a step, plus what its period had booked before the forecast. */
const withBooked = (step, column) => (isKnown(step[column]) ? step[column] + (step.booked ?? 0) : null);

function effectsOf(step, number) {
  const shown = Object.entries(data.effects).filter(([column]) => number.shows(step[column]));
  return shown.map(([column, label]) => `${label} ${step[column] > 0 ? "+" : ""}${number(step[column])}`);
}

/** The mark of a period that is only partly forecast, or else nothing. */
function partialLabel(step) {
  if (!step.partial) return "";
  return isKnown(step.steps) ? `partial: ${counted(step.steps, "step")}` : "partial";
}

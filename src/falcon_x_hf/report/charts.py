"""A table of forecasts, backtest windows or anomalies, cut into one chart for each series and target."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL, SERIES, TOTAL, is_hierarchy
from ..results.totals import TOTALS_ATTRIBUTE, Totalling, combine
from ..tables.column_values import as_labels, listing
from ..tables.series import TablePanel
from ..tables.time.stamps import read_stamps
from .members import Members


class Band(NamedTuple):
    label: str
    low: Hashable  # the names of its columns
    high: Hashable


@dataclass(frozen=True)
class Chart:
    names: list[str | None]  # the ids, then the target. None where a hierarchy's node sums over an id
    history: pd.Series  # indexed by stamp, like the others
    actual: pd.Series
    windows: list[pd.DataFrame]  # with the table's columns of values
    number: int = 0  # in the order of the table, which a backtest's scores share

    def view(self) -> tuple[float, float] | None:
        """The heights to show of judged steps. The first ranges are wide, and would dwarf the rest."""
        window = self.windows[0]
        low = np.fmin(window["actual"].min(), window["lower"].quantile(0.2))
        high = np.fmax(window["actual"].max(), window["upper"].quantile(0.8))
        margin = 0.08 * (high - low)
        return (float(low - margin), float(high + margin)) if margin > 0 else None


@dataclass(frozen=True)
class Charts:
    shown: list[Chart]
    count: int  # also of those that are not shown
    bands: list[Band]
    time_name: str = "step"
    id_names: list[str] = field(default_factory=list)
    effects: dict[Hashable, str] = field(default_factory=dict)  # each column's label
    totals: str = ""  # what each point adds up, if not one step
    adds_up: bool = True  # whether the points may be summed, as maxima may not
    nested: bool = False  # whether the last id is a hierarchy's level

    def usual_history(self, chart: Chart) -> int:
        """The steps of history to show at first: few where they would crowd out the details."""
        steps = len(chart.windows[0])
        if self.totals:
            return max(2 * steps, 18)
        if self.has("anomaly") or self.effects:
            return max(steps // 2, 28)
        return max((4 if len(chart.windows) == 1 else 2) * steps, 60)

    def has(self, column: str) -> bool:
        return column in self.shown[0].windows[0]


def key_columns(table: pd.DataFrame) -> list[Hashable]:
    """The id columns, then the time column."""
    names = list(table.columns)
    if "target_name" not in names[1:] or "predictions" not in names or table.empty:
        raise ValueError(
            f"Expected rows from predict_df as the first argument, found {len(table)} rows with the columns "
            f"{listing(names)}."
        )
    return names[: names.index("target_name")]


def level_columns(columns: Sequence[Any]) -> dict[Any, float]:
    """The columns of quantiles and their levels, from the lowest up."""
    numbers = {name: float(pd.to_numeric(str(name), errors="coerce")) for name in columns}
    return {
        name: numbers[name]
        for name in sorted((n for n in columns if 0 < numbers[n] < 1), key=numbers.__getitem__)
    }


def level_bands(columns: Sequence[Hashable]) -> list[Band]:
    """The outermost pair of levels, and one pair halfway in."""
    numbers = level_columns(columns)
    levels = list(numbers)
    pairs = [(levels[at], levels[-1 - at]) for at in range(len(levels) // 2)]
    bands = []
    for names in pairs[:1] + pairs[len(pairs) // 2 :][:1] if len(pairs) > 1 else pairs:
        low, high = (numbers[name] for name in names)
        label = f"{100 * (high - low):.3g}% band" if np.isclose(low + high, 1) else f"{low:g} to {high:g}"
        bands.append(Band(label, *names))
    return bands


def table_charts(table: pd.DataFrame, sources: Sequence[TablePanel], most: int) -> Charts:
    """The first `most` charts, over the known values in `sources`: the history, then any later ones."""
    *ids, time = key_columns(table)
    totals = Totalling(**table.attrs[TOTALS_ATTRIBUTE]) if TOTALS_ATTRIBUTE in table.attrs else None
    groups = table.groupby([*ids, "target_name"], sort=False, observed=True, dropna=False).ngroup().to_numpy()
    ranks, nested = groups, is_hierarchy(table, ids)
    if nested:  # the sums come first, so that no limit cuts them off
        place = table[LEVEL].astype(object).map({TOTAL: 0, SERIES: 2}).fillna(1).to_numpy(np.int64)
        ranks = np.unique(place * len(table) + groups, return_inverse=True)[1]
    order = np.flatnonzero(ranks < most)
    order = order[np.argsort(ranks[order], kind="stable")]
    rows = table.iloc[order]
    rows.attrs = {}
    values = rows.iloc[:, len(ids) + 2 :].set_axis(_axis(read_stamps(rows, [time], "steps")[0]))
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    keys = [as_labels(rows[name].iloc[starts]) for name in ids]
    width = len(ids) - nested  # the level is in no source
    members = [Members(source, table, ids[:width], nested) for source in sources]
    cutoffs = pd.factorize(values["cutoff"])[0] if "cutoff" in values else np.zeros(len(values))

    charts = []
    for at, target in enumerate(rows["target_name"].iloc[starts]):
        span = slice(starts[at], starts[at + 1] if at + 1 < len(starts) else None)
        own, key = values.iloc[span], tuple(labels[at] for labels in keys)
        windows = [own[cutoffs[span] == cutoff].sort_index() for cutoff in pd.unique(cutoffs[span])]
        start, end = own.index.min(), own.index.max()
        lines = [
            _line(source, numbers, target, start, totals)
            for source, among in zip(sources, members, strict=True)
            if len(numbers := among.of(key[:width])) and target in source.columns.targets
        ]
        if "actual" in own and (totals or not lines):
            lines = [*(line[line.index < start] for line in lines), own["actual"]]
        line = lines[0] if lines else own["predictions"].iloc[:0]
        if len(lines) > 1 or not line.index.is_unique or not line.index.is_monotonic_increasing:
            line = pd.concat(lines).groupby(level=0).last()
        before, during = line[line.index < start], line[(line.index >= start) & (line.index <= end)]
        charts.append(Chart([*key, str(target)], before, during, windows, groups[order[starts[at]]]))
    if sources and not any(len(chart.history) + len(chart.actual) for chart in charts):
        _refuse_strangers(members, [tuple(chart.names[:width]) for chart in charts])

    bands = level_bands(list(values.columns))
    if "anomaly" in values:
        bands = [Band("expected range", "lower", "upper")]
    effects = {name: str(name).removeprefix("effect_") for name in values if str(name).startswith("effect_")}
    names, described = [str(name) for name in ids], totals.describe() if totals else ""
    adds_up = totals is None or totals.aggregation == "sum"
    return Charts(charts, groups.max() + 1, bands, str(time), names, effects, described, adds_up, nested)


def _refuse_strangers(members: Sequence[Members], keys: Sequence[tuple[str | None, ...]]) -> None:
    """A new item has no history, but a table that has none of the series is the wrong one."""
    if not any(len(among.of(key)) for among in members for key in keys):
        raise ValueError(
            f"The forecast has the series {listing(keys[0])}, but the table to draw with it has not."
        )


def _axis(stamps: pd.Index) -> pd.Index:
    return stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps


def _summed(series: TablePanel, numbers: np.ndarray, target: Hashable) -> tuple[int, np.ndarray]:
    """The first of the series to start, and the sum of all on its steps."""
    cells = series.targets[series.columns.targets.index(target)]
    if len(numbers) == 1:
        return numbers[0], cells[series.cells(numbers[0])]
    firsts = series.grid.ticks(numbers, 0 * numbers)
    first, lengths = numbers[firsts.argmin()], series.lengths[numbers]
    reach = series.grid.steps_until(firsts.max())[first] + 1
    offsets = series.grid.ticks(np.array(first), np.arange(reach)).searchsorted(firsts)
    steps = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    values, places = cells[series.starts[numbers].repeat(lengths) + steps], offsets.repeat(lengths) + steps
    seen = np.isfinite(values)
    # A gap counts as the last value before it, or the sum would show a dip that never was.
    filled = pd.Series(values).where(seen).groupby(np.arange(len(numbers)).repeat(lengths)).ffill().fillna(0)
    return first, np.where(np.bincount(places, seen), np.bincount(places, filled), np.nan)


def _line(
    series: TablePanel, numbers: np.ndarray, target: Hashable, start: object, totals: Totalling | None
) -> pd.Series:
    """The series' summed values, or their totals over whole periods like those forecast from `start`."""
    number, values = _summed(series, numbers, target)
    stamps = _axis(series.grid.stamps(np.array(number), np.arange(len(values))))
    if totals is None:
        return pd.Series(values, stamps)
    origin = stamps.searchsorted(start)
    offsets = np.arange(-1, len(values) + 1) - origin
    starts = np.flatnonzero(
        totals.period_starts(series.grid, np.array([number]), np.array([origin]), offsets)
    )
    if len(starts) < 2 or (totals.indices and totals.freq):  # no earlier period has the same steps
        return pd.Series(values, stamps).iloc[:0]
    steps = np.arange(starts[0], starts[-1])
    chosen = totals.chosen(series.names[number])[(steps - origin) % totals.horizon]
    of_step = np.where(chosen, np.searchsorted(starts, steps, side="right") - 1, -1)
    return pd.Series(combine(values[steps], totals.aggregation, of_step), stamps[starts[:-1]])

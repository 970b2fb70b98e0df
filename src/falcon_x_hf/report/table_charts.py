"""Cuts a table of forecasts, backtest windows or anomalies into one chart for each series and target."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL, SERIES, TOTAL, is_hierarchy
from ..forecasting.request import SAMPLE
from ..results.totals import TOTALS_ATTRIBUTE, Totalling
from ..tables.column_values import as_labels, listing
from ..tables.series import TablePanel
from ..tables.time.stamps import read_stamps
from .charts import BOOKED, Band, Chart, Charts, level_bands
from .histories import DrawnHistory, as_axis
from .members import Members

Key = tuple[str | None, ...]


def key_columns(table: pd.DataFrame) -> list[Hashable]:
    """The id columns of a result, then its time column."""
    names = list(table.columns)
    if "target_name" not in names[1:] or "predictions" not in names or table.empty:
        raise ValueError(
            f"Expected rows from predict_df as the first argument, found {len(table)} rows with the columns "
            f"{listing(names)}."
        )
    if SAMPLE in names[names.index("target_name") :]:
        raise ValueError("Sample paths have no bands to draw. Forecast without num_samples=.")
    return names[: names.index("target_name")]


def table_charts(table: pd.DataFrame, sources: Sequence[TablePanel], most: int) -> Charts:
    """The first `most` charts, over the known values in `sources`: the history, then any later ones."""
    *ids, time = key_columns(table)
    record = table.attrs.get(TOTALS_ATTRIBUTE)
    totals = Totalling.from_record(record) if record else None
    table = table.copy(deep=False)
    table.attrs = {}  # pandas would copy them at each operation
    nested = is_hierarchy(table, ids)
    groups = table.groupby([*ids, "target_name"], sort=False, observed=True, dropna=False).ngroup().to_numpy()
    order = _shown_rows(table, groups, nested, most)
    rows = table.iloc[order]
    values = rows.iloc[:, len(ids) + 2 :].set_axis(as_axis(read_stamps(rows, [time], "steps")[0]))
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    ends = [*starts[1:], len(rows)]
    labels = [as_labels(rows[name].iloc[starts]) for name in ids]
    source_ids = ids[:-1] if nested else ids  # the level is in no source
    members = [Members(source, table, source_ids, nested) for source in sources]

    charts = []
    for position, target in enumerate(rows["target_name"].iloc[starts]):
        key = tuple(column[position] for column in labels)
        source_key = key[: len(source_ids)]
        chart = _chart(
            [*key, str(target)],
            values.iloc[starts[position] : ends[position]],
            _histories(members, source_key, target),
            totals and replace(totals, aggregation=totals.kind(target)),
        )
        ended_parts = _count_ended(members[0], source_key, target) if nested and members else 0
        charts.append(replace(chart, number=groups[order[starts[position]]], ended_parts=ended_parts))
    if sources and not any(len(chart.history) + len(chart.actual) for chart in charts):
        _refuse_wrong_table(members, [tuple(chart.names[: len(source_ids)]) for chart in charts])

    effects = [name for name in values if str(name).startswith("effect_")]
    return Charts(
        shown=charts,
        count=groups.max() + 1,
        bands=[Band("expected range", "lower", "upper")] if "anomaly" in values else level_bands([*values]),
        time_name=str(time),
        id_names=[str(name) for name in ids],
        effects={name: str(name).removeprefix("effect_") for name in effects},
        totals=totals,
        nested=nested,
    )


def _shown_rows(table: pd.DataFrame, groups: np.ndarray, nested: bool, most: int) -> np.ndarray:
    """The rows of the first `most` groups, group by group. A hierarchy's sums come first, so none is cut."""
    ranks = groups
    if nested:
        depth = table[LEVEL].astype(object).map({TOTAL: 0, SERIES: 2}).fillna(1).to_numpy(np.int64)
        ranks = np.unique(depth * len(table) + groups, return_inverse=True)[1]
    rows = np.flatnonzero(ranks < most)
    return rows[np.argsort(ranks[rows], kind="stable")]


def _histories(members: Sequence[Members], key: Key, target: Hashable) -> list[DrawnHistory]:
    """The known values of a chart in each source that has any."""
    return [
        DrawnHistory.of(source, source.of(key), target)
        for source in members
        if len(source.of(key)) and target in source.source.columns.targets
    ]


def _count_ended(members: Members, key: Key, target: Hashable) -> int:
    ended = members.have_ended(members.of(key), target)
    return 0 if ended.all() else int(ended.sum())


def _chart(
    names: list[str | None], values: pd.DataFrame, histories: Sequence[DrawnHistory], totals: Totalling | None
) -> Chart:
    windows = [values.sort_index()]
    if "cutoff" in values:
        cutoffs = pd.factorize(values["cutoff"])[0]
        windows = [values[cutoffs == cutoff].sort_index() for cutoff in pd.unique(cutoffs)]
    is_whole_sum = totals and totals.aggregation == "sum" and not totals.indices
    if totals and is_whole_sum and not totals.with_actuals and "partial" in values:
        windows = [_with_booked(window, histories, totals) for window in windows]

    start = values.index.min()
    end = values.index.max()
    lines = [history.by_period(totals, start) if totals else history.by_step() for history in histories]
    if "actual" in values and (totals or not lines):
        lines = [*(line[line.index < start] for line in lines), values["actual"]]
    line = lines[0] if lines else values["predictions"].iloc[:0]
    if len(lines) > 1 or not line.index.is_unique or not line.index.is_monotonic_increasing:
        line = pd.concat(lines).groupby(level=0).last()
    return Chart(names, line[line.index < start], line[(line.index >= start) & (line.index <= end)], windows)


def _with_booked(window: pd.DataFrame, histories: Sequence[DrawnHistory], totals: Totalling) -> pd.DataFrame:
    """The window with the column `BOOKED`, in which only a first period that has begun has a value."""
    booked = np.full(len(window), np.nan)
    if histories and window["partial"].iloc[0]:
        booked[0] = histories[0].booked(totals, window.index[0])
    return window.assign(**{BOOKED: booked})


def _refuse_wrong_table(members: Sequence[Members], keys: Sequence[Key]) -> None:
    """A new item has no history, but a table that has none of the series is the wrong one."""
    if not any(len(source.of(key)) for source in members for key in keys):
        raise ValueError(
            f"The forecast has the series {listing(keys[0])}, but the table to draw with it has not."
        )

"""The series above the items of a hierarchy: each node's history is the sum of its items'."""

from __future__ import annotations

import importlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common.notes import note
from ...regression.smoothing import latest_observed
from ...tables.column_values import listing
from ...tables.pandas_import import pd
from ...tables.series import TablePanel, series_names
from ...tables.spec import Names
from ...tables.time.grid import TimeGrid

LEVEL, TOTAL, SERIES = "level", "total", "series"
_VALUES_AT_ONCE = 1 << 22


def is_hierarchy(table: pd.DataFrame, ids: Sequence[Hashable]) -> bool:
    """A user's own id may be named "level" too, but no id is ever null."""
    if len(ids) < 2 or ids[-1] != LEVEL:
        return False
    return bool(table[LEVEL].eq(SERIES).all() or table[list(ids[:-1])].isna().any(axis=None))


def level_keys(table: TablePanel) -> pd.DataFrame:
    """For each series: its ids, the further columns of the levels, and its own level. All can hold nulls."""
    named = list(dict.fromkeys(sum(table.spec.hierarchy, ())))
    keys = with_levels(table.ids, table.statics, table.spec.hierarchy)
    if (lacking := keys[named].isna().to_numpy()).any():
        row, column = np.argwhere(lacking)[0]
        raise ValueError(
            f"The {table.describe(row)} has no {named[column]!r}, so it has no place in the hierarchy."
        )
    return keys


def with_levels(ids: pd.DataFrame, others: pd.DataFrame, levels: Sequence[Names]) -> pd.DataFrame:
    keys = pd.concat(
        [ids, others[[name for name in dict.fromkeys(sum(levels, ())) if name not in ids]]], axis=1
    )
    if LEVEL in keys:
        raise ValueError(
            f"A hierarchy adds the column {LEVEL!r}, which the table has too. Rename the table's."
        )
    nullable = {name: keys[name].convert_dtypes().dtype for name in keys if keys[name].dtype.kind in "iub"}
    return keys.astype(nullable).assign(**{LEVEL: SERIES})


def _sparse(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    return importlib.import_module("scipy.sparse").csc_array((np.ones(len(rows)), (rows, columns)), shape)


def find_nodes(keys: pd.DataFrame, levels: Sequence[Names]) -> tuple[pd.DataFrame, Any]:
    """The keys of the nodes above the items `keys`, and the sparse matrix [nodes, items] that sums those."""
    nodes, rows, count = [], [], 0
    for level in ((), *levels):
        groups = keys.groupby(list(level) or np.zeros(len(keys)), observed=True).ngroup().to_numpy()
        own = keys.iloc[np.unique(groups, return_index=True)[1]].copy()
        for name in keys.columns.difference(level):
            own[name] = own[name].where(np.zeros(len(own), dtype=bool))
        nodes.append(own.assign(**{LEVEL: "/".join(map(str, level)) or TOTAL}))
        rows.append(count + groups)
        count += len(own)
    items = np.tile(np.arange(len(keys)), len(rows))
    return pd.concat(nodes, ignore_index=True), _sparse(np.concatenate(rows), items, (count, len(keys)))


class NodeSums(NamedTuple):
    """Sums [nodes, steps] that end with the horizon. Those of a table's parts add up to the whole's."""

    keys: pd.DataFrame
    sums: dict[tuple[str, Hashable], np.ndarray]

    @classmethod
    def of(cls, table: TablePanel, ends: np.ndarray, wanted: np.ndarray, horizon: int) -> NodeSums:
        """For the items of an `ForecastTask`."""
        keys, summing = find_nodes(table.ids, table.spec.hierarchy)
        length = int(ends.max())
        sums: dict[tuple[str, Hashable], np.ndarray] = defaultdict(
            lambda: np.zeros((len(keys), length + horizon))
        )
        for rows in np.array_split(
            np.arange(len(table)), len(table) * (length + horizon) // _VALUES_AT_ONCE + 1
        ):
            steps = np.arange(-length, horizon) + ends[rows, None]
            for key, values in _addends(table, rows, steps, wanted[rows], horizon):
                sums[key] += summing[:, rows] @ values
        for name, own in zip(table.columns.targets, wanted.T, strict=True):
            sums["wanted", name] = summing @ own[:, None].astype(np.float64)
        return cls(keys, dict(sums))

    @classmethod
    def join(cls, parts: Sequence[NodeSums]) -> NodeSums:
        keys = pd.concat([part.keys for part in parts], ignore_index=True)
        groups = keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()
        adding, sums = _sparse(groups, np.arange(len(keys)), (groups.max() + 1, len(keys))), {}
        for key in parts[0].sums:
            length = max(part.sums[key].shape[1] for part in parts)
            sums[key] = adding @ np.concatenate(
                [np.pad(p.sums[key], ((0, 0), (length - p.sums[key].shape[1], 0))) for p in parts]
            )
        return cls(keys.drop_duplicates(ignore_index=True), sums)

    def panel(self, table: TablePanel, end: int, horizon: int) -> TablePanel:
        """The nodes as series like those of `table`, whose first reaches the horizon at its step `end`."""
        sums, names = self.sums, table.columns.targets
        targets = np.stack(
            [np.where(2 * sums["seen", n] >= sums["open", n], sums["sum", n], np.nan) for n in names]
        )
        total, begun = targets.shape[2], sums["open", names[0]].cumsum(1)[:, :-horizon] > 0
        lengths = np.maximum(begun.sum(1), 1)
        # A node of new items alone has no history. A single value gives it a band, which is then scaled.
        targets[:, ~begun[:, -1], -horizon - 1] = 1.0
        means: dict[Hashable, np.ndarray] = {
            name: own / np.where(sums["weight", name] > 0, sums["weight", name], np.nan)
            for (kind, name), own in sums.items()
            if kind == "weighted"
        }
        known, grid, count = tuple(name for name in table.known if name in means), table.grid, len(self.keys)
        origins = grid.origins[0] + (end - lengths) * grid.calendar.every
        grid = TimeGrid(grid.calendar, origins, grid.anchors[:1].repeat(count))
        return replace(
            table,
            targets=targets.reshape(len(names), -1),
            covariates={name: own.ravel() for name, own in means.items()},
            known=known,
            starts=total * np.arange(1, count + 1) - horizon - lengths,
            lengths=lengths,
            names=series_names(self.keys.astype(object).where(self.keys.notna(), None)),
            dates=grid.dates(),
            plan={name: means[name][:, -horizon:] for name in known},
            ids=self.keys,
            statics=self.keys[[]],
            grid=grid,
        )


def _addends(
    table: TablePanel, rows: np.ndarray, steps: np.ndarray, wanted: np.ndarray, horizon: int
) -> Iterator[tuple[tuple[str, Hashable], np.ndarray]]:
    """What the series `rows` add to their nodes at their `steps` [rows, steps]. Nothing looks ahead."""
    inside = (steps >= 0) & (steps < table.lengths[rows, None])
    cells, weights = np.where(inside, table.starts[rows, None] + steps, 0), np.empty(0)
    for name, column, goes_on in zip(table.columns.targets, table.targets, wanted.T, strict=True):
        seen = inside & np.isfinite(values := column[cells])
        has_ended = (seen[:, ::-1].cumsum(1)[:, ::-1] == 0) & ~goes_on[:, None]
        is_open = inside & (seen.cumsum(1) > 0) & ~has_ended
        # A gap counts as the last value before it.
        values = np.where(is_open, np.take_along_axis(values, latest_observed(seen), 1), 0.0)
        yield from ((("sum", name), values), (("seen", name), seen), (("open", name), is_open))
        if not weights.size:  # each item's average size, as it was known a horizon earlier
            sizes = np.abs(values).cumsum(1) / np.maximum(is_open.cumsum(1), 1)
            weights = np.pad(sizes, ((0, 0), (horizon, 0)))[:, :-horizon] + 1e-9
    for name, column in table.covariates.items():
        if column.dtype != object:
            values = np.where(inside, column[cells], np.nan)
            if name in table.plan and table.plan[name].dtype != object:
                values[:, -horizon:] = table.plan[name][rows]
            given = np.where(np.isfinite(values), weights, 0.0)
            yield from (
                (("weighted", name), given * np.nan_to_num(values, posinf=0, neginf=0)),
                (("weight", name), given),
            )


def joined(nodes: TablePanel, items: TablePanel) -> TablePanel:
    """One table of both, without a plan. Nodes have no values of a text covariate."""
    blank, grid = np.full(nodes.targets.shape[1], None), items.grid
    origins, anchors = np.r_[nodes.grid.origins, grid.origins], np.r_[nodes.grid.anchors, grid.anchors]
    return replace(
        items,
        targets=np.c_[nodes.targets, items.targets],
        covariates={n: np.r_[nodes.covariates.get(n, blank), own] for n, own in items.covariates.items()},
        starts=np.r_[nodes.starts, items.starts + len(blank)],
        lengths=np.r_[nodes.lengths, items.lengths],
        names=nodes.names + items.names,
        dates=nodes.dates + items.dates,
        ids=pd.concat([nodes.ids, items.ids], ignore_index=True),
        statics=pd.concat([nodes.statics, items.statics], ignore_index=True),
        grid=TimeGrid(grid.calendar, origins, anchors),
    )


def check_summable(table: TablePanel, ends: np.ndarray) -> None:
    targets = table.columns.targets
    if averaged := [
        n for n in targets if table.spec.how(n, is_target=True) in ("mean", "median", "min", "max")
    ]:
        raise ValueError(
            f"A hierarchy sums its targets, but aggregate= treats {listing(averaged)} as a level, such as a "
            "price. Forecast that without hierarchy=."
        )
    firsts = table.grid.ticks(np.arange(len(table)), ends)
    if len(other := np.flatnonzero(firsts != firsts[0])):
        raise ValueError(
            f"The items of a hierarchy must share their steps, but the forecasts of the {table.describe(0)} "
            f"and the {table.describe(other[0])} would start at different times. Set freq= and aggregate=."
        )
    note(
        "hierarchy",
        f"each level is the sum of its items' {listing(targets)}, which suits amounts but not rates",
    )

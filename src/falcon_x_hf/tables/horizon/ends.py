"""Where the forecasts of a table start, when some of its series or columns have ended before the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.notes import note
from ..choices.history_end import ends_all_over, patience
from ..column_values import listing
from ..series import TablePanel
from ..time.readings import coarser_series
from .future import Future


def choose_starts(
    panel: TablePanel, future: Future | None, horizon: int, warn: Callable[[str], object]
) -> tuple[np.ndarray, np.ndarray]:
    """The step at which each series' forecast starts, and which targets `[series, targets]` get one.

    Series that are a little late are forecast across their gap. Those that have ended are left out, with a
    call to `warn`, unless the `future` has rows for them.
    """
    if panel.spec.own_ends:
        return panel.lengths, np.ones((len(panel), len(panel.targets)), dtype=bool)
    starts = panel.lengths
    wanted = ~_ended(panel)
    if panel.common_end is not None:
        starts = np.maximum(starts, panel.grid.steps_until(panel.common_end) + 1)
    has_ended = (starts > panel.lengths).any() or not wanted.all()
    if has_ended and future is not None and 0 < len(future.keys) == len(panel.columns.ids):
        common = future.has_rows(starts, horizon)
        if not panel.has_plan:  # future_df may ask for the steps after a series' own end
            asks_for_own_end = future.has_rows(panel.lengths, horizon).all(axis=1) & ~common.all(axis=1)
            starts = np.where(asks_for_own_end, panel.lengths, starts)
            common = (common.T | asks_for_own_end).T
        wanted[common.any(axis=1) & ~wanted.any(axis=1)] = True
    delays = (starts - panel.lengths) * wanted.any(axis=1)
    if delays.any():
        end = panel.grid.calendar.clock.show(panel.common_end or 0)
        note(
            "end",
            f"{np.count_nonzero(delays):,} series ended earlier than the rest, and are forecast from after "
            f"{end} too; the {panel.describe(delays.argmax())} is {delays.max():,} steps late",
        )
    if not wanted.all():
        warn(
            "Left out what has had no value for long, and so seems to have ended: "
            f"{_list_left_out(panel, wanted)}. To forecast it from its own end, set own_ends=True."
        )
    return starts, wanted


def shares_time(panel: TablePanel) -> bool:
    """Whether the series lie on one time axis, and do not each count their own steps from 0 or 1."""
    if panel.common_end is not None or panel.grid.calendar.clock.unit is not None:
        return True
    return bool(panel.grid.origins.max() > 1)


def common_end_at(panel: TablePanel, tick: int) -> int | None:
    """The `common_end` that a table has, if its last step is at `tick` and its series end as in `panel`."""
    silences = panel.grid.steps_until(tick) + 1 - panel.lengths
    keeps_ends = not panel.omits_zeros and ends_all_over(silences, np.ones(len(panel)), panel.grid.calendar)
    return tick if panel.spec.hierarchy is not None or (shares_time(panel) and not keeps_ends) else None


def padded(panel: TablePanel, lengths: np.ndarray) -> TablePanel:
    """The series with missing steps added at their ends, up to `lengths`."""
    if (lengths == panel.lengths).all():
        return panel
    added = lengths - panel.lengths
    places = (panel.starts + panel.lengths).repeat(added)
    return replace(
        panel,
        starts=panel.starts + added.cumsum() - added,
        lengths=lengths,
        targets=np.insert(panel.targets, places, np.nan, axis=1),
        covariates={
            name: np.insert(cells, places, None if cells.dtype == object else np.nan)  # type: ignore[arg-type]
            for name, cells in panel.covariates.items()
        },
    )


def _ended(panel: TablePanel) -> np.ndarray:
    """Which targets have ended, as `[series, targets]`.

    One has if it has been silent for long while the table went on, and for longer than ever before.
    """
    ended = np.zeros((len(panel), len(panel.targets)), dtype=bool)

    def seen(series: int, target: int) -> np.ndarray:
        return np.flatnonzero(~np.isnan(panel.targets[target, panel.cells(series)]))

    last = np.repeat(panel.lengths[:, None] - 1, len(panel.targets), 1)  # negative if never seen
    for target, series in np.argwhere(np.isnan(panel.targets[:, panel.starts + last[:, 0]])).tolist():
        last[series, target] = seen(series, target).max(initial=-1)
    now = last.max(axis=1)
    if panel.common_end is not None and (last >= 0).any():
        now = np.maximum(now, panel.grid.steps_until(min(panel.common_end, panel.last_seen)))
    silence = np.where(last >= 0, now[:, None] - last, 0)
    for series, target in np.argwhere(silence > patience(panel.grid.calendar)).tolist():
        ended[series, target] = silence[series, target] > np.diff(seen(series, target)).max(initial=0)
    return ended


def _list_left_out(panel: TablePanel, wanted: np.ndarray) -> str:
    """The series without any `wanted` target, and the unwanted targets of the other series."""
    has_none = wanted.sum(axis=1) == 0
    targets = []
    for series, target in np.argwhere(~wanted & ~has_none[:, None]):
        name = panel.columns.targets[target]
        targets.append((panel.names[series], name) if panel.columns.ids else name)
    kinds = {"series": [panel.names[series] for series in np.flatnonzero(has_none)], "targets": targets}
    return "; ".join(f"the {kind} {listing(names, 30)}" for kind, names in kinds.items() if names)


def refuse_coarser_targets(panel: TablePanel) -> None:
    """Refuses to total a target that has a value only every so many steps.

    A weekly column in a daily table is forecast at its level on each day, and those levels do not add up.
    """
    if panel.spec.empty_steps == "missing":
        return
    for target in np.flatnonzero(np.isnan(panel.targets).any(axis=1)):
        if not panel.spec.is_added_up(panel.columns.targets[target]):
            continue
        cells = np.flatnonzero(~np.isnan(panel.targets[target]))
        owners = np.searchsorted(panel.starts, cells, side="right") - 1
        for series, every in coarser_series(cells, owners).items():
            where = f" in series {panel.names[series]!r}" if panel.columns.ids else ""
            raise ValueError(
                f"The target {panel.columns.targets[target]!r} has a value only every {every} steps{where}, "
                "so a total over all steps would be too large. Set a coarser freq= with aggregate=, or "
                'empty_steps="missing" if the steps between were only not measured.'
            )

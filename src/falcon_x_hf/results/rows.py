"""Forecasts of a table's series, in the layout of `predict_df`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..forecasting.forecast import Forecasts
from ..forecasting.request import TableRequest
from ..regression.calendars.option import commonest
from ..tables.column_values import listing
from ..tables.pandas_import import pd
from ..tables.roles.columns import Columns
from ..tables.series import TablePanel
from .totals import TOTALS_ATTRIBUTE, Totalling, combine

HOLIDAY_NAME = "holiday_name"


def names_holidays(request: TableRequest) -> bool:
    return request.explain and request.aggregation is None


class ResultRows:
    """The rows for horizons that start at the steps `origins` of the series `which`.

    Their values are held as `[horizons, targets, points, ...]`, where a point is a step or a total.
    """

    def __init__(
        self,
        panel: TablePanel,
        which: np.ndarray,
        origins: np.ndarray,
        request: TableRequest,
        names: Sequence[str],
    ) -> None:
        self._request, self._causes = request, request.effect_names(panel.known)
        self.totals = totals = Totalling.of(request)
        self.periods = totals.periods(panel.grid, which, origins, panel.names) if totals else None
        steps = origins[:, None] + (
            self.periods.first if self.periods else np.arange(request.prediction_length)
        )
        self.shape = (len(which), len(panel.targets), steps.shape[1])
        further = totals.columns if totals else [HOLIDAY_NAME] * names_holidays(request)
        self._keys = row_keys(panel, which, steps, [*names, *further])
        self._guesses: Counter[str] = Counter()
        self._holidays = np.full(steps.shape, None) if names_holidays(request) else None

    def fill(self, values: np.ndarray, horizons: np.ndarray, parts: Iterable[Forecasts]) -> None:
        """Put the forecasts of the `horizons` into `values`, in the order of `value_names`."""
        for forecasts in parts:
            own, horizons = np.split(horizons, [len(forecasts)])
            if self._causes and forecasts.effects is None:
                raise ValueError(
                    "An explanation comes from the in-context stage, which is off. Set in_context=True."
                )
            self._guesses.update(place.codes[0] for place in forecasts.calendars if place.is_guess)
            if self._holidays is not None:
                self._holidays[own] = forecasts.holiday_names()
            effects = [
                (forecasts.effects or {}).get(name, np.zeros_like(forecasts.median)) for name in self._causes
            ]
            if not (self.totals and self.periods):
                values[own] = self._side_by_side(forecasts, effects)
                continue
            for number, of_step in enumerate(self.periods.of_step[own]):
                totals = forecasts[number].totals_by(of_step, self.totals.aggregation)
                summed = [combine(effect[number], "sum", of_step) for effect in effects]
                values[own[number], :, : totals.median.shape[-1]] = self._side_by_side(totals, summed)

    def _side_by_side(self, answer: Any, effects: list[np.ndarray]) -> np.ndarray:
        more = [answer.mean] if self._request.mean else []
        more += [answer.median - sum(effects), *effects] if effects else []
        return np.concatenate([answer.median[..., None], answer.quantiles, *(x[..., None] for x in more)], -1)

    def flat(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self._keys), *values.shape[3:])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A column from values `[horizons, points]` that hold for every target."""
        return self.flat(np.broadcast_to(values[:, None], self.shape))

    def table(self, values: pd.DataFrame, wanted: np.ndarray | None = None) -> pd.DataFrame:
        """`wanted` [horizons, targets] chooses the rows."""
        table = pd.concat([self._keys, values], axis=1)
        table.attrs["holidays"] = commonest(self._guesses)
        if self._holidays is not None:
            names = pd.array(self.spread(self._holidays), "string")
            table.insert(list(table).index("baseline"), HOLIDAY_NAME, names)
        kept = np.ones(len(table), dtype=bool) if wanted is None else wanted.repeat(self.shape[2])
        if (totals := self.totals) and self.periods:
            for name in totals.columns:
                table[name] = self.spread(getattr(self.periods, name))
            kept &= self.spread(self.periods.steps > 0)
            table.attrs[TOTALS_ATTRIBUTE] = asdict(totals)
        return table if kept.all() else table[kept].reset_index(drop=True)


def row_keys(
    panel: TablePanel, which: np.ndarray, steps: np.ndarray, to_follow: Sequence[str]
) -> pd.DataFrame:
    """The id, time and `target_name` columns for the `steps` [N, points] of the series `which` [N]."""
    columns = panel.columns
    check_names(columns, to_follow)
    width, points = len(columns.targets), steps.shape[1]
    stamps = panel.grid.stamps(which[:, None], steps)
    stamp_rows = np.arange(len(stamps)).reshape(steps.shape).repeat(width, axis=0).ravel()
    table = panel.ids.take(which.repeat(width * points)).reset_index(drop=True)
    table[columns.time_name] = stamps.take(stamp_rows)
    table["target_name"] = pd.Index(columns.targets).take(
        np.tile(np.arange(width).repeat(points), len(which))
    )
    return table


def check_names(columns: Columns, to_follow: Sequence[str]) -> None:
    names = [*columns.ids, columns.time_name, "target_name", *to_follow]
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"The result would have two columns named {listing(clashes)}. Rename the table's.")

"""Forecasts of a table's series, in the layout of `predict_df`."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..limits import check_horizon, check_levels, check_output_size, level_label
from .column_values import listing
from .columns import Columns
from .ends import choose_starts, padded
from .future import Future
from .pandas_import import pd
from .series import TableSeries
from .time.readings import first_coarser
from .totals import TOTALS_ATTRIBUTE, Groups, TotalsRequest, combine

_MOST_AT_ONCE = 4096  # forecasts in memory: each holds much more than its rows of the table


@dataclass(frozen=True)
class Question:
    """What a table of forecasts is to hold, checked before any work is done."""

    horizon: int
    levels: np.ndarray
    mean: bool = False
    explain: bool = False
    totals: TotalsRequest | None = None

    @classmethod
    def of(
        cls,
        prediction_length: int,
        quantile_levels: Any,
        mean: bool = False,
        explain: bool = False,
        **totals: Any,
    ) -> Question:
        horizon = check_horizon(prediction_length)
        for name, value in (("mean", mean), ("explain", explain)):
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, found {value!r:.60}.")
        request = TotalsRequest.of(horizon, **totals)
        if explain and request and request.aggregation != "sum":
            raise ValueError(
                f"Effects do not add up to a {request.aggregation}: explain the steps, or a sum."
            )
        return cls(horizon, check_levels(quantile_levels), bool(mean), bool(explain), request)

    def effects(self, columns: Columns) -> list[str]:
        causes = [*map(str, columns.known), "calendar", "holidays"]
        return list(dict.fromkeys(causes)) if self.explain else []

    def value_names(self, columns: Columns) -> list[str]:
        names = ["predictions", *map(level_label, self.levels), *["mean"] * self.mean]
        return names + ["baseline"] * self.explain + [f"effect_{name}" for name in self.effects(columns)]


def forecast_series(
    pipe: Callable[..., Any],
    series: TableSeries,
    question: Question,
    warn: Callable[[str], object] = warnings.warn,
    **options: Any,
) -> pd.DataFrame:
    """Forecast each series from its end, or the table's. `warn` hears of those that are left out."""
    names, horizon = question.value_names(series.columns), question.horizon
    check_output_size(len(series) * len(series.columns.targets), horizon, len(names) - 1)
    if question.totals and question.totals.aggregation == "sum":
        _refuse_coarser_targets(series)
    future = None if series.future is None else Future(series, series.future)
    starts, wanted = choose_starts(series, future, horizon, warn)
    if not len(which := np.flatnonzero(wanted.any(axis=1))):
        return pd.DataFrame()
    known = future.covariates(which, starts[which], horizon) if future else {}
    series = padded(series, np.where(wanted.any(axis=1), starts, series.lengths))
    rows = Rows(series, which, starts[which], question, names)
    entities = [series.entity(number) for number in which.tolist()]
    for number, entity in enumerate(entities if known else ()):
        entity["future_covariates"] = {str(name): values[number] for name, values in known.items()}
    values = np.empty((*rows.shape, len(names)))
    for number, forecast in enumerate(forecast_each(pipe, entities, question, options)):
        rows.fill(values, number, forecast)
    return rows.table(pd.DataFrame(rows.flat(values), columns=names), wanted[which])


def _refuse_coarser_targets(series: TableSeries) -> None:
    """A weekly column in a daily table has a level on each day, but those levels do not add up."""
    if series.rules.empty_steps == "missing":
        return
    for at in np.flatnonzero(np.isnan(series.targets).any(axis=1)):
        cells = np.flatnonzero(~np.isnan(series.targets[at]))
        owners = np.searchsorted(series.bounds, cells, side="right") - 1
        if found := first_coarser(cells, owners):
            where = f" in series {series.names[found[0]]!r}" if series.columns.ids else ""
            raise ValueError(
                f"The target {series.columns.targets[at]!r} has a value only every {found[1]} steps{where}, "
                "so a total over all steps would be too large. Set a coarser freq= with aggregate=, or "
                'empty_steps="missing" if the steps between were only not measured.'
            )


def forecast_each(
    pipe: Callable[..., Any], entities: list[dict[str, Any]], question: Question, options: dict[str, Any]
) -> Iterable[Any]:
    inputs = iter(entities) if len(entities) > _MOST_AT_ONCE else entities
    return pipe(
        inputs, prediction_length=question.horizon, quantile_levels=question.levels.tolist(), **options
    )


class Rows:
    """The rows for horizons that start at the steps `origins` of the series `which`.

    Their values are held as `[horizons, targets, points, ...]`, where a point is a step or a total.
    """

    def __init__(
        self,
        series: TableSeries,
        which: np.ndarray,
        origins: np.ndarray,
        question: Question,
        names: Sequence[str],
    ) -> None:
        self._question, self._effects = question, question.effects(series.columns)
        totals = question.totals
        self.groups: Groups | None = totals.groups(series.grid, which, origins) if totals else None
        steps = origins[:, None] + (self.groups.first if self.groups else np.arange(question.horizon))
        self.shape = (len(which), len(series.columns.targets), steps.shape[1])
        self._keys = row_keys(series, which, steps, [*names, *(totals.columns if totals else ())])

    def fill(self, values: np.ndarray, number: int, forecast: Any) -> None:
        """Put the forecast of one horizon into `values`, in the order of `value_names`."""
        question, answer = self._question, forecast
        effects = [_effect_of(forecast, name) for name in self._effects]
        if question.totals and self.groups:
            of_step = self.groups.of_step[number]
            answer = forecast.totals_by(of_step, question.totals.aggregation)
            effects = [combine(effect, "sum", of_step) for effect in effects]
        more = [answer.mean] if question.mean else []
        more += [answer.median - sum(effects), *effects] if question.explain else []
        own, after = values[number, :, : answer.median.shape[-1]], 1 + len(question.levels)
        own[..., 0], own[..., 1:after] = answer.median, answer.quantiles
        for place, column in enumerate(more, after):
            own[..., place] = column

    def flat(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self._keys), *values.shape[3:])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A column from values `[horizons, points]` that hold for every target."""
        return self.flat(np.broadcast_to(values[:, None], self.shape))

    def table(self, values: pd.DataFrame, wanted: np.ndarray | None = None) -> pd.DataFrame:
        """`wanted` [horizons, targets] chooses the rows."""
        table = pd.concat([self._keys, values], axis=1)
        kept = np.ones(len(table), dtype=bool) if wanted is None else wanted.repeat(self.shape[2])
        if (totals := self._question.totals) and self.groups:
            for name in totals.columns:
                table[name] = self.spread(getattr(self.groups, name))
            kept &= self.spread(self.groups.steps > 0)
            table.attrs[TOTALS_ATTRIBUTE] = asdict(totals)
        return table if kept.all() else table[kept].reset_index(drop=True)


def _effect_of(forecast: Any, name: str) -> np.ndarray:
    if forecast.effects is None:
        raise ValueError("An explanation comes from the in-context stage, which is off. Set in_context=True.")
    return forecast.effects.get(name, np.zeros_like(forecast.median))


def row_keys(
    series: TableSeries, which: np.ndarray, steps: np.ndarray, to_follow: Sequence[str]
) -> pd.DataFrame:
    """The id, time and `target_name` columns for the `steps` [N, points] of the series `which` [N]."""
    columns = series.columns
    check_names(columns, to_follow)
    width, points = len(columns.targets), steps.shape[1]
    stamps = series.grid.stamps(which[:, None], steps)
    stamp_rows = np.arange(len(stamps)).reshape(steps.shape).repeat(width, axis=0).ravel()
    table = series.ids.take(which.repeat(width * points)).reset_index(drop=True)
    table[columns.time_name] = stamps.take(stamp_rows)
    table["target_name"] = pd.Index(columns.targets).take(
        np.tile(np.arange(width).repeat(points), len(which))
    )
    return table


def check_names(columns: Columns, to_follow: Sequence[str]) -> None:
    names = [*columns.ids, columns.time_name, "target_name", *to_follow]
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"The result would have two columns named {listing(clashes)}. Rename the table's.")

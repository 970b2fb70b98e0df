"""Falcon-X as an sktime forecaster."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError("FalconXForecaster needs sktime: pip install sktime.") from error

from ..common.limits import level_label
from .settings import PipelineSettings, asking_for_options


class FalconXForecaster(PipelineSettings, BaseForecaster):
    """Zero-shot probabilistic forecasts with Falcon-X. `fit` only stores the history.

    The columns of `y` are forecast jointly, and the series of a panel in batches, each from its own end.
    Columns of `X` that `predict` also gets are known in advance; the others are past covariates.

    Parameters
    ----------
    model : str, optional
        A checkpoint folder or a Hub id. The bundled checkpoint by default.
    device : str, optional
        Such as "cpu" or "cuda:0".
    point : "median" or "mean", default "median"
        What `predict` returns. Means add up over steps and over series; medians do not.
    holidays : str, list or dict, optional
        Public holidays as for `predict_df`, such as "US" or "DE-BY". Guessed by default; False is none.
    options : dict, optional
        Further options of the pipeline, such as `pooling` or `context_length`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from falcon_x_hf.integrations.sktime import FalconXForecaster
    >>> forecaster = FalconXForecaster().fit(load_airline())
    >>> forecaster.predict_quantiles(fh=[1, 2, 3], alpha=[0.1, 0.9]).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "falcon-x-hf",
        "maintainers": "falcon-x-hf",
        "y_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:insample": False,
        "capability:pred_int:insample": False,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    def __init__(
        self,
        model: str | None = None,
        device: str | None = None,
        point: str = "median",
        holidays: Any = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.device = device
        self.point = point
        self.holidays = holidays
        self.options = options
        super().__init__()

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> "FalconXForecaster":
        self._check_settings()
        self._cur_y = y
        self._cur_X = X
        self._ends = _ends(y)
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "FalconXForecaster":
        self._cur_y = _merged(self._cur_y, y)
        self._cur_X = _merged(self._cur_X, X)
        self._ends = self._ends | _ends(y)
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        index, values = self._forecast(fh, X, [0.5], self.point == "mean")
        return pd.DataFrame(values[..., -1], index, self._cur_y.columns)

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: Sequence[float]) -> pd.DataFrame:
        index, values = self._forecast(fh, X, alpha, False)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(values.reshape(len(index), -1), index, columns)

    @asking_for_options()
    def _forecast(
        self, fh: Any, X: pd.DataFrame | None, alpha: Sequence[float], mean: bool
    ) -> tuple[pd.Index, np.ndarray]:
        """The index of the result, and its values [rows, targets, levels], with any mean as a last level."""
        y = self._cur_y
        # An update may have moved a cutoff back.
        y = y[y.index.get_level_values(-1) <= pd.Index([self._ends[key] for key in _series_keys(y.index)])]
        ends = _ends(y)
        cutoffs = {end: self._as_cutoff(end) for end in set(ends.values())}
        steps = {end: fh.to_relative(cutoff).to_numpy() for end, cutoff in cutoffs.items()}
        if min(units.min() for units in steps.values()) < 1:
            raise NotImplementedError("FalconXForecaster cannot make in-sample predictions.")
        # sktime counts a horizon in the index's units, of which one step of the series may span several.
        stride = 1 if "empty_steps" in self._options() else _stride(y.index)
        # A label between two steps gets the forecast of the later one.
        positions = {end: (units - 1) // stride for end, units in steps.items()}
        horizon = int(max(wanted.max() for wanted in positions.values())) + 1
        every_step = ForecastingHorizon(stride * np.arange(1, horizon + 1), is_relative=True)
        stamps = {end: every_step.to_absolute_index(cutoff) for end, cutoff in cutoffs.items()}
        ahead = _index(list(ends), [stamps[end] for end in ends.values()], y.index.names)

        values = self._predict_steps(y, X, ahead, horizon, stride, alpha, mean)

        rows = [series * horizon + positions[end] for series, end in enumerate(ends.values())]
        if y.index.nlevels > 1:
            asked = {end: fh.to_absolute_index(cutoff) for end, cutoff in cutoffs.items()}
            index = _index(list(ends), [asked[end] for end in ends.values()], y.index.names)
        else:
            index = fh.to_absolute_index(self.cutoff).set_names(y.index.names)
        return index, values[np.concatenate(rows)]

    def _predict_steps(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        ahead: pd.Index,
        horizon: int,
        stride: int,
        alpha: Sequence[float],
        mean: bool,
    ) -> np.ndarray:
        """Forecast every step of the horizon with `predict_df`: [rows of `ahead`, targets, levels]."""
        ids = [f"level {level}" for level in range(y.index.nlevels - 1)]
        targets = [f"y: {name}" for name in y.columns]

        def as_table(frame: pd.DataFrame) -> pd.DataFrame:
            table = frame.rename_axis([*ids, "time"]).reset_index()
            if table["time"].dtype.kind in "iu":  # from zero, or 200001 would be read as January 2000
                table["time"] -= y.index.get_level_values(-1).min()
            return table

        history = y.set_axis(targets, axis=1)
        if self._cur_X is not None:
            history = pd.concat([history, _rows(self._cur_X, y.index)], axis=1)
        future = None if X is None else as_table(self._known_covariates(X, ahead))
        levels, level_of_alpha = np.unique(np.round(alpha, 12), return_inverse=True)
        table = self._pipeline().predict_df(
            as_table(history),
            future,
            id_column=ids or None,
            timestamp_column="time",
            target=targets,
            prediction_length=horizon,
            quantile_levels=levels,
            freq=self._step() * stride,
            own_ends=True,  # sktime dates each series' horizon itself
            **self._options(mean=mean or None),
        )
        columns = [level_label(level) for level in levels[level_of_alpha]]
        if mean:
            columns.append("mean")
        values = table[columns].to_numpy().reshape(-1, len(targets), horizon, len(columns))
        return values.swapaxes(1, 2).reshape(len(ahead), len(targets), len(columns))

    def _known_covariates(self, X: pd.DataFrame, ahead: pd.Index) -> pd.DataFrame:
        """The columns of the `X` that `predict` was given, at the steps to forecast."""
        if self._cur_X is None:
            raise ValueError("X was given to predict but not to fit. A covariate needs its past too.")
        known = _rows(_merged(self._cur_X, X)[X.columns], ahead)
        if known.isna().all(axis=None):
            raise ValueError(f"X has no value for the steps to forecast, from {ahead[0]!r} on.")
        return known

    def _step(self) -> Any:
        """The frequency, or 1 for an index of integers."""
        if not isinstance(self.cutoff, pd.DatetimeIndex | pd.PeriodIndex):
            return 1
        stamps = self._cur_y.index.get_level_values(-1).unique().sort_values()
        step = self.cutoff.freq or self.fh.freq or pd.DatetimeIndex(stamps, freq="infer").freq
        if step is None:
            raise ValueError("The index of y has no frequency. Give it one, such as with y.asfreq('D').")
        return step

    def _as_cutoff(self, end: Any) -> pd.Index:
        return (
            pd.DatetimeIndex([end], freq=self._step()) if isinstance(end, pd.Timestamp) else pd.Index([end])
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{}, {"point": "mean", "options": {"context_length": 32}}]


def _series_keys(index: pd.Index) -> list[tuple[Any, ...]]:
    """Each row's series: the levels before time, of which a single series has none."""
    return [row[:-1] for row in index] if index.nlevels > 1 else [()] * len(index)


def _ends(y: pd.DataFrame) -> dict[tuple[Any, ...], Any]:
    """Each series' last stamp. sktime has checked that stamps rise within a series."""
    return dict(zip(_series_keys(y.index), y.index.get_level_values(-1), strict=True))


def _stride(index: pd.Index) -> int:
    """How many units of an index of integers or periods lie between a series' rows: 2 for 0, 2, 4."""
    time = index.get_level_values(-1)
    if isinstance(time, pd.DatetimeIndex):  # its frequency says so
        return 1
    units = pd.Series(time.astype("int64"))
    if isinstance(time, pd.PeriodIndex):
        units //= pd.Period(time[0]).freq.n
    series = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    gaps = units.groupby(series, observed=True).diff() if series else units.diff()
    return max(int(np.gcd.reduce(gaps.dropna().to_numpy("int64"))), 1)


def _index(keys: list[tuple[Any, ...]], stamps: list[pd.Index], names: Any) -> pd.Index:
    """The index with the `stamps` of each series in `keys`."""
    time = stamps[0].append(stamps[1:])
    levels = [pd.Index(level).repeat(len(stamps[0])) for level in zip(*keys, strict=True)]
    return pd.MultiIndex.from_arrays([*levels, time], names=names) if levels else time.set_names(names)


def _rows(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """X at the given rows. One that has only a time index holds for every series of a panel."""
    rows = X.reindex(index if X.index.nlevels == index.nlevels else index.get_level_values(-1))
    return rows.set_axis(index).add_prefix("X: ")


def _merged(old: pd.DataFrame | None, new: pd.DataFrame | None) -> Any:
    """The rows and columns of both tables. Where both have a value, the new one wins."""
    if old is None or new is None:
        return new if old is None else old
    return new.combine_first(old)[old.columns.union(new.columns, sort=False)]

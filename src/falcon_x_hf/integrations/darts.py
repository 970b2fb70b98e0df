"""Falcon-X as a Darts model."""

import os
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np

try:
    from darts import TimeSeries
    from darts.models.forecasting.forecasting_model import GlobalForecastingModel
    from darts.utils.likelihood_models.base import Likelihood, LikelihoodType, quantile_names
    from darts.utils.serialization import add_safe_globals
    from darts.utils.utils import generate_index
except ImportError as error:
    raise ImportError("FalconXModel needs Darts 0.48: pip install 'darts==0.48.*'.") from error

from ..common.limits import check_count, check_horizon, check_levels
from ..common.options import check_flag
from .settings import PipelineSettings, asking_for_options

OneOrMore: TypeAlias = TimeSeries | Sequence[TimeSeries]


class FalconXModel(PipelineSettings, GlobalForecastingModel):
    """Zero-shot probabilistic forecasts with Falcon-X. `fit` only stores the history.

    The components of a series are forecast jointly. Several series are forecast in batches, each on its own.

    Args:
        model: A checkpoint folder or a Hub id. The bundled checkpoint by default.
        device: Such as "cpu" or "cuda:0".
        point: What `predict` returns with one sample: the "median" or the "mean".
        holidays: Public holidays as for `predict_df`, such as "US". Guessed by default; False is none.
        options: Further options of the pipeline, such as `context_length` or `bounds`.
        quantiles: The levels that `predict_likelihood_parameters=True` returns; the deciles by default.
        random_state: The seed of the samples, unless `predict` is given one.
    """

    supports_multivariate = True
    supports_past_covariates = True
    supports_future_covariates = True
    supports_probabilistic_prediction = True
    supports_sample_weight = False
    supports_optimized_historical_forecasts = False
    _requires_training = False
    # Darts plans backtests by these. One past step is enough, and future covariates must span the horizon.
    min_train_samples = 1
    _target_window_lengths = (1, 0)
    extreme_lags = (-1, -1, -1, -1, -1, 0, 0)  # first and last of the target and of each covariate; no shift
    _model_encoder_settings = (None, None, False, False, None, None)  # the pipeline reads the calendar itself

    def __init__(
        self,
        model: str | os.PathLike[str] | None = None,
        device: str | None = None,
        point: str = "median",
        holidays: Any = None,
        options: dict[str, Any] | None = None,
        quantiles: Sequence[float] | None = None,
        random_state: int | None = None,
    ) -> None:
        super().__init__()
        # As text, since `load` refuses a file that holds a Path.
        self.model = None if model is None else os.fspath(model)
        self.model_params["model"] = self.model
        self.device = device
        self.point = point
        self.holidays = holidays
        self.options = options
        self.quantiles = sorted(check_levels(quantiles).tolist())
        self.random_state = random_state

    @property
    def likelihood(self) -> Likelihood:
        likelihood: Any = Likelihood(LikelihoodType.Quantile, list(quantile_names(self.quantiles)))
        likelihood.quantiles = self.quantiles  # ensembles compare them
        return likelihood

    def fit(
        self,
        series: OneOrMore,
        past_covariates: OneOrMore | None = None,
        future_covariates: OneOrMore | None = None,
        verbose: bool | None = None,
    ) -> Self:
        """Store a single series and its covariates, which are then the defaults of `predict`."""
        _listed(series)
        self._check_settings()
        self.__dict__.update(vars(self.untrained_model()))  # Darts would keep the series of an earlier fit
        super().fit(series, past_covariates, future_covariates)
        return self

    def predict(
        self,
        n: int,
        series: OneOrMore | None = None,
        past_covariates: OneOrMore | None = None,
        future_covariates: OneOrMore | None = None,
        num_samples: int = 1,
        verbose: bool | None = None,
        predict_likelihood_parameters: bool = False,
        show_warnings: bool = True,
        random_state: int | None = None,
    ) -> OneOrMore:
        """The `n` steps after each series: the point forecast, `num_samples` paths, or the quantiles."""
        check_count("num_samples", num_samples)
        check_flag("predict_likelihood_parameters", predict_likelihood_parameters)
        series = self.training_series if series is None else series
        past = self.past_covariate_series if past_covariates is None else past_covariates
        future = self.future_covariate_series if future_covariates is None else future_covariates
        super().predict(n, series, past, future, num_samples, verbose, predict_likelihood_parameters)
        if series is None:
            raise ValueError("Give predict a series: the model keeps one only if fit was given a single one.")
        histories = _listed(series)
        n = check_horizon(n)
        pasts = _for_each(past, len(histories), "past_covariates")
        futures = _for_each(future, len(histories), "future_covariates")
        entities = [_entity(n, *inputs) for inputs in zip(histories, pasts, futures, strict=True)]
        with asking_for_options():
            forecasts = self._pipeline()(entities, n, self.quantiles, **self._options())

        seed = self.random_state if random_state is None else random_state
        results = []
        for history, forecast in zip(histories, forecasts, strict=True):
            if predict_likelihood_parameters:
                values = forecast.quantiles.swapaxes(0, 1).reshape(n, -1)
                names = self.likelihood.component_names(history)
                results.append(self._build_forecast_series(values, history, names, False, False))
            elif num_samples == 1:
                results.append(self._build_forecast_series(getattr(forecast, self.point).T, history))
            else:
                results.append(self._build_forecast_series(forecast.sample(num_samples, seed).T, history))
        return results[0] if isinstance(series, TimeSeries) else results


add_safe_globals([FalconXModel])  # or else `load` refuses what `save` wrote


def _listed(series: OneOrMore) -> list[TimeSeries]:
    """One series or several, as a checked list."""
    listed = list(series) if isinstance(series, Sequence) else [series]
    for item in listed:
        if not isinstance(item, TimeSeries):
            raise TypeError(f"Expected a Darts TimeSeries or a list of them, found {type(item).__name__}.")
    if not listed or not all(map(len, listed)):
        raise ValueError("Expected at least one series, and at least one step in each.")
    return listed


def _for_each(covariates: OneOrMore | None, count: int, name: str) -> Sequence[TimeSeries | None]:
    """The covariates of each of `count` series. A single series of covariates holds for them all."""
    if covariates is None or isinstance(covariates, TimeSeries):
        return [covariates] * count
    if len(covariates) != count:
        raise ValueError(f"{name} must have one entry for each of {count} series, found {len(covariates)}.")
    return _listed(covariates)


def _values(series: TimeSeries) -> np.ndarray:
    """The values `[time, components]` of a series, or the median of its samples."""
    return np.median(series.all_values(copy=False), axis=-1)


def _columns(
    covariates: TimeSeries, series: TimeSeries, name: str, horizon: int = 0
) -> dict[str, np.ndarray]:
    """The covariates at the steps of `series` and `horizon` more, so that no later value can leak."""
    stamps = generate_index(series.start_time(), length=len(series) + horizon, freq=series.freq)
    rows = covariates.time_index.get_indexer(stamps)
    has_history = (rows[: len(series)] >= 0).any()
    has_horizon = (rows[len(series) :] >= 0).all()
    if covariates.freq != series.freq or not (has_history and has_horizon):
        raise ValueError(
            f"{name} must have the frequency of their series ({series.freq}) and some of its steps"
            + (f", and reach the last step to forecast, {stamps[-1]}" if horizon else "")
            + f". They run from {covariates.start_time()} to {covariates.end_time()} by {covariates.freq}."
        )
    values = np.where(rows < 0, np.nan, _values(covariates)[rows].T)
    return {f"{name}: {column}": row for column, row in zip(covariates.components, values, strict=True)}


def _entity(horizon: int, series: TimeSeries, past: TimeSeries | None, future: TimeSeries | None) -> Any:
    """A series as the dict that the pipeline takes. An index of integers gives it no dates."""
    observed = {} if past is None else _columns(past, series, "past_covariates")
    known = {} if future is None else _columns(future, series, "future_covariates", horizon)
    return {
        "target": _values(series).T,
        "item_id": (series.metadata or {}).get("item_id"),
        "variate_names": list(series.components),
        "past_covariates": observed | {name: values[:-horizon] for name, values in known.items()},
        "future_covariates": {name: values[-horizon:] for name, values in known.items()},
        **({"start": series.start_time(), "freq": series.freq} if series.has_datetime_index else {}),
    }

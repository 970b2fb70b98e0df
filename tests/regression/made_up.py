"""Series whose right forecast is known."""

import numpy as np
import pandas as pd

START = "2021-03-01"
WEEKDAYS = np.array([0.9, 0.95, 1.0, 1.05, 1.2, 1.3, 0.6])


def days(count, start=START):
    return pd.date_range(start, periods=count)


def week(count, level=100.0):
    """The expected values of a daily series that starts on a Monday."""
    return level * np.resize(WEEKDAYS, count)


def noisy(expected, seed=0, noise=0.05):
    return expected * (1 + noise * np.random.default_rng(seed).standard_normal(np.shape(expected)))


def entity(values, horizon, freq="D", **covariates):
    """All but the last `horizon` steps, with covariates that are known to the end."""
    return {
        "target": values[..., :-horizon],
        "start": freq and START,
        "freq": freq,
        "past_covariates": {name: column[:-horizon] for name, column in covariates.items()},
        "future_covariates": {name: column[-horizon:] for name, column in covariates.items()},
    }


def error(forecast, expected):
    return np.abs(forecast.median - expected[..., -forecast.median.shape[-1] :]).mean()


def loss(pipe, entities, actual, **options):
    """The mean pinball loss over the last steps of `actual`."""
    horizon = np.shape(actual)[-1] - entities[0]["target"].shape[-1]
    forecasts = pipe(entities, horizon, **options)
    misses = np.asarray(actual)[..., -horizon:, None] - np.stack([each.quantiles for each in forecasts])
    return (misses * (forecasts[0].quantile_levels - (misses < 0))).mean()

"""Turns independent series into entities whose variates depend on each other.

Each takes `base`, which draws a standardized series of a given length, and returns [width, length].
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from .components import Rng, autoregression, log_uniform, pick, standardized, white_noise

Base = Callable[[int], np.ndarray]
_LONGEST_LAG = 192  # the most steps by which a follower trails its leader


def _sign(rng: Rng) -> int:
    return pick(rng, (-1, 1))


def _idiosyncratic(rng: Rng, length: int) -> np.ndarray:
    """The part of a variate that it shares with no other: noise, and at times a slow drift."""
    noise = log_uniform(rng, 0.03, 1.0) * autoregression(rng, length, log_uniform(rng, 0.2, 10))
    if rng.random() < 0.5:
        drift_size = log_uniform(rng, 0.03, 0.7)
        noise += drift_size * autoregression(rng, length, log_uniform(rng, 10, 2 * length + 10))
    return noise


def _idiosyncratic_rows(rng: Rng, width: int, length: int) -> np.ndarray:
    """An idiosyncratic part for each variate, at times with a volatility that they share."""
    parts = np.stack([_idiosyncratic(rng, length) for _ in range(width)])
    if rng.random() < 0.3:
        log_volatility = autoregression(rng, length, log_uniform(rng, 10, length + 10))
        parts *= np.exp(rng.uniform(0.3, 0.9) * np.clip(log_volatility, -3, 3))
    return parts


def _bend(rng: Rng, series: np.ndarray) -> np.ndarray:
    """Pass `series` through a random non-linear function, and standardize it."""
    kind = rng.random()
    shifted = np.clip(series, -5, 5) - rng.normal(0, 0.6)
    if kind < 0.25:
        return standardized(np.tanh(2 * shifted))
    if kind < 0.5:
        return standardized(np.maximum(shifted, 0))
    if kind < 0.8:
        return standardized(np.exp(0.7 * shifted))
    return standardized(np.abs(shifted) ** rng.uniform(1, 2))


def linear_mix(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: noisy mixtures of a few common factors, with loadings of both signs."""
    factors = np.stack([base(length) for _ in range(pick(rng, (1, 1, 2, 3)))])
    loadings = rng.standard_normal((width, len(factors))) ** 3
    if rng.random() < 0.5:
        loadings = np.abs(loadings)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ factors + _idiosyncratic_rows(rng, width, length)


def non_linear_mix(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: each variate bends a mix of the factors in its own way."""
    rows = linear_mix(rng, base, width, length)
    return np.stack([_sign(rng) * _bend(rng, row) if rng.random() < 0.7 else row for row in rows])


def panel(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: counts of different sizes that follow one demand."""
    demand = rng.uniform(0.2, 0.9) * np.clip(base(length), -4, 4)
    sizes = log_uniform(rng, 0.5, 50) * np.exp(rng.standard_normal((width, 1)))
    noise = _idiosyncratic_rows(rng, width, length)
    return rng.poisson(sizes * np.exp(demand + 0.3 * np.clip(noise, -5, 5))).astype(np.float64)


def lead_lag(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Sequential: followers repeat the first variate some steps later, with either sign."""
    longest = int(np.clip(length // 6, 2, _LONGEST_LAG))
    leader = base(length + longest)
    if rng.random() < 0.7:
        # A leader is of use only where the follower's own past would not have told the same.
        leader = rng.random() * leader + autoregression(rng, length + longest, log_uniform(rng, 0.5, 100))
    rows = [leader[longest:]]
    for _ in range(width - 1):
        lag = int(rng.integers(1, longest + 1) if rng.random() < 0.6 else log_uniform(rng, 1, longest + 1))
        lagged = leader[longest - lag : longest - lag + length]
        if rng.random() < 0.15:
            keep = rng.uniform(0.2, 0.7)
            lagged = lfilter([1 - keep], [1, -keep], lagged)
        unrelated_part = base(length) * log_uniform(rng, 0.1, 1.5) if rng.random() < 0.25 else 0.0
        rows.append(_sign(rng) * lagged + unrelated_part + 0.5 * _idiosyncratic(rng, length))
    return np.stack(rows)


def cointegrated(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Sequential: variates deviate from a common stochastic trend and are pulled back to it."""
    common = standardized(np.cumsum(white_noise(rng, length))) + rng.random() * base(length)
    deviations = [autoregression(rng, length, log_uniform(rng, 2, max(3, length / 8))) for _ in range(width)]
    signs = [_sign(rng) if rng.random() < 0.4 else 1 for _ in range(width)]
    pairs = zip(signs, deviations, strict=True)
    return np.stack([sign * common + log_uniform(rng, 0.05, 0.8) * deviation for sign, deviation in pairs])


def driven(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """The last variate responds to the others: to prices, promotions or weather."""
    drivers = []
    for _ in range(width - 1):
        weather = autoregression(rng, length, log_uniform(rng, 1, 100))
        if rng.random() < 0.3:  # a flag, such as a promotion
            drivers.append(standardized(1.0 * (weather > 0.8)))
        else:
            drivers.append(weather + rng.random() * base(length))
    effects = []
    for driver in drivers:
        coefficient = _sign(rng) * log_uniform(rng, 0.1, 2)
        response = _bend(rng, driver) if rng.random() < 0.2 else driver
        effects.append(coefficient * response)
    return np.stack([*drivers, base(length) + sum(effects)])


def unrelated(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Independent variates, from which the model learns to ignore what does not help."""
    return np.stack([base(length) for _ in range(width)])


# A generator that is listed twice is drawn twice as often.
MULTIVARIATIZERS = (
    linear_mix,
    linear_mix,
    non_linear_mix,
    panel,
    panel,
    lead_lag,
    lead_lag,
    cointegrated,
    driven,
    unrelated,
)
LINKED = tuple(multivariatizer for multivariatizer in MULTIVARIATIZERS if multivariatizer is not unrelated)

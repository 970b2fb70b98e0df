"""Turn independent series into entities whose variates depend on each other.

Each takes `base`, which draws a standardized series of a given length, and returns [width, length].
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from .components import Rng, autoregression, log_uniform, pick, standardized, white_noise

Base = Callable[[int], np.ndarray]
_LONGEST_LAG = 192


def _sign(rng: Rng) -> int:
    return pick(rng, (-1, 1))


def _own_part(rng: Rng, length: int) -> np.ndarray:
    """What a variate does not share: noise, and at times a slow drift of its own."""
    noise = log_uniform(rng, 0.03, 1.0) * autoregression(rng, length, log_uniform(rng, 0.2, 10))
    if rng.random() < 0.5:
        noise += log_uniform(rng, 0.03, 0.7) * autoregression(
            rng, length, log_uniform(rng, 10, 2 * length + 10)
        )
    return noise


def _own_parts(rng: Rng, width: int, length: int) -> np.ndarray:
    """Independent parts for each variate, whose calm and rough spells at times coincide."""
    parts = np.stack([_own_part(rng, length) for _ in range(width)])
    if rng.random() < 0.3:
        spells = autoregression(rng, length, log_uniform(rng, 10, length + 10))
        parts *= np.exp(rng.uniform(0.3, 0.9) * np.clip(spells, -3, 3))
    return parts


def _bend(rng: Rng, series: np.ndarray) -> np.ndarray:
    kind, shifted = rng.random(), np.clip(series, -5, 5) - rng.normal(0, 0.6)
    if kind < 0.25:
        return standardized(np.tanh(2 * shifted))
    if kind < 0.5:
        return standardized(np.maximum(shifted, 0))
    return standardized(np.exp(0.7 * shifted) if kind < 0.8 else np.abs(shifted) ** rng.uniform(1, 2))


def linear_mix(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: noisy views of a few common factors, with loadings of both signs."""
    factors = np.stack([base(length) for _ in range(pick(rng, (1, 1, 2, 3)))])
    loadings = rng.standard_normal((width, len(factors))) ** 3
    if rng.random() < 0.5:
        loadings = np.abs(loadings)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ factors + _own_parts(rng, width, length)


def non_linear_mix(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: each variate bends a mix of the factors in its own way."""
    return np.stack(
        [
            _sign(rng) * _bend(rng, row) if rng.random() < 0.7 else row
            for row in linear_mix(rng, base, width, length)
        ]
    )


def panel(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Cotemporaneous: counts of different sizes that follow one demand."""
    demand = rng.uniform(0.2, 0.9) * np.clip(base(length), -4, 4)
    sizes = log_uniform(rng, 0.5, 50) * np.exp(rng.standard_normal((width, 1)))
    own = _own_parts(rng, width, length)
    return rng.poisson(sizes * np.exp(demand + 0.3 * np.clip(own, -5, 5))).astype(np.float64)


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
        echo = leader[longest - lag : longest - lag + length]
        if rng.random() < 0.15:
            keep = rng.uniform(0.2, 0.7)
            echo = lfilter([1 - keep], [1, -keep], echo)
        own = base(length) * log_uniform(rng, 0.1, 1.5) if rng.random() < 0.25 else 0.0
        rows.append(_sign(rng) * echo + own + 0.5 * _own_part(rng, length))
    return np.stack(rows)


def cointegrated(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Sequential: variates stray from a common stochastic trend and are pulled back to it."""
    common = standardized(np.cumsum(white_noise(rng, length))) + rng.random() * base(length)
    strays = [autoregression(rng, length, log_uniform(rng, 2, max(3, length / 8))) for _ in range(width)]
    signs = [_sign(rng) if rng.random() < 0.4 else 1 for _ in range(width)]
    return np.stack(
        [s * common + log_uniform(rng, 0.05, 0.8) * stray for s, stray in zip(signs, strays, strict=True)]
    )


def driven(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """The last variate responds to the others: to prices, promotions or weather."""
    drivers = []
    for _ in range(width - 1):
        weather = autoregression(rng, length, log_uniform(rng, 1, 100))
        drivers.append(
            standardized(1.0 * (weather > 0.8))
            if rng.random() < 0.3
            else weather + rng.random() * base(length)
        )
    effects = [
        _sign(rng) * log_uniform(rng, 0.1, 2) * (_bend(rng, d) if rng.random() < 0.2 else d) for d in drivers
    ]
    return np.stack([*drivers, base(length) + sum(effects)])


def unrelated(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    return np.stack([base(length) for _ in range(width)])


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

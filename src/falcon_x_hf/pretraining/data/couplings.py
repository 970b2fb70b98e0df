"""Entities in which the other variates tell what a row's own past cannot, over the next few steps.

Each takes `base`, which draws a standardized series of a given length, and returns [width, length].
"""

import numpy as np
from scipy.signal import lfilter

from .components import Rng, autoregression, cycle, draw_period, log_uniform, pick, standardized, white_noise
from .dynamics import inertia
from .multivariatizers import Base

_RUN_IN = 48


def _smoothed(series: np.ndarray, memory: float) -> np.ndarray:
    keep = np.exp(-1 / memory)
    return lfilter([1 - keep], [1, -keep], series - series[0]) + series[0]


def _measured(rng: Rng, signals: np.ndarray) -> np.ndarray:
    """Each signal with noise of its own size, and at times a rhythm of its own or a log scale."""
    width, length = signals.shape
    noise, rhythm, period = log_uniform(rng, 0.02, 0.5), rng.random() < 0.4, draw_period(rng, length)[0]
    rows = [
        standardized(signal)
        + noise * log_uniform(rng, 0.3, 3) * white_noise(rng, length)
        + (log_uniform(rng, 0.1, 1) * cycle(rng, length, period) if rhythm else 0)
        for signal in signals
    ]
    if rng.random() < 0.4:
        return np.exp(rng.uniform(0.2, 0.9) * np.clip(rows, -5, 5))
    return np.array(rows) * (rng.choice([-1, 1], (width, 1)) if rng.random() < 0.3 else 1)


def cascade(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Each stage passes on an earlier one, late and spread out: orders and deliveries, rivers, patients."""
    total, delay = length + _RUN_IN, log_uniform(rng, 1, 12)
    stages = [inertia(rng, total) + rng.random() * base(total)]
    for _ in range(width - 1):
        source, lag = pick(rng, stages), int(delay * rng.uniform(0.3, 1.5))
        passed = _smoothed(np.pad(source, (lag, 0), mode="edge")[:total], delay * log_uniform(rng, 0.1, 2))
        stages.append(standardized(passed) + log_uniform(rng, 0.03, 0.7) * inertia(rng, total))
    return _measured(rng, np.array(stages)[:, _RUN_IN:])


def linear_system(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Mixtures of a few slow, fast and rotating modes, which no single variate shows apart."""
    modes = []
    for _ in range(pick(rng, (1, 2, 2, 3))):
        pole = np.exp(-1 / log_uniform(rng, 2, 60) + 2j * np.pi / log_uniform(rng, 8, 200))
        shocks = white_noise(rng, length + _RUN_IN) + 1j * white_noise(rng, length + _RUN_IN)
        mode = lfilter([1.0], [1.0, -pole], shocks)[_RUN_IN:]
        modes += [standardized(mode.real), standardized(mode.imag)]
    return _measured(rng, rng.standard_normal((width, len(modes) + 1)) @ np.array([*modes, base(length)]))


def siblings(rng: Rng, base: Base, width: int, length: int) -> np.ndarray:
    """Shops or regions: one course and one run of shocks, which each strays from and comes back to."""
    common = base(length) + rng.random() * autoregression(rng, length, log_uniform(rng, 1, 50))
    stray, memory = log_uniform(rng, 0.1, 1.5), log_uniform(rng, 0.3, 20)
    rows = [
        common
        + stray * log_uniform(rng, 0.3, 2) * autoregression(rng, length, memory * log_uniform(rng, 0.5, 2))
        + log_uniform(rng, 0.03, 0.6) * autoregression(rng, length, length)
        for _ in range(width)
    ]
    return _measured(rng, np.array(rows)) if rng.random() < 0.3 else np.array(rows)


COUPLINGS = (cascade, cascade, linear_system, siblings, siblings)

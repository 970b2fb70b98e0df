"""Short histories whose next steps a person sees at once. Among random windows they are too rare to learn."""

import numpy as np

from .components import Rng, log_uniform, pick, white_noise


def _line(rng: Rng, history: int, length: int) -> np.ndarray:
    """Exact, or with noise and a slope that wanders."""
    roughness = (rng.random() < 0.5) * log_uniform(rng, 0.02, 0.6)
    slope = 1 + 0.3 * roughness * np.cumsum(white_noise(rng, length))
    return np.cumsum(slope) + roughness * white_noise(rng, length)


def _limit(rng: Rng, history: int, length: int) -> np.ndarray:
    """A climb that ended at a limit a few steps ago, or is about to."""
    steps = np.arange(length) + rng.uniform(1, history)
    climb = steps ** rng.uniform(0.6, 1.5) if rng.random() < 0.6 else steps
    climb = climb + (rng.random() < 0.6) * log_uniform(rng, 0.05, 1.5) * np.gradient(climb) * white_noise(
        rng, length
    )
    reached = history - int(log_uniform(rng, 1, history / 2 + 1))
    series = np.minimum(climb, climb[reached])
    series[reached:] = climb[reached]
    return series


def evident(rng: Rng, context: int, horizon: int) -> np.ndarray:
    """[context + horizon], empty outside the short series."""
    shape, longest = pick(rng, ((_line, 24), (_limit, 128)))
    history = min(int(log_uniform(rng, max(4, longest / 12), longest)), context)
    length = history + min(2 * history, horizon)
    series = shape(rng, history, length) * pick(rng, (1, 1, -1))
    return np.pad(series, (context - history, history + horizon - length), constant_values=np.nan)

"""Windows without their daily or weekly profile, which is how the in-context stage shows most tables."""

import numpy as np

from ...effects.timeline import dated_timeline
from ...effects.views import make_views
from .components import Rng, pick
from .disturbances import take_logarithms
from .frequencies import DAY, HOUR, MINUTE
from .real_windows import RealWindows
from .synthetic import counts, seasonal

_STEPS = (DAY, DAY, DAY, HOUR, HOUR, HOUR, 30 * MINUTE, 15 * MINUTE)
_REAL_SHARE = 0.6
_ATTEMPTS = 4
_LEAST_WEIGHT = 0.2


def flattened(window: np.ndarray, context: int, step: int) -> np.ndarray | None:
    """`window` less the profile of its first `context` steps, unless the stage would hardly use that view."""
    first = int(np.isfinite(window[:, :context]).any(0).argmax())
    values, length = window[:, first:].astype(np.float64), context - first
    stamps = (np.arange(values.shape[1]) * step).astype("datetime64[s]").astype("datetime64[us]")
    history = values[:, :length]
    views = make_views(history, np.ones(len(window), bool), history, dated_timeline(stamps, length))
    if len(views) == 1 or views[1].weights.max() < _LEAST_WEIGHT:
        return None
    flat = np.hstack([views[1].history, values[:, length:] - views[1].offset])
    return np.pad(flat, ((0, 0), (window.shape[1] - flat.shape[1], 0)), constant_values=np.nan)


def flat_view(rng: Rng, real: RealWindows, width: int, used: set[tuple[int, int]]) -> np.ndarray | None:
    """A real or synthetic window, as long as those of `real`. None if no strong profile turns up."""
    is_real = bool(real.views) and rng.random() < _REAL_SHARE
    for _ in range(_ATTEMPTS):
        if is_real:
            view = real.choose(rng)
            step = view.step
            window = real.read(rng, view, width, used) if 0 < step <= DAY else None
        else:
            step = pick(rng, [step for step in _STEPS if step == DAY or real.context * step >= 8 * DAY])
            generator = pick(rng, (seasonal, seasonal, seasonal, counts))
            calendar = (7, 52) if step == DAY else (DAY // step, 7)
            window = generator(rng, real.context + real.horizon, calendar)[None]
        if window is None:
            continue
        if rng.random() < 0.5:
            take_logarithms(window, real.context)
        if (flat := flattened(window, real.context, step)) is not None:
            return flat
    return None

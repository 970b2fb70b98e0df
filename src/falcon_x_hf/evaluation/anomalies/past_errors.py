"""What the errors so far say about the next one: how much carries over, and how wide its band must be."""

import math

_MEMORY = 0.995  # of the running sums, per step
_PRIOR_STEPS = 8  # the weight of "the model's band is right, and its errors are independent"
_LEAST_STRETCH = 0.95  # a band that was too wide may be narrowed by the model's very next run
_LARGEST_ERROR = 3  # in deviations: a larger one counts as that


class Carryover:
    """A running autocorrelation of errors, which turns a forecast over several steps into one-step ones."""

    def __init__(self) -> None:
        self._products = 0.0
        self._squares = _PRIOR_STEPS / 2

    def start(self, origin: int, widths: list[float]) -> None:
        """Take a new forecast, with one deviation of each of its steps in `widths`."""
        self._origin = origin
        self._widths = widths
        self._last_step = origin - 1
        self._last_error = 0.0
        self._last_width = math.inf

    def correction(self, step: int) -> tuple[float, float]:
        """How far the latest error moves this step's forecast, and the share of its width that is left."""
        if self._last_step < self._origin:
            return 0.0, 1.0
        width = self._widths[step - self._origin]
        distance = step - self._last_step
        correlation = min(max(self._products / self._squares, 0.0), 1.0) ** distance
        # With the latest value known, the step is only `distance` steps ahead.
        width_at_distance = self._widths[distance - 1] or width
        narrowing = min(max(math.sqrt(1 - correlation**2), width_at_distance / width), 1)
        return correlation * self._last_error * min(width / self._last_width, 1), narrowing

    def add(self, step: int, error: float) -> None:
        """Learn from the error of the model's median at an ordinary step."""
        width = self._widths[step - self._origin]
        if self._origin <= self._last_step == step - 1:
            before = _capped(self._last_error / max(width, self._last_width))
            self._products = _MEMORY * self._products + before * _capped(error / width)
            self._squares = _MEMORY * self._squares + before**2
        self._last_step = step
        self._last_error = error
        self._last_width = width


class ErrorSize:
    """The running size of the errors, in deviations of the model's band."""

    def __init__(self) -> None:
        self._squares = float(_PRIOR_STEPS)
        self._count = float(_PRIOR_STEPS)

    @property
    def stretch(self) -> float:
        """The factor by which to widen the band. Like Student's t, it is larger after few errors."""
        return max(math.sqrt(self._squares / self._count), _LEAST_STRETCH) * (1 + 3 / self._count)

    def add(self, score: float) -> None:
        """Learn from an error of `score` deviations."""
        self._squares = _MEMORY * self._squares + min(score, _LARGEST_ERROR * self.stretch) ** 2
        self._count = _MEMORY * self._count + 1


def _capped(error: float) -> float:
    return min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)

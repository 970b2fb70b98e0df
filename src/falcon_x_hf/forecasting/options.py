"""The options of a forecast."""

from dataclasses import dataclass
from typing import Any

from ..limits import check_count, check_horizon, check_levels
from .places import Holidays


@dataclass
class Options:
    """Checked on construction. docs/forecasting.md describes them."""

    prediction_length: int = 24
    quantile_levels: Any = None
    cross_learning: bool = False
    separate_variates: bool = False
    non_negative: bool = True
    batch_size: int = 256
    context_length: int | None = None
    progress: bool | None = None
    in_context: bool | None = None  # by default, as the checkpoint says
    holidays: Any = None  # likewise

    def __post_init__(self) -> None:
        self.prediction_length = check_horizon(self.prediction_length)
        self.quantile_levels = check_levels(self.quantile_levels)
        self.quantile_levels.flags.writeable = False  # every forecast shares it
        self.batch_size = check_count("batch_size", self.batch_size)
        if self.context_length is not None:
            self.context_length = check_count("context_length", self.context_length)
        if self.in_context not in (None, True, False):
            raise ValueError(f"in_context must be True or False, found {self.in_context!r:.60}.")
        Holidays.read(self.holidays)

    def context(self, config: Any) -> int:
        return min(self.context_length or config.context_length, config.context_length)

    def places(self, config: Any) -> Holidays:
        asked = self.holidays is not None
        return Holidays.read(self.holidays if asked else config.holidays, asked)

    def uses_stage(self, config: Any) -> bool:
        """Whether the in-context stage runs around a model with this `config`."""
        used = config.in_context if self.in_context is None else self.in_context
        if self.holidays and not used:
            cause = "this checkpoint has off" if self.in_context is None else "you have turned off"
            raise ValueError(f"holidays= needs the in-context stage, which {cause}. Set in_context=True.")
        return used

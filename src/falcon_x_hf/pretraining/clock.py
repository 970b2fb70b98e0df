"""Stops training by wall-clock time. A run may be split into parts, each done by one command."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from transformers import TrainerCallback, TrainerControl, TrainerState, TrainingArguments

from .recipe import Timing


@dataclass
class StopByClock(TrainerCallback):
    """Ends the part or the run when its time is up, and asks for a validation at even intervals."""

    clock: Timing
    now: Callable[[], float] = time.monotonic
    trained: float = 0.0  # the seconds spent in training steps, over all parts

    def __post_init__(self) -> None:
        self._part_began = self._step_began = self._validated = self.now()

    @property
    def share_left(self) -> float:
        """The share of the run's training time that remains, from 1 down to 0."""
        return max(1 - self.trained / (60 * self.clock.minutes), 0.0)

    def on_evaluate(
        self, args: TrainingArguments, state: TrainerState, control: TrainerControl, **_: Any
    ) -> None:
        """Restart the timers, since validation is not training time. It also comes before the first step."""
        self._step_began = self._validated = self.now()

    def on_step_end(
        self, args: TrainingArguments, state: TrainerState, control: TrainerControl, **_: Any
    ) -> None:
        now = self.now()
        self.trained += now - self._step_began
        self._step_began = now
        if not self.share_left or now - self._part_began >= 60 * self.clock.part_minutes:
            control.should_training_stop = True
        elif now - self._validated >= 60 * self.clock.validation_minutes:
            control.should_evaluate = True

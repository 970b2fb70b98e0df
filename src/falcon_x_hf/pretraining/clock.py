"""Training for a set time, in parts that each end with a checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from transformers import TrainerCallback, TrainerControl, TrainerState, TrainingArguments

from .recipe import Timing


@dataclass
class StopByClock(TrainerCallback):
    clock: Timing
    now: Callable[[], float] = time.monotonic

    def __post_init__(self) -> None:
        self.trained = 0.0  # seconds, over all parts
        self._part_began = self._step_began = self.now()

    @property
    def share_left(self) -> float:
        return max(1 - self.trained / (60 * self.clock.minutes), 0.0)

    def on_train_begin(
        self, args: TrainingArguments, state: TrainerState, control: TrainerControl, **_: Any
    ) -> None:
        self.trained = max((entry.get("trained", 0.0) for entry in state.log_history), default=0.0)
        self._step_began = self.now()

    def on_step_end(
        self, args: TrainingArguments, state: TrainerState, control: TrainerControl, **_: Any
    ) -> None:
        now = self.now()
        self.trained, self._step_began = self.trained + now - self._step_began, now
        if not self.share_left or now - self._part_began >= 60 * self.clock.part_minutes:
            control.should_training_stop = control.should_save = True
        if control.should_save:  # the log is saved with the checkpoint
            state.log_history.append({"step": state.global_step, "trained": self.trained})

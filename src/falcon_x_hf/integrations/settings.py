"""What the sktime and Darts adapters have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..common.questions import AmbiguousInput
from ..loading import locate_model, shared_pipeline


class AdapterQuestion(AmbiguousInput):
    """A question whose answers are spelled as an adapter's `options`."""

    def __str__(self) -> str:
        return self.worded(lambda option, value: f"options={ {option: value}!r}")


@contextmanager
def asking_for_options() -> Iterator[None]:
    """Reword the block's questions so that their answers can be pasted into an adapter's arguments."""
    try:
        yield
    except AmbiguousInput as error:
        raise AdapterQuestion(error.question, error.option, error.readings) from None


class PipelineSettings:
    """An adapter's settings. It holds the model's name and not its weights, so its copies stay small."""

    model: str | None
    device: str | None
    point: str
    holidays: Any
    options: dict[str, Any] | None

    def _check_settings(self) -> None:
        if self.point not in ("median", "mean"):
            raise ValueError(f'point must be "median" or "mean", found {self.point!r}.')
        self._pipeline()  # a wrong model is reported now

    def _pipeline(self) -> Any:
        return shared_pipeline(*locate_model(self.model), self.device)

    def _options(self, **defaults: Any) -> dict[str, Any]:
        """The options of a forecast. The user's `options` win over the `defaults`."""
        given = {"holidays": self.holidays, **defaults, **(self.options or {})}
        return {name: value for name, value in given.items() if value is not None}

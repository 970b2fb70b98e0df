"""The one form that every input takes at the door. It needs no table library."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .spec import Names

# From step numbers to local times as datetime64[us]. Series with equal ones share their calendar features.
Dates = Callable[[np.ndarray], np.ndarray]

_TABLE_TYPES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame"),
    "pyarrow": ("Table", "RecordBatch"),
}


def is_hf_dataset(obj: object, kind: str) -> bool:
    return any(cls.__name__ == kind and cls.__module__.startswith("datasets.") for cls in type(obj).__mro__)


def only_split(data: Any) -> Any:
    """`load_dataset` returns even a single file as a dict of splits."""
    if not (is_hf_dataset(data, "DatasetDict") or is_hf_dataset(data, "IterableDatasetDict")):
        return data
    if len(data) != 1:
        raise ValueError(f"Found a DatasetDict: pass one of its splits, {list(data)}.")
    return next(iter(data.values()))


def holds_lists(feature: Any) -> bool:
    """Whether a dataset's column has a list or an array in each row."""
    return hasattr(feature, "feature") or hasattr(feature, "shape")


def has_transform(obj: Any) -> bool:
    """Whether `obj` is a dataset whose rows pass through a function, so that its features may not hold."""
    return is_hf_dataset(obj, "Dataset") and obj.format["type"] == "custom"


def is_table(obj: object) -> bool:
    """Whether `obj` is a pandas DataFrame or Series, or a Polars or Arrow table, or a `datasets.Dataset`.

    A dataset whose `target` holds lists is a collection of entities instead.
    """
    if has_transform(obj):
        return not any(map(np.ndim, obj[:1].get("target", ())))  # type: ignore[index]
    if is_hf_dataset(obj, "Dataset"):
        return not holds_lists(obj.features.get("target"))  # type: ignore[attr-defined]
    return any(
        cls.__name__ in _TABLE_TYPES.get(str(cls.__module__).partition(".")[0], ())
        for cls in type(obj).__mro__
    )


@dataclass(frozen=True, eq=False)
class Panel:
    """Series with the same columns, laid end to end. A table is one panel, and so is each array of a list.

    A series is a span of the cells, so that choosing or cutting series copies no values.
    """

    targets: np.ndarray  # [variates, cells], NaN where missing
    covariates: Mapping[Hashable, np.ndarray]  # each [cells]: numbers, or a category's labels
    known: Names  # the covariates whose values are known in advance
    starts: np.ndarray  # [series]: each one's first cell
    lengths: np.ndarray  # [series]
    names: list[Any]  # [series]: an id, a tuple of ids, or None
    dates: list[Dates | None]  # [series]
    variate_names: Sequence[Any] | None
    # For a forecast, each known covariate over the horizon: [series, horizon].
    plan: Mapping[Hashable, np.ndarray] = field(default_factory=dict, kw_only=True)
    is_flat: bool = field(default=False, kw_only=True)  # given as [time]
    position: int = field(default=0, kw_only=True)  # in its list, for messages

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def past_only(self) -> list[Hashable]:
        """The covariates that the network reads as further variates."""
        known = set(self.known)
        return [name for name in self.covariates if name not in known]

    def cells(self, series: int, latest: int | None = None) -> slice:
        """The cells of a series' history, or of its `latest` steps."""
        start = int(self.starts[series])
        length = int(self.lengths[series])
        return slice(start + max(length - (latest or length), 0), start + length)

    def describe(self, series: int, variate: int | None = None) -> str:
        text = series_name(self.names[series], self.position)
        if variate is None or (self.is_flat and self.variate_names is None):
            return text
        name = f"variate {variate}" if self.variate_names is None else repr(self.variate_names[variate])
        return f"{text} ({name})"

    def take(self, which: Iterable[int]) -> "Panel":
        """The series `which`, in that order and as often as it names them."""
        rows = list(which)
        return Panel(
            self.targets,
            self.covariates,
            self.known,
            self.starts[rows],
            self.lengths[rows],
            [self.names[row] for row in rows],
            [self.dates[row] for row in rows],
            self.variate_names,
            plan={name: values[rows] for name, values in self.plan.items()},
            is_flat=self.is_flat,
            position=self.position,
        )

    def alone(self, series: int) -> "Panel":
        """A panel of one series, with views of only its own cells."""
        cells = self.cells(series)
        covariates = {name: values[cells] for name, values in self.covariates.items()}
        single = self.take([series])
        return replace(
            single, targets=self.targets[:, cells], covariates=covariates, starts=0 * single.starts
        )

    def cut(self, lengths: np.ndarray | int, horizon: int) -> "Panel":
        """The series as they stood after `lengths` steps, with what followed as the plan.

        Past a series' end, a known covariate keeps its last value.
        """
        lengths = np.full(len(self), lengths)
        steps = np.minimum(lengths[:, None] + np.arange(horizon), self.lengths[:, None] - 1)
        plan = {name: self.covariates[name][self.starts[:, None] + steps] for name in self.known}
        return replace(self, lengths=lengths, plan=plan)


def series_name(name: Any, position: int) -> str:
    name = name.item() if isinstance(name, np.generic) else name
    return f"series {position if name is None else repr(name)}"


def id_text(name: Any) -> str:
    """An id as the key of an option in JSON or on the command line."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)

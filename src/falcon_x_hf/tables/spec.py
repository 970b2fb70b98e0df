"""The options that say how to read a table. The command's help reads them, so nothing heavy is imported."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..common.options import check_types, option

Names = tuple[Hashable, ...]
Aggregate = str | Mapping[Hashable, str] | None

ACROSS_SERIES = ("hierarchy", "static_columns")  # options of forecasts and backtests alone
FROM_THE_PLAN = ("known_covariates",)  # no option of a forecast, whose future table says which are known
_CHOICES = {
    "aggregate": ("mean", "sum", "count", "median", "min", "max", "first", "last"),
    "empty_steps": ("missing", "zero"),
    "partial_steps": ("missing", "keep"),
}
_AGGREGATION_HINT = " For a forecast of the total over several steps, set aggregation= instead."
_COLUMNS: dict[str, Any] = {"action": "extend", "metavar": "COLUMN"}


def names_in(argument: Any) -> Names:
    """The names that an argument holds, whether it is None, one name or several."""
    if argument is None:
        return ()
    is_list = isinstance(argument, Iterable) and not isinstance(argument, str | bytes)
    return tuple(argument) if is_list else (argument,)


@dataclass(frozen=True)
class TableSpec:
    """How to read a table. The options are checked on construction.

    The id, the time and the target are looked for if no column has the default name.
    """

    id_column: Any = option(
        "item_id",
        "The columns that name a series; none for a table of one series.",
        "--id",
        nargs="*",
        **_COLUMNS,
    )
    timestamp_column: Any = option(
        "timestamp",
        "The time column, or its parts (date and time; year, month and day).",
        "--time",
        nargs="+",
        **_COLUMNS,
    )
    target: Any = option(
        "target",
        "The columns to forecast, jointly; with none given, every numeric one.",
        "--target",
        nargs="+",
        **_COLUMNS,
    )
    covariates: Any = option(
        None,
        "The columns that inform the forecast. By default all others, except a file's text columns.",
        "--covariates",
        nargs="*",
        **_COLUMNS,
    )
    known_covariates: Any = option(
        None, "The covariates whose values are known in advance.", "--known", nargs="+", **_COLUMNS
    )
    freq: Any = option(
        None, "A pandas frequency such as 15min, D or MS, or an integer step. Inferred by default.", "--freq"
    )
    aggregate: Aggregate = option(
        None,
        "How to merge the rows of one step: mean, sum, count, median, min, max, first or last. With sum or "
        "count, covariates are averaged. Or a way for each target and for any covariate, by its name.",
        "--aggregate",
        nargs="+",
        metavar="[COLUMN=]HOW",
    )
    empty_steps: str | None = option(
        None,
        "What the targets are on a step without a row: missing or zero. By default each series' rows decide.",
        "--empty-steps",
        choices=_CHOICES["empty_steps"],
    )
    partial_steps: str = option(
        "missing",
        "Whether the sum of an incomplete first or last step is missing (the default), or to keep it.",
        "--partial-steps",
        choices=_CHOICES["partial_steps"],
    )
    na_values: Any = option(
        None,
        "More values that mean missing. Codes such as -999 do anyway, where they lie far from the other "
        "values; an empty list keeps them.",
        "--na-values",
        nargs="*",
        action="extend",
        metavar="VALUE",
    )
    date_format: str | None = option(
        None,
        "For dates held as text, dmy, mdy, ymd, fiscal, cdc (weeks from Sunday) or a pattern such as "
        "%d.%m.%Y. For numbers, excel, sas, unix or unix_days, or steps to keep them as they are.",
        "--date-format",
        metavar="FORMAT",
    )
    timezone: str | None = option(
        None,
        "The stamps' zone, such as Europe/Berlin, whose clock changes are then followed.",
        "--timezone",
        metavar="ZONE",
    )
    own_ends: bool = option(
        False,
        "Forecast every series and target from its own last row, even if that is blank or long past. By "
        "default, forecasts start after the table's end, and what has ended is left out.",
        "--own-ends",
        action="store_true",
    )
    history_end: Any = option(
        None,
        "The last stamp of the history, such as 2024-06-30. Later rows are left out.",
        "--history-end",
        metavar="STAMP",
    )
    hierarchy: Any = option(
        None,
        "Levels to forecast above the series, with means that add up. Each is a column or a list of columns "
        "(region/store on the command line). The total is always one.",
        "--hierarchy",
        nargs="*",
        metavar="LEVEL",
    )
    static_columns: Any = option(
        None,
        "Columns that describe a series, by which a new item finds its like. By default, text that never "
        "changes within a series.",
        "--static",
        nargs="*",
        **_COLUMNS,
    )
    # The rest are not options. They say what the table is read for, and so which doubts are worth a question.
    horizon: int | None = None  # of a forecast from the table's end
    aggregation: str | Mapping[str, str] | None = None
    may_ask: bool = True

    def __post_init__(self) -> None:
        check_types(self)
        if self.hierarchy is not None:
            vars(self)["hierarchy"] = tuple(
                dict.fromkeys(filter(None, map(names_in, names_in(self.hierarchy))))
            )
            if self.own_ends:
                raise ValueError(
                    "The levels of a hierarchy need one start for all series: leave out own_ends=."
                )
        for name, choices in _CHOICES.items():
            for value in self._ways if name == "aggregate" else [getattr(self, name)]:
                if value not in (None, *choices):
                    message = f"{name}= must be one of {', '.join(choices)}, found {value!r}."
                    if name == "aggregate":
                        message += _AGGREGATION_HINT
                    raise ValueError(message)
        if self.na_values is not None:
            vars(self)["na_values"] = names_in(self.na_values)
        if self.date_format is None and str(self.freq).isdecimal():  # only integers have such a step
            vars(self)["date_format"] = "steps"

    def for_request(self, horizon: int | None, aggregation: str | Mapping[str, str] | None) -> "TableSpec":
        """The spec for a table that will be forecast over `horizon`, and totalled by `aggregation`."""
        return replace(self, horizon=horizon, aggregation=aggregation)

    def is_added_up(self, target: Hashable) -> bool:
        """Whether the target's forecasts will be summed, over steps or over series."""
        kind = (
            self.aggregation.get(str(target)) if isinstance(self.aggregation, Mapping) else self.aggregation
        )
        return kind == "sum" or self.hierarchy is not None

    @property
    def named(self) -> list[Hashable]:
        """The columns that have been given a role other than the time."""
        roles = self.id_column, self.target, self.covariates, self.known_covariates
        return [name for role in (*roles, self.statics) for name in names_in(role)]

    @property
    def statics(self) -> Names:
        """The columns that must have one value in each series."""
        return tuple(dict.fromkeys(sum(self.hierarchy or (), names_in(self.static_columns))))

    @property
    def _ways(self) -> list[Any]:
        return list(self.aggregate.values()) if isinstance(self.aggregate, Mapping) else [self.aggregate]

    @property
    def sums(self) -> bool:
        """Whether the rows of any column are merged by a sum or a count."""
        return "sum" in self._ways or "count" in self._ways

    @property
    def merges(self) -> bool:
        """Whether rows that are not on the frequency go into the step that they fall in."""
        return self.freq is not None and self.aggregate is not None

    def counts(self, target: Hashable) -> bool:
        """Whether the rows of `target` are counted."""
        way = self.aggregate.get(target) if isinstance(self.aggregate, Mapping) else self.aggregate
        return way == "count"

    def how(self, name: Hashable, is_target: bool) -> str | None:
        """How a column's rows are merged. A sum of prices would count the sales, so it is never assumed."""
        if is_target and self.counts(name):
            return "sum"  # of the ones that `with_counts` has written
        if not isinstance(self.aggregate, Mapping):
            return "mean" if self.sums and not is_target else self.aggregate
        if is_target and not self.aggregate.get(name):
            raise ValueError(f"aggregate= does not say how to merge the target {name!r}. Name each target.")
        return self.aggregate.get(name) or "mean"

    def merged_outside(self, names: Collection[Hashable]) -> list[Hashable]:
        """The columns that `aggregate` names, but that are not among `names`."""
        return (
            [name for name in self.aggregate if name not in names]
            if isinstance(self.aggregate, Mapping)
            else []
        )


@dataclass(frozen=True)
class FileSpec:
    """How a file's bytes become a table. What is left as None is detected."""

    decimal: str | None = option(
        None, "The decimal mark: '.' or ','.", "--decimal", choices=(".", ","), metavar="MARK"
    )
    separator: str | None = option(
        None, "The character between cells, or 'tab'.", "--separator", metavar="MARK"
    )
    encoding: str | None = option(None, "The text encoding, such as cp1252.", "--encoding")
    sheet: str | None = option(
        None, "The sheet of a workbook, the file in a zip archive, or the table in a file.", "--sheet"
    )
    max_bytes: int | None = option(
        None, "The limit on the file, unpacked; 2GB by default.", "--max-bytes", metavar="SIZE"
    )

    def __post_init__(self) -> None:
        check_types(self)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', found {self.decimal!r}.")

"""What is asked of a forecast. The command's help reads the options, so NumPy is imported late."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..common.options import check_types, option

NOT_FOR_ANOMALIES = (
    "prediction_length",
    "quantile_levels",
    "cross_learning",
    "pooling",
    "bounds",
    "integers",
)


@dataclass(frozen=True)
class Request:
    """Checked on construction."""

    prediction_length: int = option(
        24, "The number of steps to forecast.", "--horizon", required=True, metavar="H"
    )
    quantile_levels: Any = option(
        None,
        "Any levels between 0 and 1; the deciles by default.",
        "--quantiles",
        type=float,
        nargs="+",
        metavar="LEVEL",
    )
    holidays: Any = option(
        None,
        "Public holidays: a code such as US or DE-BY, several, or in Python a dict from ids to codes. By "
        "default those that the model was tuned with, or else those that a year or more of history shows. "
        "In Python, False is none.",
        "--holidays",
        nargs="+",
        action="extend",
        metavar="CODE",
    )
    in_context: bool | None = option(
        None,
        "Fit calendar, holiday and covariate effects. By default as the checkpoint says.",
        "--in-context",
    )
    pooling: bool = option(
        True,
        "The series of a table share what they show of effects and holidays, unless this is turned off.",
        "--no-pooling",
        action="store_false",
    )
    cross_learning: bool = option(
        False,
        "Let the network attend across series, and pool the effects of a list of arrays too.",
        "--cross-learning",
        action="store_true",
    )
    separate_variates: bool = option(
        False, "Forecast each target on its own.", "--separate-variates", action="store_true"
    )
    non_negative: bool = option(
        True,
        "The floor at zero for series without a negative value, which is on unless this turns it off.",
        "--allow-negative",
        action="store_false",
    )
    bounds: Any = option(
        None,
        "The lowest and the highest possible value, with None for an open side; or such a pair by target.",
        "--bounds",
        nargs="+",
        metavar="LOW HIGH",
    )
    integers: bool = option(
        False,
        "Give whole quantiles, paths and totals. The mean stays as it is.",
        "--integers",
        action="store_true",
    )
    batch_size: int = option(256, "Variates in a pass; lower it to save memory.", "--batch-size", metavar="N")
    context_length: int | None = option(
        None, "Use only so many of each series' latest steps.", "--context-length", metavar="N"
    )
    progress: bool | None = option(None, "Show a progress bar. By default it appears after a few seconds.")

    def __post_init__(self) -> None:
        from ..common.limits import check_bounds, check_count, check_horizon, check_levels
        from ..regression.calendars.option import Holidays

        checked = {
            "prediction_length": check_horizon(self.prediction_length),
            "quantile_levels": (levels := check_levels(self.quantile_levels)),
            "batch_size": check_count("batch_size", self.batch_size),
        }
        levels.flags.writeable = False  # every forecast shares it
        if self.context_length is not None:
            checked["context_length"] = check_count("context_length", self.context_length)
        check_types(self)
        Holidays.read(self.holidays)
        for bounds in self.bounds.values() if isinstance(self.bounds, Mapping) else [self.bounds]:
            check_bounds(bounds)
        vars(self).update(checked)

    def context(self, config: Any) -> int:
        return min(self.context_length or config.context_length, config.context_length)

    def uses_stage(self, config: Any) -> bool:
        """Whether the in-context stage runs around a model with this `config`."""
        used = config.in_context if self.in_context is None else self.in_context
        if self.holidays and not used:
            cause = "this checkpoint has off" if self.in_context is None else "you have turned off"
            raise ValueError(f"holidays= needs the in-context stage, which {cause}. Set in_context=True.")
        return used


@dataclass(frozen=True)
class TableRequest(Request):
    """Also says what a table of results holds."""

    mean: bool = option(
        False,
        "Add the mean. Means add up over steps and over series; medians do not.",
        "--mean",
        action="store_true",
    )
    explain: bool = option(
        False,
        "Add a baseline and the effects of each known covariate, the calendar and holidays, which sum to the "
        "predictions.",
        "--explain",
        action="store_true",
    )
    aggregation: str | None = option(
        None,
        "Forecast the sum, max or min over the horizon, in one row that is dated at its first step. On the "
        "command line the sum is the default, and a period (W, MS, QS, a number of steps) may follow.",
        "--total",
        nargs="*",
        metavar="WHAT",
    )
    aggregation_indices: Any = option(
        None,
        "The steps that a total covers, counted from 0; all by default. Each id can have its own.",
        "--total-steps",
        nargs="+",
        metavar="[ID=]STEPS",
    )
    aggregation_freq: Any = option(
        None,
        "A period such as W or MS, or a number of steps: there is then a total for each one in the horizon, "
        "with its steps and whether it is partial.",
    )

    def __post_init__(self) -> None:
        from ..common.limits import AGGREGATE_HINT, check_aggregation, chosen_steps
        from ..tables.panel import id_text

        super().__post_init__()
        for name in ("aggregation_freq", "aggregation_indices"):
            if self.aggregation is None and getattr(self, name) is not None:
                raise ValueError(f'{name}= needs aggregation="sum" (or max, min). {AGGREGATE_HINT}')

        def listed(indices: Any) -> list[int]:
            return chosen_steps(indices, self.prediction_length).nonzero()[0].tolist()

        if isinstance(indices := self.aggregation_indices, Mapping):
            vars(self)["aggregation_indices"] = {id_text(name): listed(own) for name, own in indices.items()}
        elif indices is not None:
            vars(self)["aggregation_indices"] = listed(indices)
        if self.aggregation_freq is not None:
            from ..tables.time.periods import check_period

            vars(self)["aggregation_freq"] = check_period(self.aggregation_freq)
        if self.aggregation is not None and check_aggregation(self.aggregation) != "sum" and self.explain:
            raise ValueError(f"Effects do not add up to a {self.aggregation}: explain the steps, or a sum.")

    def effect_names(self, known: Sequence[Hashable]) -> list[Hashable]:
        """What an explanation puts the forecast down to, given the `known` covariates."""
        return list(dict.fromkeys([*known, "calendar", "holidays"])) if self.explain else []

    def value_names(self, known: Sequence[Hashable]) -> list[str]:
        """The result's columns of numbers."""
        from ..common.limits import level_label

        names = ["predictions", *map(level_label, self.quantile_levels)]
        if self.mean:
            names.append("mean")
        if self.explain:
            names += ["baseline", *(f"effect_{name}" for name in self.effect_names(known))]
        return names

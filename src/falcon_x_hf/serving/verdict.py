"""A backtest in plain words, for someone who asks whether to trust the forecast."""

from typing import Any

import numpy as np
import pandas as pd

from ..evaluation.result import Backtest
from ..results.totals import TOTALS_ATTRIBUTE
from ..tables.choices.rule import figure
from .preview import counted

_SAME = 0.05  # a relative difference of two errors that tells nothing
_BAND_SLACK = 0.1  # by which the share of values in the band may miss its aim without a word
_FEW_VALUES = 20
_MOST_TARGETS = 6


def verdict(result: Backtest, horizon: int, noun: str) -> dict[str, Any]:
    """A "headline", and the "sentences" behind it. `noun` is the word for a step, such as "day"."""
    rows = result.forecasts.dropna(subset=["actual", "predictions", "seasonal_naive"])
    if rows.empty:
        return {"headline": "The history is too short to tell.", "sentences": []}
    ids = list(rows.columns[: list(rows.columns).index("target_name") - 1])
    keys = rows[[*ids, "target_name"]]
    errors = pd.DataFrame(
        {
            "forecast": (rows["predictions"] - rows["actual"]).abs(),
            "rule": (rows["seasonal_naive"] - rows["actual"]).abs(),
            "size": rows["actual"].abs(),
        }
    )
    by_target = errors.groupby(rows["target_name"], sort=False, observed=True).mean()
    by_series = errors.groupby([keys[name] for name in keys], observed=True, dropna=False).mean()
    rule = f"repeats the last {noun if result.season == 1 else counted(result.season, noun)}"
    sentences = [
        f"We went back in your history, forecast {counted(horizon, noun)} ahead from "
        f"{counted(rows['cutoff'].nunique(), 'earlier date')}, and compared that with what happened.",
        *(_misses(str(name), row, rule) for name, row in by_target.head(_MOST_TARGETS).iterrows()),
    ]
    if TOTALS_ATTRIBUTE in result.forecasts.attrs:
        sentences.append(f"These numbers are for the periods that you chose, and not for single {noun}s.")
    if len(by_series) > 1:
        wins = (by_series["forecast"] < by_series["rule"]).sum()
        sentences.append(f"The forecast beat that rule in {wins:,} of {len(by_series):,} series.")
    sentences.append(_coverage(result))
    if len(rows) < _FEW_VALUES:
        sentences.append(f"Only {counted(len(rows), 'value')} could be checked, so this is a rough guide.")
    return {"headline": _headline(by_target), "sentences": [line for line in sentences if line]}


def _headline(by_target: pd.DataFrame) -> str:
    """The comparison with the rule. Targets may have different units, so each is judged alone."""
    is_better = by_target["forecast"] < (1 - _SAME) * by_target["rule"]
    is_worse = by_target["forecast"] > (1 + _SAME) * by_target["rule"]
    if is_better.any() and is_worse.any():
        return "The forecast did better than a simple rule for some columns, and worse for others."
    if is_worse.any():
        return "The forecast did worse than a simple rule, so treat it with care."
    if is_better.any():
        return "The forecast did better than a simple rule."
    return "The forecast did about as well as a simple rule."


def _misses(target: str, errors: pd.Series, rule: str) -> str:
    share = f", or {errors['forecast'] / errors['size']:.0%} of the usual value" if errors["size"] else ""
    return (
        f"For {target}, the forecast was off by {figure(errors['forecast'])} on average{share}. "
        f"A rule that {rule} was off by {figure(errors['rule'])}."
    )


def _coverage(result: Backtest) -> str:
    held = result.summary["coverage"].iloc[0]
    if not np.isfinite(held):
        return ""
    aim = result.band[1] - result.band[0]
    sentence = f"The forecast's band should hold {aim:.0%} of the actual values, and it held {held:.0%}."
    if held < aim - _BAND_SLACK:
        return f"{sentence} Expect more surprises than the band shows."
    return sentence

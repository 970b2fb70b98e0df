"""The sentences in which a result says what its scores mean."""

import numpy as np
import pandas as pd

from .comparison import CONFIDENCE
from .outcomes import LAST_VALUE, SEASONAL_NAIVE

_NEGLIGIBLE = 0.005  # a relative difference that is not worth a word
NO_HISTORY = "Seasonal Naive and MASE need the steps before the forecast, which the table does not have."


def verdict(name: str, first: str, compared: pd.Series, periods: int) -> str:
    """Say whether a model is better than the first, given its row of the comparison and the periods in it."""
    ratio, low, high = compared
    if np.isnan(ratio):
        return f"{name} cannot be set against {first}: some forecasts are missing."
    error = f"its error (CRPS) is {_change(ratio)}"
    if np.isnan(low):
        return f"One window of one series cannot tell {name} from {first}, though {error}."
    if np.isfinite(ratio):
        error += f" ({CONFIDENCE:.0%} interval: {low - 1:+.1%} to {high - 1:+.1%})"
    if not _is_clear(compared):
        windows = "These windows" if periods > 1 else "This window"
        return f"{windows} cannot tell {name} from {first}: {error}."
    scope = "" if periods > 1 else " in this one stretch of time"
    return f"{name} is {'better' if ratio < 1 else 'worse'} than {first}{scope}: {error}."


def versus_baselines(name: str, comparison: pd.DataFrame, scores: pd.DataFrame, season: int) -> list[str]:
    """Say how the first model compares with the baselines, overall and in the series of its `scores`."""
    repeated = "the last value" if season == 1 else f"the last {season} steps"
    baseline = f"Seasonal Naive's, which repeats {repeated}"
    scored = scores["naive_CRPS"].count()
    if not scored or np.isnan(comparison.loc[SEASONAL_NAIVE, "ratio"]):
        cause = "some forecasts are missing" if scored else "the actual values are all zero"
        return [f"{name}'s error cannot be set against {baseline}: {cause}."]
    wins = (scores["CRPS"] < scores["naive_CRPS"]).sum()
    tally = f"; it is lower in {wins:,} of {scored:,} series" if scored > 1 else ""
    sentences = [f"{name}'s error (CRPS) is {_against(comparison.loc[SEASONAL_NAIVE], baseline)}{tally}."]
    if season > 1:
        sentences.append(f"It is {_against(comparison.loc[LAST_VALUE], 'that of repeating the last value')}.")
    return sentences


def _against(compared: pd.Series, baseline: str) -> str:
    """The first model's error beside a baseline's, whose row of the comparison has the inverse ratio."""
    ratio = 1 / compared["ratio"] if compared["ratio"] > 0 else np.inf
    if abs(ratio - 1) <= _NEGLIGIBLE:
        return f"about the same as {baseline}"
    text = f"{_change(ratio)} ({'better' if ratio < 1 else 'worse'}) than {baseline}"
    return text if _is_clear(compared) else f"{text}, though that could be chance"


def _is_clear(compared: pd.Series) -> bool:
    return bool(compared["high"] < 1 or compared["low"] > 1)


def _change(ratio: float) -> str:
    """A ratio in words, such as "12% lower"."""
    if ratio == 1:
        return "the same"
    direction = "lower" if ratio < 1 else "higher"
    size = abs(ratio - 1)
    if np.isinf(size):
        return direction
    return f"{size:.1%} {direction}" if size < 0.02 else f"{size:.0%} {direction}"


def band_and_bias(overall: pd.Series, band: tuple[float, float], has_mean: bool) -> list[str]:
    """Say how often a model's band held the actual values, and whether its forecasts ran high or low."""
    sentences = []
    low, high = band
    if np.isfinite(overall["coverage"]):
        sentences.append(
            f"The {low:g} to {high:g} band held {overall['coverage']:.0%} of the actual values; "
            f"{high - low:.0%} is ideal."
        )
    bias = overall["bias"]
    if abs(bias) > _NEGLIGIBLE:
        points = "means" if has_mean else "medians"
        sentences.append(f"In sum, the {points} were {abs(bias):.1%} too {'high' if bias > 0 else 'low'}.")
    return sentences

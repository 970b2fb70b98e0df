"""The sentences in which a result says what its scores mean."""

import numpy as np
import pandas as pd

_NEGLIGIBLE = 0.005  # a relative difference that is not worth a word


def versus_seasonal_naive(
    crps: float, naive_crps: float, scores: pd.DataFrame, season: int, has_history: bool
) -> str:
    """Say how the model's CRPS compares with Seasonal Naive's, overall and in the series of `scores`."""
    if not has_history:
        return "Seasonal Naive and MASE need the steps before the forecast, which the table does not have."
    repeated = "the last value" if season == 1 else f"the last {season} steps"
    baseline = f"Seasonal Naive's, which repeats {repeated}"
    if not np.isfinite([crps, naive_crps]).all():
        cause = "some forecasts are missing" if np.isfinite(naive_crps) else "the actual values are all zero"
        return f"Falcon-X's error cannot be set against {baseline}: {cause}."
    if abs(crps - naive_crps) <= _NEGLIGIBLE * naive_crps:
        size = "about the same as"
    else:
        size = f"{abs(crps / naive_crps - 1):.0%} " if naive_crps > 0 else ""
        size += "lower (better) than" if crps < naive_crps else "higher (worse) than"
    wins = (scores["CRPS"] < scores["naive_CRPS"]).sum()
    scored = scores["naive_CRPS"].count()
    tally = f"; it is lower in {wins:,} of {scored:,} series" if scored > 1 else ""
    return f"Falcon-X's error (CRPS) is {size} {baseline}{tally}."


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

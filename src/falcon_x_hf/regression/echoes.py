"""Echoes: what was left unexplained on the matching day of the other years.

They find a series' holidays and events without knowing its country.
"""

import numpy as np

from .smoothing import TINY, masked_mean, running_median, sums_by_key
from .terms import CALENDAR, Term
from .timeline import Timeline

_REACH_DAYS, _REACH_WEEKS = 7, 4  # on each side, of the steps that say what is usual
_PRIOR_YEARS = 0.5  # in which nothing happened
_PRIOR_REST = 0.3  # likewise, in days that differ from the day of rest as much as most do
_LEAST_LIKENESS = 0.25  # to the day of rest, below which it is chance


def echo_terms(
    residuals: np.ndarray, timeline: Timeline, matches: dict[str, np.ndarray], to_rest: np.ndarray | None
) -> list[Term]:
    """For `residuals` [B, L] with NaN in gaps. `to_rest` [B, T] is the change that a day of rest makes."""
    observed, reach = ~np.isnan(residuals), _REACH_DAYS if timeline.is_fine else _REACH_WEEKS
    surprises = np.nan_to_num(residuals - running_median(residuals, reach))
    usual = 2 * masked_mean(np.abs(surprises), observed) + TINY
    horizon = ((0, 0), (0, timeline.total - timeline.length))
    surprises, weights = np.pad(surprises, horizon), np.pad(observed, horizon).astype(np.float64)

    def in_other_years(values: np.ndarray, key: np.ndarray) -> np.ndarray:
        return sums_by_key(values, key, key.max() + 1)[:, key] - values

    terms = []
    for rule, key in matches.items():
        count, total = in_other_years(weights, key), in_other_years(surprises, key)
        mean = total / (count + _PRIOR_YEARS)
        agreement = np.minimum(total**2 / np.maximum(count * in_other_years(surprises**2, key), TINY), 1)
        # Apart from the mean, so that a few sure events can count in full while all other days count little.
        beyond_noise = np.sign(mean) * np.maximum(np.abs(mean) - usual / np.sqrt(count + _PRIOR_YEARS), 0)
        columns = [mean, beyond_noise * agreement]
        if rule == "date" and to_rest is not None:
            # A holiday that fell on a weekend last year is still one on this year's Tuesday.
            damping = _PRIOR_REST * masked_mean(to_rest**2, weights) + usual**2 / 4
            share = in_other_years(surprises * to_rest, key) / (
                in_other_years(weights * to_rest**2, key) + damping
            )
            columns.append((share - _LEAST_LIKENESS).clip(0, 1) * to_rest)
        terms.append(Term(f"echo by {rule}", (CALENDAR,), np.stack(columns, -1), is_share=True))
    return terms

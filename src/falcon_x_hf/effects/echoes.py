"""Echoes: what was left unexplained on the matching day of the other years.

They find a series' holidays and events without knowing its country.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .features import CALENDAR, Group
from .smoothing import latest_observed, masked_mean, sums_by_key
from .timeline import Timeline


def _surprises(residuals: np.ndarray, observed: np.ndarray, timeline: Timeline) -> np.ndarray:
    """How far each step lies from the median of the same time on the days, or weeks, around it."""
    assert timeline.days is not None
    reach = 4 if timeline.days.weekly else 7
    stride = timeline.short_cycle if timeline.days.within_day else 1
    filled = np.take_along_axis(residuals, latest_observed(observed), 1).astype(np.float32)
    padded = np.pad(filled, ((0, 0), (reach * stride,) * 2), mode="reflect")
    around = sliding_window_view(padded, 2 * reach * stride + 1, axis=1)[..., ::stride]
    return (filled - np.sort(around, -1)[..., reach]).astype(np.float64) * observed


def echo_groups(
    residuals: np.ndarray, timeline: Timeline, matches: dict[str, np.ndarray], to_sunday: np.ndarray | None
) -> list[Group]:
    """For `residuals` [B, L] with NaN in gaps. `to_sunday` [B, T] is the change that a Sunday would make."""
    observed = ~np.isnan(residuals)
    surprises = _surprises(residuals, observed, timeline)
    usual = 2 * masked_mean(np.abs(surprises), observed) + 1e-9
    horizon = ((0, 0), (0, timeline.total - timeline.length))
    surprises, weights = np.pad(surprises, horizon), np.pad(observed, horizon).astype(np.float64)

    def in_other_years(values: np.ndarray, key: np.ndarray) -> np.ndarray:
        return sums_by_key(values, key, key.max() + 1)[:, key] - values

    groups = []
    for rule, key in matches.items():
        count, total = in_other_years(weights, key), in_other_years(surprises, key)
        mean = total / (count + 0.5)
        agreement = np.minimum(total**2 / np.maximum(count * in_other_years(surprises**2, key), 1e-12), 1)
        # Apart from the mean, so that a few sure events can count in full while all other days count little.
        beyond_noise = np.sign(mean) * np.maximum(np.abs(mean) - usual / np.sqrt(count + 0.5), 0)
        columns = [mean, beyond_noise * agreement]
        if rule == "date" and to_sunday is not None:
            # A holiday that fell on a weekend last year is still one on this year's Tuesday.
            damping = 0.3 * masked_mean(to_sunday**2, weights) + usual**2 / 4
            share = in_other_years(surprises * to_sunday, key) / (
                in_other_years(weights * to_sunday**2, key) + damping
            )
            columns.append((share - 0.25).clip(0, 1) * to_sunday)
        groups.append(Group(f"echo by {rule}", (CALENDAR,), np.stack(columns, -1)))
    return groups

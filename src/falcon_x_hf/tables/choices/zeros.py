"""What a series' values say of its absent steps: whether they are zeros that were left out, or were lost.

Values are `[targets, stamps]`, sorted by series and time, and `starts` is each series' first stamp.
Results are `[targets, series]`.
"""

import importlib
import math

import numpy as np

from .rule import DECISIVE, excess

_LISTED_ZERO = math.log(100)  # a table that leaves its zeros out still lists one now and then, for a refund
_LOSS_PRIOR = 7  # of a Beta(1, 7) share of lost readings: an eighth is usual, and most is rare
_TAIL = math.log(1.5)  # a count that has reached some value goes on to a higher one about a third of the time
_CENTS = 100
_LOW = 0.25  # of a series' mean
# The mean change over the mean deviation is 1.4 for noise, 0.35 for daily temperatures and less for a price.
_PERSISTENT = 0.1
_INDEPENDENT = 0.45
_FEWEST_ONES = 0.01  # the share of single units, below which a count's smallest unit is only its rounding


def _sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each series' sum, without its blanks."""
    if values.dtype == bool:
        return np.add.reduceat(values, starts, axis=-1, dtype=np.int32)
    sums = np.add.reduceat(values, starts, axis=-1)
    if np.isnan(sums).any():
        return np.add.reduceat(np.where(np.isnan(values), 0, values), starts, axis=-1)
    return sums


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    is_present = values == values  # unlike np.isnan, this is quick on booleans too
    return _sums(values, starts) / np.maximum(_sums(is_present, starts), 1)


def _spread_over_stamps(of_series: np.ndarray, starts: np.ndarray, stamps: int) -> np.ndarray:
    return of_series.repeat(np.diff(starts, append=stamps), axis=-1)


def _changes(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The size of each value's change from the one before, and NaN at a series' start."""
    changes = np.abs(np.diff(values, prepend=np.nan))
    changes[:, starts] = np.nan
    return changes


def distance_from_zero(values: np.ndarray, starts: np.ndarray, beside_gap: np.ndarray) -> np.ndarray:
    """How many deviations of its noise a series lies from zero, at the stamps `beside_gap`."""
    changes = _changes(values, starts)
    pairs = _sums(~np.isnan(changes), starts)
    level = _means(np.where(beside_gap, np.abs(values), np.nan), starts)
    # The noise of a normal variable, from its mean change. A few values must not make it look small.
    variance = (pairs * np.pi / 4 * _means(changes, starts) ** 2 + level**2) / (pairs + 1)
    return level / np.sqrt(np.where(variance > 0, variance, 1))


def dip_evidence(values: np.ndarray, starts: np.ndarray, beside_gap: np.ndarray) -> np.ndarray:
    """The evidence for zeros from low values beside the gaps.

    A series that loses readings has no such dips.
    """
    sizes = np.abs(values)
    is_low = sizes < _LOW * _spread_over_stamps(_means(sizes, starts), starts, values.shape[1])
    # The two sides of a gap are one observation.
    return excess(_sums(is_low & beside_gap, starts), _sums(beside_gap, starts), _means(is_low, starts)) / 2


def closure_evidence(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The evidence that a series is zero while its source is closed, as sales are and a price is not.

    An amount hardly depends on the step before, is seldom below zero, and lists no zeros if it omits these.
    """
    deviations = np.abs(values - _spread_over_stamps(_means(values, starts), starts, values.shape[1]))
    change = _means(_changes(values, starts), starts)
    deviation = _means(deviations, starts)
    may_be_state = (change < _INDEPENDENT * deviation) | (_means(values < 0, starts) > 0.1)
    may_be_state |= listed_zero_evidence(values, starts) <= -DECISIVE
    return DECISIVE * np.where(change < _PERSISTENT * deviation, -1, 1 - may_be_state)


def _count_model(units: np.ndarray, starts: np.ndarray, zeros: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and the chance of zero of a negative binomial, fitted with `zeros` more zeros."""
    gammaln = importlib.import_module("scipy.special").gammaln
    total = np.maximum(_sums(~np.isnan(units), starts) + zeros, 1)
    mean = np.maximum(_sums(units, starts) / total, 1e-9)
    extra_variance = np.maximum(_sums(units**2, starts) / total - mean**2 - mean, 1e-4 * mean**2)
    shape = mean**2 / extra_variance
    log_zero = -shape * np.log1p(mean / shape)
    shapes = _spread_over_stamps(shape, starts, units.shape[1])
    # The factorials cancel between fits.
    ways = _sums(gammaln(units + shapes), starts) - _sums(~np.isnan(units), starts) * gammaln(shape)
    return ways + total * (log_zero + mean * np.log(mean / (mean + shape))), np.exp(log_zero)


def _has_two_decimals(values: np.ndarray) -> np.ndarray:
    """Whether each value may be a number of units or their price. A blank may."""
    cents = np.clip(values, -1, 2**53 / _CENTS) * _CENTS
    return ~((np.abs(cents - np.rint(cents)) > 1e-3) | (cents < 0) | (cents >= 2**53))


def _as_units(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each value as a multiple of its series' unit, such as a pack of six. NaN in series that have none."""
    is_whole = _has_two_decimals(values)
    cents = np.rint(np.where(is_whole & (values > 0), values * _CENTS, 0)).astype(np.int64)
    unit = np.gcd.reduceat(cents, starts, axis=1) / _CENTS
    unit[~np.logical_and.reduceat(is_whole, starts, axis=1) | (unit == 0)] = np.nan
    return np.rint(values / _spread_over_stamps(unit, starts, values.shape[1]))


def count_evidence(
    values: np.ndarray, starts: np.ndarray, absent: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """The evidence, for counts, that the `absent` steps of each series are its zeros.

    It is positive if one count distribution fits the values with those zeros better than without them. It
    is negative if the values pile up at their largest, as ratings do and counts do not.
    """
    if not _has_two_decimals(values[:, starts]).any():
        return np.zeros(distance.shape)
    units = _as_units(values, starts)
    present = _sums(~np.isnan(units), starts)
    ones = _sums(units == 1, starts)
    is_count = ones > _FEWEST_ONES * present
    if not is_count.any():
        return np.zeros(is_count.shape)
    share = np.clip(absent / np.maximum(present + absent, 1), 1e-9, 1 - 1e-9)
    with_zeros, chance_of_zero = _count_model(units, starts, absent)
    as_lost = _count_model(units, starts, 0 * absent)[0] + absent * np.log(share) + present * np.log1p(-share)
    # A constant is a multiple of itself, so it shows a count only as single sales that are rare.
    varies = ones < present
    is_single = (_sums(values == 1, starts) == present) & (share > 0.5)
    # A count whose level wanders fits any number of zeros, though it may be nowhere near zero at the gaps.
    is_near_zero = (distance**2 < DECISIVE) | (4 * ones > present)
    fits = is_count & ((varies & is_near_zero) | is_single) & (2 * share > chance_of_zero)
    top = _spread_over_stamps(np.fmax.reduceat(units, starts, axis=1), starts, units.shape[1])
    piled_up = np.maximum(_sums(units == top, starts) - ones, 0) * is_count
    return np.where(fits, np.maximum(with_zeros - as_lost, 0), 0) - _TAIL * piled_up


def listed_zero_evidence(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The evidence against omitted zeros: a series with rows of zeros would have listed the others too."""
    return -_LISTED_ZERO * _sums((values == 0).all(axis=0), starts)


def amount_evidence(distance: np.ndarray, absent_share: np.ndarray, is_summed: np.ndarray) -> np.ndarray:
    """The evidence from a series' `distance_from_zero`, and from the share of its steps that are absent.

    Sparse rows may be samples as well as sales, so they speak for zeros only where they are to be summed.
    """
    sparseness = -(_LOSS_PRIOR - 1) * np.log1p(-absent_share) - math.log(_LOSS_PRIOR)
    evidence = sparseness - distance**2 / 2
    return np.where(is_summed, evidence, np.minimum(evidence, DECISIVE / 2))

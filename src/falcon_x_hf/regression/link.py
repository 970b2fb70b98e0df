"""The log link, for series whose swings and effects grow with their level."""

from collections.abc import Sequence

import numpy as np
import torch

from .covariates.terms import Covariate, covariate_terms, standardized
from .ridge import Equations, ridge
from .smoothing import masked_mean, masked_quantiles
from .terms import Design
from .timeline import Timeline

_FEWEST_VALUES = 8
_MOST_ZEROS = 0.2
_LEAST_RANGE = 1.3  # over a narrower one, the logarithm is as good as a straight line
_RECENT_STEPS = 64
_CAUTION = 0.6  # where steps may be months or longer: growth that the logarithm carries on overshoots
_LONG_HISTORY = 300  # undated steps, which are then unlikely to be months
_NARROW = 0.25  # deviations of the logarithm, below which the network sees much the same shape on both scales
_NEGLIGIBLE = 0.35  # a scale with less weight is not worth a fit and a pass of its own
_SHIFT = 0.05  # of the median
_FEWEST_CHANGES = 6
_SHRINKAGE = 1e-3  # of a rough fit, whose columns may repeat each other
_SHARPNESS = 3  # of the choice between the scales


def log_shifts(values: np.ndarray, may_leave: np.ndarray) -> np.ndarray:
    """[B, 1]: what keeps the logarithm of each row of `values` [B, L] finite. NaN if it cannot have one.

    A narrow range needs none, unless the plan `may_leave` [B, 1] it.
    """
    count = (~np.isnan(values)).sum(1, keepdims=True)
    lowest, median, highest = masked_quantiles(values, (0, 0.5, 1))
    # The recent level counts too, since the old one may have been in another unit.
    (recent,) = masked_quantiles(values[:, -max(_RECENT_STEPS, values.shape[1] // 8) :], (0.5,))
    small = _SHIFT * np.fmin(median, np.where(recent > 0, recent, np.nan))
    fits = (
        (count >= _FEWEST_VALUES) & (lowest >= 0) & (highest > np.where(may_leave, 1, _LEAST_RANGE) * lowest)
    )
    fits &= (values == 0).sum(1, keepdims=True) < _MOST_ZEROS * count
    return np.where(fits, small + np.maximum(small - lowest, 0), np.nan)


def log_shares(
    plain: np.ndarray, logged: np.ndarray, logarithm: np.ndarray, timeline: Timeline
) -> np.ndarray:
    """[B]: the weight of the log scale, by the Laplace likelihood of the changes from cycle to cycle.

    `plain` and `logged` [B, L] are what there is to forecast on each scale; `logarithm` is the series' own.
    """
    lag = timeline.cycle
    changes = [np.abs(scale[:, lag:] - scale[:, :-lag]) for scale in (plain, logged)]
    paired = ~np.isnan(changes[1])
    sizes = [masked_mean(np.where(paired, change, 0), paired)[:, 0] for change in changes]
    stretch = masked_mean(np.where(paired, logarithm[:, lag:] + logarithm[:, :-lag], 0), paired)[:, 0] / 2
    usable = (paired.sum(1) >= _FEWEST_CHANGES) & (sizes[0] > 0) & (sizes[1] > 0)
    gain = np.log(np.where(usable, sizes[0], 1) / np.where(usable, sizes[1], 1)) - stretch
    shares = usable * (1 + np.tanh(_SHARPNESS * gain)) / 2
    if timeline.length < _LONG_HISTORY if timeline.days is None else timeline.days.months:
        shares *= _CAUTION
    return np.where(shares < _NEGLIGIBLE, 0.0, np.where(shares > 1 - _NEGLIGIBLE, 1.0, shares))


def _roughly_left(
    values: np.ndarray, logged: bool, covariates: Sequence[Covariate], timeline: Timeline
) -> np.ndarray:
    """`values` [B, L], less the covariates' effects by a plain ridge on the changes from cycle to cycle."""
    length, lag, design = timeline.length, timeline.cycle, Design(np.ones((1, 1), dtype=bool))
    own = [standardized(each, length, None, np.full(len(values), logged)) for each in covariates]
    columns = design.add(covariate_terms(own, timeline, None, None))[..., :length]
    changes = torch.from_numpy(values[:, lag:] - values[:, :-lag]).float()[:, None]
    causes = (columns[..., lag:] - columns[..., :-lag]).mul_(~changes.isnan())
    gram = causes @ causes.mT
    gram.diagonal(dim1=-2, dim2=-1).mul_(1 + _SHRINKAGE)
    slopes = ridge(Equations(gram, (changes.nan_to_num() @ causes.mT)[:, 0]), torch.ones(1, len(gram[0])))[0]
    return values - (slopes[:, None] @ columns)[:, 0].numpy()


def shares_before_fit(
    plain: np.ndarray, logarithm: np.ndarray, covariates: Sequence[Covariate], timeline: Timeline
) -> np.ndarray:
    """[B]: `log_shares` after a rough fit of the covariates. Only rows that it leaves open need two fits."""
    if np.isnan(logarithm).all():
        return np.zeros(len(plain))
    left = [_roughly_left(own, own is logarithm, covariates, timeline) for own in (plain, logarithm)]
    shares = log_shares(left[0], left[1], logarithm, timeline)
    # A plan can take a number beyond its history, where the scales part. A flag it cannot.
    is_bounded = timeline.is_fine and all(each.kind != "number" for each in covariates)
    return np.rint(shares) if is_bounded else shares


def one_scale_if_narrow(shares: np.ndarray, logarithm: np.ndarray) -> np.ndarray:
    """For rows without a regression, where a second scale would only repeat the first one's pass."""
    observed = ~np.isnan(logarithm)
    values = np.nan_to_num(logarithm)
    variance = masked_mean((values - masked_mean(values, observed)) ** 2, observed)[:, 0]
    return np.where(variance < _NARROW**2, shares > 0.5, shares)

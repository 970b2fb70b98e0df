"""In-context regression: what known-future covariates explain of a series, fitted on its own history.

The model then forecasts what the regression leaves. It needs no training, so it works with any checkpoint.
"""

import numpy as np
import torch

from ..model.hints.periods import find_periods
from ..model.scaling import fit_scale, standardize

_FIT_STEPS = 4096
_FOLDS = 12
_PENALTIES = np.array([0.0003, 0.003, 0.03, 0.3, 3.0])
_STEPS_FOR_BENDS = 200
_SIGNIFICANCE = 1.5  # standard errors of the gain over the folds


def _filled(regressors: np.ndarray, length: int) -> np.ndarray:
    """Gaps in a switch take its average, and other gaps are interpolated; then all is standardized."""
    filled, steps = regressors.copy(), np.arange(regressors.shape[1])
    for row in filled:
        if (gaps := np.isnan(row)).any():
            is_switch = np.isin(row[~gaps], (0, 1)).all()
            row[gaps] = (
                np.nanmean(row[:length]) if is_switch else np.interp(steps[gaps], steps[~gaps], row[~gaps])
            )
    filled -= filled[:, :length].mean(1, keepdims=True)
    filled /= np.abs(filled[:, :length]).max(1, keepdims=True)
    # The history says little about values far outside its own range.
    return filled.clip(-3, 3) / filled[:, :length].std(1, keepdims=True)


def _bends(linear: np.ndarray, length: int) -> np.ndarray:
    """Hinges at the thirds of each continuous covariate, as for heating and cooling."""
    continuous = linear[[len(np.unique(row[:length])) > 10 for row in linear]]
    low, high = np.quantile(continuous[:, :length], [1 / 3, 2 / 3], axis=1)[..., None]
    return np.concatenate([np.maximum(low - continuous, 0), np.maximum(continuous - high, 0)])


def _ridge(features: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients at the penalty that cross-validation prefers, and the error saved in each fold."""
    spread = np.sqrt((features * features).mean(1, keepdims=True)) + 1e-3
    blocks = list(
        zip(np.array_split(features / spread, _FOLDS, 1), np.array_split(response, _FOLDS), strict=True)
    )
    # Spikes would otherwise decide the fit.
    usual = 2 * np.abs(response).mean()
    weights = [usual / np.maximum(np.abs(y), usual) for _, y in blocks]
    grams = np.stack([(x * w) @ x.T for (x, _), w in zip(blocks, weights, strict=True)])
    moments = np.stack([(x * w) @ y for (x, y), w in zip(blocks, weights, strict=True)])
    penalties = (_PENALTIES * len(response))[:, None, None] * np.eye(len(features))
    held_out = np.linalg.solve(
        (grams.sum(0) - grams)[:, None] + penalties, (moments.sum(0) - moments)[:, None, :, None]
    )
    saved = np.stack(
        [(np.abs(y) - np.abs(y - b[..., 0] @ x)).sum(1) for (x, y), b in zip(blocks, held_out, strict=True)]
    )
    best = saved.sum(0).argmax()
    return np.linalg.solve(grams.sum(0) + penalties[best], moments.sum(0)) / spread[:, 0], saved[:, best]


def _effect(target: np.ndarray, period: int, designs: list[np.ndarray]) -> np.ndarray:
    length, fits = len(target), []
    for design in designs:
        # Seasonal differences leave what the model could not foresee, and keep shared trends out of the fit.
        rows = np.concatenate([target[None], design[:, :length]])[:, -_FIT_STEPS:]
        surprises = rows[:, period:] - rows[:, :-period]
        surprises = surprises[:, ~np.isnan(surprises[0])]
        if surprises.shape[1] < _FOLDS or not surprises[0].any():
            break
        surprises -= surprises.mean(1, keepdims=True)
        coefficients, saved = _ridge(surprises[1:], surprises[0])
        # A covariate must help on steps it was not fitted to, by more than chance.
        if saved.mean() > _SIGNIFICANCE * saved.std(ddof=1) / _FOLDS**0.5:
            fits.append((saved.sum(), coefficients @ design))
    return max(fits, key=lambda fit: fit[0])[1] if fits else np.zeros(designs[0].shape[1])


def covariate_effect(targets: np.ndarray, regressors: np.ndarray) -> np.ndarray | None:
    """The effect [V, L + T] of `regressors` [K, L + T] on `targets` [V, L], or None if they have none."""
    length = targets.shape[1]
    if len(regressors) == 0 or length <= _FOLDS:
        return None
    designs = [_filled(regressors, length)]
    if length >= _STEPS_FOR_BENDS and len(bends := _bends(designs[0], length)):
        designs.append(np.concatenate([designs[0], bends]))
    recent = torch.from_numpy(targets[:, -_FIT_STEPS:])
    scale = fit_scale(recent)
    periods = find_periods(standardize(recent, scale))
    main = torch.where(periods.strength[:, 0] > 0.1, periods.lengths[:, 0], 1).tolist()
    standard = standardize(torch.from_numpy(targets), scale).numpy()
    effects = np.stack([_effect(row, period, designs) for row, period in zip(standard, main, strict=True)])
    return effects * np.nan_to_num(scale.deviation.numpy()) if effects.any() else None

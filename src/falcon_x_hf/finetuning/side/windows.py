"""The training windows of a side network, which are many and cheap: one series each, of one length."""

from typing import Any

import numpy as np
import torch

from ...model.hints.periods import find_periods
from ...model.patching import latest_steps
from ...model.scaling import fit_scale, mark_missing, standardize
from ...training.windows import TrainingEntity, cut_window, first_observed
from ..batches import plan_draws
from ..holdout import Holdout, Survey
from ..level_shifts import with_level_shifts
from ..user_data import Entities

_MOST_LAGS = 700
_LAGS_SHARE = 0.3  # of a usual series: with more, most windows would start before it does
_MOST_VALUES = 4_000_000  # held in memory, however large the dataset is
_MOST_STEPS = 65_536  # of a series
_MOST_VARIATES = 32  # of an entity
_RECENCY = 1.5  # the power of a uniform draw of the age
_SHIFTED = 0.4  # of the windows are offered a change of level, and a quarter of those get one
_VOTERS = 64  # series, on the periods
BATCH_SIZE = 256


def _latest_series(item: TrainingEntity, steps: int, rng: np.random.Generator) -> torch.Tensor:
    """The latest steps of some targets, less what covariates explain, which is what a model forecasts."""
    variates = np.sort(rng.permutation(len(item.entity.target))[:_MOST_VARIATES])
    # The last step stays behind, as the future that the covariates' regression asks for.
    rows = cut_window(item.with_past_only(_MOST_VARIATES, rng), item.length - 1, steps, 1, variates).rows
    values = mark_missing(torch.tensor(rows.history[: rows.targets]))
    return values if rows.effect is None else values - torch.from_numpy(rows.effect[:, :-1])


class SideWindows:
    """Holds the latest training steps of the surveyed series, end to end, and draws windows of them."""

    def __init__(
        self, entities: Entities, survey: Survey, holdout: Holdout, horizon: int, context: int, seed: int
    ) -> None:
        self.horizon, rng = horizon, np.random.default_rng(seed)
        widths = np.minimum(survey.targets, _MOST_VARIATES)
        enough = int(_MOST_LAGS / _LAGS_SHARE) + horizon
        steps = max(min(_MOST_VALUES // int(widths.sum()), _MOST_STEPS), enough)
        series, sizes, held = [], [], 0
        for position in rng.permutation(survey.positions).tolist():
            if held >= _MOST_VALUES:
                break
            item = holdout.training_part(entities.read(position))
            if item.length < horizon + 3:
                continue
            values = _latest_series(item, steps, rng)
            scale = fit_scale(values)
            for row, size in zip(standardize(values, scale).float(), scale.deviation, strict=True):
                row = row[first_observed(row[None].numpy()) :]
                if size > 0 and len(row) > horizon + 1:
                    series.append(row)
                    sizes.append(float(size))
                    held += len(row)
        self.lengths, self.sizes = np.array([len(row) for row in series]), np.array(sizes)
        if series:
            # Weighted as the draws are, so that many short series do not blind it to the long ones.
            usual = np.quantile(self.lengths, 0.5, weights=np.sqrt(self.lengths), method="inverted_cdf")
            self.lags = max(min(int(_LAGS_SHARE * usual), _MOST_LAGS, context), 2)
            self.values, self.ends = torch.cat(series), np.cumsum(self.lengths)
            self.shares, self.boosts = plan_draws(self.lengths, self.sizes)

    def __len__(self) -> int:
        """About the number of different windows."""
        return int(self.lengths.sum())

    def periods(self) -> tuple[int, int]:
        """The main period within the lags and a longer one, by a vote of the series that are drawn most."""
        voters = np.argsort(-self.shares, kind="stable")[:_VOTERS]
        series, steps = self.values.split(self.lengths.tolist()), min(4 * self.lags, int(self.lengths.max()))
        found = find_periods(torch.cat([latest_steps(series[row][None], steps) for row in voters]).double())
        lengths = found.lengths.numpy()
        votes = found.strength.clamp(min=1e-3).numpy() * self.shares[voters, None]
        votes *= (lengths > 1) & (lengths <= self.lags)
        main = max(int(np.bincount(lengths[:, 0], votes[:, 0]).argmax()), 2)
        longer = int(np.bincount(lengths.ravel(), (votes * (lengths >= 1.5 * main)).ravel()).argmax())
        return main, longer or min(2 * main, self.lags)

    def draw(self, rng: np.random.Generator, lags: int, size: int = BATCH_SIZE) -> dict[str, Any]:
        """Histories and labels, scaled to each series' size, and weights that take the draws by size back."""
        chosen = rng.choice(len(self.lengths), size, p=self.shares)
        last = self.lengths[chosen] - self.horizon
        first = np.minimum(lags, last) // 2 + 1
        cuts = last - ((last - first + 1) * rng.random(size) ** _RECENCY).astype(int)
        steps = torch.from_numpy(cuts)[:, None] + torch.arange(-lags, self.horizon)
        starts = torch.from_numpy((self.ends - self.lengths)[chosen])[:, None]
        windows = self.values.take(starts + steps.clamp(min=0)).masked_fill(steps < 0, torch.nan)
        history, labels = windows.split([lags, self.horizon], 1)
        count = int(_SHIFTED * size)
        offered = {"past_values": history[:count], "labels": labels, "group_ids": torch.arange(count)}
        history[:count] = with_level_shifts(offered, rng)["past_values"]
        return {
            "history": history,
            "labels": labels,
            "sizes": torch.from_numpy(self.sizes[chosen] / self.sizes.max())[:, None],
            "row_weights": torch.from_numpy(1 / self.boosts[chosen]).float()[:, None],
        }

"""Score tuned weights as the saved model would forecast with them, and choose the form to save."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from ..model.side.network import SideCommittee, SideNetwork
from ..pipeline import FalconXPipeline
from .holdout import ValidationWindow
from .monitor import Check, Weights, trained_weights
from .side.training import attach_side_network
from .verdict import Score, measure_gain, objection, score_windows


class Blend(NamedTuple):
    share: float  # of the way from the starting weights to the trained ones
    flip_averaging: bool


# Half of the way keeps most of a gain and sheds most of what was memorized. Training sees the series only
# upright, so averaging with the forecast of their mirror image would throw half of the gain away.
_USUAL = Blend(0.5, flip_averaging=False)
_BOLD = Blend(1.0, flip_averaging=False)
_CAUTIOUS = Blend(0.5, flip_averaging=True)
_USUAL_SIDE_SHARE, _LARGER_SIDE_SHARES, _SMALLER_SIDE_SHARE = 0.3, (0.5, 0.7), 0.15


def _as_check(before: Score, after: Score) -> Check:
    return Check(objection(before, after) is not None, after.crps)


def _wary_rank(before: Score, after: Score) -> Check:
    """A larger share gains less surely, so a few series must show it by a standard error more.

    Panels fill the validation without staggering, and there this caution only costs gain.
    """
    check = _as_check(before, after)
    if not (before.staggered and 0 < before.crps < math.inf and after.crps < math.inf):
        return check
    return check._replace(crps=after.crps + measure_gain(before, after)[1] * before.crps)


class Judge:
    """Works on a copy of the untrained `student`, which autocast and Trainer never touch."""

    def __init__(
        self, student: Any, windows: Sequence[ValidationWindow], device: torch.device, holidays: Any = None
    ) -> None:
        self.model, self.windows = copy.deepcopy(student), windows
        self.initial = {name: weight.cpu().clone() for name, weight in trained_weights(student).items()}
        self.start_flips = student.config.flip_averaging
        forecaster = self.model.get_base_model() if hasattr(self.model, "get_base_model") else self.model
        self.pipe = FalconXPipeline(forecaster, device=device, holidays=holidays)

    def score_start(self) -> Score:
        return self._score(self.initial, Blend(0.0, self.start_flips))

    def check(self, trained: Weights, before: Score) -> Check:
        return _as_check(before, self._score(trained, _USUAL))

    def choose(
        self, trained: Weights, before: Score, side: SideNetwork | SideCommittee | None = None
    ) -> Score:
        """Leave the best blend of `trained` in `model`, with `side` if that helps, and return its score."""
        best, score = self._best_blend(trained, before)
        if side is not None:
            # Where tuning alone fails, a side network may still help the starting weights.
            blends = [best, Blend(0.0, self.start_flips)] if objection(before, score) else [best]
            chosen = self.model.side_network, self.model.config.side_share
            for blend in blends:
                self._load(trained, blend)
                share, with_side = self._best_side_share(side, before)
                if _wary_rank(before, with_side) < _wary_rank(before, score):
                    best, score, chosen = blend, with_side, (side, share)
            attach_side_network(self.model, *chosen)
        self._load(trained, best)
        return score

    def _best_blend(self, trained: Weights, before: Score) -> tuple[Blend, Score]:
        blends = [_USUAL, _BOLD, _CAUTIOUS] if self.start_flips else [_USUAL, _BOLD]
        scores = {blend: self._score(trained, blend) for blend in blends}
        # The bold blend copes worst with a change in the data, so it must win by more than noise.
        if objection(scores[_USUAL], scores[_BOLD]):
            blends.remove(_BOLD)
        best = min(blends, key=lambda blend: _as_check(before, scores[blend]))
        return best, scores[best]

    def _best_side_share(self, side: SideNetwork | SideCommittee, before: Score) -> tuple[float, Score]:
        """Walk from the usual share while the score improves, which takes three scores at most."""

        def scored(share: float) -> tuple[float, Score]:
            attach_side_network(self.model, side, share)
            return share, score_windows(self.pipe, self.windows)

        def rank(option: tuple[float, Score]) -> Check:
            return _wary_rank(before, option[1])

        best = usual = scored(_USUAL_SIDE_SHARE)
        for share in _LARGER_SIDE_SHARES:
            if rank(larger := scored(share)) >= rank(best):
                break
            best = larger
        return min(usual, scored(_SMALLER_SIDE_SHARE), key=rank) if best is usual else best

    def _load(self, trained: Weights, blend: Blend) -> None:
        weights = {name: start.lerp(trained[name].cpu(), blend.share) for name, start in self.initial.items()}
        self.model.load_state_dict(weights, strict=False)
        self.model.config.flip_averaging = blend.flip_averaging

    def _score(self, trained: Weights, blend: Blend) -> Score:
        self._load(trained, blend)
        return score_windows(self.pipe, self.windows)

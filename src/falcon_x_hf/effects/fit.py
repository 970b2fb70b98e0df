"""One regression for each row of a batch that shares a timeline and a set of covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .calendar import CalendarTerms
from .covariates import Covariate, covariate_groups
from .echoes import echo_groups
from .features import HOLIDAYS, Cause, Design, Group, side_by_side
from .first_fit import first_fit
from .noise import noise_equations, without_level_and_cycle
from .public_holidays import HOLIDAY
from .regression import Posterior, group_variances
from .smoothing import masked_mean, seasonal_profile
from .timeline import Timeline

_ROOM = 0.25  # how far an effect may go beyond those of the history, as a share of their range


class Effects(NamedTuple):
    total: np.ndarray  # [B, T]
    variance: np.ndarray  # [B, H], of the total's error
    parts: dict[Cause, np.ndarray]  # each [B, H]; they sum to the total

    def take(self, rows: np.ndarray) -> "Effects":
        parts = {cause: part[rows] for cause, part in self.parts.items()}
        return Effects(self.total[rows], self.variance[rows], parts)


class Fit:
    """Sets up `equations` for the history `values` [B, L]. Given their solution, it gives the effects."""

    def __init__(
        self,
        values: np.ndarray,
        timeline: Timeline,
        calendar: CalendarTerms,
        covariates: Sequence[Covariate],
        active: np.ndarray,
        unit: float | None,
    ) -> None:
        """Coefficients are measured in `unit`, or else in each row's standard deviation."""
        self.timeline, self.design, self.observed = timeline, Design(active), ~np.isnan(values)
        self.unknown = {
            Cause("covariate", each.name): each.unknown for each in covariates if each.unknown.any()
        }
        (rows, length), observed = values.shape, torch.from_numpy(self.observed)
        values = values - masked_mean(np.nan_to_num(values), self.observed)
        self.unit = unit or np.sqrt(masked_mean(np.nan_to_num(values) ** 2, self.observed))
        values = values / self.unit
        profile = seasonal_profile(values, timeline)
        season = profile[:, timeline.phase]
        to_sunday = None if timeline.sunday is None else profile[:, timeline.sunday] - season

        self.expected = np.zeros_like(season)  # the effect before any data: a holiday is half a Sunday
        own = covariate_groups(covariates, timeline, season, to_sunday)
        if to_sunday is not None:
            for name, causes, days, _ in calendar.like_sunday:
                own.append(Group(f"{name}, as Sundays", causes, days * to_sunday[..., None]))
                if name == HOLIDAY:
                    self.expected = days[:, 0] * to_sunday * active / 2
        values = values - (season + self.expected)[:, :length]
        target = self._filtered(np.nan_to_num(values)[..., None].astype(np.float32))
        columns = [self._filtered(self.design.add(groups)) for groups in (calendar.groups, own) if groups]
        filtered = side_by_side([*columns, target], rows)
        first = first_fit(filtered, observed, self.design)
        self.variances = group_variances(first.coefficients, self.design.priors())

        if calendar.matches:
            left = values - self.design.times(first.coefficients[:, None])[:, 0, :length]
            echoes = self._filtered(self.design.add(echo_groups(left, timeline, calendar.matches, to_sunday)))
            filtered = side_by_side([*columns, echoes, target], rows)
            starting = self.design.starting_variances()[-echoes.shape[-1] :]
            self.variances = torch.cat([self.variances, starting.expand(rows, -1)], 1)
        dropped = pad(first.dropped, (0, self.variances.shape[1] - first.dropped.shape[1]))
        self.equations = noise_equations(filtered, first.residuals, observed, timeline.lags).without(dropped)

    def _filtered(self, columns: np.ndarray) -> Tensor:
        return without_level_and_cycle(columns[:, : self.timeline.length], self.observed, self.timeline)

    def effects(self, posterior: Posterior, bounded: bool) -> Effects:
        """If `bounded`, no effect goes far beyond those of the row's own history."""
        length, design = self.timeline.length, self.design
        causes = list(dict.fromkeys(cause for group in design.groups for cause in group.causes))
        shares = [
            [(cause in group.causes) / len(group.causes) for cause in causes] for group in design.groups
        ]
        parts = design.times(posterior.mean[:, None] * design.by_column(shares).T).swapaxes(1, 2)
        if HOLIDAYS in causes:
            parts[..., causes.index(HOLIDAYS)] += self.expected
        # What a covariate did in the history, it may do where the plan leaves it open.
        unplanned = sum(
            share * parts[:, :length, causes.index(cause)].var(1, keepdims=True)
            for cause, share in self.unknown.items()
        )
        total, parts = parts.sum(-1), parts[:, length:]
        if bounded:
            low, high = (edge(total[:, :length], 1, keepdims=True, initial=0) for edge in (np.min, np.max))
            room = _ROOM * (high - low) + np.abs(self.expected).max(1, keepdims=True)
            coming = total[:, length:]
            kept = np.divide(
                coming.clip(low - room, high + room), coming, out=np.ones_like(coming), where=coming != 0
            )
            coming *= kept
            parts *= kept[..., None]

        # The network takes its level from the latest steps, so only a change from those can be in error.
        latest = slice(max(length - self.timeline.memory, 0), length)
        changes = [block[:, length:] - block[:, latest].mean(1, keepdim=True) for block in design.blocks]
        variance = (side_by_side(changes, len(total)) @ posterior.root.float().mT).square().sum(-1).numpy()
        return Effects(
            total * self.unit,
            (variance + unplanned) * design.active[:, length:] * np.square(self.unit),
            {cause: parts[..., number] * self.unit for number, cause in enumerate(causes)},
        )

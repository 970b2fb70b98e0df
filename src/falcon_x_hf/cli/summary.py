"""The lines in which a command says how it read the table, and what the in-context stage used."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ..forecasting.forecast import Forecasts
from ..tables.column_values import listing
from ..tables.series import TablePanel

_MOST_NAMES = 10


def describe_table(panel: TablePanel) -> str:
    columns, calendar, everyone = panel.columns, panel.grid.calendar, np.arange(len(panel))
    first = calendar.clock.show(panel.grid.ticks(everyone, np.zeros_like(everyone)).min())
    last = calendar.clock.show(panel.grid.ticks(everyone, panel.lengths - 1).max())
    step = "frequency" if calendar.clock.unit else "integers with step"
    missing = np.isnan(panel.targets).sum()
    lines = {
        "time": f"{listing(columns.time) or 'the row order'}, {step} {calendar.name}, from {first} to {last}",
        "id": f"{listing(columns.ids)} ({len(panel):,} series)" if columns.ids else "",
        "targets": listing(columns.targets)
        + (f" ({missing:,} of {panel.targets.size:,} values missing)" if missing else ""),
        "past covariates": listing(panel.past_only),
        "known covariates": listing(panel.known),
    }
    return "\n".join(f"{role}: {text}" for role, text in lines.items() if text)


class EffectsLine:
    def __init__(self, holidays: bool) -> None:
        self._shares: dict[Hashable, float] = defaultdict(float, {"holidays": 0.0} if holidays else {})
        self._variates, self._logged, self._is_off = 0, 0.0, False

    def add(self, forecasts: Forecasts) -> None:
        size, self._is_off = np.abs(forecasts.median).mean(-1), forecasts.effects is None
        self._variates += size.size
        self._logged += forecasts.log_share.sum()
        for name, effect in (forecasts.effects or {}).items():
            own = np.abs(effect).mean(-1)
            self._shares[name] += float(np.sum(own[own > 0] / np.maximum(size, own)[own > 0]))

    def __str__(self) -> str:
        if self._is_off or not self._variates:
            return "effects: none, as the in-context stage is off" * self._is_off
        names = sorted(self._shares, key=lambda name: -self._shares[name])
        parts = [f"{_label(name)} {self._shares[name] / self._variates:.1%}" for name in names[:_MOST_NAMES]]
        parts += [f"{len(names) - _MOST_NAMES:,} smaller ones"] if len(names) > _MOST_NAMES else []
        found = f"{', '.join(parts)} (average size, as a share of the forecast)" if parts else "none found"
        logged = self._logged / self._variates
        return f"effects: {found}" + (f"; {logged:.0%} on the log scale" if logged >= 0.005 else "")


def _label(name: Hashable) -> str:
    return str(name) if name in ("calendar", "holidays") else repr(name)

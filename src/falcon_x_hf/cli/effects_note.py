"""The line in which a command says what the in-context stage used."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

_MOST_NAMES = 10


class EffectsNote:
    def __init__(self, holidays: bool) -> None:
        self._shares: dict[Hashable, float] = defaultdict(float, {"holidays": 0.0} if holidays else {})
        self._variates, self._logged, self._is_off = 0, 0.0, False

    def watch(self, forecasts: Iterable[Any]) -> Iterator[Any]:
        for forecast in forecasts:
            if forecast.effects is None:
                self._is_off = forecast.distribution is not None
            else:
                self._add(forecast)
            yield forecast

    def _add(self, forecast: Any) -> None:
        size = np.abs(forecast.median).mean(-1)
        self._variates += size.size
        self._logged += forecast.log_share.sum()
        for name, effect in forecast.effects.items():
            own = np.abs(effect).mean(-1)
            self._shares[name] += float(np.sum(own[own > 0] / np.maximum(size, own)[own > 0]))

    def __str__(self) -> str:
        if not self._variates:
            return "effects: none, as the in-context stage is off" if self._is_off else ""
        names = sorted(self._shares, key=lambda name: -self._shares[name])
        parts = [f"{_label(name)} {self._shares[name] / self._variates:.1%}" for name in names[:_MOST_NAMES]]
        parts += [f"{len(names) - _MOST_NAMES:,} smaller ones"] if len(names) > _MOST_NAMES else []
        found = f"{', '.join(parts)} (average size, as a share of the forecast)" if parts else "none found"
        logged = self._logged / self._variates
        return f"effects: {found}" + (f"; {logged:.0%} on the log scale" if logged >= 0.005 else "")


def _label(name: Hashable) -> str:
    return str(name) if name in ("calendar", "holidays") else repr(name)

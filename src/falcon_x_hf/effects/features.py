"""The columns of the regression, in groups that each share a prior variance."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np


class Cause(NamedTuple):
    """What an effect is put down to."""

    kind: str  # "calendar", "holidays" or "covariate"
    name: Hashable = None  # of a covariate


CALENDAR, HOLIDAYS = Cause("calendar"), Cause("holidays")


class Group(NamedTuple):
    name: str
    causes: tuple[Cause, ...]  # an effect with several is shared evenly
    columns: np.ndarray  # [T, K] if all rows have the same, or else [B, T, K]
    weight: float = 1.0  # on the prior variance that a fit starts from


def harmonics(turns: np.ndarray, orders: Iterable[int]) -> np.ndarray:
    """Sines and cosines [T, 2 * orders] of a position in a cycle, from 0 to 1."""
    angles = (2 * np.pi * turns).astype(np.float32)[:, None] * np.array(list(orders), dtype=np.float32)
    return np.hstack([np.sin(angles), np.cos(angles)])


def one_hot(values: np.ndarray, options: Iterable[int]) -> np.ndarray:
    return values[:, None] == np.array(list(options))

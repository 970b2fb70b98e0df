"""One effect as data, and the design matrix that several of them make."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_STARTING_VARIANCE = 0.1  # of a coefficient, in squared deviations of the series


class Component(NamedTuple):
    """What an effect is put down to."""

    kind: str  # "calendar", "holidays" or "covariate"
    name: Hashable = None  # of a covariate


CALENDAR, HOLIDAYS = Component("calendar"), Component("holidays")
Key = tuple[Hashable, Hashable]  # of a column: its term's name, and its label


class Term(NamedTuple):
    """Columns whose coefficients share a prior variance."""

    name: Hashable  # the same in every series that has this effect
    causes: tuple[Component, ...]  # several share the effect evenly; with none it is left to the network
    columns: np.ndarray  # [T, K] if all rows have the same, or else [B, T, K]
    weight: float = 1.0  # on the prior variance that a fit starts from
    expected: float = 0.0  # each coefficient before any data
    labels: tuple[Hashable, ...] = ()  # of the columns, where they differ from series to series
    like: int | None = None  # a weekday: each row scales the columns by the change that this day would make
    is_share: bool = False  # whether the columns are in the series' own unit, so that coefficients have none
    cycle: str | None = None  # the terms of one long cycle stay only if they help on held-out steps

    @property
    def keys(self) -> list[Key]:
        """What each column is called across a table."""
        width = self.columns.shape[-1]
        return [(self.name, label) for label in self.labels or [(at, width) for at in range(width)]]


def harmonics(turns: np.ndarray, orders: Iterable[int]) -> np.ndarray:
    """Sines and cosines [T, 2 * orders] of a position in a cycle, from 0 to 1."""
    angles = (2 * np.pi * turns).astype(np.float32)[:, None] * np.array(list(orders), dtype=np.float32)
    return np.hstack([np.sin(angles), np.cos(angles)])


def one_hot(values: np.ndarray, options: Iterable[int]) -> np.ndarray:
    return values[:, None] == np.array(list(options))


def tents(distance: np.ndarray, knots: range) -> np.ndarray:
    """A curve over the days around a feast, which runs straight from knot to knot."""
    return np.maximum(1 - np.abs(distance[:, None] - np.array(knots)) / knots.step, 0)


def stacked(blocks: Sequence[Tensor], rows: int) -> Tensor:
    """Join `blocks`, each [B or 1, K, T]."""
    return torch.cat([block.expand(rows, -1, -1) for block in blocks], 1)


def take_from(blocks: Sequence[Tensor], rows: Tensor, kept: Tensor) -> list[Tensor]:
    """These `rows` of `blocks`, each [B or 1, K, T], and those of all their columns that are `kept`."""
    masks = kept.split([block.shape[1] for block in blocks])
    blocks = [block if len(block) in (1, len(rows)) else block.index_select(0, rows) for block in blocks]
    return [
        block if mask.all() else block.index_select(1, mask.nonzero()[:, 0])
        for block, mask in zip(blocks, masks, strict=True)
    ]


class Design:
    """Kept in blocks, so that the columns which all rows share are held and filtered once."""

    def __init__(self, active: np.ndarray) -> None:
        """Steps that are not `active` [B, T], such as a solar plant's nights, get no effect."""
        self.active = active
        self.terms: list[Term] = []
        self.blocks: list[Tensor] = []

    def add(self, terms: list[Term]) -> Tensor:
        """Append `terms`, which are all shared or all of each row, and return them as [B or 1, K, T]."""
        parts = [term.columns.reshape(-1, *term.columns.shape[-2:]).mT for term in terms]
        block = np.empty((len(parts[0]), sum(part.shape[1] for part in parts), parts[0].shape[2]), np.float32)
        np.concatenate(parts, 1, out=block)
        if not self.active.all():
            block = block * self.active[:, None]
        # Emptied, since the block holds their values now.
        self.terms += [term._replace(columns=term.columns[..., :0, :].copy()) for term in terms]
        self.blocks.append(torch.from_numpy(block))
        return self.blocks[-1]

    def take(self, rows: Tensor, kept: Tensor) -> "Design":
        """With only these `rows`, and the terms whose columns are `kept` [K]."""
        design = Design(self.active[rows.numpy()])
        numbers = self.by_column(range(len(self.terms)))[kept].unique().tolist()
        design.terms, design.blocks = [self.terms[at] for at in numbers], take_from(self.blocks, rows, kept)
        return design

    def by_column(self, by_term: Sequence[object]) -> Tensor:
        widths = [term.columns.shape[-1] for term in self.terms]
        return torch.from_numpy(np.repeat(np.array(by_term), widths, 0))

    def groups(self) -> Tensor:
        """[K]: the number of each column's prior variance. Terms of one name share theirs."""
        numbers: dict[Hashable, int] = {}
        return self.by_column([numbers.setdefault(term.name, len(numbers)) for term in self.terms])

    def expected(self) -> Tensor:
        return self.by_column([term.expected for term in self.terms]).float()

    def starting_variances(self) -> Tensor:
        groups, weights = self.groups(), self.by_column([term.weight for term in self.terms]).float()
        return _STARTING_VARIANCE * weights / groups.bincount()[groups].float().sqrt()

    def times(self, coefficients: Tensor) -> np.ndarray:
        """[B, N, T], for `coefficients` [B, N, K]."""
        parts = coefficients.float().split([block.shape[1] for block in self.blocks], -1)
        products = [
            part.contiguous() @ block.squeeze(0) for block, part in zip(self.blocks, parts, strict=True)
        ]
        return torch.stack(products).sum(0).double().numpy()

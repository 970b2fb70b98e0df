"""The terms of a regression, basis functions for their columns, and the design matrix that they make."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_STARTING_VARIANCE = 0.1  # the prior variance from which a coefficient starts, for a standardized target


class Component(NamedTuple):
    """What an effect is attributed to in a forecast's explanation."""

    kind: str  # "calendar", "holidays" or "covariate"
    name: Hashable = None  # the covariate's name


CALENDAR = Component("calendar")
HOLIDAYS = Component("holidays")
ColumnKey = tuple[Hashable, Hashable]  # the name of a column's term, and the column's label


class Term(NamedTuple):
    """A group of regressors whose coefficients share a prior variance."""

    name: Hashable  # the same in every series that has this effect
    components: tuple[Component, ...]  # several share the effect evenly; with none it is left to the network
    columns: np.ndarray  # [steps + horizon, columns], with a first axis of rows if they differ by row
    prior_scale: float = 1.0  # a factor on the prior variance from which a fit starts
    prior_mean: float = 0.0  # each coefficient before any data
    labels: tuple[Hashable, ...] = ()  # the columns' labels, where series differ in which they have
    like_weekday: int | None = None  # if set, each row scales the columns by the change that this day makes
    is_unitless: bool = False  # whether the columns are in the target's unit, so that coefficients have none
    long_cycle: str | None = None  # a cycle such as the year keeps its terms only if they help out of sample

    @property
    def keys(self) -> list[ColumnKey]:
        """The key by which each column is matched across the series of a table."""
        width = self.columns.shape[-1]
        labels = self.labels or [(index, width) for index in range(width)]
        return [(self.name, label) for label in labels]


def harmonics(turns: np.ndarray, orders: Iterable[int]) -> np.ndarray:
    """Fourier terms [steps, 2 * orders] of each step's position in a cycle, which runs from 0 to 1."""
    angles = (2 * np.pi * turns).astype(np.float32)[:, None] * np.array(list(orders), dtype=np.float32)
    return np.hstack([np.sin(angles), np.cos(angles)])


def one_hot(values: np.ndarray, options: Iterable[int]) -> np.ndarray:
    """Indicators [steps, options] of which option each of `values` equals."""
    return values[:, None] == np.array(list(options))


def linear_splines(distance: np.ndarray, knots: range) -> np.ndarray:
    """The basis [steps, knots] of curves over `distance` that run straight from knot to knot."""
    return np.maximum(1 - np.abs(distance[:, None] - np.array(knots)) / knots.step, 0)


def join_blocks(blocks: Sequence[Tensor], rows: int) -> Tensor:
    """Join `blocks`, each [rows or 1, columns, steps], into one [rows, columns, steps]."""
    return torch.cat([block.expand(rows, -1, -1) for block in blocks], 1)


def take_from_blocks(blocks: Sequence[Tensor], rows: Tensor, kept: Tensor) -> list[Tensor]:
    """Select these `rows` of `blocks`, and the columns that are `kept`, a mask over those of all blocks."""
    taken = []
    for block, mask in zip(blocks, kept.split([block.shape[1] for block in blocks]), strict=True):
        if len(block) not in (1, len(rows)):
            block = block.index_select(0, rows)
        if not mask.all():
            block = block.index_select(1, mask.nonzero()[:, 0])
        taken.append(block)
    return taken


class Design:
    """The design matrix of a batch, in blocks [rows or 1, columns, steps + horizon].

    A block that all rows share has one row, so that it is stored and filtered once.
    """

    def __init__(self, active: np.ndarray) -> None:
        """Steps that are not `active` [rows, steps + horizon], such as nights for solar, get no effect."""
        self.active = active
        self.terms: list[Term] = []
        self.blocks: list[Tensor] = []

    def add(self, terms: list[Term]) -> Tensor:
        """Append `terms` as one block, and return it. Either all of them differ by row, or none does."""
        parts = [term.columns.reshape(-1, *term.columns.shape[-2:]).mT for term in terms]
        rows, _, steps = parts[0].shape
        block = np.empty((rows, sum(part.shape[1] for part in parts), steps), np.float32)
        np.concatenate(parts, 1, out=block)
        if not self.active.all():
            block = block * self.active[:, None]
        # The terms keep only their width, since the block holds their values now.
        self.terms += [term._replace(columns=term.columns[..., :0, :].copy()) for term in terms]
        self.blocks.append(torch.from_numpy(block))
        return self.blocks[-1]

    def take(self, rows: Tensor, kept: Tensor) -> "Design":
        """The design of only these `rows`, and of the terms whose columns the mask `kept` marks."""
        design = Design(self.active[rows.numpy()])
        kept_terms = self.by_column(range(len(self.terms)))[kept].unique().tolist()
        design.terms = [self.terms[index] for index in kept_terms]
        design.blocks = take_from_blocks(self.blocks, rows, kept)
        return design

    def by_column(self, by_term: Sequence[object]) -> Tensor:
        """Repeat each term's entry in `by_term` for each of its columns."""
        widths = [term.columns.shape[-1] for term in self.terms]
        return torch.from_numpy(np.repeat(np.array(by_term), widths, 0))

    def keys(self) -> list[ColumnKey]:
        return [key for term in self.terms for key in term.keys]

    def groups(self) -> Tensor:
        """For each column, the number of its prior variance, which terms of the same name share."""
        numbers: dict[Hashable, int] = {}
        return self.by_column([numbers.setdefault(term.name, len(numbers)) for term in self.terms])

    def prior_means(self) -> Tensor:
        return self.by_column([term.prior_mean for term in self.terms]).float()

    def starting_variances(self) -> Tensor:
        """Each column's prior variance before any data, which is smaller in a wide group."""
        groups = self.groups()
        scales = self.by_column([term.prior_scale for term in self.terms]).float()
        return _STARTING_VARIANCE * scales / groups.bincount()[groups].float().sqrt()

    def predict(self, coefficients: Tensor) -> np.ndarray:
        """The fitted values [rows, sets, steps + horizon] of `coefficients` [rows, sets, columns]."""
        parts = coefficients.float().split([block.shape[1] for block in self.blocks], -1)
        products = [
            part.contiguous() @ block.squeeze(0) for block, part in zip(self.blocks, parts, strict=True)
        ]
        return torch.stack(products).sum(0).double().numpy()

"""The columns of the regression, in groups that each share a prior variance, and their design matrix."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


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


def side_by_side(blocks: Sequence[Tensor], rows: int) -> Tensor:
    """Join `blocks`, each [B or 1, T, K]."""
    return torch.cat([block.expand(rows, -1, -1) for block in blocks], -1)


def combined(coefficients: Tensor, columns: Tensor) -> Tensor:
    """[..., N, T], from `coefficients` [..., N, K] and `columns` [..., T, K].

    For a small N, this order of the product is several times quicker than the other.
    """
    return coefficients.float() @ columns.mT


class Design:
    """Kept in blocks, so that the columns which all rows share are held and filtered once."""

    def __init__(self, active: np.ndarray) -> None:
        """Steps that are not `active` [B, T], such as a solar plant's nights, get no effect."""
        self.active = active
        self.groups: list[Group] = []
        self.blocks: list[Tensor] = []

    def add(self, groups: list[Group]) -> np.ndarray:
        """Append `groups`, which are all shared or all of each row, and return them as [B or 1, T, K]."""
        block = np.concatenate([group.columns for group in groups], -1, dtype=np.float32)
        block = block.reshape(-1, *block.shape[-2:])
        if not self.active.all():
            block = block * self.active[..., None]
        # Emptied, since the block holds their values now.
        self.groups += [group._replace(columns=group.columns[..., :0, :].copy()) for group in groups]
        self.blocks.append(torch.from_numpy(block))
        return block

    def by_column(self, by_group: Sequence[object]) -> Tensor:
        widths = [group.columns.shape[-1] for group in self.groups]
        return torch.from_numpy(np.repeat(np.array(by_group), widths, 0))

    def priors(self) -> Tensor:
        """[K]: the number of each column's prior variance. Groups of one name share theirs."""
        numbers: dict[str, int] = {}
        return self.by_column([numbers.setdefault(group.name, len(numbers)) for group in self.groups])

    def starting_variances(self) -> Tensor:
        priors = self.priors()
        return (
            0.1
            * self.by_column([group.weight for group in self.groups])
            / priors.bincount()[priors].double().sqrt()
        )

    def times(self, coefficients: Tensor) -> np.ndarray:
        """[B, N, T], for `coefficients` [B, N, K]."""
        parts = coefficients.split([block.shape[-1] for block in self.blocks], -1)
        products = [combined(part, block.squeeze(0)) for block, part in zip(self.blocks, parts, strict=True)]
        return torch.stack(products).sum(0).double().numpy()

"""The first of two passes over a table: a sample of its series teaches a `TablePrior`."""

import hashlib
import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.notes import without_notes
from ..effects.covariates import pooled_spreads
from ..effects.guess import Surprises, choose_place, joined
from ..effects.prior import FEWEST_POOLED, TablePrior
from ..effects.stage import effects_in_common
from ..tables.panel import Panel, id_text
from .cohorts import Batch, Reader
from .known import shared_categories
from .places import Codes
from .request import Request

_MOST_SERIES = 32
_MOST_VALUES = 32_000  # of their targets
_LONG = 400  # steps, from which a series knows its calendar as well as its table does


def sample_of(panels: Iterable[Panel]) -> Batch:
    """Chosen by a hash of the ids, so that neither the order of the series nor their partitions matter."""

    def rank(member: tuple[Panel, int]) -> bytes:
        name = member[0].names[member[1]]
        return hashlib.sha256(id_text(name).encode(errors="replace")).digest()

    return heapq.nsmallest(_MOST_SERIES, ((panel, at) for panel in panels for at in range(len(panel))), rank)


def guesses_of(panels: Iterable[Panel], request: Request, config: Any, prior: TablePrior) -> Counter[str]:
    """How many series of the sample follow each calendar that was guessed."""
    with without_notes():
        cohorts = Reader.of(request, config).cohorts(
            sample_of(panels) if request.uses_stage(config) else [], prior
        )[0]
    return Counter(each.place.codes[0] for each in cohorts for _ in each.spans if each.place.is_guess)


def learn_prior(panels: Iterable[Panel], request: Request, config: Any) -> TablePrior:
    if not (request.pooling and request.uses_stage(config)) or len(sample := sample_of(panels)) < 2:
        return TablePrior()
    reader = Reader.of(request, config)
    sizes = np.cumsum([len(panel.targets) * min(panel.lengths[at], reader.context) for panel, at in sample])
    sample = sample[: max(int((sizes <= _MOST_VALUES).sum()), FEWEST_POOLED)]
    with without_notes():  # the second pass says what was chosen
        shown: dict[Codes | None, list[Surprises]] = {}
        for _, (codes, surprises) in sorted(reader.surprises(sample).items()):
            if surprises is not None:
                shown.setdefault(codes, []).append(surprises)
        prior = TablePrior(places={codes: choose_place(codes, joined(own)) for codes, own in shown.items()})
        has_need = any(panel.plan or panel.lengths[at] < _LONG for panel, at in sample)
        if len(sample) < FEWEST_POOLED or not has_need:
            return prior
        prior = replace(prior, categories=shared_categories(sample, reader.context))
        cohorts, _ = reader.cohorts(sample, prior)
    spreads = pooled_spreads((cohort.covariates, cohort.timeline.length) for cohort in cohorts)
    return replace(prior, spreads=spreads, effects=effects_in_common(cohorts, spreads))

"""Fits a `TablePrior` on a sample of a table's series, and keeps their regressions for their forecasts."""

import hashlib
import heapq
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch

from ..tables.panel import Panel, id_text
from .batches import SeriesList, SeriesReader
from .calendars.option import Codes
from .calendars.residuals import DailyResiduals, pooled_residuals
from .calendars.search import choose_calendar
from .covariates.known import shared_categories
from .covariates.terms import pooled_spreads
from .pooling import pooled_effects
from .prior import TablePrior
from .stage import BatchFit

_MOST_SERIES = 32  # the series in a sample
_MOST_VALUES = 32_000  # the values of their targets that are read
_FEWEST_POOLED = 3  # the series from which effects are pooled
_LONG = 400  # the steps from which a series knows its calendar as well as its table does


def sample_of(panels: Iterable[Panel]) -> SeriesList:
    """Choose series by a hash of their ids, so that neither their order nor their partitions matter."""

    def rank(member: tuple[Panel, int]) -> bytes:
        panel, series = member
        return hashlib.sha256(id_text(panel.names[series]).encode(errors="replace")).digest()

    members = ((panel, series) for panel in panels for series in range(len(panel)))
    return heapq.nsmallest(_MOST_SERIES, members, rank)


@torch.inference_mode()
def fit_prior(sample: SeriesList, reader: SeriesReader) -> tuple[TablePrior, list[BatchFit]]:
    """What the series have in common, and the fits of those that were read, by position in `sample`."""
    if len(sample) < 2 or not any(panel.plan or panel.dates[series] for panel, series in sample):
        return TablePrior(), []
    sizes = [len(panel.targets) * min(panel.lengths[series], reader.context) for panel, series in sample]
    sample = sample[: max(int((np.cumsum(sizes) <= _MOST_VALUES).sum()), _FEWEST_POOLED)]
    histories = reader.read(sample)

    by_codes: dict[Codes | None, list[DailyResiduals]] = {}
    for history in histories:
        if history.residuals is not None:
            by_codes.setdefault(history.codes, []).append(history.residuals)
    calendars = {
        codes: choose_calendar(codes, pooled_residuals(residuals)) for codes, residuals in by_codes.items()
    }
    prior = TablePrior(calendars=calendars)

    may_gain = any(panel.plan or panel.lengths[series] < _LONG for panel, series in sample)
    if len(sample) < _FEWEST_POOLED or not may_gain:
        return prior, [BatchFit(batch) for batch in reader.align(histories, prior)]
    prior = replace(prior, categories=shared_categories(sample, reader.context))
    fits = [BatchFit(batch) for batch in reader.align(histories, prior)]
    spreads = pooled_spreads((fit.batch.covariates, fit.batch.timeline.length) for fit in fits)
    regressions = [regression for fit in fits for regression in fit.fit_both_scales(spreads)]
    effects = pooled_effects((regression.fit, regression.pools) for regression in regressions)
    return replace(prior, spreads=spreads, effects=effects), fits

"""Fits the forecaster on a partitioned table. Only samples of series leave their partitions."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from ...common.notes import without_notes
from ...forecasting.cold_start import Analogue, ColdStart, sample_analogues
from ...forecasting.in_context import series_reader
from ...regression.calendars.option import commonest, note_guess
from ...regression.prior import TablePrior
from ...regression.sample import sample_of
from ...tables.panel import Panel
from ...tables.series import series_names
from ...tables.series_ids import number_series
from .worker import Job

_JOINED_AT_ONCE = 16


class PartitionSample(NamedTuple):
    series: list[Panel]  # each alone, as `sample_of` chooses them
    has_new_series: bool
    latest: tuple[int, pd.DataFrame] | None  # the latest forecast's first tick, and its series' rows


@without_notes()  # only those that hold for the whole table are kept
def _sample_partition(part: pd.DataFrame, future: pd.DataFrame | None, job: Job) -> PartitionSample:
    task = job.task(part, future, warn=str)  # warnings are left to the forecast
    if task is None:
        return PartitionSample([], not part.empty or (future is not None and not future.empty), None)
    table, latest = task.table, None
    with_history = task.which[task.series.lengths > 0]
    if table.future is not None and table.columns.ids and len(with_history):
        ticks = table.grid.ticks(with_history, task.origins[with_history])
        series, ids = number_series(part, table.columns.ids)
        number = series_names(ids).index(table.names[with_history[ticks.argmax()]])
        latest = int(ticks.max()), part[series == number]
    # Copies, since a view would keep the whole partition's values alive.
    sample = [deepcopy(panel.alone(index)) for panel, index in sample_of([task.series_with_history])]
    return PartitionSample(sample, ColdStart(table).has_new(task.series), latest)


def _join_samples(*samples: PartitionSample) -> PartitionSample:
    series = [panel for panel, _ in sample_of(chain.from_iterable(sample.series for sample in samples))]
    latest = max(
        (sample.latest for sample in samples if sample.latest), key=lambda pair: pair[0], default=None
    )
    return PartitionSample(series, any(sample.has_new_series for sample in samples), latest)


@without_notes()
def _fit(sample: PartitionSample, job: Job) -> tuple[PartitionSample, TablePrior, Counter[str]]:
    """The sample without its series, their prior, and how many of them follow each guessed calendar."""
    series = sample_of(sample.series)
    forecaster = job.forecaster().fit_sample(series)
    guesses: Counter[str] = Counter()
    if job.request.uses_stage(forecaster.network.config):
        for batch in series_reader(job.request, forecaster.network.config).batches(series, forecaster.prior):
            if batch.calendar.is_guess:
                guesses[batch.calendar.codes[0]] += len(batch.spans)
    return sample._replace(series=[]), forecaster.prior, guesses


@without_notes()
def _analogues(part: pd.DataFrame, future: pd.DataFrame | None, job: Job) -> list[Analogue]:
    task = job.task(part, future, warn=str)
    return [] if task is None else deepcopy(ColdStart(task.table).analogues(task.table))


def _join_analogues(*analogues: list[Analogue]) -> list[Analogue]:
    return sample_analogues(chain(*analogues))


def fitted(job: Job, parts: list[tuple[Any, Any]]) -> Job:
    """The job with what `Forecaster.fit` would learn of the table, from its delayed parts and plans."""
    import dask

    shared = dask.delayed(job, traverse=False)

    def reduced(look: Callable[..., Any], join: Callable[..., Any]) -> Any:
        results = [dask.delayed(look)(part, plan, shared) for part, plan in parts]
        while len(results) > 1:
            starts = range(0, len(results), _JOINED_AT_ONCE)
            results = [dask.delayed(join)(*results[start : start + _JOINED_AT_ONCE]) for start in starts]
        return results[0]

    sample, prior, guesses = dask.delayed(_fit)(reduced(_sample_partition, _join_samples), shared).compute()
    for code in sorted(guesses):
        note_guess(code)
    job.empty_result.attrs["holidays"] = commonest(guesses)
    if not sample.has_new_series:
        return replace(job, prior=prior)
    analogues = reduced(_analogues, _join_analogues).compute()
    return replace(
        job, prior=prior, analogues=analogues, reference=sample.latest[1] if sample.latest else None
    )

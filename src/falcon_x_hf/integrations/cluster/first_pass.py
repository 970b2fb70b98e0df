"""What every partition must know of the whole table. Only samples of series leave their partitions."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common.notes import without_notes
from ...effects.prior import TablePrior
from ...forecasting.places import commonest, note_guess
from ...forecasting.pooling import sample_of
from ...planning.launches import Launches, Peer, sample_peers
from ...tables.panel import Panel
from ...tables.series import series_names
from ...tables.series_ids import number_series
from .worker import Assignment

_JOINED_AT_ONCE = 16


class Glimpse(NamedTuple):
    sample: list[Panel]
    has_new_items: bool
    latest: tuple[int, pd.DataFrame] | None  # the latest forecast's first tick, and its series' rows


@without_notes()  # only those that hold for the whole table are kept
def _glimpse(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> Glimpse:
    """Warnings are left to the forecast."""
    if (outlook := job.outlook(part, future, str)) is None:
        return Glimpse([], not part.empty or (future is not None and not future.empty), None)
    table, old, latest = outlook.table, outlook.which[outlook.series.lengths > 0], None
    if table.future is not None and table.columns.ids and len(old):
        ticks = table.grid.ticks(old, outlook.ends[old])
        series, ids = number_series(part, table.columns.ids)
        own = series_names(ids).index(table.names[old[np.argmax(ticks)]])
        latest = int(ticks.max()), part[series == own]
    # Copies, since a view would keep the whole partition's values alive.
    sample = [deepcopy(panel.alone(at)) for panel, at in sample_of([table.take(old)])]
    return Glimpse(sample, Launches(table).has_new(outlook.series), latest)


def _join_glimpses(*glimpses: Glimpse) -> Glimpse:
    samples, new, latest = zip(*glimpses, strict=True)
    sample = [panel for panel, _ in sample_of(chain(*samples))]
    return Glimpse(sample, any(new), max(filter(None, latest), key=lambda pair: pair[0], default=None))


def _learn(glimpse: Glimpse, job: Assignment) -> tuple[Glimpse, TablePrior, Counter[str]]:
    prior, guesses = job.pipeline().learn_prior(glimpse.sample, job.request)
    return glimpse._replace(sample=[]), prior, guesses


@without_notes()
def _peers(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> list[Peer]:
    outlook = job.outlook(part, future, str)
    return deepcopy(Launches(outlook.table).peers(outlook.table)) if outlook else []


def _join_peers(*peers: list[Peer]) -> list[Peer]:
    return sample_peers(chain(*peers))


def with_first_pass(job: Assignment, parts: list[tuple[Any, Any]]) -> Assignment:
    import dask

    shared = dask.delayed(job, traverse=False)

    def gathered(look: Callable[..., Any], join: Callable[..., Any]) -> Any:
        found = [dask.delayed(look)(part, known, shared) for part, known in parts]
        while len(found) > 1:
            groups = (found[at : at + _JOINED_AT_ONCE] for at in range(0, len(found), _JOINED_AT_ONCE))
            found = [dask.delayed(join)(*group) for group in groups]
        return found[0]

    glimpse, prior, guesses = dask.delayed(_learn)(gathered(_glimpse, _join_glimpses), shared).compute()
    for code in sorted(guesses):
        note_guess(code)
    job.empty_result.attrs["holidays"] = commonest(guesses)
    if not glimpse.has_new_items:
        return replace(job, prior=prior)
    guest = glimpse.latest[1] if glimpse.latest else None
    return replace(job, prior=prior, peers=gathered(_peers, _join_peers).compute(), guest=guest)

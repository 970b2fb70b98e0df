"""What the in-context stage leaves of a series. The pipeline's network forecasts that, so it trains on it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..regression.batches import SeriesReader
from ..regression.prior import TablePrior
from ..regression.smoothing import masked_mean
from ..regression.stage import BatchFit
from ..tables.panel import Panel

FITTED_STEPS = 262_144  # of a series, in its one regression


def remainders_of(
    panel: Panel, stops: np.ndarray, reader: SeriesReader, prior: TablePrior
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each series' index, and its targets less their effects: before its stop, and in the horizon.

    The effects are fitted on the steps before the stop alone. Each target is on its likelier scale, moved
    and stretched to about its own size, by which a loss may weigh it.
    """
    past = panel.cut(stops, reader.horizon)
    for batch in reader.batches([(past, series) for series in range(len(past))], prior):
        parts = BatchFit(batch).decompose(prior)
        plain = parts.plain
        logged = parts.logged
        length = plain.remainder.shape[1]
        ahead = np.full((len(batch.values), reader.horizon), np.nan)
        for series, rows in batch.spans.items():
            later = panel.targets[:, panel.cells(series)][:, stops[series] :][:, : reader.horizon]
            ahead[rows, : later.shape[1]] = later / parts.size[rows]
        for closed in (*parts.closures.values(), np.isinf(ahead)):  # the network has no say in those steps
            ahead[closed] = np.nan
        seen = ~np.isnan(plain.remainder)
        level = masked_mean(np.nan_to_num(batch.values[:, -length:] / parts.size), seen)
        logarithm = np.log(np.maximum(ahead, 0) + logged.shifts) - logged.effects.total[:, length:]
        logarithm = np.hstack([logged.remainder, logarithm])
        values = parts.size * np.where(
            logged.weights[:, None] > 0.5,
            level * (1 + logarithm - masked_mean(np.nan_to_num(logged.remainder), seen)),
            np.hstack([plain.remainder, ahead - plain.effects.total[:, length:]]),
        )
        for series, rows in batch.spans.items():
            yield series, values[rows, :length], values[rows, length:]


def training_remainder(item: Panel, stop: int, reader: SeriesReader) -> Panel:
    """One series less its effects up to `stop`, and empty from there on."""
    before = dataclasses.replace(item, lengths=np.array([stop]))
    ((_, values, _),) = remainders_of(before, before.lengths, reader, TablePrior())
    target = np.full(item.targets.shape, np.nan)
    target[:, stop - values.shape[1] : stop] = values
    covariates = {name: item.covariates[name] for name in item.past_only}
    return dataclasses.replace(item, targets=target, covariates=covariates, known=())

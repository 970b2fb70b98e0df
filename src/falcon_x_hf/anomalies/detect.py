"""`detect_anomalies`: a verdict on each past step of a table's series."""

import numbers
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ..limits import check_count
from ..sources import open_pipeline, read_source
from ..tables.column_values import listing
from ..tables.forecast_table import check_names, row_keys
from ..tables.notes import collecting_notes
from ..tables.series import TableSeries
from .judge import VERDICT
from .scan import HORIZON, MIN_HISTORY, Scan, run_scans

_WARM_UP = 64  # steps before the `last` ones, from which the band's width is learnt
_SERIES_AT_ONCE = 256


def detect_anomalies(
    df: Any,
    pipe: Any = None,
    *,
    level: float = 0.99,
    last: int | None = None,
    step: int | None = None,
    known_covariates: Sequence[Hashable] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Judge each step of each series by a forecast that was made from the steps before it.

    Args:
        df: A table as `predict_df` takes it, the path of a file, or arrays, as for `backtest`.
        pipe: A pipeline, or the folder or Hub id of a checkpoint. The bundled one by default.
        level: The share of ordinary steps that the expected range should hold.
        last: Judge only so many of each series' latest steps, which is faster.
        step: The steps from one run of the model to the next; by default from 4 to 32, as the history grows.
        known_covariates: The covariates whose value at a step may explain that step; all by default.
        **options: The arguments of `predict_df` that say how to read the table, such as `target` or `freq`,
            and options of the pipeline, such as `holidays`.

    Returns:
        A row per series, target and step: the id and time columns, `target_name`, `actual`, `predictions`,
        `lower` and `upper` (the expected range), `score` (the surprise, in deviations) and `anomaly`.
    """
    check_request(level, last, step)
    with collecting_notes() as notes:
        series, options = read_source(df, known_covariates=known_covariates or (), **options)
        series = all_known(series) if known_covariates is None else series.without_plan()
        table = find_anomalies(open_pipeline(pipe), series, level, last, step, **options)
    table.attrs["notes"] = notes
    return table


def check_request(level: Any, last: Any, step: Any) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level= must lie strictly between 0 and 1, such as 0.99; found {level!r}.")
    if last is not None:
        check_count("last", last)
    if step is not None:
        check_count("step", step, HORIZON)


def all_known(series: TableSeries) -> TableSeries:
    return replace(series, columns=replace(series.columns, known=series.columns.covariates))


def find_anomalies(
    pipe: Callable[..., Any],
    series: TableSeries,
    level: float,
    last: int | None,
    step: int | None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    if options.get("cross_learning"):
        raise ValueError("cross_learning is not offered for anomalies: a series could show another's future.")
    if fixed := [name for name in ("prediction_length", "quantile_levels") if name in options]:
        raise TypeError(f"Anomalies take no {fixed[0]}: set step= or level= instead.")
    check_names(series.columns, ["actual", *VERDICT, "anomaly"])
    _check_lengths(series)
    firsts = np.maximum(series.lengths - (last or series.lengths), 0)
    starts = np.maximum(firsts - _WARM_UP, MIN_HISTORY)
    total = int(np.maximum(series.lengths - starts, 0).sum())
    parts = []
    with tqdm(
        total=total, desc="Judging", unit=" steps", disable=progress is False, delay=0 if progress else 3
    ) as bar:
        for which in np.array_split(np.arange(len(series)), -(-len(series) // _SERIES_AT_ONCE)):
            scans = [Scan(series, number, int(starts[number]), level) for number in which]
            run_scans(pipe, scans, step, bar.update, **options | {"cross_learning": False})
            parts += [_rows(series, n, int(firsts[n]), scan) for n, scan in zip(which, scans, strict=True)]
    return pd.concat(parts, ignore_index=True)


def _check_lengths(series: TableSeries) -> None:
    short = np.flatnonzero(series.lengths <= MIN_HISTORY)
    if len(short) == len(series):
        raise ValueError(
            f"A step is judged from at least {MIN_HISTORY} before it, but the longest series has only "
            f"{series.lengths.max()} steps."
        )
    if len(short):
        warnings.warn(
            f"{len(short):,} series have at most {MIN_HISTORY} steps, too few to judge any: "
            f"{listing((series.names[number] for number in short), 5)}.",
            stacklevel=4,
        )


def _rows(series: TableSeries, number: int, first: int, scan: Scan) -> pd.DataFrame:
    table = row_keys(series, np.array([number]), np.arange(first, scan.length)[None], ())
    table["actual"] = np.concatenate([judge.actual[first:] for judge in scan.judges])
    table[list(VERDICT)] = np.concatenate([judge.verdicts[first:] for judge in scan.judges])
    table["anomaly"] = np.concatenate([judge.flagged[first:] for judge in scan.judges])
    return table

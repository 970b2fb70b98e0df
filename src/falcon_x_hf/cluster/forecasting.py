"""`predict_df` for a Dask DataFrame."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..forecasting.options import Options
from ..limits import check_count
from ..shared_models import locate_model
from ..tables.column_values import kind_of, to_future_frame
from ..tables.columns import Columns, find_time_columns, names_in
from ..tables.forecast_table import Question, check_names
from ..tables.notes import collecting_notes, note
from ..tables.series import WholeTable, check_future
from ..tables.steps import Aggregate, StepRules
from ..tables.survey import Survey
from ..tables.time.stamps import read_stamps
from ..tables.time.zones import in_zone
from ..tables.totals import TOTALS_ATTRIBUTE
from .installation import check_workers, require
from .layout import (
    as_floats,
    by_series,
    decimal_columns,
    find_roles,
    id_columns,
    parse_time,
    sample_rows,
    with_index_as_columns,
)
from .shared_grid import find_grid, stamp_pairs
from .worker import Reading, Request, forecast_partition, survey_partition


def _empty_result(meta: pd.DataFrame, columns: Columns, question: Question, zone: str | None) -> pd.DataFrame:
    result = meta[list(columns.ids)].reset_index(drop=True)
    is_integer = meta[columns.time_name].dtype.kind in "iu"
    stamps = pd.Index([], "int64") if is_integer else read_stamps(meta, columns.time, None)[0]
    result[columns.time_name] = in_zone(stamps, zone, result)
    result["target_name"] = pd.Index(columns.targets)[:0]
    values: dict[str, Any] = dict.fromkeys(question.value_names(columns), 0.0)
    if question.totals and question.totals.columns:
        values |= {"steps": 0, "partial": False}
    check_names(columns, list(values))
    result = result.assign(**values)
    if question.totals:
        result.attrs[TOTALS_ATTRIBUTE] = asdict(question.totals)
    return result


def _survey(parts: list[Any], reading: Reading, has_future: bool) -> Survey:
    """Also makes the notes that hold for the whole table: the first of each topic."""
    import dask

    shared = dask.delayed(reading, traverse=False)
    surveys, notes = zip(
        *dask.compute(*(dask.delayed(survey_partition)(p, shared) for p in parts)), strict=True
    )
    for topic, text in dict(line.split(": ", 1) for own in notes[::-1] for line in own).items():
        note(topic, text)
    survey = Survey.join([own for own in surveys if own is not None])
    survey.planned(() if has_future or reading.rules.own_ends else reading.columns.covariates)
    survey.zero_targets(reading.columns.targets, reading.rules)
    return survey


def _future_parts(future: Any, columns: Columns, partitions: int) -> list[Any]:
    if future is None:
        return [None] * partitions
    if all(name in future.columns for name in columns.ids):
        return by_series(future, columns.ids, partitions)
    return future.repartition(npartitions=1).to_delayed() * partitions  # its rows hold for many series


def predict_dask(
    df: Any,
    future_df: Any = None,
    id_column: Hashable | Sequence[Hashable] = "item_id",
    timestamp_column: Hashable | Sequence[Hashable] = "timestamp",
    target: Hashable | Sequence[Hashable] | None = "target",
    prediction_length: int = 24,
    quantile_levels: Sequence[float] | None = None,
    freq: Any = None,
    *,
    covariates: Sequence[Hashable] | None = None,
    aggregate: Aggregate = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    own_ends: bool = False,
    mean: bool = False,
    explain: bool = False,
    aggregation: str | None = None,
    aggregation_indices: Sequence[int] | None = None,
    aggregation_freq: Any = None,
    model: str | Path | None = None,
    device: str | None = None,
    dtype: str | None = None,
    partitions: int | None = None,
    **options: Any,
) -> Any:
    """The rows of `predict_df` as a lazy Dask DataFrame. The columns and the frequency are found at once.

    Args:
        df: A Dask DataFrame, partitioned in any way.
        future_df: A Dask DataFrame, or any table that `predict_df` takes.
        model: A checkpoint folder that every worker can read, or a Hub id; the bundled one by default.
        device: Where each worker runs its model.
        dtype: "float32" or "bfloat16", the precision of the network; the checkpoint's by default.
        partitions: The number of forecasting tasks; by default, that of the partitions of `df`.

    The other arguments are those of `FalconXPipeline.predict_df`.
    """
    require("dask.dataframe")
    import dask
    import dask.dataframe as dd

    if not isinstance(df, dd.DataFrame):
        raise TypeError(f"Expected a Dask DataFrame, found {type(df).__name__}. For that, use predict_df.")
    question = Question.of(
        prediction_length,
        quantile_levels,
        mean,
        explain,
        aggregation=aggregation,
        aggregation_indices=aggregation_indices,
        aggregation_freq=aggregation_freq,
    )
    options = {"progress": False} | options
    if Options(**options).cross_learning:
        raise ValueError("cross_learning is not offered on Dask: forecasts would depend on the partitions.")
    if dtype not in (None, "float32", "bfloat16"):
        raise ValueError(f"dtype must be float32 or bfloat16, found {dtype!r:.60}.")
    rules = StepRules(freq, aggregate, empty_steps, partial_steps, own_ends)
    partitions = df.npartitions if partitions is None else check_count("partitions", partitions)
    source, version = locate_model(model)
    check_workers()

    table, future, ahead = with_index_as_columns(df), None, pd.DataFrame()
    ids = id_columns(table.columns, id_column)
    rules.check_names(table.columns)
    if future_df is not None:
        is_lazy = isinstance(future_df, dd.DataFrame)
        future = (
            with_index_as_columns(future_df)
            if is_lazy
            else dd.from_pandas(to_future_frame(future_df), 1, sort=False)
        )
        check_future(ahead := sample_rows(future))
    sample = sample_rows(table)
    if sample.empty:
        raise ValueError(f"The table is empty: it has 0 rows and {len(sample.columns)} columns.")
    time = find_time_columns(sample, timestamp_column, [*ids, *names_in(target), *names_in(covariates)])
    numeric = decimal_columns(table, sample.drop(columns=[*ids, *time]))
    table, sample, future = (as_floats(own, numeric) for own in (table, sample, future))
    columns = find_roles(sample, ahead, ids, time, target, covariates)
    if date_format is None and str(freq).isdecimal():  # only integers have such a step
        date_format = "steps"
    table, future, columns = parse_time(table, future, ahead, columns, date_format, timezone is None)
    empty_result = _empty_result(table._meta, columns, question, timezone)

    keys = by_series(table[[*ids, columns.time_name]], ids, partitions)
    pairs = dask.compute(*(dask.delayed(stamp_pairs)(part, columns, timezone) for part in keys))
    grid = find_grid(pairs, rules)
    texts = tuple(name for name in columns.covariates if kind_of(sample[name]) == "text")
    reading = Reading(
        columns, texts, replace(rules, freq=grid.freq), grid.readings.clock, timezone, na_values
    )
    pieces = by_series(table, ids, partitions)
    with collecting_notes() as notes:
        whole = WholeTable(_survey(pieces, reading, future is not None), grid.ticks, grid.readings)
    empty_result.attrs["notes"] = notes
    request = Request(source, version, device, dtype, reading, whole, question, options, empty_result)
    shared = dask.delayed(request, traverse=False)
    parts = zip(pieces, _future_parts(future, columns, partitions), strict=True)
    tasks = [dask.delayed(forecast_partition)(part, known, shared) for part, known in parts]
    return dd.from_delayed(tasks, meta=request.empty_result, verify_meta=False)

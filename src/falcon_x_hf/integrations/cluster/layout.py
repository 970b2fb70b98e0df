"""What all partitions must agree on: the roles of the columns and the meaning of the time column."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...regression.covariates.reading import MAX_CATEGORIES
from ...tables.column_values import as_labels, kinds_of, listing, plain, to_frame
from ...tables.roles.column_names import ID_NAMES
from ...tables.roles.columns import Columns
from ...tables.roles.unit_columns import measure_of, with_unit_ids
from ...tables.series_ids import bare_id
from ...tables.spec import Names, TableSpec, names_in
from ...tables.stamping import stamp_rows
from ...tables.time.local_midnights import may_be_local_midnights

_SERIES_KEY = "__series_key__"
_ROW_NUMBER = "__row_number__"
_SAMPLE_ROWS = 50  # of each partition
_NUMERAL = r"NaN|-?(0|[1-9]\d*)(\.\d+)?(E[-+]\d+)?"  # as `Decimal` writes it, so not 007


def with_index_as_columns(table: Any) -> Any:
    """The Dask table with its index turned into columns, as `predict_df` does for a pandas one."""
    return table.map_partitions(to_frame, meta=to_frame(table._meta))


def _sample(part: pd.DataFrame) -> pd.DataFrame:
    first_values = part.notna().to_numpy().argmax(0) if len(part) else np.arange(0)
    return part.iloc[np.union1d(np.arange(min(len(part), _SAMPLE_ROWS)), first_values)]


def sample_rows(table: Any) -> pd.DataFrame:
    """A few rows of each partition, among them a value of every column that has one."""
    import dask

    return pd.concat(dask.compute(*map(dask.delayed(_sample), table.to_delayed())), ignore_index=True)


def decimal_columns(table: Any, sample: pd.DataFrame) -> list[Hashable]:
    """The columns of `sample` that Dask has turned from `Decimal` into text.

    They show in more values than categories have, or in decimal points. But codes such as 1.1 and 1.10,
    which would become one number, stay text.
    """
    import dask

    def are_numerals(column: pd.Series) -> bool:
        return isinstance(column.dtype, pd.StringDtype) and column.dropna().str.fullmatch(_NUMERAL).all()

    names = [name for name in sample.columns if are_numerals(sample[name])]
    distinct = dask.compute(*(table[name].dropna().drop_duplicates(split_out=1) for name in names))

    def are_decimals(values: pd.Series) -> bool:
        has_points = bool(values.str.contains(".", regex=False).any())
        return len(values) > MAX_CATEGORIES or (has_points and values.astype("float64").is_unique)

    return [values.name for values in distinct if are_numerals(values) and are_decimals(values)]


def as_floats(table: Any, names: list[Hashable]) -> Any:
    if table is None or not names:
        return table
    return table.astype({name: "float64" for name in names if name in table.columns})


def id_columns(names: pd.Index, id_column: Any) -> Names:
    """The id columns among `names`. They are never guessed from values: a sample may hold only one series."""
    if isinstance(id_column, str) and id_column == "item_id" and id_column not in names:
        id_column = [name for name in names if plain(name) in ID_NAMES][:1]
    ids = names_in(id_column)
    if not ids or any(name not in names for name in ids):
        raise ValueError(
            f"A partitioned table needs its id columns. Set id_column= from {listing(names, 30)}."
        )
    return ids


def _replace_time(part: pd.DataFrame, lookup: pd.Series, name: Hashable) -> pd.DataFrame:
    time = list(lookup.index.names)
    positions = lookup.index.get_indexer(pd.MultiIndex.from_frame(part[time]))
    part = part[positions >= 0].drop(columns=time)  # the lookup lacks the years among months
    part[name] = lookup.array.take(positions[positions >= 0])
    return part


def check_units(table: Any, sample: pd.DataFrame, columns: Columns, spec: TableSpec) -> None:
    """Ask if a series mixes currencies or units, which its `sample` may be too short to show."""
    named = {*names_in(spec.covariates), *names_in(spec.known_covariates), *columns.targets, *columns.time}
    texts = [name for name, kind in kinds_of(sample).items() if kind == "text" and name not in named]
    units = [name for name in texts if measure_of(sample[name])]
    if not units or len(table[units].drop_duplicates(split_out=1).compute()) < 2:
        return
    pairs = table[list(dict.fromkeys([*columns.ids, *units]))].drop_duplicates(split_out=1).compute()
    for target in columns.targets:
        pairs[target] = 1.0
    with_unit_ids(pairs, columns.ids, columns.targets, units, spec, may_add=False)


def with_stamps(
    table: Any, sample: pd.DataFrame, time: Names, name: Hashable, spec: TableSpec
) -> tuple[Any, TableSpec]:
    """The table with one parsed time column, and the `spec` with the date format and zone that were found.

    The distinct values are parsed together, as 01/02/2024 alone does not say which number is the month.
    """
    import dask

    dtype = table.dtypes[time[0]]
    is_parsed = time == (name,) and (dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype))
    if is_parsed and not may_be_local_midnights(pd.Index(sample[name].dropna())):
        return table, spec
    distinct, spec = stamp_rows(table[list(time)].drop_duplicates(split_out=1).compute(), time, spec)
    lookup = pd.Series(distinct.stamps, pd.MultiIndex.from_frame(distinct.df))
    meta = _replace_time(table._meta, lookup, name)
    return table.map_partitions(_replace_time, dask.delayed(lookup), name, meta=meta), spec


def _bare_labels(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(as_labels(column))
    return np.array([*map(bare_id, distinct), None], dtype=object)[codes]


def _keyed(part: pd.DataFrame, ids: Names, partition_info: dict[str, Any] | None = None) -> pd.DataFrame:
    """The partition with a hash of each row's ids, and a number that keeps the rows' order in a shuffle."""
    # Ids are hashed as bare labels, so that 7, "7" and ids that are spelled alike reach one partition.
    labels = pd.DataFrame(
        {position: _bare_labels(part[name]) for position, name in enumerate(ids)}, dtype=object
    )
    key = pd.util.hash_pandas_object(labels, index=False).to_numpy().view(np.int64)
    first = (partition_info or {}).get("number", 0) << 32
    return part.assign(**{_SERIES_KEY: key, _ROW_NUMBER: first + np.arange(len(part))})


def by_series(table: Any, ids: Names, partitions: int) -> list[Any]:
    """Delayed partitions in which each series is whole, with its rows in their original order."""
    import dask

    keyed = table.map_partitions(_keyed, ids, meta=_keyed(table._meta, ids))
    shuffled = keyed.shuffle(_SERIES_KEY, npartitions=partitions)
    return [dask.delayed(_in_order)(part) for part in shuffled.to_delayed()]


def _in_order(part: pd.DataFrame) -> pd.DataFrame:
    return part.sort_values(_ROW_NUMBER, ignore_index=True).drop(columns=[_SERIES_KEY, _ROW_NUMBER])

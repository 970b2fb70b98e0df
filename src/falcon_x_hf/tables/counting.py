"""Implements `aggregate="count"` as the sum of a column of ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .spec import TableSpec, names_in

COUNT = "count"  # the target's name, where no column is named


def with_counts(df: Any, spec: TableSpec) -> tuple[Any, TableSpec]:
    """The table with 1 in each cell of a counted target that has a value. It may be of pandas or of Dask.

    With no target named, the rows are counted, and the other columns inform the forecast only on request.
    """
    if isinstance(spec.aggregate, Mapping):
        targets = names_in(spec.target) if spec.target is not None else spec.aggregate
        counted = [name for name in targets if spec.counts(name)]
    else:
        counted = list(names_in(spec.target)) if spec.aggregate == COUNT else []
    is_unnamed = counted in ([], ["target"], [COUNT]) and not any(name in df.columns for name in counted)
    if spec.aggregate == COUNT and is_unnamed:
        return df.assign(**{COUNT: 1.0}), replace(spec, target=[COUNT], covariates=names_in(spec.covariates))
    df = df.copy() if counted else df
    for name in counted:
        if name in df.columns:
            df[name] = df[name].notnull().astype("float64")
    return df, spec

"""The types of public arguments. Only type checkers import this, so the libraries in it are optional."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import torch

try:  # Transformers refuses a checkpoint whose code imports a missing package outside a `try`
    import datasets
    import pandas as pd
    import polars as pl
    import pyarrow as pa
except ImportError:
    raise

__all__ = ["pa", "pl"]

FilePath: TypeAlias = str | os.PathLike[str]
Array: TypeAlias = np.ndarray[Any, Any] | torch.Tensor | Sequence[float | None]
Entity: TypeAlias = Array | Mapping[str, Any]
Table: TypeAlias = (
    pd.DataFrame
    | pd.Series
    | pl.DataFrame
    | pl.LazyFrame
    | pa.Table
    | pa.RecordBatch
    | datasets.Dataset
    | datasets.DatasetDict
)
Source: TypeAlias = Table | FilePath | Array | Sequence[Array]

ColumnNames: TypeAlias = Hashable | Sequence[Hashable]
Levels: TypeAlias = Sequence[float] | np.ndarray[Any, Any]
Frequency: TypeAlias = str | int | pd.Timedelta | pd.offsets.BaseOffset
Steps: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int]]
HolidayCodes: TypeAlias = str | Sequence[str] | Mapping[Any, str | Sequence[str] | None] | Literal[False]


# A table is told from an array by these where its library has no types, and `Table` would match anything.
class HasHead(Protocol):
    def head(self) -> object: ...


class HasColumnNames(Protocol):
    @property
    def column_names(self) -> object: ...

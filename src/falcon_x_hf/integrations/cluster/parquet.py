"""Partitioned Parquet tables, with the values in their folders' names read as they are spelled."""

import re
from pathlib import Path
from typing import Any

import pyarrow as pa

_HIVE_FOLDER = re.compile(r"([^/=]+)=([^/]*)(?=/)")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,8}")


def read_parquet(location: str) -> Any:
    """Read a file, folder, pattern or URL with Dask. The folder `store=007` gives the text "007"."""
    import dask.dataframe as dd
    from fsspec.core import url_to_fs

    # Workers have working folders of their own.
    path = location if "://" in location else str(Path(location).absolute())
    filesystem, root = url_to_fs(path)
    try:
        table = dd.read_parquet(path, **_folders_as_text(filesystem.expand_path(root, recursive=True), root))
    except FileNotFoundError:
        table = None
    if table is None or not len(table.columns):
        raise FileNotFoundError(f"No Parquet table at {location}.")
    return table


def _folders_as_text(files: list[str], root: str) -> dict[str, Any]:
    """Arguments that keep Arrow from reading numbers with leading zeros as integers."""
    values: dict[str, set[str]] = {}
    for file in files:
        for key, value in _HIVE_FOLDER.findall(file.removeprefix(root)):
            values.setdefault(key, set()).add(value)
    if not any(re.fullmatch(r"0\d+", value) for spellings in values.values() for value in spellings):
        return {}
    types = {
        key: pa.int32() if all(map(_INTEGER.fullmatch, spellings)) else pa.string()
        for key, spellings in values.items()
    }
    return {"dataset": {"partitioning": {"flavor": "hive", "schema": pa.schema(types)}}}

"""Tells a table from other inputs, without importing any table library."""

_TABLE_TYPES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame"),
    "pyarrow": ("Table", "RecordBatch"),
}


def is_table(obj: object) -> bool:
    """Whether `obj` is a pandas DataFrame or Series, or a Polars or Arrow table."""
    return any(
        cls.__name__ in _TABLE_TYPES.get(str(cls.__module__).partition(".")[0], ())
        for cls in type(obj).__mro__
    )

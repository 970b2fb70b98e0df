"""Converts between pandas and the tables of other libraries: Polars, Arrow, `datasets` and JSON."""

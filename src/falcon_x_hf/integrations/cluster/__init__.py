"""Forecasting on Dask."""

"""Forecasts as the table that `predict_df` returns: its rows, its totals and its columns."""

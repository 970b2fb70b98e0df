"""Forecasts of the levels above a table's series, with means that add up."""

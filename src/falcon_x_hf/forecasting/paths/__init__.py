"""Means, sample paths and totals, from the quantiles of a forecast and the history of its series."""

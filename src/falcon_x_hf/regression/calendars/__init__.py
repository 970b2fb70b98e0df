"""Regressors from dates and public holidays, and the search for the holidays that a history shows."""

"""Covariates: from the values that users give to the terms of a regression."""

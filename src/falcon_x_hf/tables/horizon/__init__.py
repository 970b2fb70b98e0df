"""The forecast horizon of a table: where it starts, its known covariates, and its cold-start series."""

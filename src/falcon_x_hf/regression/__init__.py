"""The in-context stage: what a series' calendar and covariates explain, fitted on its own history."""

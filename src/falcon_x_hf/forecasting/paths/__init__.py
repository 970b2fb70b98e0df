"""What follows from a forecast's quantiles and history: its mean, sample paths and totals."""

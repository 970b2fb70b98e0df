"""Forecasts set against what happened: backtests, scores, anomalies, gaps and public benchmarks."""

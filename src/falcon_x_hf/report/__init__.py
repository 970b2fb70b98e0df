"""Pictures of forecasts, backtests and anomalies: a Matplotlib figure, or a page to explore."""

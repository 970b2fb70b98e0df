"""What a planner takes from forecasts: totals, and the table of results."""

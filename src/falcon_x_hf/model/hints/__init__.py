"""What a small model is handed instead of having to learn it: periods, cycles, leaders, simple forecasts."""

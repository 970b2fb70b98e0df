"""Steps of the past that their own forecasts did not expect."""

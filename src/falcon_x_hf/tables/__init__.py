"""Tables as series, and forecasts as tables. Nothing here knows torch."""

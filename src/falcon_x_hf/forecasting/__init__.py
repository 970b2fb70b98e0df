"""From inputs to entities, batches and forecasts."""

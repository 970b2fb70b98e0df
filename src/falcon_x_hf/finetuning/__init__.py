"""Fine-tuning in one call."""

"""The side networks that fine-tuning may add to a checkpoint."""

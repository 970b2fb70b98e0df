"""What every use of Trainer shares: the collator, windows, metrics and the optimiser."""

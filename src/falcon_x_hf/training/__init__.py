"""Training: windows, the collator, synthetic data, the optimiser, pre-training and fine-tuning."""

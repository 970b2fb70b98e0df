"""Pre-training by a recipe."""

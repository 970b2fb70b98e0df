"""Pre-trains a model as a YAML `recipe` says. `loop` is the entry point, and `data/` draws the batches."""

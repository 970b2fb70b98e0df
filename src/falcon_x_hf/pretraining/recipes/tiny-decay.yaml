# The bundled checkpoint's second stage: run it with --start-from the first.
extends: tiny
batches_per_step: 6
trainer:
  seed: 43
  max_steps: 2250
  lr_scheduler_type: linear
  warmup_steps: 15

# A decay to zero: run it with --start-from the weights of tiny-3.
extends: tiny-3
trainer:
  seed: 53
  max_steps: 1300
  lr_scheduler_type: linear
  warmup_steps: 10

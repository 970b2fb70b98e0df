# The second generation's decay to zero: run it with --start-from the weights of tiny-2.
extends: tiny-2
trainer:
  seed: 50
  max_steps: 1800
  lr_scheduler_type: linear
  warmup_steps: 10

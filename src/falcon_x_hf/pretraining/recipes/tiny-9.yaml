# A decay to zero: run it with --start-from the weights of tiny-8.
extends: tiny-5
trainer:
  seed: 60
  max_steps: 900
  learning_rate: 2.5e-4
  warmup_steps: 20

# More batches at a slowly falling rate: run it with --start-from the weights of tiny-6.
extends: tiny-6
trainer:
  seed: 58
  max_steps: 500
  learning_rate: 4.0e-4
  warmup_steps: 20
  lr_scheduler_kwargs: {lr_end: 2.82e-4}

# More batches at a rate that falls by half: run it with --start-from the weights of tiny-7.
extends: tiny-6
trainer:
  seed: 59
  max_steps: 1600
  lr_scheduler_kwargs: {lr_end: 2.53e-4}

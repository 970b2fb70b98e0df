# New batches at a slowly falling rate: run it with --start-from the mean of the weights of tiny-4 and tiny-5.
extends: tiny-5
trainer:
  seed: 57
  max_steps: 700
  learning_rate: 5.0e-4
  lr_scheduler_type: polynomial
  lr_scheduler_kwargs: {lr_end: 4.26e-4}

# A decay with more upheavals, so that a series that stopped stays stopped: run it with --start-from the mean of the
# starting weights of tiny-6 and the final weights of tiny-9.
extends: tiny-9
sampling:
  upheavals: 0.14
trainer:
  seed: 61
  max_steps: 1000
  learning_rate: 3.0e-4

# One long decay: run it with --start-from the weights of tiny-3-decay.
extends: tiny-3-decay
sampling:
  kinds: {real: 2.6, real_multivariate: 1.7, similar: 0.25, mixup: 0.6, synthetic: 4.4, dynamic: 1.5, dependent: 0.45, coupled: 0.5, evident: 0.2}
  upheavals: 0.065
trainer:
  seed: 54
  max_steps: 3400
  learning_rate: 8.0e-4
  warmup_steps: 40

# A decay with the stage's flat views: run it with --start-from the weights of tiny-4.
extends: tiny-4
sampling:
  kinds: {real: 2.1, real_multivariate: 1.7, similar: 0.25, mixup: 0.5, synthetic: 3.9, dynamic: 1.3, dependent: 0.45, coupled: 0.5, evident: 0.2, flat: 2.6}
trainer:
  seed: 55
  max_steps: 2300
  learning_rate: 6.0e-4

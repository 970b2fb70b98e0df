# Goes on from tiny-2-decay at a constant rate, with the loss weighted towards sharp forecasts and near steps.
extends: tiny-2
loss: {spread_power: 1.0, spread_floor: 0.04, ahead_power: 0.5}
sampling:
  kinds: {real: 2.6, real_multivariate: 1.5, similar: 0.25, mixup: 0.6, synthetic: 4.6, dynamic: 1.5, dependent: 0.45, coupled: 0.5, evident: 0.25}
trainer:
  seed: 52
  max_steps: 1000
  learning_rate: 6.0e-4
  warmup_steps: 20

# The bundled checkpoint's last stage, which teaches it to use other variates: run it with --start-from the second.
# It also suits continuing from the bundled weights.
extends: tiny
config: {fusion_size: 256}
variate_rate: 0.2
batches_per_step: 6
sampling:
  kinds: {real: 1.2, real_multivariate: 1.7, similar: 0.2, mixup: 0.7, synthetic: 5.8, dependent: 1.2}
  cross_learning: 0.06
  known_future: 0.06
trainer:
  seed: 44
  max_steps: 2600
  learning_rate: 1.0e-3
  lr_scheduler_type: linear
  warmup_steps: 30

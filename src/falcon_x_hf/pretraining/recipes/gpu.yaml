# `tiny` for one large GPU with 16 cores. Repeat the command until it reports the validation scores.
extends: tiny
config: {attn_implementation: sdpa}
clock: {minutes: 20, part_minutes: 8, validation_minutes: 3}
batches_per_step: 1
compile: false  # it would take minutes of every part
sampling:
  # Ten shapes. Each entity's own lengths are anywhere down to a quarter of them.
  contexts: {32: 1, 128: 3, 512: 3, 2048: 4, 8192: 1}
  horizons: {64: 3, 960: 1}
  length_spread: 0.75
  cuts_per_window: 3
  kinds: {real: 2.3, real_multivariate: 1.9, similar: 0.3, mixup: 0.4, synthetic: 3.7, dynamic: 1.3, drifting: 1.3, dependent: 0.7, coupled: 0.8, sensor: 0.8, walk: 0.7, business: 1.2, shifted: 2.0}
  steps_per_batch: 4000000
  max_variates_per_batch: 6144
  cross_learning_rows: 1024
trainer:
  max_steps: 1000000  # the clock ends the run
  warmup_steps: 100
  dataloader_num_workers: 14
  logging_steps: 100

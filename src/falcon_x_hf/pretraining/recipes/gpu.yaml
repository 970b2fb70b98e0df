# `tiny` for one large GPU with 16 cores. Repeat the command until it reports the validation scores.
extends: tiny
config: {attn_implementation: sdpa}
clock: {minutes: 20, part_minutes: 8}
batches_per_step: 2
sampling:
  # Ten shapes. Each entity's own lengths are anywhere down to a quarter of them.
  contexts: {32: 1, 128: 3, 512: 3, 2048: 4, 8192: 1}
  horizons: {64: 3, 960: 1}
  length_spread: 0.75
  cuts_per_window: 3
  kinds: {real: 1.8, real_multivariate: 1.5, similar: 0.3, mixup: 0.4, synthetic: 4.2, dynamic: 1.4, drifting: 0.7, dependent: 0.9, coupled: 1.0}
  steps_per_batch: 2500000
  max_variates_per_batch: 2048
trainer:
  max_steps: 1000000  # the clock ends the run
  warmup_steps: 100
  dataloader_num_workers: 14
  logging_steps: 200
  save_steps: 2000

# The paper's recipe, for its 59M model. Name your corpus's held-out datasets in validation_datasets.
preset: small
batches_per_step: 8  # of 48 variates each: the paper's global batch of 384
sampling:
  contexts: {8192: 1}
  horizons: {480: 1}
  length_spread: 1.0
  kinds: {real: 4, real_multivariate: 1, similar: 1, mixup: 1.5, synthetic: 1.5, dependent: 1}
  max_variates_per_batch: 48
  cross_learning: 0.5
  # What our own recipes add, and the paper does not have.
  sign_flips: 0.0
  known_future: 0.0
  gaps: false
  outliers: false
  unrelated_variates: false
  random_width: false
  horizon_cap: null
trainer:
  max_steps: 1000000
  learning_rate: 6.0e-5
  adam_beta1: 0.9
  adam_beta2: 0.95
  weight_decay: 0.1
  warmup_steps: 0.001
  lr_scheduler_type: cosine_with_min_lr
  lr_scheduler_kwargs: {min_lr_rate: 0.1}  # to 6e-6
  bf16: true
  dataloader_num_workers: 4
  logging_steps: 100
  eval_steps: 10000
  save_steps: 5000

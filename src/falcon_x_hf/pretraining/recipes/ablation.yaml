# A 1M-parameter model with the paper's variate stage. It trains in minutes, for controlled comparisons.
extends: tiny
batches_per_step: 1
variate_rate: null
loss: null
config:
  hidden_size: 128
  intermediate_size: 384
  head_intermediate_size: 384
  num_attention_heads: 2
  num_time_layers: 3
  fusion_size: 0
  fine_hints: false
  row_attention_after: []
  in_context: false
sampling: {steps_per_batch: 80000, max_variates_per_batch: 128}
trainer:
  max_steps: 1000
  learning_rate: 2.5e-3
  lr_scheduler_type: warmup_stable_decay
  warmup_steps: 40
  lr_scheduler_kwargs: {num_decay_steps: 600, decay_type: linear, min_lr_ratio: 0.01}
  save_steps: 1000

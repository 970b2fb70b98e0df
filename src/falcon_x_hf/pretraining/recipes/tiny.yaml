# The bundled checkpoint's first stage, at a constant rate. tiny-decay and tiny-joint follow it.
preset: tiny
config:
  fusion_size: 0  # tiny-joint adds it
  attn_implementation: eager  # on a CPU, its bf16 backward pass is faster than that of SDPA
batches_per_step: 4
optimizer: muon
compile: true
sampling:
  contexts: {32: 3, 64: 5, 96: 4, 128: 5, 192: 5, 256: 5, 384: 6, 512: 8, 768: 9, 1024: 12, 1536: 10, 2048: 12, 3072: 7, 4096: 6, 8192: 3}
  horizons: {32: 2, 64: 3, 128: 2, 256: 2, 480: 2.5, 736: 2, 960: 1}
  kinds: {real: 1.9, real_multivariate: 1.1, similar: 0.2, mixup: 0.8, synthetic: 6.2, dependent: 1.0}
  steps_per_batch: 110000
  max_variates_per_batch: 160
trainer:
  max_steps: 2200
  learning_rate: 1.8e-3
  weight_decay: 0.1
  max_grad_norm: 0.25
  adam_beta2: 0.95
  lr_scheduler_type: constant_with_warmup
  warmup_steps: 100
  bf16: true
  logging_steps: 50
  save_steps: 100
validation_datasets:
  - camels_sample
  - cheese_sales
  - chicago_rail
  - datacenter_usage
  - eia_weekly
  - house_appliances
  - london_air_1998_2005
  - m3_quarterly
  - melbourne_pedestrians
  - nhs_emergency
  - nngc1_transport
  - nyc_airport_weather
  - regional_panels
  - seoul_bike_sharing
  - steel_plant
  - us_retail_trade
  - vic_elec
  - yaz_ingredients

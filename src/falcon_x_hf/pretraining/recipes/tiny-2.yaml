# The second generation, at a constant rate: run it with --start-from the first generation's weights.
extends: tiny-joint
config: {fine_hints: true, row_attention_after: [2, 4], flip_averaging: false, in_context: true}
sampling:
  contexts: {32: 3, 64: 5, 96: 5, 128: 6, 192: 6, 256: 7, 384: 8, 512: 10, 768: 11, 1024: 12, 1536: 9, 2048: 9, 3072: 5, 4096: 4, 8192: 2}
  horizons: {32: 5, 64: 3.5, 128: 1.2, 256: 1, 480: 1.7, 736: 1.5, 960: 0.5}
  kinds: {real: 2.6, real_multivariate: 1.5, similar: 0.25, mixup: 0.6, synthetic: 4.6, dynamic: 1.5, dependent: 0.45, coupled: 0.5}
  cross_learning: 0.04
  split_panels: 0.8
  known_future: 0.03
  sign_flips: 0.1
  horizon_cap: 1.5
  upheavals: 0.05
  logarithms: 0.25
  dataset_weights: {gas_demand_*: 0.2}  # 19 small and alike datasets, which count as one
trainer:
  seed: 49
  max_steps: 1500
  learning_rate: 8.0e-4
  lr_scheduler_type: constant_with_warmup
  warmup_steps: 40
validation_datasets:
  - auckland_pedestrians
  - camels_sample
  - cheese_sales
  - chicago_rail
  - datacenter_usage
  - eia_weekly
  - euro_spending_quarterly
  - house_appliances
  - hungary_chickenpox
  - london_air_1998_2005
  - m3_quarterly
  - melbourne_pedestrians
  - new_york_load
  - nhs_emergency
  - nngc1_transport
  - nyc_311_sandy
  - nyc_airport_weather
  - regional_panels
  - seoul_bike_sharing
  - spain_grid
  - steel_plant
  - supermarket_vegetables
  - us_retail_trade
  - us_small_business_revenue
  - vic_elec
  - vils_runoff
  - yaz_ingredients
  - zurich_traffic

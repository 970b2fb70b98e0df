# The 591M recipe sharded over eight GPUs. Untested on GPUs; docs/pretraining.md estimates its cost.
extends: large
trainer:
  fsdp: true
  fsdp_config:
    version: 2
    transformer_layer_cls_to_wrap: [EncoderLayer]
    activation_checkpointing: true
    state_dict_type: FULL_STATE_DICT
  eval_strategy: "no"  # validation forecasts need the whole model: score the checkpoints instead

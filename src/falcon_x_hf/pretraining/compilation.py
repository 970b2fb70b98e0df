"""Compile the model's hot parts for training."""

import torch

from ..model.layers import EncoderLayer
from ..model.modeling import FalconXForForecasting


def compile_for_training(model: FalconXForForecasting) -> None:
    """Compile block by block: the layers then share their code, and no batch shape compiles again."""
    torch._dynamo.config.recompile_limit = 32
    # Splitting a block for DDP can fail on dynamic shapes, and gradients already sync between blocks.
    torch._dynamo.config.optimize_ddp = False
    blocks = [module for module in model.modules() if isinstance(module, EncoderLayer)]
    for block in (*blocks, model.network.head, model.quantile_loss):
        block.compile(dynamic=True)

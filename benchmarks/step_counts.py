"""Count what one step of a recipe asks of a GPU: kernel launches, and syncs that make the CPU wait.

    python benchmarks/step_counts.py CORPUS [--recipe gpu] [--steps 10] [--rows 96]

It runs on the CPU and counts PyTorch's operators, so it needs no GPU and its figures are estimates. Every
operator that is not a view is one launch. A sync reads a value or a size back, or copies from a Python list.
"""

import argparse
import dataclasses
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from falcon_x_hf import FalconXConfig, FalconXForForecasting
from falcon_x_hf.pretraining.data.corpus import Source, open_corpus
from falcon_x_hf.pretraining.data.mixture import PretrainingBatches
from falcon_x_hf.pretraining.recipe import Recipe, load_recipe
from falcon_x_hf.pretraining.relative_loss import RelativeLoss
from falcon_x_hf.training.optimizer import MuonWithAdamW

_READS = ("_local_scalar_dense", "nonzero", "_unique2", "unique_consecutive", "masked_select")
_ALLOCATIONS = ("empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view", "scalar_tensor")


class OperatorCounter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        indices = args[1] if name in ("index", "index_put_", "index_put") else ()
        if name in _READS or any(index is not None and index.dtype == torch.bool for index in indices):
            self.counts["syncs"] += 1
        if not func.is_view and name not in _ALLOCATIONS:
            self.counts["launches"] += 1
        return func(*args, **kwargs or {})

    @contextmanager
    def with_copies(self) -> Iterator[None]:
        """Also count `torch.tensor(values, device=...)`, which waits until a GPU has taken the values."""
        make = torch.tensor

        def counted(*args: Any, **kwargs: Any) -> torch.Tensor:
            self.counts["syncs"] += kwargs.get("device") is not None
            return make(*args, **kwargs)

        with mock.patch.object(torch, "tensor", counted), self:
            yield


def count_steps(recipe: Recipe, sources: list[Source], steps: int, rows: int) -> dict[str, float]:
    """The mean launches and syncs of a step, with batches cut to `rows` so that a CPU can run them."""
    torch.manual_seed(0)
    model = FalconXForForecasting(FalconXConfig.from_preset(recipe.preset, **recipe.config)).train()
    if recipe.loss is not None:
        model.quantile_loss = RelativeLoss(model.config.quantile_levels, recipe.loss)
    optimizer = MuonWithAdamW(model, 1e-4, 0.1, (0.9, 0.95), recipe.variate_rate)
    sampling = dataclasses.replace(recipe.sampling, max_variates_per_batch=rows)
    size = (steps + 1) * recipe.batches_per_step
    batches = iter(PretrainingBatches(sources, sampling, model.config.patch_length, size, 0))
    counter = OperatorCounter()
    for step in range(steps + 1):
        if step == 1:  # the first step also makes the optimizer's state
            counter.counts.clear()
        drawn = [next(batches) for _ in range(recipe.batches_per_step)]
        with counter.with_copies():
            for batch in drawn:
                with torch.autocast("cpu", torch.bfloat16):
                    loss = model(**batch).loss
                loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
            optimizer.step()
            optimizer.zero_grad()
    return {name: count / steps for name, count in counter.counts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--recipe", default="gpu", help="one that uses Muon")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--rows", type=int, default=96)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        sources = open_corpus(args.data, Path(cache))
        counts = count_steps(load_recipe(args.recipe), sources, args.steps, args.rows)
    print(f"A step makes {counts['launches']:,.0f} launches and {counts['syncs']:.1f} syncs.")


if __name__ == "__main__":
    main()

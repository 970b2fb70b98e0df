"""The paper's ablations or studies, on the `ablation` recipe. Finished runs in OUTPUT are not repeated.

python benchmarks/ablations.py DATA/pretrain OUTPUT [--studies]
"""

import argparse
import json
from pathlib import Path

from falcon_x_hf.loading import load_model
from falcon_x_hf.pretraining.loop import pretrain
from falcon_x_hf.pretraining.recipe import load_recipe

VARIANTS = {
    "baseline": [],
    "baseline-seed-1": ["trainer.seed=1"],
    "baseline-seed-2": ["trainer.seed=2"],
    "no-negative-prototypes": ["config.negative_prototypes=false"],
    "no-gate": ["config.gated_residual=false"],
    "no-time-and-mask": ["config.time_channel=false", "config.mask_channel=false"],
    "no-shuffling": ["sampling.shuffle_variates=false"],
    "fixed-horizon": ["sampling.flexible_horizon=false", "sampling.horizons={128: 1}"],
    "2-prototypes": ["config.num_prototypes=2"],
    "6-prototypes": ["config.num_prototypes=6"],
    "no-hints": ["config.seasonal_hints=false", "config.leader_hints=false", "config.skip_path=false"],
}


def _width(size: int) -> list[str]:
    inner = [f"config.{name}={3 * size}" for name in ("intermediate_size", "head_intermediate_size")]
    return [f"config.hidden_size={size}", f"config.num_attention_heads={size // 64}", *inner]


# The studies are about the variate stage, so they use the form of it that a small model does not mute.
_FUSED = "config.fusion_size=128"
_UNIVARIATE_STAGE = [
    "sampling.max_variates_per_entity=1",
    "sampling.cross_learning=0",
    "trainer.max_steps=400",
    "trainer.lr_scheduler_type=constant_with_warmup",
    "trainer.lr_scheduler_kwargs={}",
]
_JOINT_STAGE = ["trainer.max_steps=600", "trainer.warmup_steps=0", "trainer.seed=3"]
# Each study is one or two stages, and each stage a list of overrides.
STUDIES = {
    "joint": [[_FUSED]],
    "joint-seed-1": [[_FUSED, "trainer.seed=1"]],
    "joint-seed-2": [[_FUSED, "trainer.seed=2"]],
    "two-stage": [[_FUSED, *_UNIVARIATE_STAGE], [_FUSED, *_JOINT_STAGE]],
    "2-time-2-entity": [[_FUSED, "config.num_time_layers=2", "config.num_entity_layers=2"]],
    "1-time-3-entity": [[_FUSED, "config.num_time_layers=1", "config.num_entity_layers=3"]],
    "width-64": [[_FUSED, *_width(64)]],
    "width-256": [[_FUSED, *_width(256)]],
}


def _scores(stages: list[list[str]], data: Path, folder: Path) -> dict[str, float]:
    record, start = folder / "scores.json", None
    if not record.exists():
        for number, overrides in enumerate(stages):
            recipe = load_recipe("ablation", [*overrides, "trainer.disable_tqdm=true"])
            output = folder / str(number)
            scores = pretrain(recipe, data, output, start, cache=folder.parent / "cache")
            start = str(output.resolve())
        record.write_text(json.dumps(scores | {"parameters": load_model(start).num_parameters()}))
    return json.loads(record.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--studies", action="store_true", help="curriculum, depth and size instead")
    args = parser.parse_args()
    runs = STUDIES if args.studies else {name: [overrides] for name, overrides in VARIANTS.items()}
    table = ["| Variant | Parameters | MASE | CRPS | Joint over separate |", "| --- " * 5 + "|"]
    for name, stages in runs.items():
        scores = _scores(stages, args.data, args.output / name)
        cells = [f"{scores[f'eval_{key}']:.3f}" for key in ("mase", "crps", "joint_over_separate")]
        table.append(f"| {name} | {scores['parameters'] / 1e6:.2f}M | {' | '.join(cells)} |")
    print("\n".join(table))


if __name__ == "__main__":
    main()

"""The paper's ablations, and ours, on the `ablation` recipe. Finished runs in OUTPUT are not repeated.

python benchmarks/ablations.py DATA/pretrain OUTPUT
"""

import argparse
import json
from pathlib import Path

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    table = ["| Variant | MASE | CRPS |", "| --- | --- | --- |"]
    for name, overrides in VARIANTS.items():
        record = args.output / name / "scores.json"
        if not record.exists():
            recipe = load_recipe("ablation", [*overrides, "trainer.disable_tqdm=true"])
            record.write_text(
                json.dumps(pretrain(recipe, args.data, record.parent, cache=args.output / "cache"))
            )
        scores = json.loads(record.read_text())
        table.append(f"| {name} | {scores['eval_mase']:.3f} | {scores['eval_crps']:.3f} |")
    print("\n".join(table))


if __name__ == "__main__":
    main()

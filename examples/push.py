"""Push a checkpoint to the Hub and forecast with it: python examples/push.py org/name

Log in first, with `hf auth login`. A new repository is private unless you pass --public.
"""

import argparse

from transformers import AutoModel, pipeline

import falcon_x_hf as fx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("repo", help="the repository to write to, as org/name")
parser.add_argument(
    "--model", default=fx.DEFAULT_CHECKPOINT, help="a checkpoint folder (default: the bundled one)"
)
parser.add_argument("--public", action="store_true")
args = parser.parse_args()

# This uploads the weights, the code that runs them and a model card.
AutoModel.from_pretrained(args.model).push_to_hub(args.repo, private=not args.public)

# Without the package installed, add trust_remote_code=True.
pipe = pipeline("time-series-forecasting", model=args.repo)
print("Median:", pipe([1.0, 2.0, 3.0, 4.0] * 10, prediction_length=4).median.round(2))

"""Count false alarms and found spikes on made-up daily series, at level 0.99.

    python benchmarks/anomalies.py [--model M] [--series N]

Each kind has N clean series of 400 days, and N with six spikes of six deviations, up and down in turn.
Those of rare counts all add six.
"""

import argparse

import numpy as np
import pandas as pd
from field import print_table
from scipy.signal import lfilter

import falcon_x_hf as fx
from falcon_x_hf.loading import load_pipeline

STEPS = np.arange(400)
WEEK = np.array([0, 2, 3, 1, 8, 15, -10])[STEPS % 7]
SPIKES = np.array([45, 110, 170, 230, 300, 380])
random = np.random.default_rng(0)


def noise() -> np.ndarray:
    return random.normal(size=len(STEPS))


# Each function draws a series, and returns it with its deviation.
KINDS = {
    "white noise": lambda: (100 + noise(), 1),
    "weekly": lambda: (100 + WEEK + noise(), 1),
    "weekly, 5% noise": lambda: ((100 + 3 * WEEK) * (1 + 0.05 * noise()), 0.05 * (100 + 3 * WEEK)),
    "weekly with a trend": lambda: (100 + STEPS / 2 + WEEK + noise(), 1),
    "cycle of 24": lambda: (10 * np.sin(STEPS * np.pi / 12) + noise(), 1),
    "autoregression": lambda: (lfilter([1], [1, -0.7], noise()), 1),
    "random walk": lambda: (noise().cumsum(), 1),
    "counts": lambda: (random.poisson(50, len(STEPS)), np.sqrt(50)),
    "closed one day a week": lambda: ((100 + 5 * noise()) * (STEPS % 7 != 4), 5),
    "rare counts": lambda: (random.poisson(0.1, len(STEPS)), np.where(np.isin(STEPS, SPIKES[1::2]), -1, 1)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    parser.add_argument("--series", type=int, default=5, metavar="N")
    args = parser.parse_args()
    pipe = load_pipeline(args.model)
    rows = {}
    spikes = np.zeros(len(STEPS))
    spikes[SPIKES] = np.resize([6, -6], len(SPIKES))
    for kind, make in KINDS.items():
        drawn = [make() for _ in range(2 * args.series)]
        series = [values for values, _ in drawn[: args.series]]
        series += [values + deviation * spikes for values, deviation in drawn[args.series :]]
        wide = pd.DataFrame(np.transpose(series), pd.date_range("2022-01-01", periods=len(STEPS), name="day"))
        table = wide.reset_index().melt("day", var_name="item_id", value_name="target")
        result = fx.detect_anomalies(table, pipe, progress=False)
        clean, spiked = result["anomaly"].to_numpy().reshape(2, args.series, -1)
        rows[kind] = {
            "clean steps flagged": clean[:, 8:].mean(),
            "spikes found": spiked[:, SPIKES].mean(),
            "steps 1, 2, 3 and 7 after flagged": spiked[:, SPIKES[:, None] + [1, 2, 3, 7]].mean(),
        }
    scores = pd.DataFrame(rows).T
    scores.loc["all"] = scores.mean()
    print_table("Series", scores)


if __name__ == "__main__":
    main()

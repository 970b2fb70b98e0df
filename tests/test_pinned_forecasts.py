"""What `checkpoint_2` gives through the whole pipeline, so that a change of structure changes no forecast.

After a change that is meant to alter forecasts, run this file as a script to pin the new ones.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import falcon_x_hf as fx
from falcon_x_hf.loading import load_pipeline

PINNED = Path(__file__).parent / "saved" / "pinned_forecasts.npz"
SECOND_WEIGHTS = Path(fx.__file__).parent / "checkpoint_2"
HORIZON = 10
KNOWN = ["promotion", "price", "display"]


def shops():
    """Four shops of unequal age, and their plan across Thanksgiving."""
    rng, tables = np.random.default_rng(0), []
    for shop, length in {"a": 760, "b": 760, "c": 400, "d": 45}.items():
        dates = pd.date_range(end="2024-12-02", periods=length)
        promotion, price = rng.random(length) < 0.15, rng.choice([2.5, 3.0, 3.5], length)
        display = rng.choice(["none", "shelf", "door"], length)
        sales = 80 * (1 + 0.3 * (dates.day_of_week > 4)) * (1 + 0.5 * promotion) * (3 / price) ** 1.2
        sales = np.asarray(sales) * (1 + 0.2 * (display == "door")) * rng.lognormal(0, 0.06, length)
        columns = {"promotion": promotion, "price": price, "display": display}
        columns |= {"returns": rng.poisson(sales / 20), "visits": 3 * sales + rng.normal(0, 9, length)}
        sales[rng.random(length) < 0.02] = np.nan
        tables.append(pd.DataFrame({"item_id": shop, "timestamp": dates, "sales": sales, **columns}))
    table = pd.concat(tables, ignore_index=True)
    ahead = table["timestamp"] > table["timestamp"].max() - pd.Timedelta(days=HORIZON)
    return table[~ahead], table.loc[ahead, ["item_id", "timestamp", *KNOWN]]


def planned(pipe, **options):
    request = {"target": ["sales", "returns"], "prediction_length": HORIZON, "quantile_levels": [0.1, 0.975]}
    return pipe.predict_df(*shops(), **request, holidays="US", **options).select_dtypes("number")


def arrays(pipe, **options):
    rng = np.random.default_rng(1)
    hours = 5 + np.sin(np.arange(424) * np.pi / 12) + 0.1 * rng.standard_normal((3, 424))
    heat = {"past_covariates": {"heat": hours[1, :-24]}, "future_covariates": {"heat": hours[1, -24:]}}
    entities = [
        hours[0, :90].astype(np.float32),
        {"target": hours[:, :400], "start": "2024-03-01", "freq": "h"},
        {"target": hours[0, :-24] + hours[1, :-24], **heat},
        rng.poisson(0.4, 60),
    ]
    forecasts = pipe(entities, 24, [0.2, 0.9], **options)
    return np.hstack([x.ravel() for f in forecasts for x in (f.quantiles, f.mean, f.total().quantiles)])


def backtest(pipe, **options):
    roles = {"target": "sales", "known_covariates": KNOWN}
    result = fx.backtest(shops()[0], pipe, prediction_length=7, windows=2, **roles, **options)
    return np.r_[result.forecasts["predictions"], result.scores["CRPS"]]


CASES = {
    "explained": lambda pipe: planned(pipe, mean=True, explain=True),
    "weekly totals": lambda pipe: planned(pipe, aggregation="sum", aggregation_freq="W", explain=True),
    "cross-learning": lambda pipe: planned(pipe, cross_learning=True, batch_size=6),
    "separate variates": lambda pipe: planned(pipe, separate_variates=True, context_length=200),
    "arrays": arrays,
    "arrays together": lambda pipe: arrays(pipe, cross_learning=True),
    "backtest": backtest,
    "backtest together": lambda pipe: backtest(pipe, cross_learning=True),
    "anomalies": lambda pipe: fx.detect_anomalies(shops()[0].tail(80), pipe, target="sales", last=20)[
        "upper"
    ],
    "network alone": lambda pipe: pipe.predict_df(shops()[0], target="sales", in_context=False)["0.9"],
}


@pytest.fixture(scope="module")
def second():
    return load_pipeline(SECOND_WEIGHTS, device="cpu")


@pytest.mark.parametrize("name", CASES)
def test_forecasts_are_as_pinned(second, name):
    with np.load(PINNED) as pinned:
        np.testing.assert_allclose(CASES[name](second), pinned[name], rtol=2e-3, atol=0.02)


if __name__ == "__main__":
    pipe = load_pipeline(SECOND_WEIGHTS, device="cpu")
    np.savez_compressed(PINNED, **{name: np.asarray(case(pipe), np.float32) for name, case in CASES.items()})

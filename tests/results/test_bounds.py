import numpy as np
import pandas as pd
import pytest
from shops import shops

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main

HISTORY, _, WHOLE = shops()
ROOMS = 183


def hotel(seed, length):
    demand = 175 + 25 * np.sin(np.arange(length) / 1.114) + np.random.default_rng(seed).normal(0, 15, length)
    return demand.round().clip(0, ROOMS)


@pytest.mark.parametrize(("seed", "length", "horizon"), [(0, 20, 5), (1, 200, 14), (2, 400, 60)])
@pytest.mark.parametrize("integers", [False, True])
def test_bounds_hold_in_quantiles_means_paths_and_totals(pipe, seed, length, horizon, integers):
    assert pipe(hotel(seed, length), horizon, [0.99]).quantiles.max() > ROOMS
    found = pipe(hotel(seed, length), horizon, [0.01, 0.5, 0.99], bounds=(150, ROOMS), integers=integers)
    paths = found.sample(200, seed=0)
    for values in (found.quantiles, found.mean, paths, found.total().quantiles / horizon):
        assert values.min() >= 150 - 1e-9 and values.max() <= ROOMS + 1e-9
    assert paths.mean() == pytest.approx(found.mean.mean(), rel=0.01)


@pytest.mark.parametrize("rate", [0.1, 0.3, 1.0])
def test_whole_paths_of_rare_counts_are_zero_as_often_as_the_counts(pipe, rate):
    counts = np.random.default_rng(0).poisson(rate, 400)
    found = pipe(counts, 14, integers=True)
    paths = found.sample(1000, seed=0)
    for values in (paths, found.quantiles, found.total().quantiles):
        assert (values == values.round()).all()
    assert (paths == 0).mean() == pytest.approx((counts == 0).mean(), abs=0.08)
    np.testing.assert_allclose(found.mean, pipe(counts, 14).mean, rtol=1e-6)
    assert paths.mean() == pytest.approx(found.mean.mean(), rel=0.1)


def test_each_target_has_its_own_bounds(pipe):
    table = HISTORY.assign(other=HISTORY["target"])
    found = pipe.predict_df(
        table, target=["target", "other"], prediction_length=3, bounds={"other": (None, 50)}
    )
    highest = found.groupby("target_name")["0.9"].max()
    assert highest["other"] == 50 and highest["target"] > 150


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (5, 1)}, "bounds"),
        ({"bounds": 5}, "bounds"),
        ({"bounds": {"sales": (0, 1)}}, "names 'sales'"),
        ({"bounds": (0.2, 0.8), "integers": True}, "No whole number"),
        ({"aggregation": "sum", "aggregation_indices": {"food-0": [0]}}, "no steps for the series 'drink-0'"),
    ],
)
def test_a_wrong_option_is_named(pipe, options, message):
    with pytest.raises(ValueError, match=message):
        pipe.predict_df(HISTORY, prediction_length=3, **options)


def test_totals_with_lead_times_of_several_ids_can_be_saved_and_scored(pipe, tmp_path):
    times = {key: range(1 + key[1]) for key in HISTORY.groupby(["category", "store"]).groups}
    options = {"id_column": ["category", "store"], "aggregation": "sum", "aggregation_indices": times}
    pipe.predict_df(HISTORY, prediction_length=7, **options).to_parquet(tmp_path / "totals.parquet")
    scored = fx.score(pd.read_parquet(tmp_path / "totals.parquet"), WHOLE).forecasts
    assert scored["actual"].iloc[-1] == WHOLE.query("item_id == 'toys-3'")["target"].iloc[-7:-3].sum()


def test_each_id_has_its_own_lead_time(pipe, tmp_path):
    table, times = HISTORY.query("category == 'food' & store < 2"), {"food-0": range(2), "food-1": range(7)}
    options = {"prediction_length": 7, "aggregation": "sum", "integers": True, "bounds": (0, 200)}
    found = pipe.predict_df(table, aggregation_indices=times, **options).set_index("item_id")["0.9"]
    for name, steps in times.items():
        expected = pipe.predict_df(table, aggregation_indices=steps, **options).set_index("item_id")["0.9"]
        assert found[name] == expected[name] <= 200 * len(steps)

    table.to_csv(tmp_path / "in.csv", index=False)
    flags = "--target target --horizon 7 --total sum --integers --bounds 0 200"
    flags += " --total-steps food-0=0-1 food-1=0-6"
    main(["forecast", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), *flags.split()])
    assert pd.read_csv(tmp_path / "out.csv")["0.9"].tolist() == found.tolist()

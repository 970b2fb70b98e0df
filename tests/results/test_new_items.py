import numpy as np
import pandas as pd
import pytest
from shops import shops, with_new_item

import falcon_x_hf as fx

HISTORY, PLAN, _ = shops()
WEEKS = pd.date_range("2024-01-01", periods=66, freq="W-MON")


def launches(seed, age):
    """Hits start ten times as high as the rest, and all double in eight weeks. Twenty are `age` weeks old."""
    rng, parts = np.random.default_rng(seed), []
    for number, start in enumerate([0, *rng.integers(3, 40, 40), *[60 - age] * 20]):
        kind, ages = ["hit", "plain"][number % 2], np.arange(len(WEEKS) - start)
        rate = (500 if kind == "hit" else 50) * rng.lognormal(0, 0.2) * (1 + np.minimum(ages, 8) / 8)
        columns = {"item_id": number, "kind": kind, "timestamp": WEEKS[start:], "target": rng.poisson(rate)}
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    return table[table["timestamp"] < WEEKS[60]], table[table["timestamp"] >= WEEKS[60]]


@pytest.mark.parametrize("age", [0, 1, 2, 4])
def test_young_series_follow_like_launches(pipe, age):
    history, ahead = launches(age, age)
    found = pipe.predict_df(history, ahead.drop(columns="target"), prediction_length=6)
    young = found.merge(ahead).query("item_id > 40")
    assert len(young) == 20 * 6
    assert young["target"].between(young["0.1"], young["0.9"]).mean() > 0.6
    assert (young["0.9"] / young["0.1"]).median() < 3
    sums = young.groupby("kind")[["predictions", "target"]].sum()
    np.testing.assert_allclose(sums["predictions"], sums["target"], rtol=0.25)


def test_without_pooling_a_young_series_stands_alone(pipe):
    history, _ = launches(0, 2)
    found = pipe.predict_df(history, prediction_length=6, pooling=False).query("item_id == 45")
    alone = pipe.predict_df(history.query("item_id == 45"), prediction_length=6, freq="W-MON")
    np.testing.assert_allclose(found["0.9"], alone["0.9"], rtol=1e-3)


def test_the_order_of_the_rows_does_not_matter(pipe):
    plan = with_new_item(PLAN)
    first, second = (
        pipe.predict_df(table, plan, prediction_length=7).query("item_id == 'new'")["0.9"]
        for table in (HISTORY, HISTORY[::-1])
    )
    np.testing.assert_allclose(first, second, rtol=1e-3)


def test_an_item_of_the_plan_alone_gets_the_effects_of_its_plan(pipe):
    plan = with_new_item(with_new_item(PLAN, name="off", promotion=0), name="on", promotion=1)
    found = pipe.predict_df(HISTORY, plan, prediction_length=7, explain=True)
    sums = found.groupby("item_id")["predictions"].sum()
    assert sums["on"] / sums["off"] == pytest.approx(1.5, abs=0.15)
    assert (found.query("item_id == 'on'")["effect_promotion"] > 0).all()
    assert any("'off', 'on' have no history" in line for line in found.attrs["notes"])


def test_a_new_item_is_like_the_established_ones_of_its_kind(pipe):
    plan = with_new_item(with_new_item(PLAN, "food-1", "meal"), "toys-1", "game")
    sums = pipe.predict_df(HISTORY, plan, prediction_length=7).groupby("item_id")["predictions"].sum()
    assert sums["meal"] / sums["food-1"] == pytest.approx(1, abs=0.4)
    assert sums["game"] / sums["toys-1"] == pytest.approx(1, abs=0.7)


def test_a_plan_in_the_table_itself_brings_new_items_too(pipe):
    plan = with_new_item(PLAN)
    expected = pipe.predict_df(HISTORY, plan, prediction_length=7)
    found = pipe.predict_df(pd.concat([HISTORY, plan]), prediction_length=7)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


def test_a_backtest_borrows_only_what_was_known_at_its_cutoff(pipe):
    history, ahead = launches(0, 4)
    expected = pipe.predict_df(history, prediction_length=6)
    found = fx.backtest(pd.concat([history, ahead]), pipe, prediction_length=6, windows=1).forecasts
    np.testing.assert_allclose(found["0.9"], expected["0.9"], rtol=1e-3)

"""A large table is read in parts, and gives the panel that it would give whole."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from falcon_x_hf.common.notes import collecting_notes
from falcon_x_hf.tables import in_parts, shared_grid
from falcon_x_hf.tables.read_table import read_panel
from falcon_x_hf.tables.spec import TableSpec


def shops(seed, count=30, days=40):
    """With gaps, ragged starts, a text that most shops lack, and an attribute that changes in one."""
    rng, shop = np.random.default_rng(seed), np.arange(count).repeat(days)
    step = np.tile(np.arange(days), count)
    rows = pd.DataFrame(
        {
            "item_id": [f"Shop {count - number}" for number in shop],
            "timestamp": pd.Timestamp("2024-03-01") + pd.to_timedelta(step, "D"),
            "sales": rng.poisson(20, len(shop)).astype(float),
            "visits": rng.normal(50, 3, len(shop)),
            "price": rng.choice([1.5, 2.5], len(shop)) - 0.01 * (shop > 20),
            "open": rng.random(len(shop)) < 0.9,
            "event": np.where(shop > count - 3, rng.choice(["fair", "match"], len(shop)), None),
            "region": np.where(shop % 2, "north", "south"),
            "manager": np.where((shop == count - 1) & (step > 20), "second", "first"),
        }
    )
    return rows[(step >= rng.integers(0, 10, count)[shop]) & (rng.random(len(shop)) < 0.9)]


def with_plan(rows):
    """The last days have no targets, and the last shops have no other days."""
    ahead = rows["timestamp"] > "2024-04-04"
    rows = rows.assign(sales=rows["sales"].mask(ahead), visits=rows["visits"].mask(ahead))
    new = [rows[ahead].assign(item_id=rows["item_id"][ahead] + suffix) for suffix in (" b", " c")]
    return pd.concat([rows, *new])


FORMS = {
    "by shop": (lambda rows: rows, {}),
    "by day": (lambda rows: rows.sort_values("timestamp", kind="stable"), {}),
    "shuffled": (lambda rows: rows.sample(frac=1, random_state=0), {}),
    "two ids": (lambda rows: rows, {"id_column": ["region", "item_id"]}),
    "respelled": (
        lambda rows: rows.assign(
            item_id=rows["item_id"].mask(rows.index % 7 == 0, rows["item_id"].str.upper())
        ).sort_values("timestamp"),
        {},
    ),
    "in a zone": (lambda rows: rows, {"timezone": "Europe/Berlin"}),
    "summed by week": (lambda rows: rows, {"freq": "W", "aggregate": "sum"}),
    "with a plan": (with_plan, {}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(2))
def test_the_parts_join_into_the_whole_panel(monkeypatch, form, seed):
    change, options = FORMS[form]
    rows, spec = change(shops(seed)), TableSpec(target=["sales", "visits"], **options)
    whole = read_panel(rows, spec)
    monkeypatch.setattr(in_parts, "PART_ROWS", 200)
    assert in_parts.is_large(rows)
    joined = read_panel(rows, spec)

    for name in ("names", "columns", "known", "has_plan", "common_end", "first_tick", "last_seen", "spec"):
        assert getattr(joined, name) == getattr(whole, name), name
    for name in ("targets", "covariates", "starts", "lengths"):
        np.testing.assert_equal(getattr(joined, name), getattr(whole, name))
    for name in ("ids", "statics"):
        pd.testing.assert_frame_equal(getattr(joined, name), getattr(whole, name))
    everyone = np.arange(len(whole))
    assert joined.grid.stamps(everyone, whole.lengths).equals(whole.grid.stamps(everyone, whole.lengths))
    if whole.has_plan:
        plans = (own.future.df[list(whole.future.df)].astype("string") for own in (joined, whole))
        pd.testing.assert_frame_equal(*plans)
        assert joined.future.stamps.equals(whole.future.stamps)


def test_a_note_is_made_once_and_does_not_pass_for_a_count_of_the_whole(monkeypatch):
    monkeypatch.setattr(in_parts, "PART_ROWS", 200)
    with collecting_notes() as notes:
        read_panel(shops(0), TableSpec(target="sales", freq="W", aggregate="sum"))
    (line,) = (line for line in notes if line.startswith("partial steps"))
    assert line.endswith("in other parts of the table)")


def test_little_is_held_beside_the_panel(monkeypatch):
    count, days = 600, 700
    rows = pd.DataFrame(
        {
            "item_id": np.arange(count).repeat(days),
            "timestamp": np.tile(pd.date_range("2022-01-01", periods=days), count),
            "target": np.random.default_rng(0).random(count * days),
        }
    )
    monkeypatch.setattr(in_parts, "PART_ROWS", 1 << 14)
    monkeypatch.setattr(shared_grid, "_MOST_PAIRS", 1 << 14)
    tracemalloc.start()
    try:
        panel = read_panel(rows, TableSpec())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * panel.targets.nbytes

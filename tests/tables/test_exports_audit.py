"""The audits of benchmarks/reading_audit.py, on made-up tables."""

import numpy as np
import pandas as pd
import pytest
from exports import WAYS, Export
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_audit import judge

KINDS = {
    "sales": lambda rng, shape: rng.uniform(50, 5000) * shape * rng.gamma(30, 1 / 30, len(shape)),
    "counts": lambda rng, shape: rng.poisson(rng.uniform(0.5, 3) * shape),
    "riders": lambda rng, shape: rng.poisson(rng.uniform(100, 900) * shape),
}
SEASONS = {"D": 7, "h": 24, "MS": 12}


def made_up(kind, freq, rng):
    stamps = pd.date_range(end="2024-06-01", periods=rng.integers(100, 200), freq=freq)
    shape = np.resize(rng.uniform(0.7, 1.3, SEASONS[freq]), len(stamps))
    values = [KINDS[kind](rng, shape) for _ in range(rng.choice([1, 4]))]
    tables = [pd.DataFrame({"item_id": f"s{at}", "timestamp": stamps, "y": y}) for at, y in enumerate(values)]
    return pd.concat(tables, ignore_index=True)


tables = st.tuples(st.sampled_from(list(KINDS)), st.sampled_from(list(SEASONS)), st.integers(0, 10**6))


@given(tables)
def test_a_clean_table_is_neither_altered_nor_questioned(drawn):
    kind, freq, seed = drawn
    table = made_up(kind, freq, np.random.default_rng(seed))
    assert judge(None, Export(table, table), freq, 7, "sum") == ("right", "")


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=6)
@given(drawn=tables, aggregation=st.sampled_from([None, "sum"]))
def test_an_export_gives_the_clean_forecast_or_a_question(pipe, way, drawn, aggregation):
    kind, freq, seed = drawn
    rng = np.random.default_rng(seed)
    export = WAYS[way](made_up(kind, freq, rng), freq, rng)
    if export is not None:
        outcome, remark = judge(pipe, export, freq, 7, aggregation)
        assert outcome != "wrong", remark

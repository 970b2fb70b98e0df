"""Tables that are written as JSON read back the same."""

import json

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.files import writing
from falcon_x_hf.files.reading import read_table


@pytest.mark.parametrize("suffix", [".json", ".jsonl"])
@pytest.mark.parametrize("rows", [1, 4, 9])
def test_values_survive(suffix, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_JSON_ROWS_AT_ONCE", 4)
    rng, path = np.random.default_rng(rows), tmp_path / f"table{suffix}"
    table = pd.DataFrame(
        {
            "item_id": ["007", "=1+1", 'Zürich "Süd"', "a\nb", "東京", "1,5", "x", "y", "z"],
            "timestamp": pd.date_range("2024-03-31", periods=9, freq="h", tz="Europe/Berlin"),
            "0.1": rng.standard_normal(9) * 10.0 ** rng.integers(-20, 20, 9),
            "actual": [1.234, np.nan, *range(7)],
            "anomaly": np.arange(9) % 2 == 0,
        }
    )[:rows]
    writing.write_table(table, path)
    text = path.read_text(encoding="utf-8")
    records = json.loads(text) if suffix == ".json" else [json.loads(line) for line in text.splitlines()]
    assert "NaN" not in text and [record["0.1"] for record in records] == table["0.1"].tolist()
    back = read_table(path).df.reset_index(drop=True)
    back["timestamp"] = pd.to_datetime(back["timestamp"], utc=True).dt.tz_convert("Europe/Berlin")
    pd.testing.assert_frame_equal(back, table, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [(".json", {"hierarchy": []}), (".jsonl", {"aggregation": "sum", "aggregation_freq": "W"})],
)
def test_a_saved_forecast_scores_the_same(suffix, options, tmp_path):
    stamps, values = np.tile(pd.date_range("2024-01-01", periods=42), 2), np.random.default_rng(0).random(84)
    table = pd.DataFrame({"item_id": np.repeat([1, 2], 42), "timestamp": stamps, "target": 10 + values})
    forecast = LastValue().predict_df(
        table[table["timestamp"] < "2024-01-29"], prediction_length=14, **options
    )
    writing.write_table(forecast, path := tmp_path / f"forecast{suffix}")
    pd.testing.assert_frame_equal(fx.score(path, table).summary, fx.score(forecast, table).summary)

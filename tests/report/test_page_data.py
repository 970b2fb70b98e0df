"""What the report's scripts are told."""

import pandas as pd
import pytest
from stand_in import LastValue, panel_of

from falcon_x_hf.report.page_data import page_data
from falcon_x_hf.report.table_charts import table_charts


@pytest.mark.parametrize(
    ("freq", "totals", "unit"),
    [
        *((freq, {}, "month") for freq in ("MS", "ME", "BME", "QS", "YS-APR")),
        *((freq, {}, "year") for freq in ("YS", "YE")),
        *((freq, {}, "day") for freq in ("h", "D", "W", "4W")),
        ("D", {"aggregation": "sum"}, "day"),
        ("D", {"aggregation": "sum", "aggregation_freq": "W"}, "day"),
        ("D", {"aggregation": "sum", "aggregation_freq": "MS"}, "month"),
    ],
)
def test_a_date_is_written_as_exactly_as_its_steps_need(freq, totals, unit):
    df = pd.DataFrame({"timestamp": pd.date_range("1900-01-01", periods=100, freq=freq), "target": 1.0})
    forecast = LastValue().predict_df(df, prediction_length=35, **totals)
    assert page_data(table_charts(forecast, [panel_of(df)], 1), None)["dateUnit"] == unit

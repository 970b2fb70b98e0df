"""Forecast two weeks of Seattle's weather with the bundled checkpoint: python examples/forecast.py"""

from pathlib import Path

import pandas as pd
from transformers import pipeline

import falcon_x_hf  # noqa: F401 (registers the task)

VARIATES = ["temp_max", "temp_min", "precipitation", "wind"]

weather = pd.read_csv(Path(__file__).with_name("seattle-weather.csv"), parse_dates=["date"])
pipe = pipeline("time-series-forecasting")

# A table gives a table, with the calendar continued.
table = pipe.predict_df(
    weather[["date", *VARIATES]],
    timestamp_column="date",
    target=VARIATES,
    prediction_length=14,
    quantile_levels=[0.1, 0.5, 0.9],
)
print(table.round({"predictions": 1, "0.1": 1, "0.5": 1, "0.9": 1}).to_string(index=False))

# A [variates, time] array gives [variates, horizon, levels]. Its dates are optional.
array = {"target": weather[VARIATES].to_numpy().T, "start": "2012-01-01", "freq": "D"}
forecast = pipe(array, prediction_length=14, quantile_levels=[0.1, 0.5, 0.9])
print("Quantiles:", forecast.quantiles.shape)

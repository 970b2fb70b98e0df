"""What a user's type checker sees. This is checked with mypy, and never run.

An ignore that is not needed is an error, so each wrong call below must still be found wrong. pandas, Arrow
and datasets ship no types: what is said of their classes counts only where stubs are installed.
"""

# mypy: warn-unused-ignores

from collections.abc import Iterator
from typing import assert_type

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import falcon_x_hf as fx

pipe = fx.load_pipeline(fx.DEFAULT_CHECKPOINT)
assert_type(pipe, fx.FalconXPipeline)
assert_type(pipe.model, fx.FalconXForForecasting)

sales = pl.read_csv("examples/shop-sales.csv")
assert_type(pipe.predict_df(sales, target="sales", prediction_length=14, holidays="US"), pd.DataFrame)
assert_type(pipe.predict_df(sales, target="sales", output_type="polars"), pl.DataFrame)
assert_type(pipe.predict_df(sales, target="sales", output_type="arrow"), pa.Table)

values = [3.0, 5.0, 4.0]
assert_type(pipe(values, prediction_length=14), fx.Forecast)
assert_type(pipe(np.arange(50.0)), fx.Forecast)
assert_type(pipe(sales["sales"].to_numpy()), fx.Forecast)
assert_type(pipe(values).median, np.ndarray)
assert_type(pipe([np.zeros(9), np.ones(7)]), list[fx.Forecast])
assert_type(pipe({"target": values, "start": "2024-01-01", "freq": "D"}), fx.Forecast)
assert_type(pipe([values, values]), list[fx.Forecast])
assert_type(pipe(values for _ in range(2)), Iterator[fx.Forecast])
pipe(sales, prediction_length=14, target="sales")
assert_type(pipe.embed([values, values]), list[np.ndarray])

result = fx.backtest(sales, pipe, target="sales", prediction_length=14)
assert_type(result, fx.Backtest)
assert_type(result.by_step, pd.DataFrame)
assert_type(result.band, tuple[float, float])
assert_type(fx.score("forecast.json", sales), fx.Backtest)
assert_type(fx.fill_gaps(sales), pd.DataFrame)
assert_type(fx.detect_anomalies(sales, pipe), pd.DataFrame)

assert_type(fx.to_dataset(sales, prediction_length=14, holidays="US"), datasets.DatasetDict)
assert_type(fx.finetune(sales, 14, "tuned", model=pipe.model).improved, bool)

pipe.predict_df(sales, output_type="numpy")  # type: ignore[call-overload]
fx.backtest(sales, prediction_length="14")  # type: ignore[arg-type]
print(result.by_steps)  # type: ignore[attr-defined]
print(fx.back_test)  # type: ignore[attr-defined]

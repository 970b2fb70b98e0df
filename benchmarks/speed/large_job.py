"""A chain of shops: many daily series with a promotion and holidays, locally and on Dask."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from contenders import falcon, in_bf16
from measure import Settings, duration, has_fast_bf16, in_new_process, peak_gigabytes, table

import falcon_x_hf as fx
from falcon_x_hf.cli.forecast_dask import local_cluster

_DAYS, _HORIZON = 730, 28
_SERIES_IN_A_FILE = 1000
_REQUEST = {"target": "sales", "prediction_length": _HORIZON, "holidays": "US"}


def _write_shops(folder: Path, count: int) -> None:
    days = pd.date_range("2023-11-20", periods=_DAYS + _HORIZON)
    for first in range(0, count, _SERIES_IN_A_FILE):
        rng, size = np.random.default_rng(first), min(_SERIES_IN_A_FILE, count - first)
        promotion = rng.random((size, len(days))) < 0.08
        week = np.exp(0.2 * rng.normal(size=(size, 7)))[:, days.weekday]
        sales = rng.poisson(np.exp(rng.normal(2.5, 1, (size, 1))) * week * (1 + 0.6 * promotion))
        rows = pd.DataFrame(
            {
                "item_id": np.arange(first, first + size).repeat(len(days)),
                "timestamp": np.tile(days, size),
                "sales": sales.ravel().astype(np.float32),
                "promotion": promotion.ravel(),
            }
        )
        past = rows["timestamp"] < days[_DAYS]
        for name, part in (("sales", rows[past]), ("plan", rows[~past].drop(columns="sales"))):
            (folder / name).mkdir(exist_ok=True)
            part.to_parquet(folder / name / f"{first}.parquet", index=False)


def _locally(settings: Settings, folder: Path) -> tuple[float, float]:
    pipe = in_bf16(falcon(settings.model)) if has_fast_bf16() else falcon(settings.model)

    def work() -> None:
        sales, plan = (pd.read_parquet(folder / name) for name in ("sales", "plan"))
        pipe.predict_df(sales, plan, **_REQUEST).to_parquet(folder / "forecast.parquet")

    return settings.seconds(work), peak_gigabytes()


def _on_dask(settings: Settings, folder: Path) -> tuple[float, float]:
    import dask.dataframe as dd
    from distributed import Client

    def work() -> None:
        sales, plan = (dd.read_parquet(folder / name) for name in ("sales", "plan"))
        dtype = "bfloat16" if has_fast_bf16() else None
        fx.predict_dask(sales, plan, **_REQUEST, model=settings.model, dtype=dtype).to_parquet(
            folder / "forecast"
        )

    with local_cluster(2) as cluster, Client(cluster) as client:
        return settings.seconds(work), max(client.run(peak_gigabytes).values())


def shops(settings: Settings) -> str:
    """A chain of shops"""
    most, rows, tenth = settings.size(settings.series, 200), [], {}
    for count in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            _write_shops(Path(folder), count)
            for name, work in (("`predict_df`", _locally), ("Two Dask workers", _on_dask)):
                seconds, memory = in_new_process(work, settings, Path(folder))
                growth = f"{seconds / tenth.setdefault(name, seconds):.1f}x"
                rows.append([name, f"{count:,}", duration(seconds), growth, f"{memory:.2f} GB"])
    return (
        f"Series of {_DAYS} days with a promotion flag and holidays, horizon {_HORIZON}, from Parquet to "
        f"Parquet, in {'bf16' if has_fast_bf16() else 'fp32'}.\n\n"
    ) + table(["Where", "Series", "Time", "Time over a tenth's", "Peak memory of a process"], rows)

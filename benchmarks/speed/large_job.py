"""A chain of shops: many daily series with a promotion and holidays, locally and on Dask."""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import workloads
from measure import Settings, duration, in_new_process, peak_gigabytes, seconds, table
from workloads import DAYS, HORIZON, SHOP_REQUEST

import falcon_x_hf as fx
from falcon_x_hf.cli.forecast_dask import local_cluster

_SERIES_IN_A_FILE = 1000
_TABLES = "sales", "plan"


def _write_shops(folder: Path, count: int) -> None:
    for first in range(0, count, _SERIES_IN_A_FILE):
        tables = workloads.shops(min(_SERIES_IN_A_FILE, count - first), first)
        for name, rows in zip(_TABLES, tables, strict=True):
            (folder / name).mkdir(exist_ok=True)
            rows.to_parquet(folder / name / f"{first}.parquet", index=False)
    # pandas holds a table twice while it reads Parquet, which would hide the forecast's own peak.
    pd.to_pickle([pd.read_parquet(folder / name) for name in _TABLES], folder / "tables.pickle")


def _locally(folder: Path) -> tuple[float, float]:
    pipe = fx.load_pipeline(progress=False)
    tables = pd.read_pickle(folder / "tables.pickle")
    return seconds(partial(pipe.predict_df, *tables, **SHOP_REQUEST)), peak_gigabytes()


def _on_dask(folder: Path) -> tuple[float, float]:
    import dask.dataframe as dd
    from distributed import Client

    def work() -> None:
        sales = dd.read_parquet(folder / "sales")
        plan = dd.read_parquet(folder / "plan")
        fx.predict_dask(sales, plan, **SHOP_REQUEST).to_parquet(folder / "forecast")

    with local_cluster(2) as cluster, Client(cluster) as client:
        return seconds(work), max(client.run(peak_gigabytes).values())


def shops(settings: Settings) -> str:
    """A chain of shops"""
    most = settings.size(settings.series, 200)
    rows = []
    time_of_a_tenth = {}
    for count in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            _write_shops(Path(folder), count)
            for name, work in (("`predict_df`", _locally), ("Two Dask workers", _on_dask)):
                time, memory = in_new_process(work, Path(folder))
                growth = f"{time / time_of_a_tenth.setdefault(name, time):.1f}x"
                rows.append([name, f"{count:,}", duration(time), growth, f"{memory:.2f} GB"])
    return (
        f"Series of {DAYS} days with a promotion flag and holidays, horizon {HORIZON}. Dask's time "
        "includes reading and writing Parquet.\n\n"
    ) + table(["Where", "Series", "Time", "Time over a tenth's", "Peak memory of a process"], rows)

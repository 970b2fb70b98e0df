"""Times the file reader beside `pandas.read_csv`, in CPU seconds: python benchmarks/reading.py

"table" is the typed table, as `read_csv` gives. "series" adds the dates, the roles and the grid.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from falcon_x_hf.files.choosing import read_file
from falcon_x_hf.files.reading import read_table
from falcon_x_hf.tables.spec import TableSpec

RNG = np.random.default_rng(0)


def panel(rows: int) -> pd.DataFrame:
    days = pd.date_range("2020-01-01", periods=1000).strftime("%Y-%m-%d")
    shops = np.repeat([f"shop_{number}" for number in range(rows // 1000)], 1000)
    return pd.DataFrame(
        {"shop": shops, "date": np.resize(days, rows), "sales": RNG.gamma(9, 9, rows).round(2)}
    )


def minutes(rows: int) -> pd.DataFrame:
    stamps = pd.date_range("2020-01-01", periods=rows, freq="min")
    return pd.DataFrame({"time": stamps, "load": RNG.gamma(9, 9, rows).round(2)})


def wide(columns: int) -> pd.DataFrame:
    values = RNG.gamma(9, 9, (20, columns)).round(2)
    return (
        pd.DataFrame(values, pd.date_range("2020-01-01", periods=20))
        .add_prefix("x")
        .reset_index(names="date")
    )


GERMAN = {"sep": ";", "decimal": ","}
CASES = {
    "panel, 250,000 rows": (partial(panel, 250_000), {}),
    "panel, 1,000,000 rows": (partial(panel, 1_000_000), {}),
    "the same, decimal commas": (partial(panel, 1_000_000), GERMAN),
    "one series, 1,000,000 rows": (partial(minutes, 1_000_000), {}),
    "the same, 31.01.2020 23:59": (partial(minutes, 1_000_000), {"date_format": "%d.%m.%Y %H:%M"}),
    "20 rows, 5,000 columns": (partial(wide, 5_000), {}),
    "20 rows, 20,000 columns": (partial(wide, 20_000), {}),
}


def seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"{'':28}{'read_csv':>9}{'table':>16}{'series':>16}")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "table.csv")
        for name, (make, spelling) in CASES.items():
            make().to_csv(path, index=False, **spelling)
            base = seconds(partial(pd.read_csv, path, **spelling))
            ours = [
                seconds(partial(read, path))
                for read in (read_table, partial(read_file, spec=TableSpec(), opening={}))
            ]
            print(
                f"{name:28}{base:9.2f}", *(f"{span:7.2f} ({span / base:4.1f}x)" for span in ours), flush=True
            )


if __name__ == "__main__":
    main()

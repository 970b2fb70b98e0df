"""Finds the columns of quantiles in a table of forecasts."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


def level_columns(columns: Iterable[Any]) -> dict[Any, float]:
    """The columns that are named by a quantile level, such as "0.1", and their levels, from the lowest up."""
    numbers = {name: float(pd.to_numeric(str(name), errors="coerce")) for name in columns}
    levels = {name: number for name, number in numbers.items() if 0 < number < 1}
    return dict(sorted(levels.items(), key=lambda item: item[1]))

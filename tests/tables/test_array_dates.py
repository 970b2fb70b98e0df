"""Dated arrays count their steps on the calendars of tables."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from falcon_x_hf.tables.time.array_dates import dates_from_start

WITHOUT_PANDAS = """
import datetime, sys, zoneinfo
sys.modules["pandas"] = None
import numpy as np
from falcon_x_hf.tables.time.array_dates import dates_from_start

start = datetime.datetime(2024, 3, 30, 22)
zoned = start.replace(tzinfo=zoneinfo.ZoneInfo("Europe/Berlin"))
for freq in ("6H", "D", "B", "QS"):
    dates = dates_from_start(np.datetime64(start, "us"), freq, zoned)
    print(dates(np.array([1]))[0].astype("datetime64[h]"))
"""


def test_common_frequencies_need_no_pandas():
    run = subprocess.run([sys.executable, "-c", WITHOUT_PANDAS], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["2024-03-31T05", "2024-03-31T22", "2024-04-02T00", "2024-06-01T00"]


@pytest.mark.parametrize("freq", ["B", "3B", "MS", "BME"])
@pytest.mark.parametrize("length", [5, 500])
def test_dates_across_1970_are_those_of_pandas(freq, length):
    dates = dates_from_start(np.datetime64("1969-11-01", "us"), freq)
    expected = pd.date_range("1969-11-01", periods=length, freq=freq)
    np.testing.assert_array_equal(dates(np.arange(length)), expected)

"""A write that is cut short leaves nothing behind."""

import gc
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from falcon_x_hf.files.atomic import atomic_path
from falcon_x_hf.files.writing import TABLE_SUFFIXES, write_table
from falcon_x_hf.hub.staging import staging

resource = pytest.importorskip("resource")


@pytest.fixture
def sigterm():
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield signal.SIGTERM
    signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("writing", [lambda folder: atomic_path(folder / "out"), staging])
def test_termination_removes_what_was_written(tmp_path, sigterm, writing):
    with pytest.raises(SystemExit, match="143"), writing(tmp_path) as partial:
        partial.mkdir(exist_ok=True)
        (partial / "weights").touch()
        assert callable(signal.getsignal(sigterm))  # or else it would kill the tests
        signal.raise_signal(sigterm)
    assert list(tmp_path.iterdir()) == [] and signal.getsignal(sigterm) is signal.SIG_DFL


def test_a_programs_own_handler_and_its_threads_are_left_alone(tmp_path, sigterm):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_table, pd.DataFrame({"a": [1]}), tmp_path / "a.csv").result()
    heard = []
    signal.signal(sigterm, lambda number, _: heard.append(number))
    with atomic_path(tmp_path / "b.csv") as partial:
        partial.touch()
        signal.raise_signal(sigterm)
    assert heard == [sigterm] and sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv"]


# A workbook's sheet is written to a temporary file first. With one row, only the workbook is too large.
@pytest.mark.parametrize(
    ("suffix", "rows"), [*((name, 2000) for name in TABLE_SUFFIXES), (".xlsx", 1), (".xlsx", 60)]
)
def test_a_full_disk_gives_one_error(tmp_path, monkeypatch, suffix, rows):
    table, late_errors = pd.DataFrame({"a": np.random.default_rng(0).random(rows)}), []
    monkeypatch.setattr(sys, "unraisablehook", late_errors.append)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            write_table(table, tmp_path / f"out{suffix}")
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert late_errors == [] and list(tmp_path.iterdir()) == []

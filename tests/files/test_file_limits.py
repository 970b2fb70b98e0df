"""A file past a limit is refused by that limit's name."""

import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest
from stand_in import panel_of_file

from falcon_x_hf.cli.main import main
from falcon_x_hf.files.reading import read_table

CSV = b"t,x\n" + b"".join(b"%d,1\n" % step for step in range(500))


def far_value():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["CV900000"] = "t", 1
    book.save(file)
    return file.getvalue()


def far_value_in_ods():
    value = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = '<table:table-cell table:number-columns-repeated="99"/>'
    rows = '<table:table-row table:number-rows-repeated="899999"/>'
    rows += f"<table:table-row>{gap}{value}</table:table-row>"
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    return file.getvalue()


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", data)
    return file.getvalue()


TOO_MUCH = {
    "10 GB in gzip": (
        lambda: gzip.compress(b"1234567890.123456789012," * 420_000) * 1000,
        "limit is 2,000,000,000.*Dask",
    ),
    "cells": (lambda: gzip.compress(b"1,2\n" * 2_500_000) * 100, "cells, and the limit is 200,000,000"),
    "columns": (lambda: b"x," * 100_000 + b"x\n" + b"1," * 100_000 + b"1", "100,001 columns"),
    "a long cell": (lambda: CSV + b"500," + b"1" * 1_000_001, "row 502 has more than 1,000,000 characters"),
    "a cell of 10 GB": (lambda: gzip.compress(b"1" * 10_000_000) * 1000, "row 1 has more than 1,000,000"),
    "a long cell under a title": (lambda: b"Title\n" + CSV + b"500," + b"1" * 1_000_001, "row 503 has more"),
    "empty lines": (lambda: CSV + b"\n" * 4_000_000 + b"500,1", "3,000,000 empty lines"),
    "short rows under a long header": (lambda: b"x," * 9000 + b"x\n" + b"1,1\n" * 9000, "nearly all empty"),
    "a far value in ods": (far_value_in_ods, "900,000 rows and 100 columns, nearly all empty"),
    "columns, in 1 GB": (lambda: gzip.compress(b"1234," * 200_000 + b"1\n") * 1000, "limit is 100,000"),
    "a value far from the table": (far_value, "900,000 rows and 100 columns, nearly all empty"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_a_limit_is_named(tmp_path, case):
    make, message = TOO_MUCH[case]
    (tmp_path / "table").write_bytes(make())
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "table")


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lzma.compress, zipped, lambda data: pd.read_csv(io.BytesIO(data)).to_parquet()],
)
def test_the_option_sets_the_limit_on_bytes(tmp_path, capsys, pack):
    path = tmp_path / "table"
    path.write_bytes(pack(CSV))
    assert main(["forecast", str(path), "--horizon", "1", "--max-bytes", "2KB"]) == 1
    assert "the limit is 2,000. Set --max-bytes higher" in capsys.readouterr().err
    assert len(read_table(path, max_bytes=20_000).df) == 500


def test_a_wide_file(tmp_path):
    df = pd.DataFrame([range(step, step + 2500) for step in range(4)]).add_prefix("x").rename_axis("t")
    df.to_csv(tmp_path / "table")
    assert panel_of_file(str(tmp_path / "table")).targets.T.tolist() == df.to_numpy().tolist()

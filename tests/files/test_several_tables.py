"""Files that hold several tables, or several streams: no rows are lost, and each offered one can be read."""

import bz2
import gzip
import io
import lzma
import struct
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from asking import answers
from stand_in import panel_of, panel_of_file
from zipping import zipped

from falcon_x_hf.common.questions import AmbiguousInput

DAYS = pd.date_range("2024-01-01", periods=20)
MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return panel_of_file(tmp_path / "table", **options)

    return read


def daily(seed, days=DAYS, **others):
    values = np.random.default_rng(seed).integers(100, 999, len(days)) / 4
    return pd.DataFrame({"date": days.strftime("%F"), **others, "x": values})


def csv(df):
    return df.to_csv(index=False)


def values_of(panels):
    return {name: panel.targets[0].tolist() for name, panel in panels.items()}


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, tables in sheets.items():
        sheet = book.create_sheet(name)
        for df in tables:
            for row in (df.columns, *df.itertuples(index=False), []):
                sheet.append(list(row))
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("spelling", "name"), [("%Y%m", ""), ("%Y%m", "period"), ("%Y-%m", "date")])
def test_of_months_and_whole_years_the_months_are_read(read, seed, spelling, name):
    months = pd.DataFrame({name: MONTHS.strftime(spelling), "x": daily(seed, MONTHS)["x"]})
    years = pd.DataFrame({name: range(2020, 2022 + seed), "x": 9999.5})
    for first, second in ((months, years), (years, months)):
        panel = read(f"Returns\n\n{csv(first)}\n The rest \n{csv(second)}")
        assert panel.targets.tolist() == [months["x"].tolist()]


def test_years_among_numbered_months_in_a_table():
    df = pd.DataFrame({"period": [*MONTHS.strftime("%Y%m").astype(int), 2020, 2021], "y": 0.5})
    assert panel_of(df).lengths.tolist() == [48]
    assert panel_of(pd.DataFrame({"step": range(2000, 2200), "y": 0.5})).lengths.tolist() == [200]


@pytest.mark.parametrize("between", ["", "\n", "\n#group,false,true\n#default,high,\n", "\nSecond floor\n"])
@pytest.mark.parametrize("lengths", [(20, 20), (3, 20), (20, 1)])
def test_stacked_tables_with_the_same_columns_are_joined(read, between, lengths):
    cellar, sauna = daily(0, DAYS[-lengths[0] :], room="cellar"), daily(1, DAYS[-lengths[1] :], room="sauna")
    panel = read(csv(cellar) + between + csv(sauna[["room", "x", "date"]]), id_column="room")
    assert (panel.names, panel.targets.tolist()) == (["cellar", "sauna"], [[*cellar["x"], *sauna["x"]]])


@pytest.mark.parametrize("form", ["other columns", "titles", "no first header", "in a sheet"])
def test_other_stacked_tables_are_offered(read, form):
    first, second = daily(0), daily(1).rename(columns={"x": "y"})
    content = {
        "other columns": csv(first) + "\n" + csv(second),
        "titles": f"North\n{csv(first)}\nSouth\n{csv(daily(1))}",
        "no first header": first.to_csv(index=False, header=False) + csv(second),
        "in a sheet": workbook(Sales=[first, second]),
    }[form]
    sheet = "Sales/" * (form == "in a sheet")
    assert values_of(answers(partial(read, content), "sheet")) == {
        f"{sheet}table 1": first["x"].tolist(),
        f"{sheet}table 2": second["y"].tolist(),
    }


def test_what_is_no_second_table(read):
    df = daily(0)
    places = csv(pd.DataFrame({"place": list("abc"), "lat": [1.5, 2.5, 3.5], "lon": 4.5}))
    for text in (places + "\n" + csv(df), csv(df) + "\n" + places, csv(df) + "\nSource,ONS\nUnit,kg\n"):
        assert read(text).targets.tolist() == [df["x"].tolist()]
    # Exports that were joined may share a day.
    assert read(csv(df[:11]) + csv(df[10:]), aggregate="mean").targets.tolist() == [df["x"].tolist()]


def test_each_table_of_a_zip_can_be_chosen(read):
    tables = [daily(seed) for seed in range(5)]
    files = {
        "a.xlsx": workbook(Sales=tables[:1]),
        "more/b.xlsx": workbook(Sales=tables[1:2]),
        "c.json": tables[2].to_json(orient="records"),
        "d.csv": csv(tables[3]),
    }
    found = values_of(answers(partial(read, zipped(files | {"README.txt": "Hello"})), "sheet"))
    assert found == {name: df["x"].tolist() for name, df in zip(files, tables, strict=False)}

    nested = zipped(
        {"d.csv": csv(tables[0]), "e.zip": zipped({"f.xlsx": workbook(A=tables[3:4], B=tables[4:])})}
    )
    assert values_of(answers(partial(read, nested), "sheet", sheet="e.zip")) == {
        "e.zip/f.xlsx/A": tables[3]["x"].tolist(),
        "e.zip/f.xlsx/B": tables[4]["x"].tolist(),
    }
    described = zipped({"d.csv": csv(tables[0]), "datapackage.json": "{}", "chart.png": "x"})
    assert read(described).targets.tolist() == [tables[0]["x"].tolist()]


def test_no_option_chooses_the_sheet_of_a_plan(read, tmp_path):
    (tmp_path / "plan").write_bytes(workbook(A=[daily(0)], B=[daily(1).assign(z=1)]))
    with pytest.raises(ValueError, match="a file of its own") as caught:
        read(csv(daily(0, y=1)), future=str(tmp_path / "plan"))
    assert not isinstance(caught.value, AmbiguousInput)


@pytest.mark.parametrize("library", [bz2, lzma, gzip])
def test_damage_in_a_later_stream_is_an_error(read, library):
    df = daily(0)
    first, second = library.compress(csv(df[:10]).encode()), library.compress(csv(df[10:]).encode())
    for whole in (first + second, first + bytes(4) + second + bytes(8)):
        assert read(whole).targets.tolist() == [df["x"].tolist()]
    for at in (0, 2, 14, len(second) // 2):
        damaged = second[:at] + bytes([second[at] ^ 0x55]) + second[at + 1 :]
        for data in (first + damaged, first + second[: at + 1]):
            with pytest.raises(ValueError, match="damaged or cut short"):
                read(data)


def binary_workbook(cells):
    """An xlsb file whose one sheet has numbers at the given rows and columns."""

    def record(kind, content=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(content)]) + content
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    rows = b"".join(
        record(0, struct.pack("<I13x", row)) + record(5, struct.pack("<I4xd", column, value))
        for (row, column), value in cells.items()
    )
    sheet = record(156, bytes(8) + text("rId1") + text("Sales"))
    link = '<Relationship Id="rId1" Type="a/worksheet" Target="worksheets/sheet1.bin"/>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "xl/workbook.bin": record(131) + record(143) + sheet + record(144) + record(157) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/worksheets/sheet1.bin": record(148, bytes(16))
            + record(145)
            + rows
            + record(146)
            + record(130),
        }
    )


def test_a_far_cell_in_a_binary_workbook_is_refused_before_the_sheet_is_loaded(read, monkeypatch):
    cells = {(row, 0): row + 0.5 for row in range(5)}
    assert read(binary_workbook(cells)).targets.tolist() == [list(cells.values())]
    monkeypatch.delattr("python_calamine.CalamineWorkbook.get_sheet_by_name")
    with pytest.raises(ValueError, match="1,000,000 rows and 100 columns, nearly all empty"):
        read(binary_workbook(cells | {(999_999, 99): 1.0}))

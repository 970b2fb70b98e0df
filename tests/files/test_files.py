"""Files as people save them give the clean file's table, and what we write stays what it was."""

import gzip
import io
import lzma
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
from noting import noted
from stand_in import panel_of_file, table_of

from falcon_x_hf.common.notes import collecting_notes
from falcon_x_hf.files.atomic import atomic_path
from falcon_x_hf.files.reading import read_table
from falcon_x_hf.files.writing import check_output, write_table

CLEAN = pd.DataFrame(
    {
        "shop": ["Köln"] * 3 + ["NA"] * 3,
        "date": pd.to_datetime(["2024-01-12", "2024-01-13", "2024-01-14"] * 2),
        "sales": [1234.5, -2.25, np.nan, 1234567.0, 0.125, 6.0],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)


@pytest.fixture
def choose(tmp_path):
    def choose(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return panel_of_file(str(path), **options)

    return choose


def spelled(numbers, sep=","):
    return CLEAN.assign(sales=numbers).to_csv(index=False, sep=sep)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"page {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [list(CLEAN.columns), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]
SAVED = {
    "clean": CSV,
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "padded": CSV.replace(",", " , "),
    "aligned": CLEAN.to_string(index=False, float_format="{:.3f}".format),
    "quoted": CLEAN.to_csv(index=False, quoting=1),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands": spelled(["1,234.5", "-2.25", "N/A", "1,234,567", "0.125", "6"]),
    "german": spelled(["1.234,5", "2,25-", "-", "1.234.567", "0,125", "6"], ";"),
    "french": spelled(["1\u202f234,5 €", "\u22122,25 €", "", "1 234 567 €", "0,125 €", "6 €"], ";"),
    "swiss": spelled(["1'234.5", "-2.25", "#N/A", "1'234'567", "1.25E-1", "+6"], ";"),
    "units in cells": spelled(["1234.5 kg", "-2.25 kg", "", "1234567 kg", "0.125 kg", "6 kg"]),
    "full-width digits": CSV.replace("1234.5", "\uff11\uff12\uff13\uff14\uff0e\uff15"),
    "spreadsheet serials": CLEAN.assign(date=[45303, 45304, 45305] * 2).to_csv(index=False),
    "accounting": spelled(["$1,234.50", "($2.25)", "null", "$12,34,567", "$.125", "$6"]),
    **{
        pattern: CLEAN.to_csv(index=False, date_format=pattern)
        for pattern in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y%m%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y-%m-%dT%H:%M:%S",
        )
    },
    "title": "Sales report\nExported,2024-02-01\n\n" + CSV,
    "padded title": "Sales; by shop, daily,,\n,,\n" + CSV,
    "comments": "# from the till, unchecked\n" + CSV.replace("\nNA", "\n# second shop, new\nNA", 1),
    "units": f"{HEADER}\n,,EUR\n{BODY}",
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,\n"),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "trailing separators in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "margin": "".join(f",{line}\n" for line in CSV.splitlines()),
    "footer": CSV + "Total,,1235805.375\n\nSource: the till\n",
    "joined": CSV.replace("\nNA", f"\n{HEADER}\nNA", 1),
    "saved index": CLEAN.to_csv(),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "xz": lzma.compress(CSV.encode()),
    "xlsx in gzip": gzip.compress(workbook(ROWS), mtime=0),
    "json": CLEAN.to_json(orient="records", date_format="iso", indent=1),
    "json lines": CLEAN.to_json(orient="records", date_format="iso", lines=True),
    "json in an object": f'{{"count": 6, "data": {CLEAN.to_json(orient="records", date_format="iso")}}}',
    "parquet": CLEAN.to_parquet(),
    "parquet with index": CLEAN.set_index(["shop", "date"]).to_parquet(),
    "xlsx": workbook(ROWS),
    "xlsx with cover and title": workbook([["Read me"]], [["Sales"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_table(choose, form):
    assert table_of(choose(SAVED[form])).to_csv(index=False, lineterminator="\n") == CSV


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "São Paulo"]),
        ("cp1252", ["München", "Düsseldorf"]),
        ("mac-roman", ["München", "Köln"]),
        ("cp1250", ["Łódź", "Gdańsk"]),
        ("cp1250", ["Plzeň", "Třebíč"]),
        ("cp1254", ["İzmir", "Eskişehir"]),
        ("cp1251", ["Москва центральный магазин", "Санкт-Петербург северный склад"]),
        ("cp932", ["東京の本店です", "大阪のみなみ支店"]),
    ],
)
def test_a_guessed_code_page_is_announced(choose, encoding, names):
    data = CSV.replace("Köln", names[0]).replace("NA", names[1]).encode(encoding)
    with noted("^encoding: .*set --encoding"):
        assert choose(data).names == names
    with noted(f"^encoding: {encoding}$"):
        assert choose(data, encoding=encoding).names == names


def test_the_whole_file_decides_its_encoding_and_utf8_needs_no_note(choose):
    text = "t,x,shop\n" + "".join(f"{t},1,{'a' * 100}\n" for t in range(3000)) + "1,1,Köln\n"
    for encoding in ("utf-8", "cp1252"):
        assert choose(text.encode(encoding), id_column=["shop"]).names[1] == "Köln"
    for name in ("Köln", "Bonn", "a+AGE-"):
        with collecting_notes() as notes:
            assert choose(CSV.replace("Köln", name)).names[0] == name
        assert not notes
    with pytest.raises(ValueError, match=r"not valid utf-8 at byte 17.*--encoding"):
        choose(CSV.encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    "ids", [["007", "7"], ["1", "2"], ["=1+1", "@x"], ["1" * 25, "1" * 24 + "2"], ["1", "A1"]]
)
def test_ids_keep_their_spelling(choose, ids):
    table = choose(CSV.replace("Köln", ids[0]).replace("NA", ids[1]))
    assert [str(name) for name in table.names] == ids
    assert table.columns.targets == ("sales",)


def test_a_named_id_is_never_read_as_a_number(choose):
    assert choose(CSV.replace("Köln", "1.10").replace("NA", "1.1"), id_column=["shop"]).names == [
        "1.10",
        "1.1",
    ]


def dated(*numbers, sep=","):
    return f"date{sep}x\n" + "".join(f'2024-01-{day:02}{sep}"{x}"\n' for day, x in enumerate(numbers, 1))


def test_a_mark_that_may_be_decimal_or_thousands(choose):
    def values(content, **options):
        return table_of(choose(content, **options))["x"].tolist()

    with pytest.raises(ValueError, match=r"'1\.234' in row 2 of the column 'x'.*decimal="):
        values(dated("1.234", "1.987", "2.000", sep=";"))
    assert values(dated("1.234", "987", "2.000", sep=";"), decimal=",") == [1234, 987, 2000]
    assert values(dated("1.234", "3", "2.000")) == [1.234, 3, 2]
    for first, sep in product(["1.234", "1,234"], ",;\t"):
        with noted("as a thousands mark, which fits.*--decimal"):
            assert values(dated(first, "987", "990", sep=sep)) == [1234, 987, 990]
    with noted("as a thousands mark"):
        assert values(dated("1,234", "1,987", "2,000")) == [1234, 1987, 2000]
    with noted("as in the other columns.*--decimal"):
        assert values("date;x;y\n2024-01-01;1.234;0,5\n2024-01-02;2;1\n2024-01-03;3;1\n") == [1234, 2, 3]
    mixed = "date,x,rate\n" + "".join(f'2024-01-0{day},"1,20{day}","0,15"\n' for day in (1, 2, 3))
    with pytest.raises(ValueError, match=r"'1,201' in row 2.*decimal="):
        values(mixed)
    with noted("'0,15' in row 2 of the column 'rate' as a decimal mark"):
        assert table_of(choose(mixed, decimal=".")).iloc[0, 1:].tolist() == [1201, 0.15]
    assert values(workbook([["t", "x", "y"], *([step, 1.234, "0,5"] for step in range(3))])) == [1.234] * 3


def test_tables_without_a_header_a_time_column_or_rows_of_dates(choose):
    with noted("header: none"):
        assert table_of(choose(BODY))["column_3"].iloc[0] == 1234.5
    assert table_of(choose("sales\n1,5\n2,5\n\n4\n")).dropna().to_dict("list") == {
        "step": [0, 1, 3],
        "sales": [1.5, 2.5, 4],
    }
    across = choose("shop,2024-01,2024-02,2024-03\na,1,2,3\nb,4,,6\n")
    assert across.names == ["a", "b"]
    np.testing.assert_array_equal(across.targets, [[1, 2, 3, 4, np.nan, 6]])


def test_years_across_the_top_and_a_header_of_several_rows(choose):
    years = table_of(choose("country,2020,2021,2022\na,1,2,3\nb,4,5,6\nc,7,8,9\n"))
    assert years[years["country"] == "b"].to_numpy().tolist() == [
        ["b", 2020, 4],
        ["b", 2021, 5],
        ["b", 2022, 6],
    ]
    rows = "".join(f"2024-01-0{day},1,2\n" for day in range(1, 8))
    assert choose("Price,Close,Volume\nTicker,X,X\nDate,,\n" + rows).columns.targets == (
        "Close",
        "Volume",
    )


def test_numbers_as_column_names_and_months_with_a_point(choose):
    assert choose("date,101,102\n10.2023,1,2\n11.2023,1,2\n12.2023,1,2\n").columns.targets == (
        "101",
        "102",
    )
    assert choose(pd.Series([1, 2, 3], CLEAN["date"][:3].to_numpy()).to_csv()).targets.tolist() == [[1, 2, 3]]


def test_a_time_zone_orders_the_repeated_hour(choose):
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    for stamps in (hours, hours.tz_localize(None)):
        table = choose(pd.DataFrame({"time": stamps, "x": 1}).to_csv(index=False), timezone="Europe/Berlin")
        assert table.grid.stamps(np.array(0), np.arange(6)).tolist() == hours.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        (b"\xd0\xcf\x11\xe0" + bytes(40), "damaged"),
        (SAVED["xlsx"][:500], "damaged"),
        (SAVED["parquet"][:500], "Cannot read.*[Pp]arquet"),
        (SAVED["gzip"][:40], "Cannot read"),
        ('[{"date": "2024-01-01", "x": {"a": 1}}]', "JSON with values nested under 'x'"),
        ('[{"date": "2024-01-01", "x": 1}', "not valid JSON"),
        ('// from the till\n[{"date": "2024-01-01", "x": 1}]', "not valid JSON"),
        (dated("", "", ""), "every cell of 'x' is empty"),
        ("[[1, 2], [3, 4]]", "JSON without records"),
        (CSV.replace("-2.25", "2..25"), r"row 3 has '2\.\.25'"),
        (CSV.replace("1234.5", "12x"), "row 2 has '12x'"),
        (CSV.replace("1234.5", "1,234.5"), "row 2 has more cells than the header"),
        (CSV.replace("NA", '"NA', 1), "quote opens in row 5"),
        (CSV.replace("NA,2024-01-14", "NA,2024-01-41"), "'2024-01-41' in row 7"),
        (CSV.replace("NA,2024-01-14", "NA,"), "'date' is empty in row 7"),
        (CSV.replace("shop", "sales"), "more than one column named 'sales'"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[:30],
)
def test_bad_files_name_their_cause(choose, content, message):
    with pytest.raises(ValueError, match=message):
        choose(content)


def test_a_faulty_column_that_is_not_used_does_no_harm(choose):
    with collecting_notes() as notes:
        choose(
            CLEAN.assign(stock=[1, 2, 3, 4, 5, "lots"]).to_csv(index=False), target=["sales"], covariates=[]
        )
    assert notes == ["ignored: 'stock' (numbers with a faulty cell)"]


TRICKY = CLEAN.assign(shop=["=1+1", "+x", "@y", "-z", "#N/A", "007"]).rename(columns={"sales": "=A1"})


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet", ".xlsx"])
def test_what_is_written_reads_back(tmp_path, suffix):
    write_table(TRICKY, tmp_path / f"out{suffix}")
    df = read_table(tmp_path / f"out{suffix}").df
    assert df["shop"].tolist() == TRICKY["shop"].tolist()
    np.testing.assert_array_equal(df["=A1"], TRICKY["=A1"])


def test_text_is_no_formula(tmp_path):
    with noted("apostrophe"):
        write_table(TRICKY, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[:3] == [
        "shop,date,'=A1",
        "'=1+1,2024-01-12,1234.5",
        "'+x,2024-01-13,-2.25",
    ]
    write_table(
        TRICKY.assign(date=TRICKY["date"].dt.tz_localize("Asia/Tokyo"), n=2**60), tmp_path / "out.xlsx"
    )
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], sheet["C1"])} == {"s"}
    assert [cell.value for cell in sheet[2]] == ["=1+1", "2024-01-12 00:00:00+09:00", 1234.5, str(2**60)]


def test_outputs_that_cannot_be_written(tmp_path):
    for name, message in {"a.xml": "must end in", "no/a.csv": "does not exist", ".": "is a folder"}.items():
        with pytest.raises(ValueError, match=message):
            check_output(tmp_path / name)
    with pytest.raises(ValueError, match="do not fit on a worksheet"):
        check_output(tmp_path / "a.xlsx", rows=2_000_000)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]

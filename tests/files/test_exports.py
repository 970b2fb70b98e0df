"""Files laid out as publishers, laboratories and spreadsheets export them."""

import bz2
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noting import noted
from stand_in import panel_of_file
from zipping import zipped

from falcon_x_hf.cli.main import main
from falcon_x_hf.files.reading import read_table

MONTHS = pd.date_range("2020-01-01", periods=30, freq="MS")
DAYS = pd.date_range("2023-12-13", periods=30)
VALUES = np.arange(30) + 0.5
NAMES = MONTHS[:12].strftime("%b").tolist()
BY_YEAR = [[2020 + year, *[*VALUES, *["***"] * 6][12 * year :][:12]] for year in range(3)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "table"

    def saved(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return saved


def lines(head, row, stamps, foot=""):
    return "\n".join([head, *(row.format(*pair) for pair in zip(stamps, VALUES, strict=True)), foot])


def workbook(*sheets, change=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.remove(book.worksheets[0])
    change(sheet)
    book.save(file)
    return file.getvalue()


def colour_the_far_corner(sheet):
    sheet["XFD1048576"].fill = openpyxl.styles.PatternFill("solid", fgColor="FF0000")


def open_document(rows):
    cells = (
        "".join(
            f'<table:table-cell office:value-type="string"><text:p>{x}</text:p></table:table-cell>'
            for x in row
        )
        for row in rows
    )
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    content = f'<table:table table:name="a">{table}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


CSV = lines("date,x", "{:%F},{}", DAYS)
ROWS = [["date", "x"], *map(list, zip(DAYS, VALUES, strict=True))]
DAILY = {
    "year and day under a block": lines("-BEGIN-\nDates: 1/1 to 2/2\n-END-\nYEAR,DOY,x", "{:%Y,%j},{}", DAYS),
    "a table about the place first": lines("lat,lon,height\n52.5,13.4,38\n\ntime,x", "{:%F},{}", DAYS),
    "units under every name": lines("time,x\nUTC,degree_C", "{:%F},{}", DAYS),
    "names in angle brackets": lines("<TICKER>,<DATE>,x", "A.US,{:%Y%m%d},{}", DAYS),
    "a total without a label": lines("Day,x", "{:%m/%d/%y},{}", DAYS, ",450"),
    "spans": lines("MTU,x", "{0:%d.%m.%Y} 00:00 - {0:%d.%m.%Y} 23:59,{1}", DAYS),
    "start and end": lines("Datum von;Datum bis;x", "{0:%F};{0:%F} 23:59;{1}", DAYS),
    "flags": lines("date,x", "{:%F},{}*", DAYS).replace("1.5*", "1.5 p").replace("2.5*", "2.5"),
    "bzip2 at level 1": bz2.compress(CSV.encode(), 1),
    "zip": zipped({"a/one.csv": CSV, "README.txt": "Hello", "__MACOSX/._one.csv": "x"}),
    "empty lines at the end": CSV + "\n" * 4_000_000,
    "a cell of spaces": CSV.replace("date,x", "date,x,note").replace(
        ".5\n", ".5,1" + " " * 60_000 + "a b\n", 1
    ),
    "a coloured corner": workbook(ROWS, change=colour_the_far_corner),
    "a cover": workbook([["Updated", "19/12/2024"], ["Changed", "02/12/2024"], ["Sheets", 1]], ROWS),
    "a note beside": workbook([*ROWS[:5], [*ROWS[5], None, "check this"], *ROWS[6:]]),
    "ods": open_document(ROWS),
}
MONTHLY = {
    "aligned under a title": lines(
        "Somewhere (Airport)\nLat 51.4, Lon 0.4, 25m above the sea\n yyyy  mm     x\n         degC",
        " {0.year}  {0.month:2}  {1}#",
        MONTHS,
    ).rstrip()
    + "  Provisional\n",
    "months across": "Anomalies\n"
    + pd.DataFrame(BY_YEAR, columns=["Year", *NAMES]).assign(Annual=1).to_csv(index=False),
    "months across, aligned": pd.DataFrame(BY_YEAR, columns=["", *NAMES]).to_string(index=False),
    "keys and values, years and months": lines(
        "Title,x\nCode,XX\nRelease date,22-05-2024\nNotes,\n2020,9\n2021,9\n2020 Q1,9", "{:%Y %b},{}", MONTHS
    ),
    "unnamed year and month": lines(
        "Index;;\n;;x\n;;2020=100", "{:%Y;%B};{}", MONTHS, "____\nSource: the office"
    ),
    "dates across, with flags": "geo\t"
    + "\t".join(MONTHS.strftime("%Y-%m "))
    + "\nBE\t"
    + "\t".join(f"{value} e" if value > 20 else f"{value} " for value in VALUES),
    "spreadsheet dates": workbook(
        [["Month", "x"], *zip((MONTHS - pd.Timestamp("1899-12-30")).days, VALUES, strict=True)]
    ),
}


@pytest.mark.parametrize("form", DAILY | MONTHLY)
def test_an_export_gives_its_one_series(saved, form):
    series = panel_of_file(saved((DAILY | MONTHLY)[form]))
    assert series.columns.targets in (("x",), ("value",))
    assert series.targets.tolist() == [VALUES.tolist()]
    assert series.grid.stamps(np.array(0), np.arange(30)).tolist() == list(DAYS if form in DAILY else MONTHS)


def test_hours_as_digits_beside_an_id(saved):
    rows = [f"{name},20240401{hour:02},{hour}" for name in ("Direct", "Email") for hour in range(5)]
    series = panel_of_file(saved("\n".join(["Channel,Date + hour (YYYYMMDDHH),Users", *rows])))
    assert (series.names, series.grid.calendar.name) == (["Direct", "Email"], "h")


def test_a_column_named_target(saved):
    path = saved(lines("date,sales,target", "{:%F},{},1300", DAYS))
    assert panel_of_file(path).columns.targets == ("sales", "target")
    assert panel_of_file(path, target="target").columns.targets == ("target",)


def test_bounds_and_words_for_missing(saved):
    with noted("half the limit.*'<1' in row 3"):
        df = read_table(saved("t,x\n1,0\n2,<1\n3,>100\n4,***\n5,M\n6,7"), na_values=["M"]).df
    np.testing.assert_array_equal(df["x"], [0, 0.5, 100, np.nan, np.nan, 7])
    for labels in (["<65", ">=65"], ["2 b", "2 d"]):
        assert read_table(saved("t,kind,x\n1,{},0\n1,{},1".format(*labels))).df["kind"].tolist() == labels


def test_padded_counts_are_numbers_if_nothing_else_is(saved):
    text = "shop,date,count\n" + "".join(
        f"{shop},2024-01-0{day},0{day}\n" for shop in ("01", "02") for day in (1, 2, 3)
    )
    series = panel_of_file(saved(text))
    assert (series.names, series.targets.tolist()) == (["01", "02"], [[1, 2, 3] * 2])


def test_merged_ids_hold_for_their_rows_and_merged_amounts_do_not(saved):
    def merge_and_pad(sheet):
        for cells in ("A2:A4", "A5:A7", "C2:C3"):
            sheet.merge_cells(cells)
        sheet["A2"].number_format = "000"

    rows = [["store", "date", "x"], *([shop, day, 5] for shop in (7, "B") for day in DAYS[:3])]
    series = panel_of_file(saved(workbook(rows, change=merge_and_pad)))
    assert series.names == ["007", "B"]
    np.testing.assert_array_equal(series.targets[0], [5, np.nan, 5, 5, 5, 5])


def test_formulas_without_values_and_other_ignored_columns_say_why(saved, capsys):
    rows = [["date", "x", "twice", "code", "blank"], *([*row, "=B2*2", "007"] for row in ROWS[1:])]
    path = saved(workbook(rows))
    assert main(["backtest", path, "--horizon", "99"]) == 1  # ends before a model is loaded
    assert re.search(
        r"ignored: 'twice' \(formulas with no saved values\), 'code' \(codes.*\), 'blank' \(empty\)",
        capsys.readouterr().err,
    )
    with pytest.raises(ValueError, match="'twice' holds formulas with no saved values"):
        panel_of_file(path, target=["twice"])
    with pytest.raises(ValueError, match="'date' holds formulas with no saved values"):
        panel_of_file(saved(workbook([*ROWS[:2], *[["=A2+1", 5]] * 5])))


def test_a_zip_of_several_tables_needs_a_name(saved):
    path = saved(zipped({"a.csv": CSV, "b.csv": CSV.replace("x", "y")}))
    with pytest.raises(ValueError, match=r"2 tables: 'a\.csv', 'b\.csv'"):
        read_table(path)
    assert list(read_table(path, sheet="b.csv").df) == ["date", "y"]


def test_what_would_shift_or_swallow_cells_is_reported(saved):
    with pytest.raises(ValueError, match="row 3 has 2 cells between its spaces"):
        read_table(saved("t  a  b\n1  5  6\n2     6\n3  5  6\n4  5  6"))
    with pytest.raises(ValueError, match="quoted cell in row 2 spans lines that look like rows"):
        read_table(saved('t,x,note\n1,5,"a\n2,5,b\n3,5,c"\n4,5,d\n5,5,e'))
    addresses = "".join(f'2024-01-0{day},5.5,"12 High St, Flat 4\nLeeds, UK"\n' for day in (1, 2, 3))
    assert len(read_table(saved("date,x,address\n" + addresses)).df) == 3


PIECES = [
    "2024-01-02",
    "1/2/24",
    "2024",
    "Mai 2023",
    "1",
    "007",
    "-2.5",
    "1,234",
    "<1",
    "NA",
    "",
    "x",
    "date",
]
PIECES += ["year", "Jan", "Total", "#", '"', "9:30", "1e999", "45292.5", "\uff11", "\u017fep 2020", "\u0663"]


@settings(max_examples=80)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=6), st.sampled_from(",;\t "))
def test_any_text_gives_a_table_or_one_line_of_ours(saved, rows, separator):
    try:
        table = panel_of_file(saved("\n".join(map(separator.join, rows))))
    except ValueError as error:
        assert re.fullmatch(r"[^\n]{20,}\.", str(error))
    else:
        assert table.targets.size


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=3, max_size=8),
    st.sampled_from([".", ".,", ".'", ",", ",.", ", "]),
    st.sampled_from(["{}", "{} €", "${}", "{} kg"]),
)
def test_any_spelling_of_a_number_reads_back(saved, cents, marks, frame):
    swap = str.maketrans({".": marks[0], ",": marks[1:]})
    rows = [f"{t};{frame.format(f'{value / 100:,.2f}'.translate(swap))}" for t, value in enumerate(cents)]
    assert read_table(saved("\n".join(["t;x", *rows]))).df["x"].tolist() == [value / 100 for value in cents]

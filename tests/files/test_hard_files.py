"""Exports that look like something else: each gives the right series, or an error that names the cause."""

import datetime
import gzip
import io
import os
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from noting import noted
from stand_in import panel_of_file

from falcon_x_hf.files.reading import read_table

DAYS = pd.date_range("2023-01-01", periods=40)


@pytest.fixture
def choose(tmp_path):
    def choose(content, future=None, **options):
        for name, each in (("table", content), ("future", future or "")):
            text = each.to_csv(index=False) if isinstance(each, pd.DataFrame) else each
            (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return panel_of_file(str(tmp_path / "table"), future and str(tmp_path / "future"), **options)

    return choose


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, df in sheets.items():
        sheet = book.create_sheet(name)
        for row in (df.columns, *df.itertuples(index=False)):
            sheet.append(list(row))
    book.save(file)
    return file.getvalue()


def daily(values, days=DAYS, **others):
    return pd.DataFrame({"date": days[: len(values)], **others, "x": values})


@pytest.mark.parametrize(
    ("head", "ids"),
    [("week_{}", {"sku": [100, 101, 102]}), ("Month {}", {"part": [9, 4, 7]}), ("d_{}", {"id": list("abc")})],
)
@pytest.mark.parametrize("length", [8, 60])
def test_numbered_columns_hold_a_series_in_each_row(choose, head, ids, length):
    counts = np.random.default_rng(length).poisson(20, (3, length))
    steps = pd.DataFrame(counts, columns=[head.format(step + 1) for step in range(length)])
    series = choose(pd.DataFrame(ids).assign(store="north").join(steps).assign(Total=counts.sum(axis=1)))
    assert [series.names] == list(ids.values())
    assert series.targets.tolist() == [counts.ravel().tolist()]


def test_rows_of_several_lengths_under_the_names_that_r_gives(choose):
    head = ",".join(f'"V{number}"' for number in range(1, 12))
    series = choose(f'{head}\n"D1",1,2,3,4,5,6,7,8,9,10\n"D2",1,2,3,4,5,6,7,8,9,\n')
    assert (series.names, series.lengths.tolist()) == (["D1", "D2"], [10, 9])


@pytest.mark.parametrize(
    ("head", "time"), [("sensor_{}", {"n": range(40)}), ("t{}", {"n": range(40)}), ("day_{}", {"date": DAYS})]
)
def test_numbered_variates_stay_variates(choose, head, time):
    names = tuple(head.format(number) for number in range(1, 11))
    assert choose(pd.DataFrame(time | dict.fromkeys(names, 0.5))).columns.targets == names


def test_what_describes_a_row_of_dates_is_no_target(choose):
    cases = pd.DataFrame(np.arange(120).reshape(3, 40), columns=DAYS.strftime("%m/%d/%y"))
    places = pd.DataFrame({"Province": [None, "East", None], "Country": list("abc"), "Lat": [1.5, 2.5, 3.5]})
    for rows in (1, 3):
        series = choose(places.join(cases)[:rows])
        assert (len(series), series.targets.tolist()) == (rows, [list(range(40 * rows))])


@pytest.mark.parametrize("separator", "\t|;")
def test_a_point_beside_dotted_dates_may_be_a_thousands_mark(choose, separator):
    df = daily(["7.819", "6.131", "5.137"] * 7)
    text = df.to_csv(index=False, sep=separator, date_format="%d.%m.%Y")
    with pytest.raises(ValueError, match=r"'7\.819' in row 2.*decimal="):
        choose(text)
    assert choose(text, decimal=",").targets[0, 0] == 7819
    assert choose(text.replace("6.131", "6.13")).targets[0, 0] == 7.819
    assert choose(df.to_csv(index=False, sep="\t")).targets[0, 0] == 7.819


@pytest.mark.parametrize(("one", "other"), [("12%", "0.12"), ("$12", "¥1800"), ("12 €", "12 CHF")])
def test_a_series_has_one_unit(choose, one, other):
    with pytest.raises(ValueError, match=r"'x' mixes units: row 2 has 12 .*row 12 has"):
        choose(daily([one] * 10 + [other] * 2))
    with pytest.raises(ValueError, match=r"'x' mixes units: row 2 has 12 .*row 2 of future_df has"):
        choose(daily([one] * 10, y=1), f"date,x\n2023-01-11,{other}\n")
    assert len(choose(pd.concat([daily([one] * 10, shop="a"), daily([other] * 10, shop="b")]))) == 2


@pytest.mark.parametrize("values", [["$12", "12", "0"], ["12 €", "EUR 12", "0"], ["12%", "12 %", "0"]])
def test_spellings_of_one_unit(choose, values):
    assert choose(daily(values)).targets.tolist() == [[12, 12, 0]]


def test_a_typo_does_not_turn_a_known_price_into_categories(choose):
    with pytest.raises(ValueError, match=r"'x' holds numbers.*row 7 has '2\.5o'"):
        choose(daily([2.5] * 5 + ["2.5o"], y=1), "date,x\n2023-01-07,2.5\n")
    assert choose(daily([0] * 5 + ["a"], y=1), known_covariates=["x"]).covariates["x"].tolist() == [
        "0"
    ] * 5 + ["a"]


def test_sheets_that_continue_each_other_are_joined(choose):
    df = daily(np.arange(40) + 0.5)
    with noted("sheets: joined 'c', 'a', 'b'"):
        series = choose(workbook(c=df[30:], a=df[:10], b=df[10:30][["x", "date"]]))
    assert (series.targets.tolist(), series.covariates) == ([df["x"].tolist()], {})
    assert choose(workbook(a=df.assign(shop="a"), b=df.assign(shop="b"))).names == ["a", "b"]
    with pytest.raises(ValueError, match="row 5 of the sheet 'b' has 'lots'"):
        choose(workbook(a=df[:10], b=df[10:].astype({"x": object}).replace(13.5, "lots")))


def test_other_sheets_are_listed(choose):
    df = daily(np.arange(40) + 0.5)
    for a, b in ((df, df), (df[::2], df[1::2]), (df[:20], df[20:].assign(y=1)), (df[["x"]], df[["x"]])):
        with pytest.raises(ValueError, match=r"sheets 'a', 'b' .*sheet="):
            choose(workbook(a=a, b=b), aggregate="sum")
    assert choose(workbook(a=df, b=df[:5]), sheet="b").lengths.tolist() == [5]
    prices = pd.DataFrame({"article": "tea", "price": np.arange(50) + 0.5})
    with noted("read 'a'; found no series in 'b'"):
        assert choose(workbook(a=df, b=prices)).lengths.tolist() == [40]


@pytest.mark.parametrize("total", ["Service total,90,9", "Gesamt,90,9", ",90,9", ",90,9,Grand total"])
def test_totals_above_and_among_the_rows_are_left_out(choose, total):
    rows = [f"2023-{month:02}-01,{month},1" for month in range(1, 13)]
    with noted("left out: the totals in row 2"):
        series = choose("\n".join(["Service,Compute,Storage", total, *rows[:6], "H1 total,21,6", *rows[6:]]))
    assert series.targets.tolist() == [list(range(1, 13)), [1] * 12]


@pytest.mark.parametrize(("freq", "blank"), [("h", ""), ("15min", "N/A"), ("h", "0")])
def test_the_rows_of_the_hour_that_the_clocks_skip(choose, freq, blank):
    wall = pd.date_range("2023-03-25", "2023-03-27", freq=freq)
    real = wall.tz_localize("Europe/Berlin", nonexistent="NaT").notna()
    series = choose(daily(np.where(real, "5.5", blank), wall), timezone="Europe/Berlin")
    assert series.targets.tolist() == [[5.5] * real.sum()]


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
def test_a_workbook_whose_days_end_at_24(choose, style):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "x"])
    for hour in range(72):
        book.active.append([datetime.date(2024, 1, 1 + hour // 24), (hour % 24 + 1) / 24, hour])
        book.active.cell(hour + 2, 2).number_format = style
    book.save(file)
    series = choose(file.getvalue())
    assert series.targets.tolist() == [list(range(72))]
    assert series.grid.stamps(np.array(0), np.array([71]))[0] == pd.Timestamp("2024-01-04")


def test_json_numbers_are_never_thousands_and_records_may_lack_keys(choose):
    text = '{"t": 1, "x": 1.234}\n{"x": 987, "t": 2}\n{"t": 3}\n{"t": 4, "x": "990", "note": "late"}\n'
    np.testing.assert_array_equal(choose(text).targets, [[1.234, 987, np.nan, 990]])


def test_unix_times_stay_integers_beside_an_integer_step(choose):
    df = pd.DataFrame({"time": 1_704_067_200 + 3600 * np.arange(5), "x": 1})
    assert (choose(df).grid.calendar.name, choose(df, freq="3600").grid.calendar.name) == ("h", "3600")


def test_compression_shows_in_the_content_also_through_a_pipe(tmp_path, monkeypatch):
    (tmp_path / "unpacked.csv.gz").write_text("t,x\n1,5\n2,6\n")
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(b"t,x\n1,5\n2,6\n"))
    os.close(writing)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        for source in ("-", tmp_path / "unpacked.csv.gz"):
            assert read_table(source).df["x"].tolist() == [5, 6]

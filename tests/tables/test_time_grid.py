"""Stamps in, the right future stamps out."""

import datetime

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

from falcon_x_hf.common.notes import collecting_notes

pytestmark = pytest.mark.filterwarnings("error")


def future(stamps, horizon=3, **options):
    df = pd.DataFrame({"timestamp": stamps, "target": np.arange(len(stamps), dtype=float)})
    return LastValue().predict_df(df, prediction_length=horizon, **options)["timestamp"]


def days(stamps):
    return [str(stamp)[:10] for stamp in stamps]


FREQUENCIES = [
    *("250ms", "s", "10s", "15min", "h", "6h", "36h", "D", "3D", "B", "W-SUN", "W-WED", "2W-FRI", "4W-MON"),
    *(
        "SMS",
        "SME",
        "MS",
        "ME",
        "2MS",
        "BME",
        "BMS",
        "WOM-3FRI",
        "QS",
        "QE",
        "QE-NOV",
        "BQE",
        "YS",
        "YE-JUN",
        "5YS",
    ),
]


@pytest.mark.parametrize("freq", FREQUENCIES)
@pytest.mark.parametrize("absent", [[], [1, 7, 8, 9, 20, 28]], ids=["whole", "gaps"])
def test_every_frequency_is_inferred_and_continued(freq, absent):
    stamps = pd.date_range("1961-03-01", periods=42, freq=freq)
    pipe = LastValue()
    df = pd.DataFrame({"timestamp": stamps[:30], "target": np.arange(30.0)}).drop(absent)
    result = pipe.predict_df(df, prediction_length=12)
    assert result["timestamp"].tolist() == stamps[30:].tolist()
    assert result["timestamp"].dtype == stamps.dtype
    expected = np.arange(30.0)
    expected[absent] = np.nan
    np.testing.assert_array_equal(pipe.entities[0]["target"][0], expected)


@pytest.mark.parametrize("freq", [*FREQUENCIES, "bh", "2B"])
def test_one_row_is_enough_with_freq(freq):
    stamps = pd.date_range("2023-03-01 09:00", periods=21, freq=freq)
    assert future(list(stamps[:1]), 20, freq=freq).tolist() == stamps[1:].tolist()


@pytest.mark.parametrize(
    ("old", "new"), [("H", "h"), ("5T", "5min"), ("M", "ME"), ("Q-NOV", "QE-NOV"), ("A", "YE")]
)
def test_older_frequency_names(old, new):
    stamps = pd.date_range("2023-01-01", periods=4, freq=new)
    assert future(list(stamps[:1]), freq=old).tolist() == stamps[1:].tolist()


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (["2023-10-15", "2023-11-15", "2023-12-15"], ["2024-01-15", "2024-02-15", "2024-03-15"]),
        (["2023-10-30", "2023-11-30", "2023-12-30"], ["2024-01-30", "2024-02-29", "2024-03-30"]),
        (["2022-12-30", "2023-01-30", "2023-02-28"], ["2023-03-30", "2023-04-30", "2023-05-30"]),
        (
            ["2024-01-04", "2024-01-05", "2024-01-08", "2024-01-11"],
            ["2024-01-12", "2024-01-15", "2024-01-16"],
        ),
        (["2024-01-03", "2024-01-04", "2024-01-05"], ["2024-01-06", "2024-01-07", "2024-01-08"]),
    ],
)
def test_calendars_continue(history, expected):
    assert days(future(pd.to_datetime(history))) == expected


@pytest.mark.parametrize("weekmask", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "Mon Wed Fri"])
def test_other_working_weeks(weekmask):
    stamps = pd.bdate_range("2024-01-01", periods=50, freq="C", weekmask=weekmask)
    assert future(list(stamps[:40]), 10).tolist() == stamps[40:].tolist()


def test_an_index_with_holidays_keeps_them():
    stamps = pd.bdate_range("2024-12-16", periods=10, freq="C", holidays=["2024-12-25"])
    result = LastValue().predict_df(pd.Series(1.0, stamps[:6]), prediction_length=4)
    assert result["timestamp"].tolist() == stamps[6:].tolist()


def test_each_series_keeps_its_own_phase_and_a_short_one_borrows_the_frequency():
    stamps = ["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-03", "2024-01-10", "2024-02-02"]
    df = pd.DataFrame({"item_id": list("aaabbc"), "timestamp": pd.to_datetime(stamps), "target": 1.0})
    result = LastValue().predict_df(df, prediction_length=1)
    assert days(result["timestamp"]) == ["2024-02-05", "2024-02-07", "2024-02-09"]


@pytest.mark.parametrize("freq", ["h", "30min", "D", "W-SUN", "MS", "B"])
@pytest.mark.parametrize("end", ["2024-03-30 22:00", "2024-04-02", "2024-10-26 23:00", "2024-10-29"])
def test_clock_changes(freq, end):
    last = pd.date_range(end=end, periods=12, freq=freq, tz="Europe/Berlin")
    expected = pd.date_range(last[-1], periods=9, freq=freq)[1:]
    result = future(list(last), 8)
    assert result.tolist() == expected.tolist()
    assert str(result.dt.tz) == "Europe/Berlin"


def test_days_in_utc_and_shifts_by_the_local_clock():
    utc_days = pd.date_range("2024-03-05", periods=13, tz="UTC").tz_convert("America/New_York")
    assert future(list(utc_days[:10])).tolist() == utc_days[10:].tolist()
    shifts = pd.date_range("2024-03-08 06:00", periods=13, freq="8h").tz_localize("America/New_York")
    assert future(list(shifts[:10])).tolist() == shifts[10:].tolist()


def test_a_midnight_that_the_clock_skips():
    stamps = pd.date_range("2017-10-10", periods=12).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    )
    assert future(list(stamps[:9])).tolist() == stamps[9:].tolist()
    assert future(list(stamps[:4])).tolist() == stamps[4:7].tolist()


@pytest.mark.parametrize("freq", ["h", "D"])
@pytest.mark.parametrize("spell", [str, lambda stamp: datetime.datetime.fromisoformat(str(stamp))])
def test_mixed_utc_offsets(freq, spell):
    stamps = pd.date_range("2024-03-30", periods=43, freq=freq, tz="Europe/Berlin")
    result = future(pd.Series([spell(stamp) for stamp in stamps[:40]], dtype=object))
    assert [str(stamp) for stamp in result] == [str(stamp) for stamp in stamps[40:]]


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([0, 1, 2, 5], [6, 7, 8]),
        ([2021, 2022, 2023], [2024, 2025, 2026]),
        ([1990.0, 1995.0, 2000.0], [2005, 2010, 2015]),
        (["2021", "2022"], [2023, 2024, 2025]),
        ([-7], [-6, -5, -4]),
        ([7_700_000_000, 7_700_000_060], [7_700_000_120, 7_700_000_180, 7_700_000_240]),
    ],
)
def test_integers_continue_as_integers(history, expected):
    result = future(history)
    assert result.dtype == np.int64
    assert result.tolist() == expected


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([20240129, 20240130, 20240131], "2024-02-01"),
        ([202310, 202311, 202312], "2024-01-01"),
        ([202351, 202352, 202401], "2024-01-08"),
        (["2023Q2", "2023-Q3", "Q4 2023"], "2024-01-01"),
        (["2023-W51", "2023-W52", "2024-W01"], "2024-01-08"),
        (["Oct-23", "Nov-23", "Dec-23"], "2024-01-01"),
        (["Oct-59", "Nov-59", "Dec-59"], "1960-01-01"),
        (["2023M10", "2023-11", "12/2023"], "2024-01-01"),
        (["Monday, January 1, 2024", "2nd Jan 2024", "03-JAN-24"], "2024-01-04"),
        (["2024年1月1日", "2024/1/2", "2024.01.03"], "2024-01-04"),
        (["1/13/2024 11:00 PM", "1/14/2024 12:00 AM", "1/14/2024 1:00 AM"], "2024-01-14 02:00"),
        (["2024-01-13 23:00", "2024-01-13 24:00", "2024-01-14 01:00"], "2024-01-14 02:00"),
        ([datetime.date(2024, 1, day) for day in (1, 2, 3)], "2024-01-04"),
    ],
)
def test_date_spellings(history, expected):
    assert future(history)[0] == pd.Timestamp(expected)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d"])
def test_the_regular_reading_of_day_and_month_wins(pattern):
    months = pd.date_range("2021-01-01", periods=26, freq="MS").delete(5)
    assert future(months.strftime(pattern))[0] == pd.Timestamp("2023-03-01")


def test_two_regular_readings_need_the_option():
    stamps = [f"01/{number:02}/2024" for number in range(1, 7)]
    with pytest.raises(ValueError, match=r"'01/02/2024'.*dmy.*01 February 2024.*mdy.*02 January 2024"):
        future(stamps)
    assert days(future(stamps, 1, date_format="dmy")) == ["2024-07-01"]
    assert days(future(stamps, 1, date_format="mdy")) == ["2024-01-07"]
    assert days(future(stamps, 1, date_format="%d/%m/%Y")) == ["2024-07-01"]


HOURS = list(pd.date_range("2024-01-01", periods=30, freq="h"))


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (HOURS[:2], {}, "Fewer than three stamps.*freq="),
        ([*HOURS, HOURS[3]], {}, r"Duplicate stamps \(1 in all\): 2024-01-01 03:00:00.*aggregate="),
        (
            [*HOURS, pd.Timestamp("2024-01-01 10:30")],
            {},
            "frequency h: 2024-01-01 10:00:00 then 2024-01-01 10:30:00",
        ),
        ([*HOURS, pd.Timestamp("2023-12-31 23:17")], {}, "frequency h: 2023-12-31 23:17:00 then.*freq="),
        (pd.to_datetime([0, 1, 700, 1900, 5000], unit="s"), {}, "irregular.*freq="),
        (HOURS, {"freq": "D"}, "irregular for the frequency D.*aggregate="),
        (HOURS, {"freq": "fortnight"}, "'fortnight' is not a frequency"),
        (HOURS, {"freq": "5m"}, "ambiguous"),
        (HOURS, {"aggregate": "add"}, "aggregate= must be one of mean"),
        ([1, 2, 3], {"freq": "D"}, "holds integers"),
        ([0.5, 1.0, 1.5], {}, "'0.5' in row 0.*neither a date nor a whole number"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], {}, "'2024-02-30' in row 2.*not a valid date"),
        (["2024-02-28", "2024-02-29", "today"], {}, "'today' in row 2"),
        (["2024-02-28", None, "2024-03-01"], {}, "empty in row 1"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00", "2024-01-01 02:00"], {}, "Some stamps have a UTC offset"),
        (pd.date_range("2020", periods=3, freq="YS"), {"horizon": 9000}, "horizon ends after"),
    ],
)
def test_bad_stamps_name_their_cause(stamps, options, message):
    with pytest.raises(ValueError, match=message):
        future(stamps, **options)


@pytest.mark.parametrize(("freq", "stray"), [("s", "1900-01-01"), ("D", "2204-01-01")])
@pytest.mark.parametrize("stated", [False, True])
def test_a_stray_stamp_is_refused(freq, stray, stated):
    stamps = [*pd.date_range("2024-01-01", periods=500, freq=freq), pd.Timestamp(stray)]
    with pytest.raises(ValueError, match=f"jump from.*{stray}.*stray stamp"):
        future(stamps, freq=freq if stated else None, history_end="2300-01-01")


def test_nanosecond_stamps_continue_past_their_range():
    result = future(pd.date_range("2259", periods=3, freq="YS", unit="ns"))
    assert result.dt.year.tolist() == [2262, 2263, 2264]


def test_a_mostly_empty_grid_and_a_coarser_series_are_pointed_out():
    with collecting_notes() as notes:
        future([stamp + pd.Timedelta(hours=23 * run) for run in range(25) for stamp in HOURS[:6]])
    assert "408 of 558 steps of frequency h have no row" in notes[0]
    stamps = [*pd.date_range("2024-01-01", periods=90), *pd.date_range("2024-01-01", periods=8, freq="7D")]
    df = pd.DataFrame({"item_id": ["a"] * 90 + ["b"] * 8, "timestamp": stamps, "target": 1.0})
    with pytest.raises(ValueError, match="only every 7 steps in series 'b'"):
        LastValue().predict_df(df)


@pytest.mark.parametrize("freq", ["6h", "D", "B", "W", "2W", "MS", "ME", "QS"])
@pytest.mark.parametrize(
    ("how", "zone"), [("sum", None), ("mean", "Asia/Kolkata"), ("last", "Europe/Berlin")]
)
def test_aggregation_agrees_with_pandas(freq, how, zone):
    rng = np.random.default_rng(0)
    stamps = pd.Timestamp("2024-01-03", tz=zone) + pd.to_timedelta(
        rng.integers(0, 200 * 86400, 900), unit="s"
    )
    values = pd.Series(rng.normal(size=900), stamps)
    groups = values.sort_index().resample(freq)
    expected = groups.agg(how).where(groups.count() > 0)
    pipe = LastValue()
    result = pipe.predict_df(
        values, freq=freq, aggregate=how, prediction_length=1, empty_steps="missing", partial_steps="keep"
    )
    np.testing.assert_allclose(pipe.entities[0]["target"][0], expected)
    assert result["timestamp"][0] == pd.date_range(expected.index[-1], periods=2, freq=freq)[1]

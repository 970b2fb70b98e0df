"""Tables as publishers and tills write them: the right reading, or an error that names the option."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from noting import noted
from stand_in import LastValue, panel_of

from falcon_x_hf.common.limits import check_levels

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2021-01-01", periods=800)
MONTHS = pd.date_range("2021-01-01", periods=30, freq="MS")


def table(stamps, values=None):
    return pd.DataFrame({"timestamp": stamps, "y": np.arange(len(stamps)) / 2 if values is None else values})


def following(df, horizon=1, **options):
    result = LastValue().predict_df(df, prediction_length=horizon, **options)
    return result.iloc[:, result.columns.get_loc("target_name") - 1].tolist()


def values(df, **options):
    return panel_of(df, **options).targets[0]


HOURS = pd.date_range("2024-01-30", periods=60, freq="h")
HALVES = pd.date_range("2024-01-30", periods=96, freq="30min")
QUARTERS = pd.date_range("2021", periods=10, freq="QS")


@pytest.mark.parametrize(
    ("stamps", "parts"),
    [
        (DAYS, {"YEAR": DAYS.year, "DOY": DAYS.day_of_year}),
        (DAYS, {"year": DAYS.year, "day": DAYS.day_of_year}),
        (HOURS, {"YEAR": HOURS.year, "MO": HOURS.month, "DY": HOURS.day, "HR": HOURS.hour}),
        (
            HOURS,
            {"#YY": HOURS.year}
            | {name: HOURS.strftime(code) for name, code in (("MM", "%m"), ("DD", "%d"), ("hh", "%H"))},
        ),
        (HOURS, {"year": HOURS.year, "doy": HOURS.day_of_year, "hour": HOURS.hour}),
        (HOURS, {"date": HOURS.normalize(), "Stunde": HOURS.hour}),
        (MONTHS, {"yyyy": MONTHS.year, "mm": MONTHS.month}),
        (MONTHS, {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}),
        (MONTHS, {"Year": MONTHS.year, "name": MONTHS.strftime("%B")}),
        (MONTHS[:3], {"Jahr": 2021, "Monat": ["Januar", "Februar", "März"]}),
        (QUARTERS, {"year": QUARTERS.year, "part": [f"Q{number}" for number in QUARTERS.quarter]}),
        (HALVES, {"date": HALVES.normalize(), "settlement period": np.arange(96) % 48 + 1}),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_parts_of_a_date_are_no_ids(stamps, parts):
    assert following(pd.DataFrame({**parts, "y": 0.5})) == [stamps[-1] + stamps.freq]


@pytest.mark.parametrize(("stamps", "part"), [(DAYS, "day_of_year"), (MONTHS, "month")])
def test_a_part_with_no_telling_name_shows_in_its_values(stamps, part):
    df = pd.DataFrame({"year": stamps.year, "n": getattr(stamps, part), "y": 0.5})
    with noted("'n' counts through each year .* read as a part of it"):
        assert following(df) == [stamps[-1] + stamps.freq]


def test_twelve_shops_are_not_months_and_rain_is_not_a_month():
    df = pd.DataFrame(
        {"year": np.repeat([2021, 2022, 2023], 12), "n": np.tile(np.arange(1, 13), 3), "y": 0.5}
    )
    with pytest.raises(ValueError, match=r"a part of the time, or does it name series"):
        following(df)
    assert following(df, id_column="n") == following(df.rename(columns={"n": "store"})) == [2024] * 12
    assert following(pd.DataFrame({"year": [2021, 2022, 2023], "mm": [3, 9, 4]})) == [2024]
    rain = pd.DataFrame({"city": list("aaabbb"), "year": [2021, 2022, 2023] * 2, "mm": [3, 9, 4, 1, 2, 5]})
    assert following(rain) == [2024] * 2
    assert following(pd.DataFrame({"sales per day": 1000 + np.arange(40) * 7 % 13, "y": 0.5})) == [40] * 2


@pytest.mark.parametrize(
    "texts",
    [
        ["Januar 2023", "Februar 2023", "März 2023"],
        ["Jan 23", "Feb 23", "Mrz 23"],
        ["1er janv. 2023", "1 févr. 2023", "1 mars 2023"],
        ["enero de 2023", "febrero de 2023", "marzo de 2023"],
        ["1 stycznia 2023", "1 lutego 2023", "1 marca 2023"],
        ["OCAK 2023", "ŞUBAT 2023", "MART 2023"],
        ["январь 2023", "февраль 2023", "март 2023"],
        ["2023. január", "2023. február", "2023. március"],
    ],
)
def test_month_names_of_other_languages(texts):
    assert following(table(texts).rename(columns={"timestamp": "x"})) == [pd.Timestamp("2023-04-01")]


@pytest.mark.parametrize("spelling", ["{}-{:02}", "{}/{:02}", "{}/20{:02}", "FY{}-{:02}"])
def test_fiscal_years_are_years(spelling):
    assert following(table([spelling.format(2000 + year, year + 1) for year in range(5, 12)])) == [2012]


@pytest.mark.parametrize(
    ("numbers", "count", "expected"),
    [
        (45292 + np.arange(5), "excel", "2024-01-06"),
        (1704067200 + 3600 * np.arange(5), "unix", "2024-01-01 05:00Z"),
        (1000 * (1704067200 + 3600 * np.arange(5)), "unix", "2024-01-01 05:00Z"),
    ],
)
def test_counted_dates_are_dates_unless_steps_are_asked_for(numbers, count, expected):
    with noted('is 2024-01-01.*date_format="steps"'):
        assert following(table(numbers)) == [pd.Timestamp(expected)]
    assert following(table(numbers), date_format=count) == [pd.Timestamp(expected)]
    assert following(table(numbers), date_format="steps") == [2 * numbers[-1] - numbers[-2]]


def test_spreadsheet_dates_a_month_apart_are_dates():
    df = table([44927, 44958, 44986, 45017]).rename(columns={"timestamp": "period"})
    assert following(df) == [pd.Timestamp("2023-05-01")]


def test_years_and_quarters_among_months_are_left_out():
    df = table(["2021", "2022", "2021 Q1", "2021 Q2", *MONTHS.strftime("%Y %b").str.upper()])
    with noted("kept the months.*'2021'"):
        assert values(df).tolist() == df["y"][4:].tolist()


def shop_hours(weeks=6, zone=None):
    hours = pd.date_range("2024-03-04", periods=weeks * 168, freq="h", tz=zone)
    return hours[(hours.hour >= 9) & (hours.hour <= 16)]


SHOP = shop_hours()
CLOSED = {
    "nights": SHOP[:40],
    "nights and weekends": SHOP[SHOP.day_of_week < 5],
    "short Saturdays": SHOP[(SHOP.day_of_week < 5) | ((SHOP.day_of_week == 5) & (SHOP.hour < 13))],
    "lunch": SHOP[SHOP.hour != 12] + pd.Timedelta(minutes=30),
    "a clock change": shop_hours(zone="Europe/Berlin"),
    "weekends": pd.DatetimeIndex(
        [h for h in pd.date_range("2024", periods=600, freq="h") if h.weekday() < 5]
    ),
}


def retail_months(pattern, years=3, long_year=None):
    weeks = np.tile(pattern, 4 * years)
    if long_year is not None:
        weeks[12 * long_year + 11] += 1
    return pd.Timestamp("2021-01-02") + pd.to_timedelta(7 * weeks.cumsum(), unit="D")


CALENDARS = CLOSED | {
    "4-4-5": retail_months([4, 4, 5]),
    "4-5-4": retail_months([4, 5, 4]),
    "53 weeks": retail_months([5, 4, 4], 9, 2),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_continues_and_dates_its_steps(name):
    stamps = CALENDARS[name]
    cut = 3 * len(stamps) // 4
    df = table(stamps[:cut]).drop(index=7)
    assert following(df, len(stamps) - cut) == stamps[cut:].tolist()
    panel = panel_of(df)
    assert np.flatnonzero(np.isnan(panel.targets[0])).tolist() == [7]
    dates = pickle.loads(pickle.dumps(panel.dates[0]))
    np.testing.assert_array_equal(dates(np.arange(len(stamps))), stamps.tz_localize(None))


def test_a_stated_frequency_keeps_the_nights_and_chance_gaps_close_nothing():
    assert following(table(SHOP), freq="h") == [SHOP[-1] + pd.Timedelta(hours=1)]
    rng = np.random.default_rng(0)
    for length in (60, 100, 400, 800, 2000):
        hours = pd.date_range("2024", periods=length, freq="h")
        for share in (0.6, 0.8, 0.95):
            assert panel_of(table(hours[rng.random(length) < share])).grid.calendar.name == "h"


@pytest.mark.parametrize("freq", [None, "B"])
def test_a_stray_saturday_is_left_out(freq):
    weekdays = pd.bdate_range("2024-01-01", "2024-12-13")
    df = table([pd.Timestamp("2024-06-08"), *weekdays])
    with noted("outside the frequency B .1 in all., first 2024-06-08"):
        assert following(df, freq=freq) == [pd.Timestamp("2024-12-16")]
        assert values(df, freq=freq).tolist() == df["y"][1:].tolist()


def test_saturdays_that_have_just_begun_or_are_many_are_no_strays():
    stamps = pd.bdate_range("2024-01-01", "2024-12-13").union(pd.to_datetime(["2024-11-30", "2024-12-07"]))
    assert following(table(stamps)) == [pd.Timestamp("2024-12-14")]
    with pytest.raises(ValueError, match="irregular for the frequency B"):
        following(table(DAYS), freq="B")


def test_days_without_a_sale():
    df = table(DAYS[[0, 0, 3, 1, 5]], 2.0).assign(item_id=list("aaabb"), price=[1, 1, 1, 1, 1])
    options = {"freq": "D", "aggregate": "sum", "target": "y"}
    assert np.isnan(values(df, empty_steps="missing", **options)).sum() == 5
    series = panel_of(df, empty_steps="zero", **options)
    assert [series.targets[0, series.cells(number)].tolist() for number in range(len(series))] == [
        [4, 0, 0, 2, 0, 0],
        [2, 0, 0, 0, 2],
    ]
    assert (series.covariates["price"] == 1).all()


@pytest.mark.parametrize(
    ("stamps", "freq", "missing"),
    [
        (pd.date_range("2023-01-01", "2024-03-05"), "MS", [14]),
        (pd.date_range("2023-01-02", "2024-03-30"), "ME", [0, 14]),
        (pd.date_range("2023-01-01", "2024-02-29"), "MS", []),
        (pd.bdate_range("2023-01-01", "2024-03-31"), "MS", []),
        (pd.bdate_range("2024-01-01", "2024-03-07"), "W", [9]),
        (SHOP, "D", []),
        (SHOP[:-2], "D", [41]),
        (MONTHS, "YS", [2]),
    ],
)
def test_the_sum_of_an_incomplete_step_is_missing(stamps, freq, missing):
    df = table(stamps, 1.0)
    with noted("only a part.*partial_steps=") if missing else nullcontext():
        assert np.flatnonzero(np.isnan(values(df, freq=freq, aggregate="sum"))).tolist() == missing
    assert values(df, freq=freq, aggregate="sum", partial_steps="keep").sum() == len(df)


def test_a_series_that_stops_within_a_step_is_named():
    df = pd.concat([table(DAYS[:365], 1.0).assign(item_id="a"), table(DAYS[:200], 1.0).assign(item_id="b")])
    with noted("part of the step 2021-07-01 in series 'b'"):
        assert np.flatnonzero(np.isnan(values(df, freq="MS", aggregate="sum"))).tolist() == [18]


@pytest.mark.parametrize("code", [-999, -9999, -99.99, 9999])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, str])
def test_codes_for_missing_values(code, dtype):
    df = table(DAYS[:5], np.array([-2, 25, 12, code, code]).astype(dtype))
    with noted(f"{code} in 'y', far from"):
        np.testing.assert_array_equal(values(df, target="y"), [-2, 25, 12, np.nan, np.nan])
    assert values(df, target="y", na_values=[])[-1] == pytest.approx(code)
    np.testing.assert_array_equal(values(df, target="y", na_values=code), [-2, 25, 12, np.nan, np.nan])


def test_nines_among_their_like_are_data_and_the_future_has_codes_too():
    assert values(table(DAYS[:4], [950, 999, 870, 930]))[1] == 999
    pipe, df = LastValue(), table(DAYS[:5], ["1", "M", "3", "4", "5"]).assign(rain=[0, 1, 0, -1, 2])
    pipe.predict_df(df[:3], df[3:], target="y", prediction_length=2, na_values=["M", -1])
    np.testing.assert_array_equal(pipe.entities[0]["target"][0], [1, np.nan, 3])
    np.testing.assert_array_equal(pipe.entities[0]["future_covariates"]["rain"], [np.nan, 2])


@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize("order", ["by series", "by time", "backwards"])
def test_the_hour_that_comes_twice(freq, order):
    stamps = pd.date_range("2024-10-26 23:00", periods=24, freq=freq, tz="Europe/Berlin")
    df = pd.concat([table(stamps.tz_localize(None)).assign(item_id=name) for name in "ab"])
    df = {"by series": df, "by time": df.sort_index(kind="stable"), "backwards": df[::-1]}[order]
    with pytest.raises(ValueError, match=r"clocks went back.*timezone="):
        values(df)
    assert values(df, timezone="Europe/Berlin").tolist() == [*np.arange(24) / 2] * 2


def test_a_horizon_in_the_place_of_future_df():
    with pytest.raises(TypeError, match=r"future_df.*found 14.*prediction_length="):
        LastValue().predict_df(table(DAYS), 14)


def test_levels_in_float32_keep_their_names():
    result = LastValue().predict_df(table(DAYS), quantile_levels=np.array([0.1, 0.975], dtype=np.float32))
    assert list(result.columns[-2:]) == ["0.1", "0.975"]
    assert check_levels([float(np.float32(0.1)), 1 / 3, 1 / 1024]).tolist() == [0.1, 1 / 3, 1 / 1024]


def test_requests_beyond_the_limits_are_refused_before_any_forecast():
    pipe = LastValue()
    many = pd.DataFrame({"item_id": np.arange(2000), "timestamp": 0, "target": 1.0})
    with pytest.raises(ValueError, match=r"limited to 50,000,000.*predict_dask"):
        pipe.predict_df(many, prediction_length=100_000)
    with pytest.raises(ValueError, match="limited to 100,000 variates"):
        pipe.predict_df(pd.DataFrame(np.ones((3, 100_001)), DAYS[:3]))
    with pytest.raises(ValueError, match=r"limited to 100,000 variates.*100,000 covariates.*covariates="):
        pipe.predict_df(pd.DataFrame(np.ones((3, 100_001)), DAYS[:3]), target=0)
    with pytest.raises(ValueError, match="grid is limited"):
        pipe.predict_df(pd.DataFrame(np.ones((10, 500)), np.r_[0:5, 3_000_000:3_000_005]), freq=1)
    assert not pipe.calls

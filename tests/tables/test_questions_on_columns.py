"""Columns and stamps that can be read in several ways: evidence decides, or each offered answer works."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from asking import answers
from stand_in import LastValue, panel_of, table_of

from falcon_x_hf.common.questions import AmbiguousInput

DAYS = pd.date_range("2024-01-01", periods=40)
SEEDS = range(3)


def stamps_of(panel):
    return panel.grid.stamps(np.array(0), np.arange(panel.lengths[0]))


def test_which_column_is_the_time():
    df = pd.DataFrame({"loaded": DAYS[0], "ordered": DAYS, "paid": DAYS.shift(3), "y": 0.5})
    df["shipped"] = DAYS.where(DAYS.day > 1)
    panels = answers(partial(panel_of, df), "timestamp_column", freq="D", aggregate="mean")
    assert list(panels) == ["ordered", "paid", "loaded"]
    assert stamps_of(panels["paid"])[0] == DAYS[3]


def test_which_column_is_the_target():
    df = pd.DataFrame({"item_id": "a", "date": DAYS, "promo": [0, 1] * 20, "sales": np.arange(40.0)})
    panels = answers(partial(panel_of, df), "target")
    assert [panel.columns.targets for panel in panels.values()] == [
        ("sales",),
        ("promo",),
        ("promo", "sales"),
    ]


def test_months_or_shops():
    df = pd.DataFrame({"year": np.repeat([2020, 2021, 2022], 12), "n": [*range(1, 13)] * 3})
    panels = answers(partial(panel_of, df.assign(y=np.arange(36.0))), "timestamp_column")
    assert [panel.lengths.tolist() for panel in panels.values()] == [[36], [3] * 12]


def test_day_or_month_is_also_asked_about_a_plan():
    dates = [f"01/0{number}/2024" for number in range(2, 7)]
    panels = answers(partial(panel_of, pd.DataFrame({"date": dates, "y": 0.5})), "date_format")
    assert {order: panel.grid.calendar.name for order, panel in panels.items()} == {"dmy": "M", "mdy": "D"}
    history = pd.DataFrame({"date": DAYS, "y": 0.5, "price": 1.5})
    plans = answers(partial(panel_of, history, pd.DataFrame({"date": dates, "price": 2.5})), "date_format")
    assert [plan.future.stamps[0].month for plan in plans.values()] == [2, 1]


def test_no_option_names_the_time_of_a_plan():
    plan = pd.DataFrame({"a": DAYS, "b": DAYS, "price": 2.5})
    with pytest.raises(ValueError, match=r"In future_df: Several.*name that it has") as caught:
        panel_of(pd.DataFrame({"date": DAYS, "y": 0.5, "price": 1.5}), plan)
    assert not isinstance(caught.value, AmbiguousInput)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("kind", "freq", "way"), [("orders", "D", "sum"), ("readings", "10min", "mean")])
def test_irregular_stamps_lead_to_a_frequency_and_a_way_to_merge(seed, kind, freq, way):
    rng = np.random.default_rng(seed)
    late = 600 * np.arange(300) + rng.integers(1, 60, 300) * (rng.random(300) < 0.1)
    seconds = np.sort(rng.choice(40 * 86_400, 300, replace=False)) if kind == "orders" else late
    read = partial(panel_of, pd.DataFrame({"time": DAYS[0] + pd.to_timedelta(seconds, "s"), "y": 2.5}))
    assert next(iter(answers(read, "freq", aggregate="mean"))) == freq
    assert next(iter(answers(read, "aggregate", freq=freq))) == way


def test_irregular_steps_that_are_only_numbered():
    read = partial(panel_of, pd.DataFrame({"step": [0, 3, 700, 1900, 2500, 4100], "y": 2.5}))
    assert all(len(panel) == 1 for panel in answers(read, "freq", aggregate="mean").values())


@pytest.mark.parametrize(
    ("count", "origin"), [("unix_days", "1970"), ("sas", "1960"), ("excel", "1899-12-30")]
)
def test_days_are_counted_from_several_years(count, origin):
    def table(dates):
        return pd.DataFrame({"date": (dates - pd.Timestamp(origin)).days, "y": 0.5})

    days = pd.date_range(end="2025-12-15", periods=200)
    read = partial(panel_of, table(days))
    panel = read() if count == "excel" else answers(read, "date_format")[count]
    assert stamps_of(panel).equals(days)
    weekdays = pd.bdate_range(end="2025-12-15", periods=24)  # only one count has no weekends
    assert stamps_of(panel_of(table(weekdays))).equals(weekdays)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Santiago", "Australia/Adelaide"])
@pytest.mark.parametrize("form", ["unix", "utc"])
@pytest.mark.parametrize("freq", ["D", "MS"])
def test_local_midnights_keep_their_dates(zone, form, freq):
    dates = pd.date_range("2022-06-01", "2024-06-30", freq=freq)
    instants = dates.tz_localize(zone, nonexistent="shift_forward").tz_convert("UTC")
    df = pd.DataFrame({"timestamp": instants.as_unit("s").asi8 if form == "unix" else instants, "y": 0.5})
    for options in ({}, {"freq": freq, "aggregate": "mean"}):
        forecast = LastValue().predict_df(df, prediction_length=1, **options)
        assert f"{forecast['timestamp'][0]:%F %T}" == "2024-07-01 00:00:00"


def test_unix_times_at_one_time_of_day():
    def read(stamps, **options):
        return panel_of(pd.DataFrame({"timestamp": stamps.as_unit("s").asi8, "y": 0.5}), **options)

    panels = answers(partial(read, DAYS.tz_localize("Asia/Tokyo")), "timezone")
    assert {zone: stamps_of(panel)[0].day for zone, panel in panels.items()} == {"Asia/Tokyo": 1, "UTC": 31}
    for stamps in (DAYS.tz_localize("America/New_York"), DAYS + pd.Timedelta(hours=12)):  # the same date
        assert stamps_of(read(stamps))[0].day == 1


@pytest.mark.parametrize("long_year", [2014, 2025])
def test_a_week_53_that_only_the_cdc_has(long_year):
    weeks = [
        (year, week + 1) for year in (long_year - 1, long_year) for week in range(52 + (year == long_year))
    ]
    df = pd.DataFrame([*weeks, (long_year + 1, 1)], columns=["YEAR", "WEEK"]).assign(y=0.5, tests=1.5)
    plan = pd.DataFrame({"YEAR": long_year + 1, "WEEK": [2, 3], "tests": 2.5})
    panel = panel_of(df, plan, target="y")
    assert (panel.lengths.tolist(), stamps_of(panel)[-1]) == ([106], pd.Timestamp(long_year + 1, 1, 4))
    assert panel.future.stamps[0] == pd.Timestamp(long_year + 1, 1, 11)
    assert stamps_of(panel_of(df[:104], target="y"))[0].day_name() == "Monday"
    with pytest.raises(ValueError, match="W53"):
        panel_of(df.assign(YEAR=df["YEAR"] - 1), target="y")


def till_lines(seed, orders=150):
    rng = np.random.default_rng(seed)
    opening = DAYS[rng.integers(0, 20, orders)] + pd.to_timedelta(rng.integers(28_800, 64_800, orders), "s")
    df = pd.DataFrame({"at": opening.sort_values(), "Receipt": 7001 + np.arange(orders)})
    df["Customer"] = [f"C{number}" for number in rng.integers(0, 300, orders)]
    df = df.loc[df.index.repeat(rng.integers(1, 4, orders))]
    items = np.array(["Loaf", "Jam", "Pie", "Tart"])[(df.groupby(level=0).cumcount() + df.index) % 4]
    df = df.assign(Date=df["at"].dt.strftime("%F"), Time=df["at"].dt.strftime("%T"), Item=items)
    return df.assign(Net=rng.integers(5, 30, len(df)) + 0.5).reset_index(drop=True)


@pytest.mark.parametrize(("seed", "freq"), [(0, "D"), (1, "D"), (2, "h")])
@pytest.mark.parametrize("receipts", ["counted", "text", "drawn", "unnamed"])
def test_till_lines_are_summed_without_their_receipts(seed, receipts, freq):
    df = till_lines(seed)
    if receipts == "text":
        df["Receipt"] = "T" + df["Receipt"].astype(str)
    elif receipts == "drawn":
        df["Receipt"] = 100_000 + df["Receipt"] * 7919 % 900_000
    elif receipts == "unnamed":
        df = df.rename(columns={"Receipt": "Kassenzettel"})
    options = {
        "freq": freq,
        "aggregate": "sum",
        "partial_steps": "keep",
        "empty_steps": "zero",
        "target": None,
    }
    panel = panel_of(df.drop(columns="at"), **options)
    totals = table_of(panel).groupby("timestamp")["Net"].sum()
    assert totals.tolist() == df.resample(freq, on="at")["Net"].sum().tolist()
    assert (panel.columns.targets, panel.columns.ids) == (("Net",), ("Item",))
    assert not {"Receipt", "Kassenzettel", "Time"} & set(panel.covariates)
    by_date = panel_of(df.drop(columns=["at", "Time"]), **options | {"freq": "D"})
    assert (by_date.columns.targets, by_date.targets.sum()) == (("Net",), df["Net"].sum())
    assert set(by_date.columns.ids) <= {"Item"}


def test_measurements_are_no_order_numbers():
    rng = np.random.default_rng(0)
    values = {"orders": rng.permutation(40) + 100, "Sunspot Number": range(40), "odometer": range(500, 540)}
    df = pd.DataFrame({"date": DAYS, **values, "Order No": range(40)})
    assert panel_of(df, target=None, freq="W", aggregate="mean").columns.targets == tuple(values)
    assert panel_of(df, target="orders", covariates="Order No").columns.covariates == ("Order No",)


def test_the_sunrise_of_each_place_is_no_part_of_the_time():
    df = pd.DataFrame({"land": list("aabb"), "site": list("xyxy")}).merge(
        pd.Series(DAYS, name="date"), "cross"
    )
    sunrise = pd.date_range("2024-01-01 05:00", periods=160, freq="min").strftime("%H:%M")
    assert panel_of(df.assign(sunrise=sunrise, y=0.5)).lengths.tolist() == [40] * 4


def payments(seed, name, units):
    rng = np.random.default_rng(seed)
    moments = DAYS[0] + pd.to_timedelta(rng.integers(0, 10 * 86_400, 200), "s")
    return pd.DataFrame(
        {"Created": moments, "Amount": rng.integers(5, 99, 200), name: rng.choice(units, 200)}
    )


SUMMED = {"freq": "D", "aggregate": "sum", "partial_steps": "keep", "target": "Amount"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "units"),
    [("Currency", ["eur", "usd", "jpy"]), ("paid_in", ["EUR", "GBP"]), ("Unit", ["kg", "t"])],
)
def test_amounts_in_different_units_are_never_added(seed, name, units):
    df = payments(seed, name, units)
    expected = df.groupby(name)["Amount"].sum().to_dict()
    (answered,) = answers(partial(panel_of, df), "id_column", id_column=[], **SUMMED).values()
    for panel in (panel_of(df, **SUMMED), answered):
        assert table_of(panel).groupby(name)["Amount"].sum().to_dict() == expected
    with pytest.raises(ValueError, match="a hierarchy cannot add"):
        panel_of(df, id_column=name, hierarchy=[], **SUMMED)


def test_what_is_in_one_unit_is_added():
    df = payments(0, "Currency", ["eur", "usd"])
    converted = df.assign(**{"Converted Amount": 1.5, "Converted Currency": "eur"})
    for table, target in (
        (payments(0, "Currency", ["eur", "EUR"]), "Amount"),
        (payments(0, "Unit", ["Ward 1", "Ward 2"]), "Amount"),
        (df.assign(Qty=2), "Qty"),
        (df.assign(amount_usd=2), "amount_usd"),
        (converted, "Converted Amount"),
    ):
        assert len(panel_of(table, **SUMMED | {"target": target})) == 1
    assert len(panel_of(converted, **SUMMED)) == 2
    assert len(panel_of(df.assign(shop=df["Currency"].str[0]), id_column="shop", **SUMMED)) == 2

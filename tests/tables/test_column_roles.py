"""Ids, times and numbers that a table spells in its own way get their right roles."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from stand_in import LastValue, panel_of

from falcon_x_hf.tables.series_ids import bare_id, labels_like, number_series
from falcon_x_hf.tables.time.stamps import read_stamps

DAYS = pd.date_range("2024-01-01", periods=40)
HOURS = pd.date_range("2024-06-03", periods=72, freq="h")


def stamps_of(series):
    return series.grid.stamps(np.array(0), np.arange(series.lengths[0])).tolist()


@pytest.mark.parametrize("other", ["KÖLN 1", " Köln  1 ", "Ko\u0308ln 1", "\uff2böln\u00a01", "Köln 1\u200b"])
@pytest.mark.parametrize("at", [0, 39])
def test_spellings_of_an_id_are_one_series_unless_their_stamps_collide(other, at):
    ids = np.array(["Köln 1"] * 40 + ["Bonn"] * 40, dtype=object)
    ids[at] = other
    codes, names = number_series(pd.DataFrame({"id": ids}), ["id"], DAYS.append(DAYS))
    assert (codes.tolist(), names["id"].tolist()) == ([0] * 40 + [1] * 40, ["Köln 1", "Bonn"])
    assert bare_id(other) == bare_id("Köln 1")  # so they meet in one partition
    assert labels_like(pd.Series([other, "Rom", None]), names["id"]).tolist() == ["Köln 1", "Rom", None]

    both = pd.DataFrame({"id": ["Köln 1"] * 40 + [other] * 40})
    assert number_series(both, ["id"], DAYS.append(DAYS))[1]["id"].tolist() == ["Köln 1", other]
    assert labels_like(both["id"], both["id"]).tolist() == both["id"].tolist()


def test_ids_that_differ_in_more_than_spelling_stay_apart():
    ids = pd.DataFrame({"id": ["1_11", "11_1", "C", "C++", "Nord", "Nörd", 7, 8]})
    assert number_series(ids, ["id"], DAYS[:8])[0].tolist() == list(range(8))


@pytest.mark.parametrize("provinces", [[None, "East", "West", None], ["North", "East", "West", None]])
def test_an_empty_part_of_an_id_is_a_value_and_a_constant_is_no_target(provinces):
    places = pd.DataFrame({"province": provinces, "country": list("abbc"), "lat": [1.5, 2.5, 3.5, 4.5]})
    df = places.merge(pd.DataFrame({"date": DAYS}), how="cross").assign(cases=np.arange(160.0))
    for target in ("target", None):
        series = panel_of(df, target=target)
        assert (series.columns.ids, series.columns.targets) == (("province", "country"), ("cases",))
        assert series.targets.tolist() == [list(range(160))]
    assert panel_of(df.assign(deaths=0), target=None).columns.targets == ("cases", "deaths")
    assert panel_of(df, target="lat").columns.targets == ("lat",)
    with pytest.raises(ValueError, match="'province' is empty in row"):
        panel_of(df, id_column="province", target="cases")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("target", ["total", "quantity"])
def test_the_lines_of_an_order_make_no_id(seed, target):
    rng = np.random.default_rng(seed)
    moments = DAYS[0] + pd.to_timedelta(np.sort(rng.choice(10 * 86_400, 150, replace=False)), unit="s")
    orders = pd.DataFrame({"created": moments, "marketing": rng.choice(["yes", "no"], 150), "total": 2.5})
    df = orders.loc[orders.index.repeat(rng.integers(1, 4, 150))]
    line = df.groupby(level=0).cumcount().to_numpy()
    df = df.assign(article=np.array(["mug", "pen", "cap"])[line], quantity=2).reset_index(drop=True)
    df.loc[line > 0, ["marketing", "total"]] = None
    series = panel_of(df, target=target, freq="D", aggregate="sum", partial_steps="keep")
    assert series.targets.tolist() == [df.resample("D", on="created")[target].sum().tolist()]
    # Channels that are all logged at each odd moment are series.
    log = orders[["created"]].merge(pd.DataFrame({"channel": list("abc")}), how="cross").assign(value=1.5)
    assert panel_of(log, freq="D", aggregate="mean").names == list("abc")


ENDING = HOURS + pd.Timedelta(hours=1)
CLOCKS = {
    "start and end": (HOURS, {"START TIME": HOURS.strftime("%H:%M"), "END TIME": HOURS.strftime("%H:59")}),
    "end and start": (HOURS, {"EndTime": ENDING.strftime("%H:%M"), "StartTime": HOURS.strftime("%H:%M")}),
    "beside a sunrise": (HOURS, {"sunrise": "05:12", "clock": HOURS.strftime("%H:%M")}),
    "a span": (HOURS, {"slot": HOURS.strftime("%H:%M-") + ENDING.strftime("%H:%M")}),
    "durations": (ENDING, {"time": ENDING - HOURS.normalize()}),
    "24:00 from read_excel": (
        ENDING,
        {"time": [stamp.time() if stamp.hour else datetime.datetime(1900, 1, 1) for stamp in ENDING]},
    ),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_a_time_of_day_is_no_id(form):
    stamps, clocks = CLOCKS[form]
    series = panel_of(pd.DataFrame({"DATE": HOURS.strftime("%F"), **clocks, "USAGE": np.arange(72.0)}))
    assert (len(series), stamps_of(series)) == (1, stamps.tolist())


def test_the_opening_hours_of_shops_are_no_part_of_the_time():
    shops = pd.DataFrame({"shop": ["a", "b"], "start": ["08:00", "09:00"], "end": ["18:00", "20:00"]})
    series = panel_of(shops.merge(pd.DataFrame({"date": DAYS}), how="cross").assign(y=0.5))
    assert (series.names, stamps_of(series)) == (["a", "b"], DAYS.tolist())


@pytest.mark.parametrize("cut", [20, 40])
def test_the_blank_row_of_the_hour_that_the_clocks_skip(cut):
    wall = pd.date_range("2023-03-25", periods=60, freq="h")
    real = wall.tz_localize("Europe/Berlin", nonexistent="NaT").notna()
    df = pd.DataFrame({"timestamp": wall, "target": np.where(real, 5.5, np.nan)}).eval("load = 2 * target")
    pipe = LastValue()
    pipe.predict_df(df[:cut], df[cut:], prediction_length=12, timezone="Europe/Berlin")
    assert pipe.entities[0]["target"].tolist() == [[5.5] * real[:cut].sum()]
    assert pipe.entities[0]["future_covariates"]["load"].tolist() == [11] * 12


def test_unix_times_stay_integers_beside_an_integer_step():
    steps = 1_704_067_200 + 3600 * np.arange(5)
    assert stamps_of(panel_of(pd.DataFrame({"timestamp": steps, "y": 0.5}), freq=3600)) == steps.tolist()


def test_turkish_months_in_capitals():
    names = "OCAK ŞUBAT MART NİSAN MAYIS HAZİRAN TEMMUZ AĞUSTOS EYLÜL EKİM KASIM ARALIK"
    expected = pd.date_range("2023", periods=12, freq="MS").tolist()
    for time in ({"Tarih": [f"{name} 2023" for name in names.split()]}, {"year": 2023, "Ay": names.split()}):
        assert stamps_of(panel_of(pd.DataFrame({**time, "y": 0.5}))) == expected


@pytest.mark.parametrize("name", ["timestamp", "ts", "created"])
@pytest.mark.parametrize(("freq", "unit"), [("D", "s"), ("MS", "s"), ("h", "ms"), ("B", "us"), ("W", "ns")])
def test_unix_times_are_dates(name, freq, unit):
    stamps = pd.date_range("2021-03-01", periods=30, freq=freq, tz="UTC", unit=unit)
    assert stamps_of(panel_of(pd.DataFrame({name: stamps.asi8, "y": 0.5}))) == stamps.tolist()


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("timestamp", 0, 1),
        ("timestamp", 30_000, 1),
        ("timestamp", 10**9, 1),
        ("step", 45_000, 1),
        ("t", 0, 3600),
    ],
)
def test_ordinary_steps_stay_integers(name, first, step):
    steps = first + step * np.arange(50)
    assert stamps_of(panel_of(pd.DataFrame({name: steps, "y": 0.5}))) == steps.tolist()


def test_the_future_of_integer_steps_is_integers_too():
    _, date_format = read_stamps(pd.DataFrame({"time": [42_003, 42_004]}), ["time"], None)
    assert read_stamps(pd.DataFrame({"time": [42_005]}), ["time"], date_format)[0].tolist() == [42_005]


def test_prices_are_numbers_however_they_are_stored():
    prices = [2.5, 3.0, 1.75, 2.5] * 10
    df = pd.DataFrame({"timestamp": DAYS, "target": 1.0})
    decimals = [Decimal(f"{price:.2f}") for price in prices]
    encoded = pa.Table.from_pandas(df).append_column("price", pa.array(prices).dictionary_encode())
    for table in (
        df.assign(price=decimals),
        encoded,
        encoded.to_pandas(),
        encoded.to_pandas(types_mapper=pd.ArrowDtype),
    ):
        assert panel_of(table).covariates["price"].tolist() == prices
    for codes in (pd.Categorical([1, 2] * 20), ["1", "2"] * 20):
        assert panel_of(df.assign(kind=codes)).covariates["kind"].tolist() == ["1", "2"] * 20


def test_the_widest_integers_of_polars():
    wide = {"item_id": [2**100] * 40, "target": range(40)}
    table = pl.DataFrame({"timestamp": DAYS.to_numpy()}).with_columns(
        pl.Series(name, values, dtype=pl.Int128) for name, values in wide.items()
    )
    series = panel_of(table)
    assert (series.names, series.targets.tolist()) == ([str(2**100)], [list(range(40))])

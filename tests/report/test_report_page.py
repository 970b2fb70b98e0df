"""The HTML report, as headless Chromium shows it."""

import numpy as np
import pandas as pd
import pytest
from browsing import eventually, webdriver
from hierarchy_table import history_and_forecast
from matplotlib.image import imread
from report_view import Report
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main

DAYS = pd.date_range("2024-01-01", periods=100)
IDS = ["007", "</script><b>bold</b>", "<!-- /* js */ &amp;", "Łódź café", "=1+1"]


@pytest.fixture
def page(tmp_path):
    page = Report(tmp_path)
    yield page
    # A script error shows here, and so does any request, which the page's own policy refuses.
    assert page.errors() == []


def table(values):
    parts = [
        pd.DataFrame({"item_id": name, "timestamp": DAYS, "target": series})
        for name, series in values.items()
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """The report of 85 stores with three items each. Series n ends at 99 + n, after a rise of 1 a day."""
    stores = [*IDS, *(f"Store {number}" for number in range(80))]
    keys = pd.MultiIndex.from_product(
        [stores, ["Item 1", "Item 7", "Item 70"], DAYS], names=["store", "item", "day"]
    )
    df = keys.to_frame(index=False).assign(units=np.add.outer(np.arange(255.0), np.arange(100)).ravel())
    path = tmp_path_factory.mktemp("chain") / "report.html"
    fx.plot_forecast(
        LastValue().predict_df(df, id_column=["store", "item"], prediction_length=5), df, path=path
    )
    return path


def test_a_search_or_a_filter_finds_the_store_that_is_meant(page, chain):
    page.open(chain)
    assert page.column(0)[3:15:3] == [f"{name} · Item 1" for name in IDS[1:]]
    assert page.value("document.querySelector('tbody b')") is None
    seventh = [f"Store 7 · Item {number}" for number in (1, 7, 70)]
    assert page.search("store 7") == seventh
    assert page.search("lodz CAFE")[0] == "Łódź café · Item 1"
    assert page.search("zzz") == [] and not page.find("#chart").is_displayed()
    assert page.find("#no-match").text.startswith("No match")
    page.press("Show all")
    page.find("[aria-label=store] [value='Store 7']").click()
    assert (page.column(0), page.find("#count").text) == (seventh, "3 of 255")
    page.find("[aria-label=item] [value='Item 7']").click()
    assert page.find("#name").text == "Store 7 · Item 7 · units"
    assert (page.trace("median")["x"][0], page.trace("median")["y"]) == ("2024-04-10", [99 + 37] * 5)


def test_sorting_keeps_the_series_and_the_address_keeps_the_view(page, chain):
    page.open(chain)
    page.find("#scroller").send_keys(webdriver.Keys.DOWN)
    page.press("Change")
    page.press("Change")  # rising, which puts the chosen one last but one
    before = page.span()
    drag = webdriver.ActionChains(page.browser, duration=20).click_and_hold(page.find(".nsewdrag"))
    drag.move_by_offset(80, 0).move_by_offset(80, 0).release().perform()
    zoomed = page.span()
    assert before[0] < zoomed[0] < zoomed[1] < before[1]
    eventually(lambda: "range=" in page.browser.current_url)
    for _ in range(2):
        assert page.column(0)[0] == "Store 79 · Item 70" and page.span().equals(zoomed)
        assert page.find("#name").text == "store 007 · Item 7 · units"
        cell = page.find("[aria-selected] td:last-child")
        at_its_place = "const box = arguments[0].getBoundingClientRect(); return document.elementFromPoint"
        assert page.browser.execute_script(f"{at_its_place}(box.right - 4, box.top + 4)", cell) == cell
        page.browser.refresh()
    page.press("All history")
    assert page.span()[0] <= DAYS[0] < before[0]


def test_sorting_with_no_row_chosen_shows_the_top(page, chain):
    page.open(chain)
    page.press("Forecast")
    assert page.value("byId('scroller').scrollTop") == 0
    assert page.find("#name").text == "Store 79 · Item 70 · units"


def test_numbers_a_picture_and_a_print_can_be_taken(page, chain):
    page.open(chain)
    page.search("item 70")
    listed = pd.read_csv(page.download("This list as CSV", "Forecast-list.csv"), dtype={"store": str})
    assert listed["store"].tolist()[:5] == [*IDS[:4], "'=1+1"] and len(listed) == 85
    assert listed.loc[0, ["Recent", "Forecast"]].tolist() == pytest.approx([99, 101])
    steps = pd.read_csv(page.download("All its steps as CSV", "Forecast-steps.csv"))
    assert steps["predictions"].tolist() == np.repeat(101 + 3 * np.arange(85), 5).tolist()
    one = pd.read_csv(page.download("CSV", "Forecast-store-007-Item-70-units.csv"), dtype={"store": str})
    assert one.loc[4, ["store", "day", "0.9"]].tolist() == ["007", "2024-04-14", 101.4]

    page.value(
        "draws = Plotly.toImage, Plotly.toImage = (...given) => draws(window.drawn = given[0], given[1]), 0"
    )
    assert imread(page.download("Picture", "Forecast-store-007-Item-70-units.png")).shape[:2] == (900, 1650)
    assert page.value("drawn.layout.title.text") == "store 007 · Item 70 · units: forecast"

    page.command("Emulation.setEmulatedMedia", media="print")
    page.value("dispatchEvent(new Event('beforeprint'))")
    assert not page.find("#list").is_displayed() and not page.find("#save-series").is_displayed()
    chart, below = page.find("#chart .main-svg").rect, page.find("#steps").rect
    assert chart["width"] <= 700 and chart["y"] + chart["height"] <= below["y"]


def test_a_phone_shows_every_column_and_zooms_by_buttons_but_not_by_a_swipe(page, chain):
    page.resize(390, 760)
    page.open(chain)
    assert page.sticks_out() == [0, 0, 0]
    page.find("#rows tr:nth-child(2)").click()
    box, before = page.value("document.querySelector('.nsewdrag').getBoundingClientRect()"), page.span()
    assert box["height"] > 250 and box["width"] > 300 and 0 < box["top"] < box["bottom"] < 760

    page.find("#zoom-in").click()
    first, last = page.span()
    assert last - first < 0.6 * (before[1] - before[0]) and last > DAYS[-1]
    page.find("#earlier").click()
    assert page.span()[1] < DAYS[-1]
    for _ in range(2):
        page.find("#zoom-out").click()
    assert page.span()[0] < DAYS[0] < DAYS[-1] < page.span()[1]

    page.press("Latest")
    box = page.value("document.querySelector('.nsewdrag').getBoundingClientRect()")
    for kind, along in (("touchStart", 40), ("touchMove", 100), ("touchMove", 160), ("touchEnd", None)):
        points = [] if along is None else [{"x": box["left"] + along, "y": box["top"] + along}]
        page.command("Input.dispatchTouchEvent", type=kind, touchPoints=points)
    assert page.span().equals(before)


def test_a_forecast_reads_as_a_rounded_table_with_totals_and_named_days(page):
    df, name = table({"shop": 200 + np.arange(100.0) % 2 * 150}), "<i>price</i> %{y} &amp;"
    forecast = LastValue().predict_df(df, prediction_length=7).assign(mean=360.04, baseline=330.0)
    forecast = forecast.assign(**{f"effect_{name}": 20.0}, effect_promotion=-6.191e-8, holiday_name=None)
    forecast.loc[1, "holiday_name"] = "<b>Eid</b>"
    page.show(forecast, df)
    assert page.find("#dates").text == "Wed 10 Apr 2024 to Tue 16 Apr 2024"
    head, total, week, _, holiday, *_ = page.steps()
    assert head == ["Date", "Median", "80% band", "Mean", "Effects"]
    assert holiday == ["Thu 11 Apr 2024\n<b>Eid</b>", "350", "350 to 350", "360", f"{name} +20"]
    assert (total[0], total[3]) == ("Total, 7 steps", "2,520")
    assert (week[0], week[3]) == ("Week of Mon 8 Apr 2024, 5 steps", "1,800")
    assert {"Median", "Band", "Mean", "Baseline"} == set(page.texts("dt"))
    assert [text for text in page.texts(".legendtext") if "effect" in text] == [f"effect of {name}"]
    assert page.hover("2024-04-09") == ["actual: 350"]  # the day before the forecast
    assert page.hover("2024-04-11")[:2] == ["&#60;b&#62;Eid&#60;/b&#62;", "median: 350"]
    assert "promotion" not in page.find("body").text

    page.resize(800, 800)  # too narrow for the column of effects, but with a mouse
    eventually(lambda: [f"Effects: {name} +20"] in page.steps())
    before = page.span()
    page.drag(160, 0)
    assert page.span()[0] > before[0]


def test_the_change_of_spare_parts_sets_like_against_like(page):
    rates = np.linspace(0.15, 0.45, 12)
    df = table({f"part {at}": np.random.default_rng(at).random(100) < rate for at, rate in enumerate(rates)})
    df["target"] *= 2.0
    forecast = LastValue().predict_df(df, prediction_length=60).assign(predictions=0.0)
    for level in np.arange(1, 10) / 10:
        forecast[str(level)] = 2.0 * (level > 1 - rates.repeat(60))
    page.show(forecast, df)
    changes = page.value("data.columns[2].values")
    assert abs(np.mean(changes)) < 0.1 and min(changes) > -0.5
    page.show(forecast[["item_id", "timestamp", "target_name", "predictions"]], df)
    assert page.column(3).count("0%") >= 10  # with only medians, they are set against medians


def test_a_backtest_shows_its_losers_one_median_a_day_and_its_error_by_step(page, tmp_path):
    steps = np.arange(100.0)
    df = table({"rising": steps, "weekly": steps % 7 * 10 + steps / 10})
    result = fx.backtest(df, LastValue(), prediction_length=3, windows=2)
    result.plot(tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert "it is lower in 1 of 2 series" in page.find("#summary").text
    assert page.column(0) == ["weekly", "rising"]
    page.find("#marked").click()
    assert page.column(0) == ["weekly"]
    assert page.trace("Seasonal Naive")["y"] == pytest.approx(df["target"][187:190].tolist())
    for day, median in (("2024-04-06", "29.3"), ("2024-04-07", "59.6")):  # on each side of the windows' edge
        assert [line for line in page.hover(day) if "median" in line] == [f"median: {median}"]
    ours, naive = page.value("byId('step-chart').data")
    assert ours["x"] == [1, 2, 3] and ours["y"] == pytest.approx(result.by_step["CRPS"].tolist(), rel=1e-5)
    assert naive["y"] == pytest.approx(result.by_step["naive_CRPS"].tolist(), rel=1e-5)


def test_a_comparison_shows_its_models_and_where_each_loses(page, tmp_path):
    def weekly(history, future, steps):
        week_before = history.assign(timestamp=history["timestamp"] + pd.Timedelta(days=7))
        return future.merge(week_before).rename(columns={"target": "predictions"})

    steps = np.arange(100.0)
    df = table({"rising": steps, "weekly": steps % 7 * 10 + steps / 10})
    result = fx.backtest(df, {"last": LastValue(), "<b>mine": weekly}, prediction_length=3, windows=2)
    result.plot(tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert page.texts("#model-scores td:first-child") == ["last", "<b>mine", "Seasonal Naive", "Last value"]
    assert page.column(0) == ["weekly", "rising"]
    marked = page.value("[...byId('rows').rows].map(row => row.querySelector('.marked').cellIndex)")
    assert marked == [1, 2]
    assert page.trace("&#60;b&#62;mine")["y"] == pytest.approx(df["target"][187:190].tolist())
    assert "<b>mine" in page.steps()[0]
    errors = page.value("byId('step-chart').data")[2]["y"]
    assert errors == pytest.approx(result.by_step["CRPS"][3:].tolist(), rel=1e-5)
    lines = result.plot(tmp_path / "figure.png").axes[0].lines
    assert "<b>mine" in [line.get_label() for line in lines]


def test_anomalies_are_listed_by_size_and_lead_to_their_points(page, pipe, tmp_path, monkeypatch):
    values = np.random.default_rng(0).uniform(9, 11, 100)
    spikes = 4 * (DAYS == "2024-03-28") + 20 * (DAYS == "2024-04-05")
    table({"calm": values, "spiky": values + spikes}).to_csv(tmp_path / "in.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    line = "anomalies in.csv --last 20 --step 16 --only-anomalies -o out.csv --plot report.html"
    assert main(line.split()) == 0
    found = pd.read_csv("out.csv")
    assert found[["item_id", "timestamp"]].to_numpy().tolist() == [
        ["spiky", "2024-03-28"],
        ["spiky", "2024-04-05"],
    ]
    page.open(tmp_path / "report.html")
    assert (page.column(0), page.column(1)) == (["spiky", "calm"], ["2", "0"])
    assert page.trace("anomaly")["x"] == ["2024-03-28", "2024-04-05"]
    _, (day, value, expected, score), smaller = page.steps()
    assert (day, smaller[0]) == ("Fri 5 Apr 2024", "Thu 28 Mar 2024")
    shown = [float(text) for text in (value, *expected.split(" to "), score)]
    assert shown == pytest.approx(found.loc[1, ["actual", "lower", "upper", "score"]].tolist(), abs=0.06)
    flagged = ["anomaly" in str(page.hover(f"2024-04-0{day}")) for day in (4, 5, 6)]
    assert flagged == [False, True, False]
    before = page.span()
    page.find("#steps tbody tr").click()
    assert page.texts(".annotation-text") == [f"{day}: {value}"] and page.span()[0] > before[0]


def test_a_hierarchy_is_drilled_down_and_up(page):
    history, forecast = history_and_forecast()
    page.show(forecast, history)
    assert page.find("#name").text == "Total · target"
    assert page.trace("history")["y"] == [31] * 7 + [63] * 21
    page.press("region")
    assert page.column(0) == ["North", "South"]
    assert page.texts("#parent td")[:2] == ["Total", "63"]
    assert page.texts("#drill button") == ["Total", "region/store", "series"]
    page.press("region/store")
    assert (page.column(0), page.column(1)) == (["North · A", "North · B"], ["3", "12"])
    assert page.texts("#parent td")[:2] == ["North", "15"] and page.is_in_view("#parent")
    page.browser.back()
    eventually(lambda: page.column(0) == ["North", "South"])
    page.browser.forward()
    eventually(lambda: page.column(0) == ["North · A", "North · B"])
    page.press("series")
    assert page.column(0) == ["i0 · North · A · food", "i1 · North · A · toys"]
    page.press("food")
    assert (page.find("#name").text, page.trace("history")["y"][0]) == ("food · target", 1 + 4 + 16)


@pytest.mark.parametrize("route", ["command", "python"])
def test_a_regions_history_has_its_closed_store_and_its_late_one(page, route, tmp_path, monkeypatch):
    df = table({"open": 10.0, "closed": 5.0, "late": 2.0, "south": 100.0})
    df["region"] = np.where(df["item_id"] == "south", "South", "North")
    df.loc[(df["item_id"] == "closed") & (df["timestamp"] >= DAYS[50]), "target"] = np.nan
    df = df[(df["item_id"] != "late") | (df["timestamp"] < DAYS[98])]
    if route == "command":
        df.to_csv(tmp_path / "in.csv", index=False)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: LastValue())
        line = "forecast in.csv --horizon 3 --hierarchy region -o out.csv --plot report.html"
        assert main(line.split()) == 0
        page.open(tmp_path / "report.html")
    else:
        with pytest.warns(UserWarning, match="closed"):
            page.show(LastValue().predict_df(df, prediction_length=3, hierarchy=["region"]), df)
    assert page.trace("history")["y"] == [117] * 10 + [112] * 50
    page.press("region")
    assert page.trace("history")["y"] == [17] * 10 + [12] * 50
    assert "1 series that ended" in page.find("#ended").text
    page.find("#rows tr:nth-child(2)").click()
    assert page.find("#ended").text == ""


def test_a_year_that_has_begun_stands_on_what_is_booked(page):
    months = pd.date_range("2021-04-01", "2024-09-01", freq="MS")
    df = pd.DataFrame({"month": months, "revenue": 100.0})
    totals = {"prediction_length": 9, "aggregation": "sum", "aggregation_freq": "YS-APR"}
    forecast = LastValue().predict_df(df, **totals)
    page.show(forecast, df)
    assert page.trace("history")["y"] == [1200] * 3
    assert page.trace("booked")["error_y"]["array"] == [600]
    assert page.trace("median")["y"] == pytest.approx([1200, 300], rel=0.01)
    assert page.texts(".annotation-text") == ["partial,plus booked", "partial"]
    *_, rest, whole, next_year = page.steps()
    assert (rest[0], next_year[0]) == ("Oct 2024\npartial: 6 steps", "Apr 2025\npartial: 3 steps")
    assert whole[0].startswith("With the 600 booked before it: 1,200")

    df.loc[len(df) - 2, "revenue"] = np.nan  # what was booked is then unknown
    page.show(forecast, df)
    assert page.trace("booked") is None and page.texts(".annotation-text") == ["partial", "partial"]


def test_overlapping_windows_have_their_effects_apart_and_their_labels_above(page, tmp_path):
    result = fx.backtest(
        table({"shop": np.arange(100.0)}), LastValue(), prediction_length=3, windows=2, step=1
    )
    result.forecasts[["baseline", "effect_price", "effect_calendar"]] = [70.0, 20.0, 5.0]
    result.plot(tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert 25 <= page.heights("yaxis2")[1] < 30
    head, *rows = page.steps()
    assert [row[0] for row in rows[:5]] == [
        "Window from Sat 6 Apr 2024, 3 steps",
        *("Sat 6 Apr 2024", "Sun 7 Apr 2024", "Mon 8 Apr 2024"),
        "Window from Sun 7 Apr 2024, 3 steps",
    ]
    assert [float(row[head.index("Seasonal Naive")]) for row in rows[:4]] == [89 + 90 + 91, 89, 90, 91]


def test_a_sum_is_right_to_its_last_digit_or_marked_as_rough(page):
    df = table({"shop": 1_234_567.0 + 500_000 * (np.arange(100) % 2)})
    forecast = LastValue().predict_df(df, prediction_length=7)
    means = 1_234_567.1 + 98_765.4 * np.arange(7)
    page.show(forecast.assign(mean=means), df)
    assert page.steps()[1][3] == f"{means.sum():,.0f}"
    assert page.value("data.columns[1].values") == [pytest.approx(means.mean(), abs=0.01)]
    page.show(forecast, df)
    assert page.steps()[1][3].startswith("≈ ")


def test_the_score_of_monthly_steps_has_its_own_title_and_names_months(page, tmp_path):
    df = pd.DataFrame({"month": pd.date_range("2018-01-01", periods=27, freq="MS"), "sales": np.arange(27.0)})
    fx.score(LastValue().predict_df(df[:24], prediction_length=3), df).plot(tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert page.browser.title == "Falcon-X forecast against actuals"
    assert page.find("#dates").text == "Jan 2020 to Mar 2020"
    assert [row[0] for row in page.steps()[2:]] == ["Jan 2020", "Feb 2020", "Mar 2020"]

"""The HTML report, as headless Chromium shows it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from browsing import Page, eventually, webdriver
from hierarchy_table import history_and_forecast
from matplotlib.image import imread
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main

DAYS = pd.date_range("2024-01-01", periods=100)
IDS = ["007", "</script><b>bold</b>", "<!-- /* js */ &amp;", "Łódź café", "=1+1"]
CHART = "document.getElementById('chart')"


@pytest.fixture
def page(tmp_path):
    yield (page := Report(tmp_path))
    # A script error shows here, and so does any request, which the page's own policy refuses.
    assert page.errors() == []


class Report(Page):
    def open(self, path):
        """Always at one address, for which the browser keeps Plotly compiled."""
        self.browser.get(shutil.copy(path, self.downloads.parent / "shown.html").as_uri())

    def show(self, *tables):
        fx.plot_forecast(*tables, path=self.downloads / "report.html")
        self.open(self.downloads / "report.html")

    def column(self, number):
        return self.texts(f"#rows td:nth-child({number + 1})")

    def steps(self):
        return self.value("[...byId('steps').rows].map(row => [...row.cells].map(cell => cell.innerText))")

    def trace(self, name):
        return self.value(f"{CHART}.data.find(trace => trace.name == '{name}')")

    def span(self):
        return pd.to_datetime(self.value(f"{CHART}.layout.xaxis.range"), format="mixed")

    def search(self, text):
        self.find("#search").send_keys(webdriver.Keys.CONTROL, "a", webdriver.Keys.NULL, text)
        return self.column(0)

    def hover(self, day):
        """The lines that appear with the mouse over that day."""
        box, (first, last) = (
            self.value("document.querySelector('.nsewdrag').getBoundingClientRect()"),
            self.span(),
        )
        x = box["left"] + box["width"] * ((pd.Timestamp(day) - first) / (last - first))
        self.command("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=box["top"] + 20)
        title = f"{pd.Timestamp(day):%A} {pd.Timestamp(day).day} {pd.Timestamp(day):%B %Y}"
        eventually(lambda: self.texts(".hoverlayer .legendtitletext") == [title])
        texts = "[...document.querySelectorAll('.hoverlayer .legendtext')]"
        return self.value(f"{texts}.flatMap(text => text.dataset.unformatted.split('<br>'))")

    def sticks_out(self):
        """The widths by which the page, the list and the table of steps overflow."""
        boxes = "[document.documentElement, byId('scroller'), byId('steps').parentElement]"
        return self.value(f"{boxes}.map(box => box.scrollWidth - box.clientWidth)")


def table(values):
    parts = [
        pd.DataFrame({"item_id": name, "timestamp": DAYS, "target": own}) for name, own in values.items()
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


def test_a_phone_shows_every_column_and_a_swipe_does_not_zoom(page, chain):
    page.resize(390, 760)
    page.open(chain)
    assert page.sticks_out() == [0, 0, 0]
    page.find("#rows tr:nth-child(2)").click()
    box, before = page.value("document.querySelector('.nsewdrag').getBoundingClientRect()"), page.span()
    assert box["height"] > 250 and box["width"] > 300 and 0 < box["top"] < box["bottom"] < 760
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
    head, total, _, holiday, *others = page.steps()
    assert head == ["Date", "Median", "80% band", "Mean", "Effects"]
    assert holiday == ["Thu 11 Apr 2024\n<b>Eid</b>", "350", "350 to 350", "360", f"{name} +20"]
    assert (total[0], total[3]) == ("Total, 7 steps", "2,520")
    assert (others[3][0], others[3][3]) == ("Week of Mon 8 Apr 2024, 5 steps", "1,800")
    assert {"Median", "Band", "Mean", "Baseline"} == set(page.texts("dt"))
    assert [text for text in page.texts(".legendtext") if "effect" in text] == [f"effect of {name}"]
    assert page.hover("2024-04-09") == ["actual: 350"]  # the day before the forecast
    assert page.hover("2024-04-11")[:2] == ["&#60;b&#62;Eid&#60;/b&#62;", "median: 350"]
    assert "promotion" not in page.find("body").text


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
    assert page.texts("#drill button") == ["Total", "region/store", "series"]
    page.press("region/store")
    assert (page.column(0), page.column(1)) == (["North · A", "North · B"], ["3", "12"])
    page.press("series")
    assert page.column(0) == ["i0 · North · A · food", "i1 · North · A · toys"]
    page.press("food")
    assert (page.find("#name").text, page.trace("history")["y"][0]) == ("food · target", 1 + 4 + 16)

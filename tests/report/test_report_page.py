"""The HTML report, as headless Chromium shows it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main

webdriver = pytest.importorskip("selenium.webdriver")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs Chromium and its driver")

DAYS = pd.date_range("2024-01-01", periods=100)
IDS = ["007", "</script><b>bold</b>", "<!-- /* js */ &amp;", "Łódź café", "=1+1"]


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    # Containers run as root, where Chromium's sandbox cannot start. No host name resolves.
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(f"--{flag}")
    options.add_argument("--window-size=1400,800")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.fixture
def page(browser):
    yield Page(browser)
    # A script error shows here, and so does any request, which the page's own policy refuses.
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, path):
        self.browser.get(path.as_uri())

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def column(self, number):
        return self.value(
            f"[...document.querySelectorAll('tbody tr')].map(r => r.cells[{number}].textContent)"
        )

    def trace(self, name):
        return self.value(f"document.getElementById('chart').data.find(trace => trace.name == '{name}')")

    def span(self):
        return pd.to_datetime(
            self.value("document.getElementById('chart').layout.xaxis.range"), format="mixed"
        )


def table(values):
    parts = [
        pd.DataFrame({"item_id": name, "timestamp": DAYS, "target": own}) for name, own in values.items()
    ]
    return pd.concat(parts, ignore_index=True)


def test_many_forecasts_can_be_searched_sorted_and_zoomed(page, tmp_path):
    names = [*IDS, *(f"shop {number}" for number in range(300))]
    df = table({name: np.arange(100.0) + number for number, name in enumerate(names)})
    fx.plot_forecast(LastValue().predict_df(df, prediction_length=5), df, path=tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert page.column(0)[:5] == IDS and page.value("document.querySelector('tbody b')") is None
    page.find("tbody tr:nth-child(2)").click()
    assert page.find("#name").text == f"{IDS[1]} · target"
    assert (page.trace("median")["x"][0], page.trace("median")["y"]) == ("2024-04-10", [100] * 5)

    page.find("th:nth-child(3)").click()
    assert page.column(0)[:2] == ["shop 299", "shop 298"]
    page.find("#search").send_keys("CAFE")
    assert (page.column(0), page.find("#count").text) == (["Łódź café"], "1 of 305")
    page.find("#search").send_keys(webdriver.Keys.BACKSPACE * 4, "shop 29", webdriver.Keys.DOWN)
    assert page.find("#name").text == "shop 298 · target"

    before = page.span()
    drag = webdriver.ActionChains(page.browser, duration=20).click_and_hold(page.find(".nsewdrag"))
    drag.move_by_offset(80, 0).move_by_offset(80, 0).release().perform()
    assert before[0] < page.span()[0] < page.span()[1] < before[1]
    page.find("#all").click()
    assert page.span()[0] <= DAYS[0] < before[0]


def test_a_backtest_shows_which_series_lose_to_seasonal_naive(page, tmp_path):
    steps = np.arange(100.0)
    df = table({"rising": steps, "weekly": steps % 7 * 10 + steps / 10})
    fx.backtest(df, LastValue(), prediction_length=3, windows=2).plot(tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert "it is lower in 1 of 2 series" in page.find("#summary").text
    assert page.column(0) == ["weekly", "rising"]
    page.find("#marked").click()
    assert page.column(0) == ["weekly"]
    assert page.trace("Seasonal Naive")["y"] == pytest.approx(df["target"][187:190].tolist())


def test_anomalies_are_marked(page, pipe, tmp_path, monkeypatch):
    values = np.random.default_rng(0).uniform(9, 11, 100)
    table({"calm": values, "spiky": values + 20 * (DAYS == "2024-04-05")}).to_csv(
        tmp_path / "in.csv", index=False
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    line = "anomalies in.csv --last 20 --step 16 --only-anomalies -o out.csv --plot report.html"
    assert main(line.split()) == 0
    assert pd.read_csv("out.csv")[["item_id", "timestamp"]].to_numpy().tolist() == [["spiky", "2024-04-05"]]
    page.open(tmp_path / "report.html")
    assert (page.column(0), page.column(1)) == (["spiky", "calm"], ["1", "0"])
    assert page.trace("anomaly")["x"] == ["2024-04-05"]


def test_a_covariates_name_stays_text_in_the_legend(page, tmp_path):
    name = "<i>price</i> %{y} &amp;"
    forecast = LastValue().predict_df(table({"shop": 5.0}), prediction_length=2)
    fx.plot_forecast(forecast.assign(baseline=4.0, **{f"effect_{name}": 1.0}), path=tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    legend = page.value("[...document.querySelectorAll('.legendtext')].map(text => text.textContent)")
    assert f"effect of {name}" in legend and "baseline" in legend

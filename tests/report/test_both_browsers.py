"""The report's zoom, link, history and downloads, which depend most on the browser."""

import numpy as np
import pandas as pd
import pytest
from browsing import eventually
from hierarchy_table import history_and_forecast
from matplotlib.image import imread
from report_view import Report


@pytest.fixture(params=["chromium", "firefox"])
def page(request, tmp_path):
    """The report of a hierarchy whose first day is far above the rest."""
    history, forecast = history_and_forecast()
    history["target"] *= np.where(history["timestamp"] == history["timestamp"].min(), 100, 1)
    page = Report(tmp_path, firefox=request.param == "firefox")
    page.show(forecast, history)
    return page


def test_zoom_links_back_and_downloads(page):
    assert page.heights()[1] > 3000
    page.drag(300, 0)  # dates alone: the axis then fits them
    eventually(lambda: page.heights()[1] < 100)
    dates, heights = page.span(), page.heights()
    page.follow_link("range=")
    assert page.span().equals(dates) and page.heights() == pytest.approx(heights)

    page.drag(160, -80)  # a box
    eventually(lambda: page.heights()[0] > heights[0])
    dates, heights = page.span(), page.heights()
    page.follow_link("heights=")
    assert page.span().equals(dates) and page.heights() == pytest.approx(heights)

    page.press("region")
    assert page.column(0) == ["North", "South"] and page.heights()[1] > 1000
    listed = pd.read_csv(page.download("This list as CSV", "Forecast-list.csv"))
    assert listed[["region", "Forecast"]].to_numpy().tolist() == [["North", 15], ["South", 48]]
    assert pd.read_csv(page.download("CSV", "Forecast-North-target.csv"))["mean"].tolist() == [15] * 7
    assert imread(page.download("Picture", "Forecast-North-target.png")).shape[:2] == (900, 1650)

    page.browser.back()
    eventually(lambda: page.texts("#name") == ["Total · target"])
    eventually(lambda: page.heights() == pytest.approx(heights))

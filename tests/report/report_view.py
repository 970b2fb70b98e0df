"""A report in a browser, and what tests read from it."""

import shutil

import pandas as pd
from browsing import Page, eventually, webdriver

import falcon_x_hf as fx

CHART = "document.getElementById('chart')"


class Report(Page):
    def open(self, path):
        """Always at one address, for which the browser keeps Plotly compiled."""
        self.browser.get(shutil.copy(path, self.folder.parent / "shown.html").as_uri())

    def show(self, *tables):
        fx.plot_forecast(*tables, path=self.folder / "report.html")
        self.open(self.folder / "report.html")

    def column(self, number):
        return self.texts(f"#rows td:nth-child({number + 1})")

    def steps(self):
        return self.value("[...byId('steps').rows].map(row => [...row.cells].map(cell => cell.innerText))")

    def trace(self, name):
        return self.value(f"{CHART}.data.find(trace => trace.name == '{name}')")

    def span(self):
        return pd.to_datetime(self.value(f"{CHART}.layout.xaxis.range"), format="mixed")

    def heights(self, axis="yaxis"):
        return self.value(f"{CHART}.layout.{axis}.range")

    def drag(self, across, down):
        """Drag over the chart, from a little left of its middle."""
        area = self.find(".nsewdrag")
        actions = webdriver.ActionChains(self.browser, duration=20)
        actions.move_to_element_with_offset(area, -100, 0).click_and_hold()
        for _ in range(2):
            actions.move_by_offset(across // 2, down // 2)
        actions.release().perform()

    def follow_link(self, part):
        """Open the address afresh, as someone else would, once it holds `part`."""
        eventually(lambda: part in self.browser.current_url)
        address = self.browser.current_url
        self.browser.get("about:blank")
        self.browser.get(address)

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

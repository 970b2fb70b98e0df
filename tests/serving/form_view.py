"""The page of `falcon-x serve` in a browser, and what tests do on it."""

import pandas as pd
from browsing import Page, eventually, webdriver
from selenium.webdriver.support.select import Select


class Form(Page):
    def open(self, address):
        self.browser.get(address)
        eventually(self.find("#file").is_enabled)

    def settle(self):
        """Wait until no request is under way."""
        eventually(lambda: self.texts("[role=status]") == ["", ""])

    def give(self, table, name="sales.csv", field="file"):
        """Choose a file with the given table or text, and wait until it is read."""
        path = self.folder / name
        path.write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
        self.value(f"document.getElementById('{field}-name').textContent = ''")
        self.find(f"#{field}").send_keys(str(path))
        eventually(lambda: self.texts(f"#{field}-name") == [name])
        self.settle()
        return path

    def act(self, label):
        self.press(label)
        self.settle()

    def answer(self, title):
        self.browser.find_element("xpath", f"//*[@id='problem']//button[b='{title}']").click()
        self.settle()

    def type(self, option, text):
        keys = webdriver.Keys
        self.find(f"[name={option}]").send_keys(keys.CONTROL, "a", keys.NULL, text, keys.TAB)

    def select(self, selector, label):
        Select(self.find(selector)).select_by_visible_text(label)

    def roles(self):
        return self.value("[...document.querySelectorAll('#columns select')].map(select => select.value)")

    def field(self, option):
        return self.find(f"[name={option}]").get_attribute("value")

    def table(self):
        return pd.read_csv(self.download("Download the table", "forecast.csv"), dtype={"shop": str})

"""One headless Chromium for all tests of pages. No host name resolves in it."""

import atexit
import functools
import os
import shutil
import time

import pytest

webdriver = pytest.importorskip("selenium.webdriver")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FLAGS = (
    *("headless", "disable-gpu", "disable-quic", "disable-dev-shm-usage", "no-first-run", "disable-sync"),
    *("disable-background-networking", "disable-component-update"),
    "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),  # the sandbox cannot start as root
)


@functools.cache
def _browser():
    if not (CHROMIUM and DRIVER):
        pytest.skip("needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in FLAGS:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
    atexit.register(driver.quit)
    return driver


def eventually(check):
    """The first true result of `check`."""
    deadline = time.monotonic() + 30
    while not (result := check()):
        assert time.monotonic() < deadline, "The page never got there."
        time.sleep(0.03)
    return result


class Page:
    def __init__(self, downloads):
        self.browser, self.downloads = _browser(), downloads
        self.command("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(downloads))
        self.command("Emulation.setTimezoneOverride", timezoneId="America/Los_Angeles")  # must move no date
        self.command("Emulation.setEmulatedMedia", media="")
        self.resize(1280, 800)
        self.errors()

    def command(self, name, **arguments):
        return self.browser.execute_cdp_cmd(name, arguments)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self.command("Emulation.setDeviceMetricsOverride", **size)

    def errors(self):
        """Script errors and refused requests since the last call."""
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(each => each.textContent)")

    def press(self, label):
        self.browser.find_element(
            "xpath", f"//*[self::button or self::a][normalize-space()='{label}']"
        ).click()

    def download(self, label, name):
        self.press(label)
        eventually((self.downloads / name).exists)
        return self.downloads / name

"""One headless Chromium, and one Firefox, for all tests of pages. No host name resolves in them."""

import atexit
import functools
import os
import shutil
import tempfile
import time
from pathlib import Path

import pytest

webdriver = pytest.importorskip("selenium.webdriver")
CHROMIUM_FLAGS = (
    *("headless", "disable-gpu", "disable-quic", "disable-dev-shm-usage", "no-first-run", "disable-sync"),
    *("disable-background-networking", "disable-component-update"),
    "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
FIREFOX_PREFERENCES = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
}


@functools.cache
def _chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in CHROMIUM_FLAGS:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # the sandbox cannot start as root
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    atexit.register(browser.quit)
    return browser


@functools.cache
def _firefox():
    """The browser, and the folder of its downloads, which is fixed at its start."""
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    driver = shutil.which("geckodriver")
    if not (program and driver):
        pytest.skip("needs Firefox and geckodriver")
    downloads = tempfile.mkdtemp(prefix="downloads-")
    atexit.register(shutil.rmtree, downloads)
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    for argument in ("-headless", "--width=1280", "--height=900"):
        options.add_argument(argument)
    for name, value in (FIREFOX_PREFERENCES | {"browser.download.dir": downloads}).items():
        options.set_preference(name, value)
    browser = webdriver.Firefox(options, webdriver.FirefoxService(driver))
    atexit.register(browser.quit)
    return browser, Path(downloads)


def eventually(check):
    """The first true result of `check`."""
    deadline = time.monotonic() + 30
    while not (result := check()):
        assert time.monotonic() < deadline, "The page never got there."
        time.sleep(0.03)
    return result


class Page:
    """A tab whose files are in `folder`. Only Chromium takes `command`, `resize` and `errors`."""

    def __init__(self, folder, firefox=False):
        self.folder = folder
        if firefox:
            self.browser, self.downloads = _firefox()
            return
        self.browser = _chromium()
        self.downloads = folder / "downloads"
        self.downloads.mkdir()
        self.browser.switch_to.default_content()
        self.command("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))
        self.command("Emulation.setTimezoneOverride", timezoneId="America/Los_Angeles")  # must move no date
        self.command("Emulation.setEmulatedMedia", media="")
        self.resize(1280, 800)
        self.errors()

    def command(self, name, **arguments):
        return self.browser.execute_cdp_cmd(name, arguments)

    def resize(self, width, height):
        """A width under 500 is a phone, with a touch screen."""
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self.command("Emulation.setDeviceMetricsOverride", **size)
        self.command("Emulation.setTouchEmulationEnabled", enabled=width < 500)

    def errors(self):
        """Script errors and refused requests since the last call."""
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(each => each.textContent)")

    def is_in_view(self, selector):
        """Whether the middle of the element can be seen, without scrolling and with nothing over it."""
        script = """const { x, y, width, height } = arguments[0].getBoundingClientRect();
            return arguments[0].contains(document.elementFromPoint(x + width / 2, y + height / 2));"""
        return self.browser.execute_script(script, self.find(selector))

    def press(self, label):
        self.browser.find_element(
            "xpath", f"//*[self::button or self::a][normalize-space()='{label}']"
        ).click()

    def download(self, label, name):
        """Press a button, and move the file that it gives into `folder`."""
        self.press(label)
        path = self.downloads / name
        # Firefox makes an empty file first, and fills another beside it.
        eventually(lambda: path.exists() and path.stat().st_size and not any(self.downloads.glob("*.part")))
        return Path(shutil.move(path, self.folder / name))

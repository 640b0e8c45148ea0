import os

import pytest
from selenium import webdriver

from tests.support.tools import tool


class Browser(webdriver.Chrome):
    def count(self, selector):
        return len(self.find_elements("css selector", selector))

    def texts(self, selector):
        """Read in one step, since the page redraws itself every second."""
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.execute_script(script, selector)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def use_width(self, width, height=844):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 800}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def assert_sound(self):
        assert self.get_log("browser") == []
        assert "NaN" not in self.page_source and "undefined" not in self.page_source


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    quiet = [
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-quic",
        "no-first-run",
    ]
    for flag in ["headless", "disable-gpu", "window-size=1280,960", *quiet, *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    with Browser(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        yield driver

"""The page, open in a browser."""

from support import wait_for

HOSTILE = "<img src=x onerror=\"document.title='run'\">"


class Tab:
    def __init__(self, browser, link, width=1280, height=800):
        self.browser = browser
        self.resize(width, height)
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(link)
        wait_for(lambda: "load" in self["#vitals"].text, 60)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def assert_sound(self):
        """No name has become markup, no script has failed, and nothing is too wide."""
        assert not self.all("img:not(.music > img)") and self.browser.title == "pyonmf"
        assert not self.browser.get_log("browser")
        overflow = "const e = document.documentElement; return e.scrollWidth - e.clientWidth"
        assert not self.browser.execute_script(overflow)

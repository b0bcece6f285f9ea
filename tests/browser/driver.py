"""A browser tab, worked as a user would."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.browser.protocol import decoded

_IDLE = """() => new Promise((resolve) => {
  let calm = 0;
  const timer = setInterval(() => {
    const running = document.querySelector("[data-testid=stApp]")?.dataset.testScriptState !== "notRunning";
    const drawing = [...document.querySelectorAll(".dtr-chart")].some((chart) => chart.ariaBusy !== "false");
    const shown = document.querySelector("h1, [data-testid=stAlert]");
    calm = running || drawing || !shown || document.querySelector(".waiting, [data-testid=stSkeleton]") ? 0 : calm + 1;
    if (calm > 6) resolve(!clearInterval(timer));
  }, 50);
})"""


class Tab:
    def __init__(self, context):
        self.page, self.faults = context.new_page(), []
        self.page.set_default_timeout(30_000)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        context.route(self._is_outside, self._block)
        self.page.on("websocket", lambda socket: self._is_outside(socket.url) and self.faults.append(socket.url))
        self.main = self.page.get_by_test_id("stMain")

    @staticmethod
    def _is_outside(url):
        return urlsplit(url).scheme in ("http", "https", "ws", "wss") and urlsplit(url).hostname != "127.0.0.1"

    def _block(self, route):
        # The mock sign-in provider's own pages ask for a style sheet. It is blocked too, but is not our fault.
        if "/oauth2/" not in route.request.frame.url:
            self.faults.append(route.request.url)
        route.abort()

    def open(self, url):
        self.page.goto(url)
        return self.idle() if url.startswith("http") else self

    def idle(self):
        self.page.wait_for_function(_IDLE)
        return self

    def go(self, title):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=re.compile(f"^{title}$")).last.click()
        return self.idle()

    def click(self, name, within=None, role="button"):
        (within or self.page).get_by_role(role, name=name).first.click()
        return self.idle()

    def press(self, text, within=None):
        """For controls whose own text is the target: expanders, tabs, segments and toggles."""
        (within or self.main).get_by_text(text, exact=True).first.click()
        return self.idle()

    def slide(self, label, key="ArrowRight"):
        self.page.get_by_role("slider", name=label).first.press(key)
        return self.idle()

    def fill(self, label, value, within=None):
        box = (within or self.main).get_by_role("spinbutton", name=label, exact=True).first
        box.fill(str(value))
        box.press("Enter")
        return self.idle()

    def choose(self, label, option, within=None):
        box = (within or self.page).get_by_role("combobox", name=label).first
        if box.input_value() == option:
            return self
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option, exact=True).click()
        return self.idle()

    def choose_many(self, label, options, within):
        widget = within.get_by_test_id("stMultiSelect").filter(has_text=label)
        widget.get_by_role("button", name="Clear all").click()
        self.idle()
        for option in options:
            widget.get_by_role("combobox").fill(option)
            self.page.get_by_role("option", name=option, exact=True).click()
        self.page.keyboard.press("Escape")
        return self.idle()

    def upload(self, label, name, content):
        uploader = self.main.get_by_test_id("stFileUploader").filter(has_text=label)
        with self.page.expect_response(lambda response: response.request.method == "PUT"):
            uploader.locator("input[type=file]").set_input_files(
                {"name": name, "mimeType": "text/plain", "buffer": content}
            )
        return self.idle()

    def download(self, name):
        with self.page.expect_download() as event:
            self.page.get_by_role("button", name=name).first.click()
        return Path(event.value.path()).read_bytes()

    def panel(self, name, chart="surface"):
        return self.page.locator(f'[data-chart="{chart}"] > [data-name="{name}"]')

    def heights(self, name):
        return decoded(self.panel(name).evaluate("panel => ({bdata: (panel.data[0].z ?? panel.data[0].y).bdata})"))

    def alt(self, chart):
        return self.page.locator(f'[data-chart="{chart}"]').get_attribute("aria-label")

    def says(self, text):
        expect(self.main).to_contain_text(text)
        return self

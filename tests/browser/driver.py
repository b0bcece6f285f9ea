"""A browser tab, worked as a user would."""

import re
import time
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

from pages.widgets.glossary import tab_label
from tests.browser.harness import PATIENCE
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
        self.page.set_default_timeout(PATIENCE * 1000)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", self._note)
        self.page.on("websocket", self._watch)
        self._awaiting_reply = False
        self.main = self.page.get_by_test_id("stMain")

    def _watch(self, socket):
        """The page looks calm between asking for a run and its start, so the socket tells when one is due."""

        def sent(frame):
            self._awaiting_reply |= BackMsg.FromString(frame).HasField("rerun_script")

        def received(frame):
            self._awaiting_reply &= not ForwardMsg.FromString(frame).HasField("script_finished")

        if self._is_outside(socket.url):
            self.faults.append(socket.url)
        socket.on("framesent", sent)
        socket.on("framereceived", received)

    @staticmethod
    def _is_outside(url):
        return urlsplit(url).scheme in ("http", "https", "ws", "wss") and urlsplit(url).hostname != "127.0.0.1"

    def _note(self, request):
        if self._is_outside(request.url):
            self.faults.append(request.url)

    def open(self, url):
        self.page.goto(url)
        return self.idle() if url.startswith("http") else self

    def idle(self):
        self.page.bring_to_front()  # A tab behind another has its timers slowed.
        answered = False
        deadline = time.monotonic() + PATIENCE
        while not answered:
            assert time.monotonic() < deadline, "The page never came to rest"
            self.page.wait_for_function(_IDLE)
            answered = not self._awaiting_reply
        return self

    def go(self, title):
        # On a narrow screen the last pages are folded into a list.
        if (more := self.page.get_by_test_id("stTopNavSection").filter(visible=True)).count() and self._is_folded(
            title
        ):
            more.first.click()
            self.page.get_by_test_id("stTopNavDropdownLink").filter(has_text=re.compile(f"^{title}$")).last.click()
        else:
            self.page.get_by_test_id("stTopNavLink").filter(has_text=re.compile(f"^{title}$")).last.click()
        return self.idle()

    def _is_folded(self, title):
        return not self.page.locator("header").get_by_role("link", name=title, exact=True).count()

    def click(self, name, within=None, role="button"):
        (within or self.page).get_by_role(role, name=name).first.click()
        return self.idle()

    def press(self, text, within=None):
        """For controls whose own text is the target: expanders, tabs, segments and toggles."""
        (within or self.main).get_by_text(tab_label(text), exact=True).first.click()
        return self.idle()

    def slide(self, label, key="ArrowRight"):
        self.page.get_by_role("slider", name=label).first.press(key)
        return self.idle()

    def fill(self, label, value, within=None):
        box = (within or self.main).get_by_role("textbox", name=label, exact=True).first
        box.fill(str(value))
        box.press("Enter")
        return self.idle()

    def _pick(self, box, option):
        """A list closes when the page scrolls under it, and a user would then open it again."""
        for attempts_left in (2, 1, 0):
            box.click()
            box.fill(option)
            try:
                return self.page.get_by_role("option", name=option, exact=True).click(
                    timeout=5000 if attempts_left else None
                )
            except PlaywrightTimeout:
                if not attempts_left:
                    raise
                box.fill("")

    def choose(self, label, option, within=None):
        box = (within or self.page).get_by_role("combobox", name=label).first
        if box.input_value() == option:
            return self
        box.scroll_into_view_if_needed()
        self.page.wait_for_timeout(150)
        self._pick(box, option)
        return self.idle()

    def choose_many(self, label, options, within=None, add=False):
        widget = (within or self.main).get_by_test_id("stMultiSelect").filter(has_text=label).first
        if (clear := widget.get_by_role("button", name="Clear all")).count() and not add:
            clear.click()
        for option in options:
            self.idle()._pick(widget.get_by_role("combobox"), option)
            self.page.keyboard.press("Escape")
        return self.idle()

    def upload(self, label, name, content):
        uploader = self.main.get_by_test_id("stFileUploader").filter(has_text=label)
        with self.page.expect_response(lambda response: response.request.method == "PUT"):
            uploader.locator("input[type=file]").set_input_files(
                {"name": name, "mimeType": "text/plain", "buffer": content}
            )
        return self.idle()

    def describe(self, outcome, treatment, columns, goal="Lower is better", randomised="No, it is routine care"):
        """The form's questions, in their order."""
        self.press(randomised).choose("Outcome column", outcome).press(goal).choose("Treatment column", treatment)
        return self.choose_many("Decide by", columns)

    def download(self, name):
        with self.page.expect_download() as event:
            self.page.get_by_role("button", name=name).first.click()
        return Path(event.value.path()).read_bytes()

    def panel(self, name, chart="surface"):
        return self.page.locator(f'[data-chart="{chart}"] > [data-name="{name}"]')

    def heights(self, name):
        if not self.panel(name).count():
            self.press(name)
        return decoded(self.panel(name).evaluate("panel => ({bdata: (panel.data[0].z ?? panel.data[0].y).bdata})"))

    def alt(self, chart):
        return self.page.locator(f'[data-chart="{chart}"]').get_attribute("aria-label")

    def says(self, text):
        expect(self.main).to_contain_text(text)
        return self

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.driver import Tab
from tests.browser.harness import CHROMIUM, Server, launch_chromium
from tests.support import require, shared

expect.set_options(timeout=60_000)


@pytest.fixture(scope="session")
def server():
    with Server(env={"DTR_DATA_DIR": str(shared("data"))}) as running:
        yield running
        assert "Traceback" not in running.log and "Unexpected" not in running.log, running.log


@pytest.fixture(scope="module")
def chromium():
    require(CHROMIUM, "Chromium is not installed")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def visit(chromium):
    """Opens an address as a new visitor. No test may end with a script error or a request that left the machine."""
    tabs = []

    def open_tab(url, **options):
        tabs.append(Tab(chromium.new_context(**{"viewport": {"width": 1366, "height": 900}, **options})))
        return tabs[-1].open(url)

    yield open_tab
    for tab in tabs:
        tab.page.context.close()
    assert [fault for tab in tabs for fault in tab.faults] == []

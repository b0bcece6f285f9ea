import os
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.driver import Tab
from tests.browser.harness import CHROMIUM, PATIENCE, RestartingServer, Server, launch_with_a_cache
from tests.browser.protocol import census
from tests.support import ROOT, require, shared

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="session")
def server():
    # With ASCII as the default encoding, any text that is read without naming one fails, as it can on Windows.
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with Server(env={"DTR_DATA_DIR": str(shared("data"))} | ascii_only) as running:
        yield running
        assert "Traceback" not in running.log and "Unexpected" not in running.log, running.log


@pytest.fixture(scope="session")
def restarting():
    if os.name == "nt":
        pytest.skip("It needs fork")
    with RestartingServer() as running:
        yield running


@pytest.fixture(scope="session")
def watched_server():
    script = ROOT / "tests" / "browser" / "watched_app.py"
    command = [sys.executable, "-m", "streamlit", "run", script, "--server.port={port}"]
    settings = (ROOT / ".streamlit" / "config.toml").read_text()
    with Server(command=command, env={"PYTHONPATH": str(ROOT)}, config=settings) as running:
        yield running


@pytest.fixture
def watched(watched_server):
    """With its counts at zero, and its visits and shared results gone. It never collects garbage of its own accord."""
    (watched_server.folder / "go on").unlink(missing_ok=True)
    watched_server.set_secrets(None)
    census(watched_server, "reset=1")
    return watched_server


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    require(CHROMIUM, "Chromium is not installed")
    with sync_playwright() as playwright:
        yield launch_with_a_cache(playwright, tmp_path_factory.mktemp("profile"))


@pytest.fixture
def visit(chromium):
    """Opens an address as a new visitor. No test may end with a script error or a request that left the machine."""
    tabs = []

    def open_tab(url, viewport=None, color_scheme="light", offline=False):
        tabs.append(tab := Tab(chromium))
        tab.page.set_viewport_size(viewport or {"width": 1366, "height": 900})
        tab.page.emulate_media(color_scheme=color_scheme)
        if offline:
            tab.page.on("request", lambda request: request.url.startswith("http") and tab.faults.append(request.url))
        return tab.open(url)

    yield open_tab
    for tab in tabs:
        tab.page.close()
    chromium.clear_cookies()
    assert [fault for tab in tabs for fault in tab.faults] == []

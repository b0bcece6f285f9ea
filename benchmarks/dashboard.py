"""What a slider move costs the server, and how soon the browser shows it."""

import contextlib
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

import dtr_core
from benchmarks.common import SIDEBAR_LABELS, data_environment, seconds, show
from dtr_core.analysis import Wording, bundled_analysis
from dtr_core.estimators import NORMALISED
from dtr_core.figures.plane import Plane
from dtr_core.figures.surfaces import surface_chart
from dtr_core.simulations.examples import EXAMPLES
from tests.browser.driver import Tab
from tests.browser.harness import Server, launch_chromium
from tests.browser.protocol import Visit

_PAGES = {
    "Answer": ("", ""),
    "Best rule, sensitivity open": ("best_rule", "&deeper=Sensitivity+to+tuning"),
    "Weights": ("weights", ""),
    "Effective sample size": ("sample_size", ""),
}
_WINDOW = {"width": 1440, "height": 900}
# Resolves with the milliseconds from the key press to the frame after that panel was drawn again.
_TIME_TO_PAINT = """(panel) => { window.painted = new Promise((resolve) => {
  let start;
  addEventListener("keydown", () => (start = performance.now()), { once: true, capture: true });
  const done = () => requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)));
  new MutationObserver(done).observe(document.querySelector(panel), { attributeFilter: ["data-drawn"] });
}); }"""


def server_cost(name: str) -> None:
    """The whole reply, from request to last message. Each move is to a new setting, so no result is in a cache."""
    analysis = bundled_analysis(name)
    query = f"data={SIDEBAR_LABELS[name]}" + "".join(f"&estimators={estimator}" for estimator in NORMALISED)
    first, second = (f"(δ_max): {Wording(analysis).axis(index)}" for index in range(2))
    narrower = []
    for turn, width in enumerate(analysis.thresholds[1].windows[::-1]):
        others = analysis.thresholds[0].windows[:: 1 if turn % 2 else -1]
        narrower += [(second, width)] * bool(turn) + [(first, other) for other in others[1:]]
    with Server(env=data_environment()) as server:
        for number, (title, (page, extra)) in enumerate(_PAGES.items()):
            values = [0.1 + step / 25 + number / 1000 for step in range(20)]
            moves = {label: [(f"({label})", value) for value in values] for label in ("c", "k", "λ_bias")}
            costs = {}
            cold = seconds(lambda: dtr_core.estimate(analysis))
            with Visit(server.url, page, query + extra) as visit:
                for label, tried in (moves | {"δ_max": narrower}).items():
                    costs[label] = statistics.median(visit.slide(*move) for move in tried)
                assert not visit.errors, visit.errors
            detail = ", ".join(f"{label} {cost * 1e3:.0f}" for label, cost in costs.items())
            what = f"{name}, {title}: slowest slider's reply over a cold computation"
            show(what, max(costs.values()) / cold, "≤ 0.1", f"{detail} ms; cold {cold * 1e3:.0f} ms")


def _browse(browser: Any, url: str, moves: int) -> tuple[float, list[float]]:
    with browser.new_context(viewport=_WINDOW) as context:
        page = context.new_page()
        start = time.perf_counter()
        page.goto(url, wait_until="commit")
        page.wait_for_function("document.querySelector('[data-drawn]')", polling=20)
        first = time.perf_counter() - start
        page.wait_for_function("!document.querySelector('.waiting, [aria-busy=true]')")
        slider = page.get_by_role("slider", name="(c)")
        repaints = []
        slider.press("ArrowRight")  # The first move brings up nGCW's panel, and the later ones repaint it.
        page.wait_for_function("document.querySelector('[data-name=nGCW][data-drawn]')")
        for _ in range(moves):
            page.wait_for_timeout(700)
            page.evaluate(_TIME_TO_PAINT, "[data-name=nGCW]")
            slider.press("ArrowRight")
            repaints.append(page.evaluate("window.painted") / 1e3)
    return first, repaints


@contextlib.contextmanager
def _bare_page(name: str) -> Iterator[list[Any]]:
    """The command for a page that only draws this study's ready-made surfaces."""
    estimates = dtr_core.estimate(bundled_analysis(name), ["nIPW", "nGCW"])
    plane = Plane.through(estimates.wording, 0)
    panels = [surface_chart(estimates, [each], plane).panels[each] for each in estimates.surfaces]
    with tempfile.TemporaryDirectory() as folder:
        (ready := Path(folder) / "surfaces.json").write_text(json.dumps([json.dumps(panel) for panel in panels]))
        options = [
            "--server.port={port}",
            "--server.address=127.0.0.1",
            "--server.headless=true",
            "--browser.gatherUsageStats=false",
        ]
        yield [
            sys.executable,
            "-m",
            "streamlit",
            "run",
            Path(__file__).with_name("bare_page.py"),
            *options,
            "--",
            ready,
        ]


def browser_time(name: str) -> None:
    """Each first surface is the first request to a fresh server, from a browser with an empty cache."""
    with _bare_page(name) as bare, sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        firsts: dict[str, list[float]] = {"ours": [], "bare": []}
        repaints: dict[str, list[float]] = {"ours": [], "bare": []}
        for _ in range(3):
            for which, command in (("bare", bare), ("ours", None)):
                with Server(command=command, env=data_environment()) as server:
                    first, moves = _browse(browser, f"{server.url}/?data={SIDEBAR_LABELS[name]}", 4)
                firsts[which].append(first)
                repaints[which] += moves
    for what, times in (("first surface", firsts), ("slider to repainted surface", repaints)):
        ours, yardstick = (statistics.median(times[which]) for which in ("ours", "bare"))
        show(f"{name}: {what}, over a bare page's", ours / yardstick, "≤ 2", f"{ours:.2f} s, {yardstick:.2f} s")


def what_if_time() -> None:
    """Each weight and each point is new, so no result is in a cache."""
    with _bare_page("stroke") as bare, sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        with Server(command=bare) as server:
            yardstick = statistics.median(_browse(browser, server.url, 9)[1])
        with Server(env=data_environment()) as server, browser.new_context(viewport=_WINDOW) as context:
            tab = Tab(context).open(f"{server.url}/?data={EXAMPLES['stroke'].title}")

            def repaint(control: Any, key: str) -> float:
                tab.idle().page.wait_for_timeout(700)
                tab.page.evaluate(_TIME_TO_PAINT, "[data-drawn]")
                control.press(key)
                return float(tab.page.evaluate("window.painted")) / 1e3

            slider = tab.page.get_by_role("slider", name="One “bleed” is as bad")
            times = {"Moving a harm's weight": [repaint(slider, "ArrowRight") for _ in range(9)], "Picking a point": []}
            box = tab.page.get_by_role("textbox", name="predicted risk of stroke")
            for cut in range(3, 12):
                box.fill(str(cut))
                times["Picking a point"].append(repaint(box, "Enter"))
    for what, each in times.items():
        ours = statistics.median(each)
        show(
            f"{what}, to the repainted surface, over a bare page's",
            ours / yardstick,
            "≤ 2",
            f"{ours:.2f} s, {yardstick:.2f} s",
        )

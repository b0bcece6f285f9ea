import re

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import dtr_core
from pages.site.navigation import TITLES
from tests.browser.harness import wait_until
from tests.browser.protocol import Visit
from tests.support import actg175

EYE = "panel => panel._fullLayout.scene._scene.getCamera().eye"


def best_cuts():
    return actg175().regimes(dtr_core.estimate(actg175(), ["nAIPW"])["nAIPW"].best).tolist()


def eye(tab, name):
    return pytest.approx(tab.panel(name).evaluate(EYE), abs=1e-3)


def test_the_first_screen_holds_the_answer_and_each_slider_brings_up_its_estimator(server, visit):
    tab = visit(server.url, viewport={"width": 1440, "height": 900}).says("Choose ZDV+ddI for everyone")
    sliders, cards = tab.page.get_by_test_id("stSlider").all(), tab.main.locator(".dtr-groups section").all()
    assert (len(sliders), len(cards)) == (5, 2)
    for part in (
        tab.main.locator(".st-key-recommendation"),
        tab.main.get_by_text("checks passed"),
        tab.panel("nAIPW"),
        *sliders,
        *cards,
    ):
        expect(part).to_be_in_viewport(ratio=1)
    assert min(tab.panel("nAIPW").bounding_box()[side] for side in ("width", "height")) >= 480
    cards = tab.press("Contour").press("nIPW").main.locator("[data-estimator]").all()
    assert "ZDV+ddI for everyone has 403.2" in tab.alt("surface") and "Give " not in tab.main.inner_text()
    estimates = dtr_core.estimate(actg175(), ["nAIPW", "nGCW"])
    best = estimates["nAIPW"].best
    expect(cards[1]).to_contain_text(f"{estimates['nGCW'].value[best]:.1f} cells/mm³")
    expect(cards[1]).to_contain_text(f"worth {estimates['nGCW'].ess[best]:.0f} patients")
    expect(tab.slide("(c)").panel("nGCW")).to_be_visible()
    moved = dtr_core.estimate(actg175().replace(tuning={"c": 1.1}), ["nGCW"])["nGCW"]
    expect(cards[1]).to_contain_text(f"worth {moved.ess[best]:.0f} patients")
    expect(tab.slide("λ_bias").panel("nBCW")).to_be_visible()


def test_sliders_change_the_numbers_and_keep_the_camera(server, visit):
    tab = visit(f"{server.url}/?show=Side+by+side")
    tab.says("ZDV+ddC if Baseline CD4 is at least {:g} cells/mm³ and Weight is at least {:g} kg".format(*best_cuts()))
    assert tab.heights("nIPW").max() == pytest.approx(408.192658)
    before, box, mouse = eye(tab, "nGCW"), tab.panel("nGCW").bounding_box(), tab.page.mouse
    mouse.move(box["x"] + 150, box["y"] + 200)
    mouse.down()
    mouse.move(box["x"] + 220, box["y"] + 220, steps=3)
    mouse.up()
    # Both panels come to rest on the turned camera.
    wait_until(lambda: before != tab.idle().panel("nGCW").evaluate(EYE) == eye(tab, "nIPW"), "the camera to be shared")
    turned = tab.idle().panel("nGCW").evaluate(EYE)
    assert turned != before and turned == eye(tab, "nIPW") and "psi" not in tab.page.url

    for label, key, name in (
        ("(c)", "Right", "nGCW"),
        ("(k)", "Right", "nGCW"),
        ("λ_bias", "Right", "nBCW"),
        ("δ_max", "Left", "nBCW"),
    ):
        heights = tab.heights(name)
        assert not np.array_equal(tab.slide(label, f"Arrow{key}").heights(name), heights), label
    assert all(turned == eye(tab, name) for name in ("nIPW", "nGCW", "nBCW"))
    assert tab.click("Reset the view").panel("nBCW").evaluate(EYE) == before

    # Keys that come faster than the page can answer leave the link where the slider ends.
    tab.press("Contour")
    for key in ["ArrowRight"] * 4 + ["ArrowLeft"] * 3:
        tab.page.get_by_role("slider", name="(c)").press(key, delay=60)
    wait_until(lambda: re.search(r"\bc=1\.2\b", tab.idle().page.url), "the link to follow")

    moved = tab.heights("nBCW")
    link = tab.go("Weights").go("Answer").page.url
    assert all(setting in link for setting in ("c=1.2", "k=0.55", "lambda_bias=1.1", "actg175_delta1=8"))
    with Visit(server.url, query=link.partition("?")[2]) as colleague:
        assert np.array_equal(colleague.heights("nBCW"), moved)
    assert not re.search(r"\b(c|k|lambda_bias|actg175_delta1)=", tab.click("Reset to the paper's settings").page.url)
    assert tab.heights("nGCW").max() == pytest.approx(406.897021)


def test_a_click_on_either_picture_selects_a_regime_for_every_page(server, visit):
    tab = visit(f"{server.url}/?estimators=nIPW&show=nIPW&view=Contour")
    for view in ("Contour", "3D"):
        box = tab.press(view).panel("nIPW").bounding_box()
        tab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 250, steps=3)
        expect(tab.panel("nIPW").locator(".hovertext").first).to_be_attached()
        tab.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 250, delay=100)
        tab.says("The selected regime").idle()
        cd4, weight = (re.search(rf"psi{number}=(\d+)", tab.page.url)[1] for number in (1, 2))
        assert [float(cd4), float(weight)] != best_cuts()
        assert tab.download("Download plot").startswith(b"\x89PNG")
        with Visit(server.url, "weights", tab.page.url.partition("?")[2]) as colleague:
            assert f"at least {cd4} cells/mm³ and Weight is at least {weight} kg" in colleague.text
            colleague.go("sample_size")
            assert f"{cd4} cells/mm³, {weight} kg" in colleague.text
            colleague.click("Back to the peak")
            assert "{:g} cells/mm³, {:g} kg".format(*best_cuts()) in colleague.text
        assert "psi1=" not in tab.click("Back to the peak").page.url


def test_a_tap_on_the_surface_selects_a_regime(server, visit):
    tab = visit(f"{server.url}/?estimators=nIPW&show=nIPW", viewport={"width": 390, "height": 1100})
    box = tab.panel("nIPW").bounding_box()
    finger = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
    screen = tab.page.context.new_cdp_session(tab.page)
    screen.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    screen.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [finger]})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert "psi1=" in tab.says("The selected regime").idle().page.url


def assert_fits_and_is_accessible(tab, name):
    ours = {"include": ["[data-testid=stMainBlockContainer]", "[data-testid=stSidebarUserContent]"]}
    expect(tab.page.get_by_test_id("stAlertContentError")).to_have_count(0)
    assert tab.main.evaluate("main => main.scrollWidth <= main.clientWidth"), name
    assert all(len(chart.get_attribute("aria-label")) > 30 for chart in tab.page.locator(".dtr-chart").all())
    findings = Axe().run(tab.page, ours).response["violations"]
    serious = [
        (f["id"], [node["html"][:200] for node in f["nodes"]])
        for f in findings
        if f["impact"] in ("serious", "critical")
    ]
    assert not serious, name


@pytest.mark.parametrize(("scheme", "width"), [("light", 1366), ("dark", 820)])
def test_every_page_opens_fits_and_has_no_serious_finding_of_axe(server, visit, scheme, width):
    query = "view=Contour&bootstraps=20"
    tab = visit(f"{server.url}/data?{query}", color_scheme=scheme, viewport={"width": width, "height": 900})
    for name, title in TITLES.items():
        assert tab.go(title).page.url.partition("?")[0] == f"{server.url}/{name * (name != 'surface')}"
        assert_fits_and_is_accessible(tab, name)
    # The lab has started a study by itself, which would hold a core through the next tests.
    tab.main.get_by_role("button", name="Stop").evaluate_all("buttons => buttons.forEach((stop) => stop.click())")
    tab.idle()

import io
import re

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import dtr_core
from pages.site.links import TITLES
from tests.support import actg175, shared

EYE = "panel => panel._fullLayout.scene._scene.getCamera().eye"


def eye(tab, name):
    return pytest.approx(tab.panel(name).evaluate(EYE), abs=1e-3)


def test_the_first_screen_holds_the_answer_and_each_slider_brings_up_its_estimator(server, visit):
    tab = visit(server.url, viewport={"width": 1440, "height": 900}).says("Choose ZDV+ddI for everyone.")
    sliders, cards = tab.page.get_by_test_id("stSlider").all(), tab.main.locator("[data-estimator]").all()
    assert (len(sliders), len(cards)) == (5, 3)
    for part in (
        tab.main.locator(".st-key-recommendation"),
        tab.main.get_by_text("checks passed"),
        tab.panel("nIPW"),
        *sliders,
        *cards,
    ):
        expect(part).to_be_in_viewport(ratio=1)
    assert min(tab.panel("nIPW").bounding_box()[side] for side in ("width", "height")) >= 480
    assert "ZDV+ddI for everyone has 403.2" in tab.alt("surface") and "Give " not in tab.main.inner_text()
    expect(cards[1]).to_contain_text("406.9 cells/mm³ (393.7 to 420.1)ESS 550")
    expect(tab.slide("(c)").panel("nGCW")).to_be_visible()
    moved = dtr_core.estimate(actg175().replace(tuning={"c": 1.1}), ["nGCW"])["nGCW"]
    expect(cards[1]).to_contain_text(f"ESS {moved.ess[moved.best]:.0f}")
    expect(tab.slide("λ_bias").panel("nBCW")).to_be_visible()


def test_sliders_change_the_numbers_and_keep_the_camera(server, visit):
    tab = visit(f"{server.url}/?show=Side+by+side")
    tab.says("ZDV+ddC if Baseline CD4 is at least 280 cells/mm³ and Weight is at least 97 kg")
    assert tab.heights("nIPW").max() == pytest.approx(408.192658)
    before, box, mouse = eye(tab, "nGCW"), tab.panel("nGCW").bounding_box(), tab.page.mouse
    mouse.move(box["x"] + 150, box["y"] + 200)
    mouse.down()
    mouse.move(box["x"] + 220, box["y"] + 220, steps=3)
    mouse.up()
    tab.page.wait_for_timeout(500)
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

    moved = tab.heights("nBCW")
    link = tab.press("Contour").go("Weights").go("Answer").page.url
    assert all(setting in link for setting in ("c=1.1", "k=0.55", "lambda_bias=1.1", "actg175_delta1=8"))
    assert np.array_equal(visit(link).heights("nBCW"), moved)
    assert not re.search(r"\b(c|k|lambda_bias|actg175_delta1)=", tab.click("Reset to the paper's settings").page.url)
    assert tab.heights("nGCW").max() == pytest.approx(406.897021)


@pytest.mark.parametrize("view", ["3D", "Contour"])
def test_a_click_selects_a_regime_for_every_page(server, visit, view):
    tab = visit(f"{server.url}/?estimators=nIPW&view={view}")
    box = tab.panel("nIPW").bounding_box()
    tab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 250, steps=3)
    tab.page.wait_for_timeout(400)
    tab.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 250, delay=100)
    tab.says("The selected regime").idle()
    cd4, weight = (re.search(rf"psi{number}=(\d+)", tab.page.url)[1] for number in (1, 2))
    assert (cd4, weight) != ("280", "97")
    tab.go("Weights").says(f"at least {cd4} cells/mm³ and Weight is at least {weight} kg")
    tab.go("Effective sample size").says(f"{cd4} cells/mm³, {weight} kg")
    tab.click("Back to the peak").says("280 cells/mm³, 97 kg")


def test_the_other_views_and_the_downloads(server, visit):
    tab = visit(f"{server.url}/?view=Contour")
    surface = pd.read_csv(io.BytesIO(tab.download("All the surfaces")))
    expected = pd.read_csv(shared("expected/actg175.csv")).sort_values(["psi_1", "psi_2"])
    np.testing.assert_allclose(surface.query("estimator == 'nIPW'")["value"], expected["nIPW"], rtol=1e-6)
    assert tab.download("Download plot").startswith(b"\x89PNG")
    assert tab.choose("Colour by", "Effective sample size").heights("nIPW").max() == pytest.approx(
        surface["ess"][:4131].max()
    )
    assert np.abs(tab.press("Difference").heights("nGCW less nIPW")).max() < 2
    tab.choose("Study", "Simulation 2").press("Contour").choose("Colour by", "Value").press("True surface")
    assert tab.heights("True surface").max() == pytest.approx(560.87, abs=0.01)


@pytest.mark.parametrize(
    ("data", "verdict", "patient", "advice"),
    [
        (
            "ACTG175",
            "No clear gain over treating everyone alike",
            {},
            "Whatever a patient's values, the recommendation is ZDV+ddI.",
        ),
        (
            "Simulation+1",
            "The rule does better than treating everyone alike",
            {"Baseline CD4 (cells/mm³)": 100},
            "rule gives treatment. 100% of resampled best rules agree",
        ),
    ],
)
def test_the_best_rule_page_from_the_top(server, visit, data, verdict, patient, advice):
    tab = visit(f"{server.url}/best_rule?data={data}&bootstraps=60").says(verdict).says("doubly robust")
    tab.says("cannot be told apart from the best").says("not treatment advice")
    for label, value in patient.items():
        tab.fill(label, value, tab.main.get_by_test_id("stColumn").last)
    tab.says(advice)
    tab.press("Change the estimator, or compare with another rule").fill("Baseline CD4 (cells/mm³)", 333)
    assert "Rule at 333 cells/mm³" in tab.click("Add to the comparison").alt("forest")

    tab.click("Run the bootstrap").says("60 of 60 resamples drawn, of which 0 failed").says("Bootstrap variance")
    assert "before weighting" in tab.idle().press("Checks on the data").alt("balance_1")
    at_reference = tab.press("Sensitivity to tuning").choose("Vary", "Fading with sample size, k").alt("sensitivity")
    assert tab.click("Bold").alt("sensitivity") != at_reference
    assert "c=2" in tab.page.url and "lambda_bias=0" in tab.page.url


def test_the_lab_runs_a_small_study_and_a_long_one_can_be_stopped(server, visit):
    tab = visit(f"{server.url}/lab").says("Data sets analysed: 40 of n = 200").says("[504.14]").says("nBCW (pooled)")
    expect(tab.page.get_by_role("button", name="Stop")).to_have_count(0)
    pictures = {
        tab.idle().press(name).alt("study") for name in ("Bias", "Variance ratio", "Optima", "ESS gain", "Surfaces")
    }
    assert len(pictures) == 5
    tab.fill("Data sets (replicates)", 5000).says("minutes")
    tab.page.get_by_role("button", name="Run the study").click()
    tab.main.get_by_role("button", name="Stop").click()
    tab.says("Stopped at")


def test_every_lesson_has_a_link_and_controls_that_change_its_picture(server, visit):
    tab = visit(f"{server.url}/learn")
    lessons = {
        "Who counts?": [lambda: tab.press("GCW"), lambda: tab.press("BCW"), lambda: tab.slide("Treat if CD4")],
        "The price of borrowing": [lambda: tab.slide("Amount borrowed"), lambda: tab.press("200")],
        "Choosing a window": [
            lambda: tab.slide("Fear of bias, λ", "Home"),
            lambda: tab.slide("Fear of bias, λ", "End"),
        ],
        "Two chances to be right": [
            lambda: tab.press("Break the propensity model"),
            lambda: tab.press("Break the outcome model"),
        ],
        "Why the peak flatters": [lambda: tab.press("500"), lambda: tab.press("The treatment has an effect")],
    }
    for title, controls in lessons.items():
        seen = [tab.idle().alt("lesson") if title == "Who counts?" else tab.press(title).alt("lesson")]
        seen += [control().alt("lesson") for control in controls]
        assert len(set(seen)) == len(seen), seen
    assert visit(tab.page.url).alt("lesson") == seen[-1]
    tab.open(f"{server.url}/learn?lesson=Glossary").says("Effective sample size (ESS)")


@pytest.mark.parametrize(("scheme", "width"), [("light", 1366), ("dark", 820)])
def test_every_page_opens_fits_and_has_no_serious_finding_of_axe(server, visit, scheme, width):
    tab = visit(f"{server.url}/data", color_scheme=scheme, viewport={"width": width, "height": 900})
    ours = {"include": ["[data-testid=stMainBlockContainer]", "[data-testid=stSidebarUserContent]"]}
    for name in TITLES:
        tab.open(f"{server.url}/{name * (name != 'surface')}?view=Contour")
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

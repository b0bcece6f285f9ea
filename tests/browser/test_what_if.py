"""What a change of rule does, from the upload on."""

import re

import numpy as np
import pandas as pd

from dtr_core.analysis import parse_analysis
from dtr_core.simulations.examples import EXAMPLES, stroke_and_bleeding
from tests.browser.protocol import Visit
from tests.support import shared


def test_a_trial_goes_from_its_upload_to_a_sentence_on_its_harm(server):
    with Visit(server.url, "your_study", "bootstraps=20&estimators=nIPW") as visit:
        visit.upload("Data", "ist_harms.csv", shared("data/ist_harms.csv").read_bytes())
        visit.describe("clot", "heparin", [], "It is bad", "Yes, it is a trial")
        visit.answer("What do you want to know?", "Just compare the arms")
        visit.click("Show the answer")
        visit.go("best_rule")
        assert "For every 1,000 patients" not in visit.text
        visit.unfold("What if we changed the rule?")
        visit.choose_many("Also count these harms", ["bleed"])
        assert "low in place of none means" in visit.text
        assert "more with “bleed”" in visit.text
        assert "low pays until one “bleed” weighs about" in visit.text
        assert not visit.errors


def test_harms_and_todays_rule_are_asked_for_and_saved(server):
    data = stroke_and_bleeding(2000, np.random.default_rng(1))
    with Visit(server.url, "your_study", "bootstraps=20&estimators=nIPW") as visit:
        visit.upload("Data", "stroke.csv", data.to_csv(index=False).encode())
        visit.describe("stroke", "treatment", ["risk"], "It is bad", "No, it is routine care")
        visit.click("It came later: leave it out")
        visit.choose_many("Harms", ["bleed"])
        visit.type_number("One “bleed” is as bad", 1.5)
        visit.choose("Today's practice", "A threshold")
        assert "Today's threshold for “risk” is blank" in " ".join(visit.errors).replace("\\", "")
        visit.type_number("Today's threshold", 10)
        visit.click("Show the answer")
        assert "today's practice (the rule “risk is at least 10”)" in visit.text.replace("\\", "")
        visit.go("your_study")
        visit.go("data")
        saved = parse_analysis(visit.download("Save the analysis"))
    assert [(harm.column, harm.weight) for harm in saved.harm] == [("bleed", 1.5)]
    assert saved.choice.today == (10,)


def test_a_typed_rule_is_pinned_and_a_harms_weight_moves_the_best_threshold(server):
    with Visit(server.url, "surface", f"bootstraps=20&estimators=nIPW&data={EXAMPLES['stroke'].title}") as visit:
        assert "in place of the rule at 15%" in visit.text
        visit.type_number("predicted risk of stroke", 4.2)
        visit.click("Pin as today's rule")
        assert "in place of the rule at 4.2%" in visit.text
        assert "its figures flatter it" in visit.text
        visit.type_number("predicted risk of stroke", 17.3)
        assert "with the rule at 17.3% in place" in visit.text
        assert "On balance, that raises the net count of “stroke” (counting each “bleed” as 1.5) by" in visit.text
        assert "flatter it" not in "".join(each.body for each in visit.elements("html"))
        visit.click("Back to the peak")
        cuts = []
        for weight in (0.5, 3.0):
            visit.slide("One “bleed” is as bad", weight)
            cuts.append(float(re.search(r"with the rule at ([\d.]+)", visit.text)[1]))
        assert cuts[0] < 5 < 10 < cuts[1]
        visit.click("Unpin today's rule")
        assert "today's practice" not in visit.text
        assert not visit.errors


def test_each_arm_can_have_its_own_cost(server):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(300), "dose": rng.choice(["none", "low", "high"], 300)})
    data["y"] = data.x * data.dose.map({"none": 0, "low": 3, "high": 6}) + rng.normal(0, 0.5, 300)
    with Visit(server.url, "your_study", "bootstraps=20&estimators=nIPW") as visit:
        visit.upload("Data", "doses.csv", data.to_csv(index=False).encode())
        visit.describe("y", "dose", ["x"], "Higher is better", "Yes, it is a trial")
        visit.click("Show the answer")
        visit.tick("A different cost for each arm", True)
        visit.type_number("low", 1)
        visit.type_number("high", 3)
        assert "counts the cost of low as 1 and high as 3" in visit.text
        visit.go("your_study")
        visit.go("data")
        assert parse_analysis(visit.download("Save the analysis")).choice.costs_by_arm == {"low": 1, "high": 3}


def test_a_link_still_marks_a_clicked_point_as_flattering(server):
    query = f"bootstraps=20&estimators=nIPW&data={EXAMPLES['stroke'].title}&stroke_psi1=10"
    for further, flatters in (("&stroke_clicked1=10", True), ("", False)):
        with Visit(server.url, "surface", query + further) as visit:
            (picture,) = (each.body for each in visit.elements("html") if 'class="dtr-thousand"' in each.body)
            assert "the rule at 10% in place of" in picture
            assert ("flatter it" in picture) == flatters

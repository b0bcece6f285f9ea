"""The questions that Use the rule asks before it gives advice or a verdict."""

import io

import pandas as pd

import dtr_core
from dtr_core.practice import rule_to_toml
from tests.browser.protocol import Visit
from tests.practice import smarts
from tests.practice.test_likeness import frozen
from tests.practice.test_rules import patients
from tests.support import DATA

STORED = DATA / "stored_by_24eb8c8"


def test_a_list_is_asked_its_unit_and_a_stray_spelling_and_a_test_offers_its_remedy(server):
    second = pd.read_csv(STORED / "second.csv")
    listed = second.head(40).assign(crp=lambda d: 10 * d.crp, grade=lambda d: d.grade.mask(d.index == 0, "bee"))
    with Visit(server.url, "use_the_rule", "bootstraps=20") as visit:
        visit.upload("A rule's file", "rule.toml", (STORED / "score.toml").read_bytes())
        visit.press("Apply it to a list")
        visit.upload("The list", "ward.csv", listed.to_csv(index=False).encode())
        assert "no advice for 40" in visit.text
        visit.answer("Is CRP in mg/L here?", "No, convert it")
        visit.type_number("To get mg/L, multiply by", 0.1)
        assert "no advice for 1." in visit.text
        visit.choose("What does “bee”", "B")
        advice = pd.read_csv(io.BytesIO(visit.download("The list with its advice")))
        points = second.age + 2 * second.crp + 30 * (listed.grade.isin(["B", "bee"]))
        assert advice.recommended_name.tolist() == ["Drug" if each >= 80 else "Usual care" for each in points[:40]]

        visit.upload("A rule's file", "rule.toml", (STORED / "cut.toml").read_bytes())
        visit.press("Test it on other patients")
        gaps = second.assign(crp=second.crp.mask(second.index % 3 == 0))
        visit.upload("Other patients", "second.csv", gaps.to_csv(index=False).encode())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.click("Test the rule")
        assert "a serious check failed" in visit.text
        visit.click("Keep these rows")
        assert "in these 250 patients" in visit.text and not visit.errors


def test_a_far_value_gets_no_arm_alone_or_in_a_list_and_what_is_unchecked_is_said(server):
    with Visit(server.url, "use_the_rule", "bootstraps=20") as visit:
        visit.upload("A rule's file", "rule.toml", rule_to_toml(frozen("sbp", 155)).encode())
        visit.type_number("Pressure", 21.3)
        visit.answer("Is it in mmHg?", "Yes, the value is right")
        assert "Pressure is far outside" in visit.text and "The rule gives" not in visit.text
        visit.type_number("Pressure", 160)
        assert "The rule gives" in visit.text and "Not checked, since not given: Age" in visit.text
        visit.type_number("Age", 4)
        assert "Age is far outside" in visit.text and "The rule gives" not in visit.text
        visit.type_text("Age", "6 months")
        assert "No advice: correct Age" in visit.text and "The rule gives" not in visit.text
        visit.press("Apply it to a list")
        visit.upload("The list", "ward.csv", b"sbp,years\n160,6 months\n160,4\n140,50\n")
        assert "3 rows: Not checked, since not given: Age" in visit.text
        visit.choose("Which column is “age”?", "years")
        assert "no advice for 2" in visit.text and not visit.errors


def test_a_study_that_this_visit_searched_never_confirms_a_typed_rule(server):
    data = patients(1).assign(high=lambda d: (d.marker >= 0).map({True: "yes", False: "no"}))
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.describe("y", "a", [], "Higher is better")
        visit.click("Tick all")
        visit.click("Show the answer")
        visit.go("use_the_rule")
        visit.choose("Comparison", "is")
        for label, text in {"If the column": "high", "Value": "yes", "Give": "1", "Otherwise give": "0"}.items():
            visit.type_text(label, text)
        visit.click("Use this rule")
        visit.press("Test it on other patients")
        visit.click("Test the rule")
        assert "if high is yes" in visit.text and "Undecided: in these 1,000 patients" in visit.text
        assert "was searched for a rule in this visit" in visit.text and "Unsupported" in visit.text


def test_a_rule_by_branch_is_tried_applied_tested_and_planned_for(server):
    rule = dtr_core.best_rule(smarts.smart(smarts.BY_BRANCH), data=smarts.trial(0)).freeze()
    second = smarts.trial(1)
    with Visit(server.url, "use_the_rule", "bootstraps=20") as visit:
        visit.upload("A rule's file", "rule.toml", rule_to_toml(rule).encode())
        visit.type_number("x", 1)
        assert "**B** at stage 1" in visit.text and "responded is blank" in visit.text
        visit.choose("responded", "no")
        assert "**Y** at stage 2" in visit.text
        visit.press("Apply it to a list")
        visit.upload("The list", "ward.csv", second.head(40).to_csv(index=False).encode())
        assert f"no advice for {(second.responded[:40] == 'yes').sum()} at stage 2" in visit.text
        visit.press("Test it on other patients")
        visit.upload("Other patients", "second.csv", second.to_csv(index=False).encode())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.click("Test the rule")
        assert "Confirmed: in these 1,500 patients" in visit.text
        visit.press("Plan a trial")
        assert "in each branch needs about" in visit.text and not visit.errors

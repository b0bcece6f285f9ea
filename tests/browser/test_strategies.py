"""Studies with no threshold, and rules by branch, from the upload to every page."""

import html
import re

from dtr_core.analysis import analysis_to_toml, parse_analysis
from tests.browser.protocol import Visit
from tests.evaluation.test_strategies import STAGES, smart, trial
from tests.support import DATA, shared

QUICK = "bootstraps=20&estimators=nIPW"


def csv(frame):
    return frame.to_csv(index=False).encode()


def saved(visit):
    visit.go("data")
    return parse_analysis(visit.download("Save the analysis"))


def report(visit):
    visit.go("best_rule")
    visit.click("Prepare the report")
    page = visit.download("Download the report").decode()
    return html.unescape(re.sub("<[^>]*>", " ", page.partition("<main>")[2].partition("</main>")[0]))


def test_a_real_smart_goes_from_its_upload_to_its_strategies_in_one_pass(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "ctn0030.csv", shared("data/ctn0030.csv").read_bytes())
        visit.describe("abstinent", "a1", [], "It is good", "Yes, it is a trial")
        assert "Not ticked: who, site, second_phase, positive_tests1, a2" in visit.text
        visit.answer("Was there a later decision?", "Yes")
        visit.click("Use “a2”")
        assert "This compares 4 strategies on 653 of the 653 rows" in visit.text and "dtr-design" in visit.text
        visit.click("Show the answer")
        assert "Start with SMM. If second_phase is 1, give EMM." in visit.text
        assert not visit.errors and not visit.elements("slider") and not visit.charts
        visit.unfold("All pairs")
        assert "after EMM, if second_phase is 1" in visit.text and "The test that all are equal" in visit.text
        for page in ("weights", "sample_size"):
            visit.go(page)
            assert "has no threshold" in visit.text and not visit.errors
        written = report(visit)
        assert "Which strategy is best?" in written and "Could be the best" in written
        assert not [word for word in ("peak", "threshold", "regime") if word in written]
        first, second = saved(visit).stage
    assert second.branch_columns == ("second_phase",)
    assert set(second.predictors) - set(first.predictors) == {"positive_tests1"}


def test_arms_are_compared_with_no_column_to_decide_by(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "arms.csv", csv(trial()[["first", "y"]]))
        visit.describe("y", "first", [], "Higher is better", "Yes, it is a trial")
        visit.answer("What do you want to know?", "Just compare the arms")
        visit.click("Show the answer")
        assert "Choose B for everyone" in visit.text and "Clearly worse than another" in visit.text
        assert "Which treatment is best?" in report(visit) and not visit.errors


def test_the_form_searches_over_the_stages_and_offers_no_cost(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "bmiData.csv", shared("data/bmiData.csv").read_bytes())
        visit.describe("month12BMI", "A1", [], randomised="Yes, it is a trial")
        visit.answer("Was there a later decision?", "Yes")
        visit.click("Use “A2”")
        visit.answer("What do you want to know?", "Find who should get what")
        assert "Outcome model" not in [box.label for box in visit.elements("selectbox")]
        visit.click("Show the answer")
        assert "month4BMI is" in visit.text and visit.charts["surface"] and not visit.errors
        assert not [box for box in visit.elements("text_input") if "at most" in box.label]
        assert "working backwards" in report(visit)
        assert saved(visit).search.lists == [("gender", "race", "parentBMI", "baselineBMI"), ("month4BMI",)]


def test_a_saved_rule_by_branch_passes_through_the_form_and_every_page(server):
    def asking(*columns):
        cuts = [{"column": name, "op": ">=", "start": 0, "stop": stop, "step": 0.5} for name, stop in columns]
        return {"threshold": cuts, "then": "Y", "otherwise": "X"}

    data = trial(800).assign(**{name: trial(800, seed).y - 1 for seed, name in enumerate("uvw", start=2)})
    rules = [
        {"where": {"first": "A", "responded": 0}} | asking(("u", 0), ("v", 1)),
        {"where": {"first": "B", "responded": 0}} | asking(("u", 1), ("v", 0), ("w", 1)),
    ]
    analysis = smart(stages=[STAGES[0] | {"rule": [{"give": "B"}]}, STAGES[1] | {"rule": rules}], path="t.csv")
    with Visit(server.url, "your_study", "bootstraps=20") as visit:
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis).encode())
        visit.upload("Data", "t.csv", csv(data))
        for page in ("", "weights", "sample_size", "best_rule"):
            visit.go(page)
            assert visit.charts and not visit.errors, page
        assert saved(visit).stage == analysis.stage


def test_the_answer_says_when_the_strategies_stand_in_for_the_grid(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("A saved analysis", "a.toml", (DATA / "cases" / "never_given.toml").read_bytes())
        visit.upload("Data", "never_given.csv", (DATA / "cases" / "never_given.csv").read_bytes())
        visit.click("Show the answer")
        assert "a sequence of treatments that nobody had" in visit.text and "Could be the best" in visit.text


def test_a_link_opens_the_bundled_smart_at_its_true_best_strategy(server):
    with Visit(server.url, query="data=Example:+a+SMART") as visit:
        assert "is: start with therapy; if response is poor, give both together." in visit.text
        for page in ("best_rule", "use_the_rule", "data"):
            visit.go(page)
            assert not visit.errors, page

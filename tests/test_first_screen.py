"""The heading and the two sentences under it, and the words of a score."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dtr_core
from dtr_core.figures.benefit import benefit_chart
from dtr_core.wording.headline import as_a_clause
from tests import scenarios
from tests.support import ROOT, analysis_of

FIRST_SCREENS = {
    "sim1": ("Treat by this rule", "At stage 1, give treatment if Baseline CD4 is at most"),
    "sim3": ("Undecided", "The best rule found is unproven: starting when CD4 falls to"),
}


@pytest.mark.parametrize("name", FIRST_SCREENS)
def test_a_bundled_study_has_a_short_heading_and_two_sentences_that_state_its_rule(name):
    heading, sentences, _ = dtr_core.best_rule(
        dtr_core.bundled_analysis(name).replace(tuning={"bootstraps": 20})
    ).headline
    assert heading == FIRST_SCREENS[name][0]
    assert len(re.findall(r"\.(?: |$)", " ".join(sentences))) == len(sentences) == 2
    assert any(each.startswith(FIRST_SCREENS[name][1]) for each in sentences)


@pytest.mark.parametrize("name", ["three_arms", "smart", "step_up", "stroke"])
def test_a_worked_example_quotes_its_own_first_screen(name):
    manual = (ROOT / "docs" / "your-data.md").read_text(encoding="utf-8").partition(f"`{name}.toml`")[2]
    quoted = re.search(r"(?:^> .*\n)+", manual, re.MULTILINE)[0].replace("> ", "").split()
    heading, sentences, _ = dtr_core.best_rule(
        dtr_core.bundled_analysis(name).replace(tuning={"bootstraps": 20})
    ).headline
    assert " ".join(quoted) == f"**{heading}.** {sentences[0]}"
    assert len(sentences) == 2


def test_an_undecided_answer_gives_both_ends_and_the_rule_as_unproven():
    data = scenarios.sound(np.random.default_rng(2))
    answer = dtr_core.best_rule(scenarios.study(), data=data)
    lead = answer.judgement.ruling.lead
    heading, (evidence, rule), _ = answer.headline
    assert heading.startswith("Undecided between")
    lower, higher = re.search(r"could be chance \(95% interval (\S+) lower to (\S+) higher\)", evidence).groups()
    assert (-float(lower), float(higher)) == pytest.approx((lead.low, lead.high), abs=0.01)
    assert ("seems to raise" in evidence) == (lead.value > 0)
    assert rule.startswith("The best rule found is unproven: ")
    assert f"{answer.psi[0]:g}" in rule


def test_a_full_stop_in_a_label_is_no_end_of_a_sentence():
    said = "Give A if “St. Jude score” is high. Then give B."
    assert as_a_clause(said) == "give A if “St. Jude score” is high; then give B"


def test_a_score_says_the_chance_of_what_under_which_arm_and_is_never_negative(tmp_path):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(60, 10, (6000, 3)), columns=["age", "pain", "weight"])
    index = -(data.sum(axis=1) - 180) / 15
    data["arm"] = rng.choice(["Drug", "Placebo"], 6000)
    data["improved"] = 1 * (rng.random(6000) < expit(index) + (data.arm == "Drug") * 0.7 * (expit(index) - 0.5))
    stage = {"treatment": "arm", "control": "Placebo", "outcome_terms": list(data)[:3]}
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "improved", "goal": "max"}, stage=[stage])
    found = dtr_core.find_rule(analysis.replace(tuning={"bootstraps": 20}), list(data)[:3], shapes="risk", data=data)
    pattern = r"Give Drug if the prognostic score is at least [\d.]+ "
    pattern += r"\(the chance of “improved” with Placebo is at least (\d+)%\)"
    assert 40 < int(re.match(pattern, found.answer.rule)[1]) < 60
    assert found.analysis.thresholds[0].start >= 0
    found.freeze().save(tmp_path / "rule.toml")
    rule = dtr_core.load_rule(tmp_path / "rule.toml")
    assert rule.text.startswith(found.answer.rule)
    assert (rule.assign(data) == "Drug").sum() == found.answer.treated[0]["Drug"]


def test_a_column_with_two_values_is_drawn_as_two_points():
    data = scenarios.sound(np.random.default_rng(2)).assign(
        marker=lambda each: 10 * (each.marker > each.marker.median())
    )
    cut = {"column": "marker", "op": ">=", "start": 0, "stop": 10, "step": 10}
    answer = dtr_core.best_rule(scenarios.study([scenarios.stage() | {"threshold": [cut]}]), data=data)
    effect = benefit_chart(answer).panels["benefit"]["data"][0]
    assert (effect["mode"], "error_y" in effect) == ("markers", True)
    assert answer.surface.plot().data[0].mode == "markers"

"""A check's buttons let the user say what is so, and lead to an answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dtr_core
from tests.scenarios import coin, sound, stage, study
from tests.test_cases import failed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_of_two_doubted_columns_one_can_be_taken_out_though_the_other_hides_its_harm(rng):
    marker, severity, luck, noise = rng.normal(size=(4, 1500))
    a = coin(rng, expit(severity))
    data = pd.DataFrame(
        {"marker": marker, "verbal_response": severity, "a": a, "y": severity + luck, "pain_after": luck - a + noise}
    )
    analysis = study([stage(terms=["marker", "verbal_response", "pain_after"])])
    found = failed(dtr_core.best_rule(analysis, data=data))["later_columns"]
    assert found.serious and [each.label for each in found.tried if each.decides] == ["Without pain_after"]
    fixes = {fix.label: fix.analysis for fix in found.fixes}
    asked = failed(dtr_core.best_rule(fixes["Take out only pain_after"], data=data))["later_columns"]
    answer = dtr_core.best_rule(asked.other_fix.analysis, data=data)
    assert answer.recommendation.kind == "undecided" and "later_columns" not in failed(answer)


def test_patients_with_no_baseline_for_their_change_can_be_left_out(rng):
    data = sound(rng, effect=lambda marker: 2)
    data = data.assign(second=data.age + data.y, age=data.age.where(rng.random(len(data)) < 0.7)).drop(columns="y")
    derived = {"derive": [{"name": "y", "difference": ["second", "age"]}]}
    analysis = study(data=derived, outcome={"column": "y", "missing": "drop"})
    for name in ("rows_lost", "follow_up"):
        analysis = failed(dtr_core.best_rule(analysis, data=data))[name].fix.analysis
    answer = dtr_core.best_rule(analysis, data=data)
    assert answer.recommendation.kind == "everyone"
    assert answer.read_back.summary()["patients"] == data.age.count()


def test_a_searchs_own_score_is_judged_by_its_columns(rng):
    data = sound(rng, 800, randomised=True)
    data["a"] = coin(rng, expit(0.6 * (data.marker + data.age)))
    score = {"name": "risk score", "points": {"marker": 1, "age": 1}}
    analysis = study(
        [stage(marker="risk score", propensity_terms=[], effect_terms=[])],
        data={"derive": [score], "randomised": True},
        search={"columns": ["marker", "age"]},
    )
    found = failed(dtr_core.best_rule(analysis, data=data))
    assert {finding.column for finding in found["later_columns"].columns} == {"marker", "age"}
    assert not found["balance"].serious
    unsaid = analysis.replace(data=analysis.data.replace(randomised=False))
    adjusted = failed(dtr_core.best_rule(unsaid, data=data))["balance"].fix.analysis
    assert set(adjusted.stage[0].propensity_terms) == {("marker",), ("age",)}

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.diagnostics.checks import run_checks
from dtr_core.estimators import compute_surfaces
from dtr_core.evaluation.e_value import e_value
from tests import scenarios
from tests.scenarios import FLAWED, SOUND, STRAIGHT, stage, study


def failures(analysis, data):
    fit = dtr_core.fit(analysis, data=data)
    return {c.name: c for c in run_checks(fit, compute_surfaces(fit, ["nAIPW"])["nAIPW"]) if not c.passed}


@pytest.mark.parametrize("name", [name for name, scenario in FLAWED.items() if scenario.check])
def test_each_kind_of_flaw_is_caught_by_its_own_check(name):
    scenario = FLAWED[name]
    assert scenario.check in failures(scenario.analysis, scenario.draw(np.random.default_rng(0)))


def test_sound_studies_seldom_fail():
    found = [
        bool(failures(s.analysis, s.draw(np.random.default_rng(seed)))) for s in SOUND.values() for seed in range(6)
    ]
    assert np.mean(found) <= 0.1


def test_numbers_that_each_site_counts_from_one_are_no_repeats():
    data = scenarios.sound(np.random.default_rng(0)).assign(patient=np.tile(np.arange(100), 6))
    assert "repeated_rows" in failures(study(), data)
    assert not failures(study(), data.assign(centre=np.repeat(np.arange(6), 100)))


def test_a_contraindication_past_a_cut_is_named_and_left_out():
    data = scenarios.sound(np.random.default_rng(0), 1500)
    data = data.assign(a=1 * (data.age + np.random.default_rng(1).logistic(0, 0.3, 1500) < 1.2))
    found = failures(study(), data)["overlap"]
    assert found.serious and "age is at most" in found.text
    assert not any(check.serious for check in failures(found.fix.analysis, data).values())


def test_a_curve_that_separates_the_arms_fails_its_check_by_the_columns_name_and_refuses_nothing():
    data = scenarios.sound(np.random.default_rng(0))
    answer = dtr_core.best_rule(STRAIGHT, data=data.assign(a=1 * (data.age.abs() < 0.7)))
    (found,) = [check for check in answer.checks if check.name == "straight_lines"]
    assert found.serious and "“age” separates the arms" in found.text
    assert answer.recommendation.kind == "undecided"


def test_a_curve_in_a_trial_is_no_serious_failure():
    rng = np.random.default_rng(0)
    data = scenarios.curved(rng).assign(a=rng.integers(0, 2, 600))
    assert not failures(STRAIGHT, data)["straight_lines"].serious


def test_chances_that_are_right_only_on_average_fail():
    data = scenarios.sound(np.random.default_rng(0), randomised=True).assign(p=np.tile([0.3, 0.7], 300))
    assert "known_chances" in failures(study([stage(probabilities="p")]), data)


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize(
    ("effect", "kind"), [(lambda m: 0, "undecided"), (lambda m: 1, "everyone"), (lambda m: 2 * m, "rule")]
)
def test_the_recommendation_follows_the_truth_whichever_way_is_better(effect, kind, goal):
    data = scenarios.sound(np.random.default_rng(0), 1000, effect)
    answer = dtr_core.best_rule(
        study(outcome={"column": "y", "goal": goal}), data=data.assign(y=data.y * (1 if goal == "max" else -1))
    )
    words = {"undecided": "the data rule out", "everyone": "Choose a = 1 for everyone", "rule": answer.rule}[kind]
    assert answer.recommendation.kind == kind and words in answer.recommendation.text
    assert kind == "undecided" or ("raises" if goal == "max" else "lowers") in answer.recommendation.text


def test_the_e_value_is_given_for_routine_data_alone():
    assert e_value(0.01, 0.1073) == pytest.approx(20.94777)
    rng = np.random.default_rng(0)
    data = scenarios.sound(rng, 2000, randomised=True).assign(y=lambda d: scenarios.coin(rng, 0.3 + 0.2 * d.a))
    routine, trial = (dtr_core.best_rule(study(data={"randomised": flag}), data=data) for flag in (False, True))
    assert routine.e_value == pytest.approx(e_value(*(c.value.value for c in routine.comparisons[:2])))
    assert "E-value" in routine.confounding and (trial.e_value, trial.confounding) == (None, "")


def test_too_many_columns_are_not_taken_for_patients_without_a_choice():
    rng, noise = np.random.default_rng(0), [f"v{number}" for number in range(50)]
    data = scenarios.sound(rng, 90, randomised=True).assign(**{name: rng.normal(size=90) for name in noise})
    found = failures(study([stage(terms=["marker", *noise])]), data)["overlap"]
    assert found.serious and "51 columns for 90 patients" in found.text and "Leave them out" not in found.text
    assert "overlap" not in failures(found.fix.analysis, data)
    mended, lean = (dtr_core.honest_value(a, data=data) for a in (found.fix.analysis, study([stage(terms=["marker"])])))
    assert mended.high - mended.low >= lean.high - lean.low  # Columns of noise can buy no precision.


def test_copies_are_looked_for_in_a_file_of_any_size(monkeypatch):
    monkeypatch.setattr("dtr_core.screening.repeats._ROWS_JUDGED", 100)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["x", "y"]).assign(a=np.arange(300) % 2)
    analysis = dtr_core.Analysis(outcome={"column": "y"}, stage=[{"treatment": "a", "outcome_terms": ["x"]}])
    assert dtr_core.fit(analysis, data=data).cohort.repeats is None

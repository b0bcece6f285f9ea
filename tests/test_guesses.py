"""What the user said stands, and each default that can decide the answer is tried the other way."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dtr_core
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.diagnostics.other_way import Contender, Lead, paired_error
from dtr_core.figures.card import card_html
from dtr_core.figures.report import report_html
from dtr_core.files import table_from_frame
from dtr_core.practice import advise
from dtr_core.screening import Sign
from dtr_core.screening.codes import codes_among
from dtr_core.screening.columns import doubted_columns, is_identifier
from tests.scenarios import by_time_1, censored, coin, curved, sound, sound_yes_no, stage, study
from tests.support import shared, simulated
from tests.test_cases import case, failed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def check_of(answer, name):
    return next(check for check in answer.checks if check.name == name)


@pytest.mark.parametrize(
    ("name", "column"),
    [("named_confounder", "verbal_response"), ("coded_confounder", "stage_code"), ("change_routine", "before")],
)
def test_a_listed_confounder_is_adjusted_for_and_searched_whatever_its_name(name, column):
    answer = dtr_core.best_rule(case(f"guesses/{name}"))
    (decision,) = answer.analysis.stage
    assert (column,) in set(decision.propensity_terms) & set(decision.outcome_terms)
    assert column in answer.analysis.search.columns and answer.recommendation.kind == "undecided"


def test_a_name_asks_one_question_with_both_figures_and_a_click_for_each_answer():
    found = failed(dtr_core.best_rule(case("guesses/named_confounder")))["later_columns"]
    (without,) = found.tried
    assert found.serious and found.remedy == "Was it known before treatment?"
    assert (without.as_run.side, abs(without.gain.side)) == (0, 1)
    later, earlier = (dtr_core.best_rule(fix.analysis) for fix in found.fixes)
    assert (later.recommendation.kind, earlier.recommendation.kind) == ("everyone", "undecided")
    assert not failed(later) and not failed(earlier)


def test_a_name_changes_no_figure(rng):
    data = sound(rng, effect=lambda marker: 2)
    found = [
        dtr_core.find_rule(
            study([stage(terms=[])]), ["marker", name], shapes="all", data=data.rename(columns={"age": name})
        )
        for name in ("age", "adherence", "who", "patient_code")
    ]
    assert {(each.answer.recommendation.kind, each.honest.value) for each in found} == {
        ("everyone", found[0].honest.value)
    }


def test_the_baseline_of_a_change_can_guide_the_rule_but_both_sides_cannot():
    analysis = case("guesses/change_trial")
    answer = dtr_core.best_rule(analysis)
    assert answer.recommendation.kind == "rule" and answer.analysis.stage[0].rule_columns == ("before",)
    assert answer.psi == pytest.approx([20], abs=2)
    with pytest.raises(dtr_core.DtrError, match="Keep only what was measured before"):
        dtr_core.find_rule(analysis, ["before", "after"])


def test_blanks_are_dropped_as_the_file_says_and_kept_ones_are_tried_the_other_way():
    analysis = parse_analysis(analysis_to_toml(dropping := case("guesses/blanks_dropped"), dropping.data.path))
    dropped = dtr_core.best_rule(analysis.replace(data=analysis.data.replace(path=dropping.data.path)))
    assert dropped.analysis.data.blanks == "drop" and dropped.read_back.summary()["patients"] == 696
    kept = dtr_core.best_rule(failed(dropped)["rows_lost"].fix.analysis)
    found = failed(kept)["blanks"]
    assert found.serious and "sbp" in kept.recommendation.order
    complete, vouched = (dtr_core.best_rule(fix.analysis) for fix in found.fixes)
    assert complete.recommendation.kind == "undecided" and not failed(complete)
    assert vouched.recommendation.kind == "everyone" and "they were never measured" in vouched.notes[0]
    page = report_html(dtr_core.fit(kept.analysis), dtr_core.estimate(kept.analysis, ["nIPW"]), kept)
    assert "Only where sbp is recorded (changes the answer)" in page


def test_the_paired_error_is_that_of_the_shift_over_fresh_studies():
    analysis, shifts = study(data={"blanks": "keep"}), []
    for seed in range(60):
        rng = np.random.default_rng([5, seed])
        data = sound(rng, 400)
        known = rng.random(400) < 0.6  # A value that was not measured sways nothing.
        data = data.assign(a=coin(rng, expit(data.age * known)), age=data.age.where(known))
        fit = dtr_core.fit(analysis, data=data)
        lead = Lead(fit, analysis, "nAIPW", Contender.alike("a = 1"), Contender.alike("a = 0"))
        other = dtr_core.fit(study(data={"blanks": "drop"}), data=data)
        score = lead.score_in(other)
        shifts.append((score.value - lead.as_run.value) / paired_error((fit, lead.score_in(fit)), (other, score)))
    assert np.std(shifts) == pytest.approx(1, abs=0.2) and abs(np.mean(shifts)) < 0.4


def old_leave(rng, n=3000):
    data = sound(rng, n, randomised=True)
    lost = rng.exponential(np.where(data.a == 1, np.exp(-1.5 * data.age), 50))
    ends = np.array([lost, rng.exponential(2 / np.exp(1.2 * data.age))])
    return data.assign(time=ends.min(axis=0), y=ends.argmin(axis=0))


def test_drop_out_by_a_column_is_asked_about_and_a_search_allows_for_it_unasked(rng):
    analysis, data = study(version=1, outcome=by_time_1().outcome, data={"randomised": True}), old_leave(rng)
    found = failed(dtr_core.best_rule(analysis, data=data))["drop_out"]
    assert found.serious and found.tried[0].as_run.side and not found.tried[0].gain.side
    assert dtr_core.best_rule(found.fix.analysis, data=data).recommendation.kind == "undecided"
    fit = dtr_core.fit(found.fix.analysis, data=data)
    assert "age under a = 1" in fit.cohort.measure.methods(fit.cohort.wording)
    assert dtr_core.best_rule(case("guesses/old_leave")).recommendation.kind == "undecided"
    refused = analysis.replace(models={"drop_out": False})
    assert not dtr_core.find_rule(
        parse_analysis(analysis_to_toml(refused)), ["age"], data=data
    ).analysis.models.drop_out


def test_censoring_by_chance_passes(rng):
    assert check_of(
        dtr_core.best_rule(by_time_1().replace(models={"drop_out": False}), data=censored(rng)), "drop_out"
    ).passed


def test_curves_withhold_an_answer_only_in_routine_care(rng):
    data = curved(rng)
    straight = (study(version=1, data={"randomised": flag}) for flag in (False, True))
    routine, trial = (dtr_core.best_rule(analysis, data=data) for analysis in straight)
    assert failed(routine)["straight_lines"].serious and not failed(trial)["straight_lines"].serious


def test_curves_that_cross_are_in_the_first_sentence():
    answer = dtr_core.best_rule(case("guesses/crossing_curves"))
    found = failed(answer)["horizon"]
    assert not found.serious and answer.recommendation.kind == "everyone"
    assert (
        "only if the outcome by 90 days" in answer.recommendation.order
        and "other way round" in answer.recommendation.order
    )
    assert dtr_core.best_rule(found.fix.analysis).recommendation.order.startswith("Choose drug for everyone")


def test_the_reader_of_veteran_is_told_that_the_difference_fades():
    data = pd.read_csv(shared("data/veteran.csv")).rename(columns={"status": "y"})
    rule = stage("trt", "karno", ["karno", "age", "celltype"], then=2, otherwise=1)
    rule["threshold"] = [{"column": "karno", "op": ">=", "start": 30, "stop": 90, "step": 10}]
    answer = dtr_core.best_rule(by_time_1([rule], horizon=100).replace(data={"randomised": True}), data=data)
    assert answer.recommendation.kind == "everyone" and "fades later" in answer.recommendation.text
    assert check_of(answer, "horizon").passed and any("fades later" in note for note in answer.notes)


def test_known_chances_make_a_trial_only_where_the_user_has_not_said():
    said = parse_analysis(analysis_to_toml(analysis := case("guesses/own_propensity")))
    answer = dtr_core.best_rule(analysis)
    assert not said.is_randomised and answer.unadjusted is None and answer.e_value > 1
    assert analysis.replace(data={"path": analysis.data.path}).is_randomised


def test_the_e_value_is_for_a_claimed_effect_and_its_limit_is_that_of_the_risk_ratio(rng):
    assert dtr_core.best_rule(study(), data=sound_yes_no(rng)).e_value is None
    data = pd.DataFrame({"marker": rng.normal(size=2000), "a": np.arange(2000) % 2})
    data["y"] = coin(rng, 0.2 + 0.1 * data.a)
    answer = dtr_core.best_rule(study([stage(terms=[], effect_terms=[])]), data=data)
    events = data.groupby("a").y.sum()
    ratio = events[1] / events[0]
    limit = ratio * np.exp(-1.96 * np.sqrt((1 / events - 1 / 1000).sum()))
    expected = [each + np.sqrt(each * (each - 1)) for each in (ratio, limit)]
    assert [answer.e_value, answer.e_value_of_limit] == pytest.approx(expected, rel=0.01)


def test_rows_that_are_counts_are_asked_about():
    analysis = case("guesses/counted_rows")
    data = pd.read_csv(analysis.data.path).rename(columns={"n_patients": "k"})
    found = failed(dtr_core.best_rule(analysis, data=data))["repeated_rows"]
    assert found.serious and "“k”" in found.text and "20,000 patients" in found.text
    assert "repeated_rows" not in failed(
        dtr_core.best_rule(analysis, data=data.loc[data.index.repeat(data.k // 20)].drop(columns="k"))
    )


def test_a_range_beside_the_patients_is_named_and_recommends_nothing():
    analysis = simulated()
    first, second = analysis.thresholds
    beside = analysis.with_thresholds([first.replace(start=5000, stop=6000, step=100), second])
    answer = dtr_core.best_rule(beside)
    values = dtr_core.fit(beside).cohort.frame.x1
    assert (
        answer.recommendation.kind == "undecided"
        and f"runs from {values.min():.4g} to {values.max():.4g}" in answer.recommendation.order
    )
    assert "threshold_range" not in failed(dtr_core.best_rule(failed(answer)["threshold_range"].fix.analysis))
    coarse = failed(dtr_core.best_rule(analysis.with_thresholds([first.replace(start=350, step=200), second])))[
        "threshold_range"
    ]
    assert not coarse.serious and "leaves one cut" in coarse.text


def test_a_rare_flag_is_no_empty_range(rng):
    rule = stage() | {"threshold": [{"column": "flag", "op": ">=", "start": 0, "stop": 1, "step": 1}]}
    data = sound(rng).assign(flag=lambda d: 1 * (d.index < 9))
    assert "threshold_range" not in failed(dtr_core.best_rule(study([rule]), data=data))


def test_an_identifier_is_known_by_its_values_and_row_numbers_are_never_ticked(rng):
    some_rows = np.sort(rng.choice(400, 200, replace=False)).astype(float)
    costs = rng.choice(100_000, 200, replace=False).astype(float)
    assert is_identifier(pd.Series(rng.permutation(some_rows))) and not is_identifier(pd.Series(costs))
    data = sound(rng, 200).assign(X=some_rows, few=np.sort(costs), stage_code=rng.integers(5, size=200), cost=costs)
    found = doubted_columns(table_from_frame(data), "y", "a", False)
    assert {name: each.sign for name, each in found.items()} == {"X": Sign.IDENTIFIER, "few": Sign.COUNTS_UP}


def test_a_standardised_value_is_no_code_and_a_code_among_words_is_the_one_blamed(rng):
    scores = np.array([-1.774277055] * 30 + [0.45, 0.5, 0.55, 0.6] * 25)
    assert codes_among(scores, np.arange(130)) == [] and codes_among(
        np.where(scores < 0, -9, scores), np.arange(130)
    ) == [-9]
    data = sound(rng).assign(smoker=["No", "Yes", "Yes"] * 199 + ["999"] * 3)
    with pytest.raises(dtr_core.DtrError, match="has “999” in row 598 among its words"):
        dtr_core.fit(study([stage(terms=["smoker"])]), data=data)


def frail_leave(rng):
    data = sound(rng, 1500, randomised=True)
    return data.assign(y=data.y.mask((data.a == 1) & (coin(rng, expit(-1.2 + 2 * data.age)) == 1)))


def test_arms_that_differ_through_who_left_blame_no_column(rng):
    answer = dtr_core.best_rule(study(data={"randomised": True}), data=frail_leave(rng))
    assert check_of(answer, "later_columns").passed and answer.recommendation.kind == "undecided"


def test_a_claim_says_at_once_that_patients_left_one_arm(rng):
    data = sound(rng, 1500, randomised=True)
    data["y"] = data.y.mask((data.a == 1) & (data.y - data.marker - data.age < 8.8))
    answer = dtr_core.best_rule(
        study(outcome={"column": "y", "missing": "weight"}, data={"randomised": True}), data=data
    )
    lost = data.y[data.a == 1].isna().mean()
    assert f"{lost:.0%} of those given a = 1 have no outcome, against 0%" in answer.recommendation.order


def test_early_harm_is_told_beside_a_late_benefit():
    analysis = case("guesses/crossing_curves")
    answer = dtr_core.best_rule(analysis.replace(outcome=analysis.outcome.replace(horizon=1500)))
    assert answer.recommendation.order.startswith("Choose drug for everyone, but only if")


def test_a_child_gets_no_advice_from_a_rule_that_does_not_ask_for_age(rng):
    data = sound(rng, effect=lambda marker: 3 * marker).assign(age=lambda d: 55 + 10 * d.age)
    rule = dtr_core.best_rule(study(), data=data).freeze()
    advice = advise(rule, table_from_frame(pd.DataFrame({"marker": [1, 1], "age": [4, 60]})))
    assert [note.startswith("No advice: age is far outside") for note in advice.notes] == [True, False]
    assert advice.arms.recommended.tolist() == [None, 1]
    assert "age within" in card_html(rule)

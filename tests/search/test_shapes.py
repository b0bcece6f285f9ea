"""The search for who benefits, on trials whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import dtr_core
from dtr_core import DtrError, policy
from dtr_core.analysis import analysis_to_toml, bundled_analysis, parse_analysis
from dtr_core.diagnostics.balance import baseline_table
from dtr_core.figures.benefit import benefit_chart, groups_html
from dtr_core.figures.report import report_html
from dtr_core.models import propensity
from dtr_core.policy import Question
from dtr_core.practice import parse_rule, rule_to_toml
from dtr_core.practice.rule import fixed_at
from dtr_core.screening.names import named_as_later
from dtr_core.search.cut_points import without_idle_cuts
from dtr_core.search.found_rule import leaf_of
from dtr_core.search.markers import Marker
from dtr_core.search.markers import Test as Cut
from dtr_core.simulations.examples import EXAMPLES
from tests.scenarios import stage
from tests.shapes import BENEFITS, Trial, risk

SHAPES = dict(zip(BENEFITS, ["cut", "cut", "risk", "tree", "tree", "tree", "pair", "categories", "score"], strict=True))


def search(trial, data, analysis=None, columns=None):
    return dtr_core.find_rule(analysis or trial.analysis, columns or trial.columns, shapes="all", data=data)


@pytest.mark.parametrize("benefit", BENEFITS)
def test_each_shape_is_found_and_its_saved_analysis_gives_the_same_answer(benefit):
    trial, rng = Trial(benefit), np.random.default_rng(0)
    found = search(trial, data := trial.draw(rng, 3000))
    means, given = trial.truth(found.freeze(), rng)
    value, best = means[given, np.arange(len(given))].mean(), means.max(axis=0).mean()
    assert found.shape == SHAPES[benefit] and found.varies and found.answer.standing == "recommended"
    assert best - value < 0.12 * (best - means.mean(axis=1).max())
    assert abs(found.honest.value - value) < 3 * found.honest.se
    for group in found.groups:
        for arm, outcome in group.outcomes.items():
            assert abs(outcome.value - means[int(arm[-1]), given == int(group.arm[-1])].mean()) < 3.5 * outcome.se
    again = dtr_core.best_rule(parse_analysis(analysis_to_toml(found.analysis)), data=data)
    assert again.summary() == found.answer.summary()


@pytest.mark.parametrize("trial", [Trial("no effect"), Trial("a constant effect"), Trial("no effect", rare=True)])
def test_where_nobody_differs_no_rule_is_offered(trial):
    found = search(trial, trial.draw(np.random.default_rng(1), 2000))
    assert not found.varies and not found.clear_gain and found.freeze().standing_text.startswith("Unsupported")
    assert found.answer.recommendation.text.count("four times in five") <= 2 and "promising" not in found.text


def test_a_benefit_that_varies_without_a_proven_rule_gets_the_middle_answer():
    trial, rng = Trial("no effect"), np.random.default_rng(0)
    data = trial.draw(rng, 1500)
    answer = search(trial, data.assign(y=data.y + data.a * (0.3 - 0.25 * data.x6))).answer
    assert (answer.recommendation.kind, answer.standing) == ("everyone", "promising")
    assert "The benefit of a = 1 falls with x6. This rule is promising but unproven" in answer.recommendation.text


@pytest.mark.parametrize(("along", "shape"), [(lambda d: d.x6, "tree"), (risk, "score")])
def test_doses_whose_benefits_cross_in_turn_get_two_cuts_on_one_line(along, shape):
    trial, rng = Trial("no effect"), np.random.default_rng(0)
    data = trial.draw(rng, 4000).assign(a=rng.integers(3, size=4000))
    added = np.array([0 * along(data), 0.5 * (along(data) + 0.6), along(data)])
    data["y"] += added[data.a, data.index]
    found = search(trial, data)
    assert found.shape == shape and found.answer.standing == "recommended"
    assert (found.freeze().assign(data).to_numpy(int) == added.argmax(axis=0)).mean() > 0.85
    again = dtr_core.best_rule(parse_analysis(analysis_to_toml(found.analysis)), data=data)
    assert again.summary() == found.answer.summary()
    assert len(dtr_core.find_rule(trial.analysis, trial.columns, shapes=["cut", "risk"], data=data).answer.psi) == 1
    if along is risk:
        by_risk = dtr_core.find_rule(trial.analysis, trial.columns, shapes=["risk", "tree"], data=data)
        assert (by_risk.shape, len(by_risk.answer.psi)) == ("risk", 2)


@pytest.mark.parametrize(
    ("benefit", "shape"),
    [("doses along a score", "score"), ("a score for each arm", "lines")],
)
def test_three_arms_that_cross_along_lines_each_get_their_patients(benefit, shape):
    trial, rng = Trial(benefit), np.random.default_rng(0)
    found = search(trial, data := trial.draw(rng, 3000))
    assert found.shape == shape and found.answer.standing == "recommended"
    means, given = trial.truth(parse_rule(rule_to_toml(found.freeze())), rng, 5000)
    best = means.max(axis=0).mean()
    assert best - means[given, np.arange(5000)].mean() < 0.1 * (best - means.mean(axis=1).max())
    again = dtr_core.best_rule(parse_analysis(analysis_to_toml(found.analysis)), data=data)
    assert again.summary() == found.answer.summary()


@pytest.mark.parametrize(
    ("above", "below", "cuts"),
    [((2, 1), (1, 0), [10, 30]), ((1, 1), (1, 0), [10]), ((0, 0), (0, 2), [10]), ((2, 1), (0, 1), [10, 20, 30])],
)
def test_a_tree_on_one_column_keeps_only_the_cuts_that_change_the_arm(above, below, cuts):
    marker = Marker("x", np.append(np.linspace(0, 50, 500), np.nan))
    tree = Question((Cut(marker, 20),), Question((Cut(marker, 30),), *above), Question((Cut(marker, 10),), *below))
    simpler = without_idle_cuts(tree)
    assert sorted(test.cut for test in policy.tests_of(simpler)) == cuts
    assert (leaf_of(simpler) == leaf_of(tree))[:-1].all()


def test_long_tails_do_not_settle_a_benefit_scores_points():
    trial, rng = Trial("a score unrelated to risk"), np.random.default_rng(0)
    data = trial.draw(rng, 3000)
    recorded = data.assign(x6=np.exp(1.2 * data.x6), x8=np.exp(1.2 * data.x8))
    given, added = search(trial, recorded).freeze().assign(recorded).to_numpy(int), BENEFITS[trial.benefit](data)
    columns = recorded[["x6", "x7", "x8"]]
    knowing_the_truth = LogisticRegression().fit(columns, added > 0, added.abs()).predict(columns)
    assert given @ added > 0.95 * (knowing_the_truth @ added)


def test_columns_that_cannot_be_searched_are_set_aside_by_name():
    trial, rng = Trial("a step"), np.random.default_rng(0)
    data = trial.draw(rng).assign(id=range(1000), town=[f"t{i % 300}" for i in range(1000)])
    data["crp"] = data.a + rng.normal(size=1000)
    found = search(trial, data, columns=["x6", "x1", "id", "town", "crp"])
    assert set(found.set_aside) == {"id", "town"}
    assert sum("It was not searched" in note for note in found.answer.notes) == 2
    # A column that only seems to have come later stays in, and the user is asked.
    assert ("crp",) in found.analysis.stage[0].outcome_terms
    assert "“crp” differs between the randomised arms" in found.answer.recommendation.order


@pytest.mark.parametrize("n", [30, 300])
def test_every_leaf_holds_enough_of_each_arm_even_in_a_small_trial(n):
    trial, rng = Trial("no effect"), np.random.default_rng(0)
    data = trial.draw(rng, n)
    found = search(trial, data.assign(y=data.y + 9 * data.a * (data.x6 > 2)), columns=["x6", "x7"])
    leaf = found.analysis.search.leaf
    assert leaf == min(10, data.a.value_counts().min() // 4)
    assert pd.crosstab(found.freeze().assign(data), data.a).to_numpy().min() >= leaf


def test_a_cost_moves_the_cut_and_a_cap_is_kept():
    trial = Trial("a line")
    data = trial.draw(np.random.default_rng(0), 6000)
    costly = search(trial, data, trial.analysis.replace(choice={"cost": 0.3}))
    capped = search(trial, data, trial.analysis.replace(choice={"max_share": 0.2}))
    assert costly.answer.psi == pytest.approx([1], abs=0.3)
    assert 0.15 < capped.freeze().assign(data).astype(int).mean() <= 0.2


def test_a_risk_score_is_short_round_and_reads_as_a_risk():
    analysis = bundled_analysis("by_risk")
    answer = dtr_core.best_rule(analysis)
    (score,) = answer.analysis.data.derive
    assert {"age", "pressure", "pulse"} <= set(score.points) and "weight" not in score.points
    assert all(float(f"{points:.2g}") == points for points in score.points.values() if not isinstance(points, dict))
    assert 12 <= float(re.split("the chance of “.+?” with .+? is at least ", answer.rule)[1].split("%")[0]) <= 22
    assert "by quarter of risk" in benefit_chart(answer).alt and len(answer.benefit.curve) == 4
    page = report_html(dtr_core.fit(analysis), dtr_core.estimate(analysis, ["nIPW"]), answer)[:200_000]
    headings = ["The answer", "Methods", "How far to believe it", "The estimators compared"]
    assert sorted(headings, key=lambda heading: page.index(f"<h2>{heading}")) == headings


def test_the_example_of_three_arms_is_found_and_confirmed_in_its_second_hospital():
    answer = dtr_core.best_rule(bundled_analysis("three_arms"))
    assert {group.arm for group in answer.groups} == {"Placebo", "Low dose", "High dose"}
    assert answer.psi == pytest.approx([55, 70], abs=3)
    assert dtr_core.validate(answer.freeze(), EXAMPLES["three_arms"].second_hospital(1200)).verdict == "confirmed"


def test_an_unknown_shape_and_several_stages_are_refused_by_name():
    with pytest.raises(DtrError, match=r"no shape “trees”. Did you mean “tree”"):
        dtr_core.find_rule(bundled_analysis("sim2"), ["x1"], shapes="trees")
    with pytest.raises(DtrError, match="several stages"):
        dtr_core.find_rule(bundled_analysis("sim1"), ["x1"], shapes="all")


@pytest.mark.parametrize("then_by_age", [False, True])
def test_a_category_can_give_three_arms_and_can_open_a_tree(then_by_age):
    rng, trial = np.random.default_rng(0), Trial("three arms")
    data = trial.patients(rng, 4000)[0].assign(kind=rng.choice(list("abcd"), 4000), a=rng.integers(3, size=4000))
    best = np.where(data.kind == "a", 0, np.where(data.x7 > 0 if then_by_age else data.kind == "b", 1, 2))
    data["y"] = 1.0 * (data.a == best) + rng.normal(size=4000)
    found = search(trial, data, columns=["kind", "x6", "x7"])
    assert (found.freeze().assign(data) == best).mean() > 0.97 and found.answer.benefit.shape == found.shape


@pytest.mark.parametrize(
    ("name", "later"),
    [
        *((n, True) for n in ("sbp_3m", "sbp_m3", "sbp_6wk", "sbp_3_months")),
        *((n, False) for n in ("walk_10m", "bmi_kg_m2")),
    ],
)
def test_a_name_that_ends_in_a_time_is_a_later_measurement(name, later):
    assert named_as_later(name) == named_as_later(f"{name} ") == later


def test_slips_in_a_score_a_cost_or_a_goal_are_named():
    trial = Trial("no effect", rare=True)
    data = trial.draw(np.random.default_rng(0), 2000).assign(stroke=lambda d: d.y)
    with pytest.raises(DtrError, match="gives no points where “kind” is “b”"):
        dtr_core.fit(trial.analysis.replace(data={"derive": [{"name": "s", "points": {"kind": {"a": 1}}}]}), data=data)
    with pytest.raises(DtrError, match="is 500 percentage points"):
        dtr_core.best_rule(trial.analysis.replace(choice={"cost": 5}), data=data)
    notes = dtr_core.best_rule(trial.analysis.replace(outcome={"column": "stroke", "goal": "max"}), data=data).notes
    assert "More “stroke” counts as better" in " ".join(notes)


def test_a_yes_no_candidate_is_shown_and_left_out_by_its_own_values():
    trial, rng = Trial("a step", confounded=True), np.random.default_rng(0)
    data = trial.draw(rng).assign(frail=lambda d: 1 * (d.index < 150), a=lambda d: d.a.mask(d.index < 150, 0))
    found = search(trial, data, columns=["x6", "frail"])
    assert "frail: 1" in baseline_table(dtr_core.fit(found.analysis, data=data), 0).Characteristic.tolist()
    (overlap,) = [check for check in found.answer.checks if check.name == "overlap"]
    assert "frail is 1" in overlap.text and dtr_core.fit(overlap.fix.analysis, data=data).n == 850


def test_after_a_serious_check_every_view_of_the_verdict_is_undecided():
    trial = Trial("a step")
    data = trial.draw(np.random.default_rng(0), 3000)
    found = search(trial, data.assign(x2=data.x2.mask(data.index < 30, 999)))
    assert found.answer.rival.outcome_for_rule(1) == 1 and found.answer.recommendation.kind == "undecided"
    assert not found.clear_gain and found.answer.standing == "unsupported"
    assert found.text.startswith("Undecided") and "while a serious check fails" in found.answer.verdict


def test_a_search_fits_its_treatment_model_once_and_a_cut_at_zero_is_a_rule(monkeypatch):
    trial, fitted = Trial("a line", confounded=True), []
    data, plain = trial.draw(np.random.default_rng(0)), propensity.fit_logistic
    monkeypatch.setattr(propensity, "fit_logistic", lambda *given: fitted.append(1) or plain(*given))
    found = search(trial, data)
    assert len(fitted) == 1
    at_zero = parse_analysis(analysis_to_toml(fixed_at(found.analysis, [0])))
    assert not at_zero.awaits_search and dtr_core.fit(at_zero, data=data).analysis.regimes().tolist() == [[0]]


def test_a_search_that_an_earlier_release_saved_before_it_ran_still_searches():
    saved = """
    outcome = { column = "y" }
    search = { columns = ["x1", "x6"] }
    [[stage]]
    treatment = "a"
    then = 1
    otherwise = 0
    threshold = [{ column = "x1", op = ">=", start = 0.0, stop = 0.0, step = 1.0 }]
    """
    data = Trial("a step").draw(np.random.default_rng(0))
    assert dtr_core.fit(parse_analysis(saved), data=data).analysis.stage[0].rule_columns == ("x6",)


def test_a_groups_figures_are_those_of_the_patients_that_its_label_names():
    trial = Trial("a step")
    data = trial.draw(np.random.default_rng(2), 600)
    analysis = trial.analysis.replace(stage=[stage(marker="x6", terms=[], effect_terms=[])])
    answer = dtr_core.best_rule(analysis, data=data)
    for group, members in zip(answer.groups, (data.x6 >= answer.psi[0], data.x6 < answer.psi[0]), strict=True):
        assert group.patients == members.sum() and group.unseen.value != group.effect.value
        for arm in (0, 1):
            mean, chance = data.y[data.a == arm].mean(), (data.a == arm).mean()
            scores = mean + (data.a == arm) * (data.y - mean) / chance
            assert group.outcomes[f"a = {arm}"].value == pytest.approx(scores[members].mean())
    assert "which flatters them" in groups_html(answer.groups, answer.wording, answer.psi)


def test_a_group_that_does_worse_on_its_own_arm_is_not_shown():
    trial = Trial("no effect")
    data = trial.draw(np.random.default_rng(0))
    answer = search(trial, data.assign(y=data.y + 2 * data.a)).answer
    assert "a = 1" in [group.better_arm(1) for group in answer.benefit.groups]
    assert answer.groups == () and answer.summary()["groups"] == [] and not answer.freeze().origin.groups


def test_a_level_that_only_rows_left_out_have_does_not_stop_a_score():
    trial = Trial("no effect")
    data = trial.draw(np.random.default_rng(0), 2000)
    data["y"] += data.a * (data.x6 - data.x7 + data.kind.isin(["a", "b"]))
    data.loc[0, ["kind", "y"]] = "refused", np.nan
    found = dtr_core.find_rule(trial.analysis, ["x6", "x7", "kind"], shapes="score", data=data)
    assert found.clear_gain and "kind" in found.columns


def test_the_better_end_of_a_searchs_interval_reaches_the_final_rules_own():
    trial = Trial("a tree", confounded=True)
    answer = dtr_core.find_rule(
        trial.analysis, trial.columns, shapes="all", data=trial.draw(np.random.default_rng(1))
    ).answer
    honest = answer.honest
    assert answer.peak.value > honest.value
    assert honest.high - answer.peak.value == pytest.approx(honest.value - honest.low)

"""Harms, today's rule, a change of rule, and rows that stand for several patients."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core import AnalysisError, DataError, LimitError
from dtr_core.analysis import analysis_to_toml
from dtr_core.answers.answer import find_answer
from dtr_core.answers.what_if import Outcomes, over_today
from dtr_core.cli import main
from dtr_core.evaluation.by_risk import benefit_by_risk
from dtr_core.evaluation.harms import outcome_fits
from dtr_core.figures.card import card_html
from dtr_core.figures.report import report_html
from dtr_core.figures.thousand import thousand_html
from dtr_core.models import logistic
from dtr_core.simulations.examples import stroke_and_bleeding
from tests import scenarios
from tests.histories import history, moves_analysis
from tests.support import analysis_of, shared

STROKE = dtr_core.bundled_analysis("stroke").replace(tuning={"bootstraps": 60})
UNWEIGHED = STROKE.replace(harm=[{"column": "bleed"}], choice={})


def drawn(n=20_000, seed=4):
    return stroke_and_bleeding(n, np.random.default_rng(seed))


def test_a_change_of_threshold_covers_its_truth_and_agrees_with_each_outcomes_own_surface():
    data = drawn()
    found = dtr_core.compare(STROKE, [7.5], [10], data=data).to_frame().set_index("measure")
    between = data.risk.between(7.5, 10, inclusive="left")
    assert found.difference.treated == pytest.approx(between.mean())
    for name, truth in (("stroke", -0.004 * (data.risk * between).mean()), ("bleed", 0.02 * between.mean())):
        assert found.low[name] < truth < found.high[name]
        alone = STROKE.replace(outcome={"column": name, "goal": "min"}, harm=[])
        surface = dtr_core.estimate(alone, ["nAIPW"], data=data)["nAIPW"]
        regimes = [STROKE.nearest_regime([cut]) for cut in (7.5, 10)]
        assert_allclose(found.loc[name, ["new", "old"]], surface.value[regimes])
        unpaired = 2 * 1.96 * np.hypot(*surface.se[regimes])
        assert found.high[name] - found.low[name] < 0.6 * unpaired


def test_each_kind_of_side():
    data = drawn(3000)
    rule = dtr_core.best_rule(UNWEIGHED, data=data).freeze()
    frozen, by_cuts = (dtr_core.compare(UNWEIGHED, new, "none", data=data).to_frame() for new in (rule, rule.cuts))
    pd.testing.assert_frame_equal(frozen, by_cuts)
    observed = dtr_core.compare(UNWEIGHED, "anticoagulant", data=data).to_frame()
    assert observed.new[0] == 1
    assert_allclose(observed.old, [(data.treatment != "none").mean(), data.stroke.mean(), data.bleed.mean()])


def test_over_visits_the_share_treated_is_that_under_the_rule():
    found = dtr_core.compare(
        moves_analysis("start"), [8], "none", data=history("start", 4000, np.random.default_rng(1))
    )
    ever = history("start", 20_000, np.random.default_rng(2), [8]).query("drug == 'one'").id.nunique() / 20_000
    treated = found.changes[0]
    assert treated.difference.low < ever < treated.difference.high
    assert treated.old.value == 0


def test_a_weight_chooses_on_the_net_and_the_words_keep_the_outcomes_apart():
    data = drawn(40_000)
    net = UNWEIGHED.replace(outcome={"column": "net", "goal": "min"}, harm=[])
    by_hand = dtr_core.estimate(net, ["nAIPW"], data=data.assign(net=data.stroke + 1.5 * data.bleed))["nAIPW"]
    answer = dtr_core.best_rule(STROKE.replace(choice={"today": [20]}), data=data)
    assert_allclose(answer.surface.value, by_hand.value)
    assert answer.recommendation.text.startswith("Move from today's practice (the rule at 20%). Give anticoagulant if")
    assert "fewer with “stroke”" in answer.recommendation.text
    assert "more with “bleed”" in answer.recommendation.text


def test_there_is_no_move_from_the_best_rule():
    found = dtr_core.best_rule(STROKE.replace(choice={"today": [7.5]}), data=drawn()).recommendation
    assert found.kind == "undecided"
    assert "no reason to move" in found.order


def test_the_best_threshold_rises_with_the_weight():
    found = dtr_core.trade_off(STROKE, [0.5, 1.5, 3], data=drawn(60_000)).to_frame()
    assert found.psi_1.is_monotonic_increasing
    assert (found.psi_1_low <= 5 * found.weight).all()
    assert (5 * found.weight <= found.psi_1_high).all()
    assert found.psi_1_high[0] < found.psi_1_low[2] + 5


def test_a_blank_harm_costs_no_patient_and_is_weighted_for():
    data = drawn()
    whole = dtr_core.compare(STROKE, "anticoagulant", "none", data=data).to_frame()
    data.loc[(data.treatment == "none") & (data.index % 2 == 0), "bleed"] = np.nan
    assert dtr_core.fit(STROKE, data=data).n == len(data)
    found = dtr_core.compare(STROKE, "anticoagulant", "none", data=data).to_frame()
    assert found.difference[1] == pytest.approx(whole.difference[1])
    assert found.low[2] < 0.02 < found.high[2]


def test_both_doses_of_heparin_agree_with_the_trials_own_counts():
    analysis = analysis_of(
        data={"path": str(shared("data/ist_harms.csv")), "randomised": True},
        outcome={"column": "clot", "goal": "min"},
        harm=[{"column": "bleed"}],
        stage=[{"treatment": "heparin"}],
    )
    told = {each.new: 1000 * each.to_frame().difference[1:] for each in dtr_core.best_rule(analysis).apart}
    assert_allclose([told["low"], told["medium"]], [[-13.4, 5.2], [-10.3, 29.1]], atol=0.06)
    assert "treated" not in thousand_html(dtr_core.compare(analysis, "low", "none"))
    assert "low pays until one “bleed” weighs about 2.6" in dtr_core.trade_off(analysis).text


def test_the_command_says_it_per_thousand(tmp_path, capsys):
    drawn(3000).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "a.toml").write_text(analysis_to_toml(STROKE.replace(data={"path": "d.csv"})), encoding="utf-8")
    assert not main(["compare", str(tmp_path / "a.toml"), "--new", "7.5", "--old", "10", "--out", str(tmp_path)])
    assert "the rule at 7.5% in place of the rule at 10% means" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "compare.csv").measure) == ["treated", "stroke", "bleed"]
    assert dtr_core.load_analysis(tmp_path / "a.toml").harm == STROKE.harm


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"harm": [{"column": "bleed", "weight": -1}]}, "weight"),
        ({"harm": [{"column": "age"}]}, "“age” is a harm, and also a column that is known before"),
        ({"choice": {"today": [10, 60]}}, "2 cuts, and this study's rule goes by “risk”"),
    ],
)
def test_bad_input_is_named(changes, said):
    with pytest.raises(AnalysisError, match=said):
        STROKE.replace(**changes)


def counted():
    data = drawn(5000).assign(risk=lambda d: d.risk.round(), age=lambda d: d.age.round(-1))
    rows = data.value_counts().rename("n").reset_index()
    return rows, rows.loc[rows.index.repeat(rows.n)].drop(columns="n")


def test_counted_rows_give_what_the_expanded_file_gives():
    rows, patients = counted()
    analysis = STROKE.replace(data={"count": "n"})
    ours, theirs = dtr_core.best_rule(analysis, data=rows), dtr_core.best_rule(STROKE, data=patients)
    assert_allclose(ours.surface.value, theirs.surface.value)
    assert_allclose(ours.honest.se, theirs.honest.se)
    assert all(check.passed for check in ours.checks if check.name == "repeated_rows")
    assert len(dtr_core.weights(analysis, [10], "nIPW", data=rows)) == 5000
    plain = analysis.replace(harm=[], choice={})
    found = dtr_core.find_rule(plain, ["risk", "age"], data=rows, shapes="all")
    assert found.honest.se == pytest.approx(
        dtr_core.find_rule(plain.replace(data={}), ["risk", "age"], data=patients, shapes="all").honest.se
    )


@pytest.mark.parametrize(
    ("count", "error", "said"), [(1.5, DataError, "1.5"), (np.nan, DataError, "blank"), (1e9, LimitError, "patients")]
)
def test_a_bad_count_is_named(count, error, said):
    rows = counted()[0].astype({"n": float})
    rows.loc[3, "n"] = count
    with pytest.raises(error, match=said):
        dtr_core.fit(STROKE.replace(data={"count": "n"}), data=rows)


def test_a_cost_for_each_arm_is_that_taken_from_the_outcome(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(1500), "dose": rng.choice(["none", "low", "high"], 1500)})
    data["y"] = data.x * data.dose.map({"none": 0, "low": 3, "high": 6}) + rng.normal(0, 0.5, 1500)
    stage = {"treatment": "dose", "control": "none"}
    plain = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[stage], search={"columns": ["x"]})
    costs = {"low": 1, "high": 3}
    found = dtr_core.find_rule(plain.replace(choice={"cost": costs}), ["x"], shapes="all", data=data)
    assert "the cost of low as 1 and high as 3" in found.answer.recommendation.text
    net = data.assign(y=data.y - data.dose.map(costs).fillna(0))
    assert found.answer.rule == dtr_core.find_rule(plain, ["x"], shapes="all", data=net).answer.rule
    by_hand = dtr_core.estimate(found.analysis.replace(choice={}), ["nAIPW"], data=net)["nAIPW"].value
    assert_allclose(found.answer.surface.merit, by_hand)
    (tmp_path / "a.toml").write_text(analysis_to_toml(found.analysis))
    assert dtr_core.load_analysis(tmp_path / "a.toml").choice == found.analysis.choice


def test_one_arm_for_everyone_does_not_lead_where_a_third_may_be_harmed():
    rng = np.random.default_rng(0)
    x, treated = rng.random(600), rng.integers(2, size=600)
    y = treated * np.where(x > 1 / 3, 1, -0.25) + rng.normal(size=600)
    cut = {"column": "x", "op": ">=", "start": 0, "stop": 1, "step": 0.1}
    stage = {"treatment": "a", "then": "drug", "otherwise": "placebo", "threshold": [cut]}
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[stage], tuning={"bootstraps": 20})
    data = pd.DataFrame({"x": x, "a": np.where(treated, "drug", "placebo"), "y": y})
    order = dtr_core.best_rule(analysis, data=data).recommendation.order
    assert order == f"On average drug is better, but about {(x < 0.3).mean():.0%} of patients may do better on placebo."


def test_a_harm_with_no_weight_is_said_not_to_count():
    order = dtr_core.best_rule(UNWEIGHED, data=drawn(5000)).recommendation.order
    assert order.endswith("This goes by “stroke”, and gives no weight to “bleed”.")


def test_a_weight_changes_nothing_in_what_is_read_back():
    data = drawn(3000)
    weighed, plain = (dtr_core.best_rule(each, data=data).read_back for each in (STROKE, UNWEIGHED))
    assert weighed.text == plain.text


def test_todays_rule_is_not_compared_with_itself():
    data = drawn(3000)
    best = dtr_core.best_rule(STROKE, data=data).psi
    found = dtr_core.best_rule(STROKE.replace(choice={"today": best}), data=data)
    assert (found.recommendation.reason, found.apart) == ("It is itself the best rule found.", ())


def test_the_picture_has_a_dot_for_each_patient_and_the_number_needed_is_of_those_who_change():
    data = drawn(60_000)
    found = dtr_core.compare(STROKE, [5], [15], data=data)
    changed = data.risk.between(5, 15, inclusive="left")
    assert found.changed == pytest.approx(changed.mean())
    _, strokes, bleeds = found.changes
    assert found.number_needed(bleeds) == pytest.approx(50, rel=0.25)
    assert found.number_needed(strokes) == pytest.approx(1 / (0.004 * data.risk[changed].mean()), rel=0.25)
    dots = np.full((20, 50), "", object)
    for kind, *area in re.findall(
        r'class="(\w+)" style="grid-area:(\d+)/(\d+)/span (\d+)/span (\d+)', thousand_html(found)
    ):
        row, column, rows, columns = map(int, area)
        dots[row - 1 : row - 1 + rows, column - 1 : column - 1 + columns] = kind
    assert (dots != "").sum() == round(1000 * changed.mean())
    assert (dots == "better").sum() == round(-1000 * strokes.difference.value)
    assert (dots == "worse").sum() == round(1000 * bleeds.difference.value)


def test_the_gain_over_today_is_what_compare_gives_at_each_point():
    data = drawn(5000)
    surface = dtr_core.estimate(UNWEIGHED, ["nAIPW"], data=data)["nAIPW"]
    gain, margin = over_today(dtr_core.fit(UNWEIGHED, data=data), surface, (10.0,))
    one = dtr_core.compare(UNWEIGHED, [5], [10], data=data).changes[1].difference
    place = STROKE.nearest_regime([5])
    assert (gain[place], margin[place]) == (pytest.approx(one.value), pytest.approx(one.high - one.value, rel=0.02))
    assert abs(gain[STROKE.nearest_regime([10])]) + margin[STROKE.nearest_regime([10])] < 1e-7


def test_another_weight_and_a_harm_apart_fit_no_model_again(monkeypatch):
    data = drawn(3000)
    heavier = STROKE.replace(harm=[{"column": "bleed", "weight": 3}])
    afresh = dtr_core.estimate(heavier, ["nAIPW"], data=data)["nAIPW"].value
    fit = dtr_core.fit(STROKE, data=data)
    dtr_core.estimators.compute_surfaces(fit, ["nAIPW"])
    monkeypatch.delattr(logistic, "fit_logistic")
    monkeypatch.delattr(dtr_core.models.outcome, "least_squares")
    moved = fit.measuring(STROKE.outcome, heavier.harm)
    assert_allclose(dtr_core.estimators.compute_surfaces(moved, ["nAIPW"])["nAIPW"].value, afresh)
    assert len(Outcomes(outcome_fits(moved), "nAIPW", moved, heavier, ()).compare([5], [10]).changes) == 3


def test_a_time_to_an_event_is_weighed_against_another():
    rng = np.random.default_rng(1)
    data = scenarios.censored(rng, 600, driven=True)
    data = data.assign(hurt=rng.integers(2, size=600), when=rng.exponential(2, 600))
    harm = {"column": "hurt", "event": 1, "time": "when", "horizon": 0.5}
    own = scenarios.by_time_1()
    studies = own, own.replace(outcome=harm), own.replace(harm=[harm | {"weight": 2}])
    first, second, net = (dtr_core.estimate(each, ["nAIPW"], data=data)["nAIPW"].unbounded for each in studies)
    assert_allclose(net, first + 2 * second)
    answer = dtr_core.best_rule(studies[-1].replace(tuning={"bootstraps": 20}), data=data)
    assert "the net count of “y” by time 1 (counting each “hurt” as 2)" in answer.headline.text


def test_the_frozen_rule_its_card_and_the_report_carry_the_harm_and_todays_rule(tmp_path):
    data = drawn(40_000)
    analysis = STROKE.replace(choice={"today": [20]})
    answer = dtr_core.best_rule(analysis, data=data)
    answer.freeze().save(tmp_path / "rule.toml")
    card = card_html(dtr_core.load_rule(tmp_path / "rule.toml"))
    gain = answer.rival.gain
    assert f"Against today&#39;s practice (the rule at 20%), it changed {gain.scale.noun} by {gain.change()}" in card
    assert answer.apart[0].text in card
    fit = dtr_core.fit(analysis, data=data[:4000])
    estimates = dtr_core.estimators.compute_surfaces(fit, ["nAIPW"])
    report = report_html(fit, estimates, find_answer(fit, estimates["nAIPW"]))
    assert "Of 1,000 patients" in report
    assert "The benefit against the harm" in report


def gusto():
    stage = {"treatment": "tx", "then": "tPA", "otherwise": "SK", "outcome_terms": GUSTO, "control": "SK"}
    stage["threshold"] = [{"column": "age", "op": ">=", "start": 40, "stop": 80, "step": 10}]
    data = pd.read_csv(shared("data/gusto.csv")).query("tx != 'SK+tPA'")[["tx", "day30", *GUSTO]]
    study = {"data": {"randomised": True}, "outcome": {"column": "day30", "goal": "min"}, "tuning": {"bootstraps": 20}}
    return analysis_of(stage=[stage], **study), data


GUSTO = ["age", "Killip", "sysbp", "pulse", "pmi", "miloc"]


def test_a_counted_gusto_gives_the_expanded_ones_surfaces():
    analysis, data = gusto()
    data = data.round({"age": -1, "sysbp": -1, "pulse": -1})
    rows = data.value_counts().rename("n").reset_index()
    assert len(rows) < len(data) / 4
    ours = dtr_core.estimate(analysis.replace(data={"count": "n"}), ["nIPW", "nGCW", "nAIPW"], data=rows).to_frame()
    pd.testing.assert_frame_equal(ours, dtr_core.estimate(analysis, ["nIPW", "nGCW", "nAIPW"], data=data).to_frame())


def test_in_gusto_those_at_highest_risk_gain_most():
    analysis, data = gusto()
    found = benefit_by_risk(dtr_core.fit(analysis, data=data), "nAIPW")
    gains = [-100 * each.effect.value for each in found.quarters]
    assert (found.treated, found.control) == ("tPA", "SK")
    assert_allclose([gains[0], gains[-1]], [0.2, 2.7], atol=0.4)


def test_columns_of_noise_give_the_quarters_no_slope_in_risk():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(1200, 40))).add_prefix("x")
    stage = {"treatment": "a", "outcome_terms": list(data)}
    data = data.assign(a=rng.integers(2, size=1200), y=1 * (rng.random(1200) < 0.3))
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "y", "goal": "min"}, stage=[stage])
    assert benefit_by_risk(dtr_core.fit(analysis, data=data), "nIPW") is None

    # Beside one column that sets the risk at 15 or 45%, the noise adds nothing to that gap.
    gaps = []
    for _ in range(10):
        drawn = data.assign(x0=1 * (data.x0 > 0), y=1 * (rng.random(1200) < 0.15 + 0.3 * (data.x0 > 0)))
        lowest, *_, highest = benefit_by_risk(dtr_core.fit(analysis, data=drawn), "nIPW").quarters
        gaps.append(highest.risk.value - lowest.risk.value)
    assert abs(np.mean(gaps) - 0.3) < 0.05


def test_a_cost_falls_on_the_arm_that_is_not_the_named_control():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(1500), "arm": rng.choice(["A drug", "Usual"], 1500)})
    data["y"] = (data.arm == "A drug") * np.where(data.x > 0.5, 3, 1) + rng.normal(0, 0.5, 1500)
    stage = {"treatment": "arm", "control": "Usual"}
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[stage], search={"columns": ["x"]})
    answer = dtr_core.find_rule(analysis.replace(choice={"cost": 2}), ["x"], shapes="all", data=data).answer
    assert answer.rule.startswith("Give A drug if x is at least")
    assert answer.psi == [pytest.approx(0.5, abs=0.05)]


def test_of_two_tied_arms_that_beat_todays_the_leader_is_moved_to():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"arm": rng.choice(["old", "one", "two"], 900)})
    data["y"] = (data.arm != "old") + rng.normal(size=900)
    study = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[{"treatment": "arm"}])
    assert dtr_core.best_rule(study, data=data).headline.heading.startswith("Undecided between")
    moved = dtr_core.best_rule(study.replace(choice={"today": "old"}), data=data)
    assert re.fullmatch("Move from today's practice to (one|two) for everyone", moved.headline.heading)
    assert moved.judgement.ruling.lead.low < 1 < moved.judgement.ruling.lead.high
    kept = dtr_core.best_rule(study.replace(choice={"today": "one"}), data=data)
    assert kept.headline.heading == "No clear reason to move"
    assert kept.headline.sentences[1] == "The best rule found is unproven: give two."
    best = dtr_core.best_rule(study.replace(choice={"today": "two"}), data=data)
    assert (best.headline.heading, best.apart) == ("No reason to move", ())


def test_a_harm_that_nobody_had_is_named():
    with pytest.raises(DataError, match="The harm “bleed” is the same for every patient"):
        dtr_core.compare(UNWEIGHED, [5], data=drawn(1000).assign(bleed=0))


def test_todays_rule_keeps_its_direction_when_the_data_turn_the_studys_own(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 1500), "a": rng.integers(2, size=1500)})
    data["y"] = data.a * np.sign(5 - data.x) + rng.normal(size=1500)
    stage = {
        "treatment": "a",
        "then": 1,
        "otherwise": 0,
        "threshold": [{"column": "x", "start": 1, "stop": 9, "step": 1}],
    }
    study = analysis_of(outcome={"column": "y"}, stage=[stage], choice={"today": [5]}, tuning={"bootstraps": 20})
    answer = dtr_core.best_rule(study, data=data)
    assert answer.headline.heading == "Move from today's practice to this rule"
    assert "today's practice (the rule “x is at least 5”)" in answer.headline.text
    assert answer.rival.gain.low < 1 < answer.rival.gain.high
    (tmp_path / "a.toml").write_text(analysis_to_toml(answer.analysis), encoding="utf-8")
    for each in (study, dtr_core.load_analysis(tmp_path / "a.toml")):
        assert dtr_core.compare(each, 0, data=data).changes[1].old.value == pytest.approx(-0.5, abs=0.15)


def test_where_one_arm_for_all_beats_today_the_rules_own_verdict_agrees_with_its_interval():
    answer = dtr_core.best_rule(UNWEIGHED.replace(choice={"today": [20]}), data=drawn(8000))
    assert answer.recommendation.kind == "everyone"
    assert answer.verdict.startswith("The rule does better than today's")
    assert answer.recommendation.order in card_html(answer.freeze()).replace("&#39;", "'")


def test_a_harm_with_no_timing_does_not_make_the_outcome_seem_to_reverse():
    rng = np.random.default_rng(1)
    data = scenarios.censored(rng, 1500)
    data["hurt"] = 1 * (rng.random(1500) < 0.02 + 0.1 * data.a)
    analysis = scenarios.by_time_1().replace(harm=[{"column": "hurt", "weight": 1}], tuning={"bootstraps": 20})
    assert "horizon" not in [check.name for check in dtr_core.best_rule(analysis, data=data).checks]


def test_patients_of_one_risk_are_not_parted_into_quarters_by_their_own_outcome():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.integers(2, size=(8000, 4)), columns=["u", "v", "w", "a"])
    data["u"] *= rng.random(8000) < 0.7  # So that the quartiles fall within groups of equal patients.
    data["y"] = 1 * (rng.random(8000) < 0.1 + 0.2 * data.u + 0.1 * data.v + 0.05 * data.w)
    stage = {"treatment": "a", "outcome_terms": ["u", "v", "w"]}
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "y", "goal": "min"}, stage=[stage])
    quarters = benefit_by_risk(dtr_core.fit(analysis, data=data), "nAIPW").quarters
    ends = np.cumsum([each.patients for each in quarters])
    assert set(ends) <= set(data.groupby(["u", "v", "w"]).size().cumsum())
    assert all(abs(each.effect.value) < 3 * each.effect.se for each in quarters)

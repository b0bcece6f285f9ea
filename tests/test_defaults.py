"""With nothing switched on, each door gives the right answer or a serious check."""

import json
import pickle
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import dtr_core
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.cli import main
from dtr_core.figures.report import report_html
from dtr_core.simulations import true_surface
from tests import defaults, scenarios
from tests.defaults import BY_SBP, CARELESS, DIED, TERMS
from tests.scenarios import study
from tests.support import DATA, analysis_of, shared

Z = 1.959964
CASES = DATA / "cases" / "defaults"


def case(name, version=1, **outcome):
    content = tomllib.loads((CASES / f"{name}.toml").read_text()) | {"version": version}
    content["data"]["path"] = str(CASES / f"{name}.csv")
    content["outcome"] |= outcome
    return analysis_of(**content)


def serious(result):
    return {check.name: check for check in result.checks if check.serious}


def report_of(analysis, data):
    fit = dtr_core.fit(analysis, data=data)
    return report_html(fit, dtr_core.estimate(analysis, ["nIPW"], data=data), dtr_core.best_rule(analysis, data=data))


def test_an_analysis_with_no_version_has_the_forms_care():
    analysis = dtr_core.Analysis(outcome={"column": "y"}, stage=[{"treatment": "a"}])
    assert (analysis.version, analysis.data.blanks, analysis.outcome.missing) == (2, "keep", "weight")
    assert analysis.models.curves and analysis.models.drop_out
    assert parse_analysis(analysis_to_toml(analysis)) == analysis


def test_version_1_is_migrated_and_its_search_still_keeps_blanks_unless_told():
    data = defaults.blanks_lost(np.random.default_rng(0), 300)
    first = CARELESS["blanks in a column"].analysis(1)
    saved = parse_analysis(analysis_to_toml(first))
    assert (saved, saved.version) == (first, 2)
    assert dtr_core.fit(saved, data=data).n == data.age.count() < 300
    assert dtr_core.find_rule(saved, ["sbp"], data=data).analysis.data.blanks == "keep"
    told = saved.replace(data=saved.data.replace(blanks="drop"))
    assert dtr_core.find_rule(told, ["sbp"], data=data).analysis.data.blanks == "drop"


@pytest.mark.parametrize(
    ("name", "check", "as_released", "truth"),
    [("sick_leave", "drop_out", 0.184, 0.237), ("missing_by_severity", "drop_out", 0.171, 0.214)],
)
def test_a_biased_value_fails_a_check_in_version_1_and_covers_in_version_2(name, check, as_released, truth):
    old = dtr_core.strategies(case(name))
    assert old.to_frame().value.min() == pytest.approx(as_released, abs=5e-4) and list(serious(old)) == [check]
    for analysis in (case(name, 2, goal="min"), serious(old)[check].fix.analysis):
        new = dtr_core.strategies(analysis)
        drug = new.to_frame().sort_values("value").iloc[0]
        assert drug.low < truth < drug.high and not new.withheld


def test_rows_lost_to_blanks_are_tried_back_in():
    assert list(serious(dtr_core.best_rule(case("blanks_lost")))) == ["rows_lost"]
    change = dtr_core.compare(case("blanks_lost", 2), "drug", "usual").changes[1].difference
    assert 0 < change.low < 1.5 < change.high


def test_a_slight_shift_withholds_no_real_study():
    assert not dtr_core.best_rule(dtr_core.load_analysis(shared("analyses/ist.toml"))).withheld


@pytest.mark.parametrize("name", ["died", "y", "tod"])
def test_an_event_has_no_direction_whatever_its_name(name):
    data = pd.read_csv(CASES / "died_maximised.csv").rename(columns={"died": name})
    with pytest.raises(dtr_core.AnalysisError, match=r'good or bad.*goal = "min"'):
        dtr_core.estimate(case("died_maximised", 2, column=name), data=data)
    old = parse_analysis(analysis_to_toml(case("died_maximised", column=name)))
    check = serious(dtr_core.best_rule(old, data=data))["goal"]
    bad, good = (dtr_core.best_rule(fix.analysis, data=data).recommendation.arms for fix in check.fixes)
    assert (bad, good) == (("drug",), ("usual",))


def test_a_time_to_an_event_claims_nothing_until_it_has_a_direction():
    check = serious(dtr_core.best_rule(case("sick_leave", 2)))["goal"]
    assert dtr_core.best_rule(check.fix.analysis).recommendation.arms == ("drug",)


def test_every_result_carries_the_checks_and_claims_nothing_past_a_serious_one():
    data = pd.read_csv(CASES / "unchecked_compare.csv").assign(bleed=lambda d: 1 * (d.index % 7 == 0))
    analysis = case("unchecked_compare").replace(harm=[{"column": "bleed"}], tuning={"bootstraps": 5})
    compared = dtr_core.compare(analysis, "drug", "usual", data=data)
    arms = dtr_core.strategies(analysis, data=data)
    weighed = dtr_core.trade_off(analysis, [1], data=data)
    estimates = dtr_core.estimate(analysis, data=data)
    figures = dtr_core.honest_value(analysis, data=data), dtr_core.bootstrap(analysis, ["nAIPW"], data=data)
    for result in (compared, arms, weighed, estimates, estimates["nGCW"], *figures):
        assert list(serious(result)) == ["straight_lines"]
        assert "serious check failed" in repr(result) and "serious check failed" in result._repr_html_()
        assert "serious check failed" in result.plot().layout.annotations[-1].text
    assert all(each.text.startswith("Undecided") for each in (compared, arms, weighed))
    assert compared.number_needed(compared.changes[1]) is None
    assert arms.to_frame().among_best.all() and not arms.contrasts().clear.any()
    assert list(serious(pickle.loads(pickle.dumps(estimates)))) == ["straight_lines"]
    with pytest.warns(UserWarning, match="straight_lines"):
        dtr_core.gain_by_share(analysis, data=data)


def test_the_command_compares_with_its_checks(tmp_path, capsys):
    arguments = ["--new", "drug", "--old", "usual", "--out", str(tmp_path)]
    assert main(["compare", str(CASES / "unchecked_compare.toml"), *arguments]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Undecided") and "more with" not in printed and "one harm for every" not in printed
    checks = json.loads((tmp_path / "summary.json").read_text())["checks"]
    assert [check["name"] for check in checks if check["serious"]] == ["straight_lines"]


def test_a_rule_that_few_followed_is_not_compared():
    analysis = dtr_core.bundled_analysis("sim3")
    assert list(serious(dtr_core.compare(analysis, "never starting"))) == ["followers"]
    assert not dtr_core.compare(analysis, [400, 5.0]).withheld


def seen_blanks(rng, share, confounding, effect=0.0, n=1200):
    marker, age = rng.normal(size=(2, n))
    a = scenarios.coin(rng, 1 / (1 + np.exp(-0.7 * age)))
    y = confounding * age + effect * a + rng.normal(0, 2, n)
    return pd.DataFrame({"marker": marker, "age": np.where(rng.random(n) < share, np.nan, age), "a": a, "y": y})


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_blank_confounder_seldom_brings_a_claim_and_a_harmless_one_costs_none(share):
    def claims(confounding, effect):
        draws = (seen_blanks(np.random.default_rng([8, seed]), share, confounding, effect) for seed in range(20))
        return sum(dtr_core.best_rule(study(), data=data).recommendation.kind != "undecided" for data in draws)

    assert claims(confounding=0.3 / share, effect=0) <= 2
    assert claims(confounding=0, effect=0.55) >= 17


@pytest.mark.parametrize(("name", "arm"), [("rhc", "No RHC"), ("ist", "Aspirin"), ("actg175", "ZDV+ddI")])
def test_real_studies_have_their_answers_from_a_bare_file(name, arm):
    file = shared(f"analyses/{name}.toml")
    content = tomllib.loads(file.read_text(encoding="utf-8")) | {"version": 2, "tuning": {"bootstraps": 10}}
    content["data"]["path"] = str(file.parent / content["data"]["path"])
    assert dtr_core.best_rule(analysis_of(**content)).recommendation.arms == (arm,)


def test_a_borrowed_interval_reaches_out_to_that_without_borrowing():
    analysis = case("gcw_interval", 2).replace(tuning={"c": 4.0})
    estimates = dtr_core.estimate(analysis, ["nAGCW", "nABCW", "nAIPW"])
    plain = estimates["nAIPW"]
    for own in (estimates["nAGCW"], estimates["nABCW"]):
        low = np.minimum(own.value - Z * own.se, np.where(plain.value < own.value, plain.value - Z * plain.se, np.inf))
        high = np.maximum(own.value + Z * own.se, np.where(plain.value > own.value, plain.value + Z * plain.se, 0))
        assert_allclose(own.ends, [low, high])
    borrowed, exact = (dtr_core.compare(analysis, [140], "usual", name).changes[1] for name in ("nAGCW", "nAIPW"))
    assert borrowed.difference.value + 2 * borrowed.difference.se < exact.difference.value
    assert (borrowed.difference.high, borrowed.new.high) == pytest.approx((exact.difference.high, exact.new.high))
    assert borrowed.difference.low < exact.difference.low


def test_the_groups_of_tied_arms_cover():
    covered = []
    for seed in range(15):
        data, means = defaults.tied_arms(np.random.default_rng([9, seed]), 300)
        answer = dtr_core.best_rule(defaults.TIED.replace(tuning={"bootstraps": 2}), data=data)
        assert all(group.better_arm(1) is None for group in answer.groups)
        covered += defaults.groups_covered(answer, data, means)
    assert len(covered) > 20 and np.mean(covered, axis=0).min() > 0.85


def test_few_sites_behind_a_strategy_widen_its_comparisons():
    assert dtr_core.best_rule(case("cluster_smart")).recommendation.kind == "undecided"

    def rejections(effect):
        draws = (defaults.smart_by_site(np.random.default_rng([9, seed]), effect=effect) for seed in range(25))
        return sum(dtr_core.strategies(defaults.BY_SITE, data=data).p_value < 0.05 for data in draws)

    assert rejections(0) <= 1 and rejections(1.5) >= 20


def test_the_e_value_of_a_rule_is_over_those_whom_it_changes():
    rng = np.random.default_rng(0)
    data = scenarios.sound(rng, 20_000)
    high = data.marker >= 1
    data["y"] = scenarios.coin(rng, 0.3 + data.a * np.where(high, -0.2, 0.1))
    answer = dtr_core.best_rule(study(outcome={"column": "y", "goal": "min"}), data=data)
    assert answer.psi == [1.0] and answer.e_value == pytest.approx(3 + np.sqrt(6), rel=0.2)
    assert 1 < answer.e_value_of_limit < answer.e_value and f"among the {high.mean():.0%} whose" in answer.confounding


def test_the_quarters_of_risk_have_their_intervals_and_say_whom_they_hold():
    found = dtr_core.best_rule(case("died_maximised", 2, goal="min")).by_risk
    assert found.text.count("95% interval") == 4
    pressures = [float(re.match(r"median sbp (\d+)", each.typical)[1]) for each in found.quarters]
    assert pressures == sorted(pressures) and pressures[-1] > pressures[0] + 25


def with_harm(**harm):
    return case("coded_harm", 2).replace(harm=[{"weight": 2, **harm}], tuning={"bootstraps": 10})


@pytest.mark.parametrize("weight", [2, None])
@pytest.mark.parametrize(("column", "check"), [("bleed_12", "event_code"), ("bleed_999", "odd_values")])
def test_a_harm_is_checked_as_an_outcome_is(column, check, weight):
    found = serious(dtr_core.best_rule(with_harm(column=column, weight=weight)))
    alone = with_harm(column=column).replace(outcome={"column": column, "goal": "min"}, harm=[])
    assert list(found) == [check] == list(serious(dtr_core.best_rule(alone)))
    mended = found[check].fix.analysis
    assert mended.harm[0].weight == weight and mended.outcome.column == "stroke"
    compared = dtr_core.compare(mended, "drug", "none")
    assert not compared.withheld and compared.changes[2].old.high < compared.changes[2].new.low < 0.1


def test_a_harm_in_words_is_asked_about_under_its_own_table():
    with pytest.raises(dtr_core.DataError, match=r"The harm “bleed_text” is text.*event under \[\[harm\]\]"):
        dtr_core.best_rule(with_harm(column="bleed_text"))
    in_words, coded = with_harm(column="bleed_text", event="Major bleed"), with_harm(column="bleed_12", event=1)
    assert_allclose(*(dtr_core.estimate(each, ["nAIPW"])["nAIPW"].value for each in (in_words, coded)))


def test_a_harm_that_one_arm_was_not_followed_for_fails_a_check():
    data = pd.read_csv(CASES / "coded_harm.csv")
    data["bleed"] = (2.0 - data.bleed_12).mask((data.drug == "none") & (data.index % 20 > 0))
    assert (
        "For the harm"
        in serious(dtr_core.best_rule(with_harm(column="bleed", weight=None), data=data))["follow_up"].text
    )


def test_a_net_of_harms_is_never_shown_as_a_risk():
    answer = dtr_core.best_rule(with_harm(column="bleed_12", event=1, weight=100))
    assert answer.honest.value > 1 and "%" not in answer.honest.amount() + answer.honest.ends()
    assert not answer.surface.scale.tick_format


@pytest.mark.parametrize(
    "names",
    [{"drug": "Drug", "high": "Drug"}, {"drug": "high"}, {"drug": "high", "high": "drug"}, {"high": "observed"}],
)
def test_a_label_changes_no_figure(names):
    data, _ = defaults.tied_arms(np.random.default_rng(0))
    data["y"] += 3 * (data.arm == "drug")
    plain = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[{"treatment": "arm", **TERMS}])
    labelled = plain.replace(levels={"arm": names}, labels=dict.fromkeys(["age", "sbp", "y"], "Value"))
    first, second = (dtr_core.best_rule(each, data=data) for each in (plain, labelled))
    assert second.recommendation.kind == first.recommendation.kind == "everyone"
    assert_allclose(second.to_frame().select_dtypes("number"), first.to_frame().select_dtypes("number"))
    assert second.to_frame().alternative.is_unique
    for old in ("high", "usual"):
        changes = (dtr_core.compare(each, "drug", old, data=data).to_frame().difference for each in (plain, labelled))
        assert_allclose(*changes)


def test_a_cost_crashes_nothing(tmp_path):
    file = str(CASES / "cost_crash.toml")
    assert main(["run", file, "--out", str(tmp_path), "--best-rule"]) == 0
    assert main(["report", file, "--out", str(tmp_path / "report.html")]) == 0
    assert main(["find", file, "--columns", "sbp", "--out", str(tmp_path)]) == 0


def test_a_cost_invents_no_reversal_over_time():
    answer = dtr_core.best_rule(case("cost_by_time"))
    (check,) = [check for check in answer.checks if check.name == "horizon"]
    assert check.passed and all(each.gain.value > 0 for each in check.tried)
    assert answer.recommendation.order == "Choose drug for everyone."


STROKE = dtr_core.bundled_analysis("stroke").replace(tuning={"bootstraps": 20})


@pytest.mark.parametrize("choice", [{"cost": 0.02}, {"max_share": 0.1}])
def test_the_trade_off_chooses_as_the_answer_does(choice):
    free, bound = STROKE.replace(choice={}), STROKE.replace(choice=choice)
    cuts = [dtr_core.trade_off(each, [1.5]).to_frame().psi_1[0] for each in (free, bound)]
    assert cuts[0] < cuts[1] == dtr_core.best_rule(bound).psi[0]


def test_compare_and_strategies_count_the_cost_and_the_cap():
    data = defaults.large_effect(np.random.default_rng(0))
    analysis = case("gcw_interval", 2)
    gross = dtr_core.compare(analysis, "drug", "usual", data=data).changes[1].difference.value
    costly, capped = analysis.replace(choice={"cost": 2 * gross}), analysis.replace(choice={"max_share": 0.5})
    compared = dtr_core.compare(costly, "drug", "usual", data=data)
    assert compared.net.value == pytest.approx(-gross) and "with the cost counted in" in compared.text
    assert "rules out drug" in dtr_core.compare(capped, "drug", "usual", data=data).text
    for each, best in ((analysis, "drug"), (costly, "usual"), (capped, "usual")):
        assert [s.name for s in dtr_core.strategies(each, data=data).strategies if s.among_best] == [best]


def test_todays_rule_cannot_stay_if_it_breaks_the_cap():
    answer = dtr_core.best_rule(STROKE.replace(choice={"today": [7.5], "max_share": 0.1}))
    for said in (answer.headline.text, answer.recommendation.text):
        assert "breaks the cap" in said and "reason to move" not in said
    assert answer.treated[0]["anticoagulant"] <= 0.1 * 30_000


def test_a_plan_and_a_test_go_by_todays_rule():
    answer = dtr_core.best_rule(case("plan_with_today"))
    rule = answer.freeze()
    planned = dtr_core.plan(rule)
    assert planned.gain == pytest.approx(answer.rival.gain.value, rel=1e-3) and "over today's practice" in planned.text
    assert planned.patients == pytest.approx(800 * (2.8 * answer.rival.gain.se / planned.gain) ** 2, rel=0.1)
    with pytest.raises(dtr_core.AnalysisError, match="over a million patients"):
        dtr_core.plan(rule, gain=0.003)

    frozen = dtr_core.best_rule(STROKE).freeze()
    tested = dtr_core.validate(frozen, analysis=STROKE.replace(data=STROKE.data.replace(seed=2)))
    assert tested.against.startswith("today's practice") and tested.promised.value == pytest.approx(
        frozen.origin.today.gain[0]
    )


def test_the_share_treated_says_what_it_counts():
    analysis = case("treated_sign")
    stay, boost = (
        next(
            each.name
            for each in dtr_core.strategies(analysis).strategies
            if each.name.startswith("usual") and ("boost" in each.name) == boosts
        )
        for boosts in (False, True)
    )
    treated = dtr_core.compare(analysis, boost, stay).changes[0]
    assert treated.old.value == 0 and treated.difference.value == pytest.approx(0.59, abs=0.02)
    assert treated.label == "given drug or boost"


@pytest.mark.parametrize("column", ["y", "died"])
def test_a_weighted_study_is_read_back_weighted(column):
    rng = np.random.default_rng(0)
    data = defaults.large_effect(rng).assign(died=lambda d: 1 * (d.y > 20), w=lambda d: 1 + 4 * (d.y < 20))
    stage = {"treatment": "arm", **TERMS, **BY_SBP}
    analysis = analysis_of(data={"weight": "w"}, outcome=DIED | {"column": column}, stage=[stage])
    answer = dtr_core.best_rule(analysis, data=data)
    summary = answer.read_back.summary()
    assert summary["mean" if column == "y" else "weighted_share"] == pytest.approx(
        np.average(data[column], weights=data.w)
    )
    assert summary["patients"] == 500 and "under the sampling weights" in summary["text"]
    assert "under the sampling weights" in report_html(
        dtr_core.fit(analysis, data=data), dtr_core.estimate(analysis, ["nIPW"], data=data), answer
    )


def test_a_rule_that_nobody_followed_has_a_borrowed_value_and_no_interval():
    data = scenarios.sound(np.random.default_rng(0), 200).assign(a=lambda d: 1 * (d.marker < 0))
    analysis = study([scenarios.stage(terms=["age"], effect_terms=[])])
    surface = dtr_core.estimate(analysis, ["nGCW"], data=data)["nGCW"]
    at_zero = analysis.nearest_regime([0])
    assert np.isfinite(surface.value).all() and np.flatnonzero(np.isnan(surface.ends[0])).tolist() == [at_zero]
    assert surface.plot().data and surface.interval(at_zero).side == 0


@pytest.mark.parametrize(("codes", "as_a_harm"), [((0, 1, 2), False), ((2, 1, 3), True)])
def test_a_third_code_is_asked_about_and_either_answer_settles_it(codes, as_a_harm):
    rng = np.random.default_rng(1)
    data = scenarios.sound(rng, 3000, randomised=True)
    had = rng.random(3000) < 0.3 - 0.1 * data.a
    data["z"] = np.where(rng.random(3000) < 0.03, codes[2], np.where(had, codes[1], codes[0]))
    analysis = study(harm=[{"column": "z", "weight": 1}]) if as_a_harm else study(outcome={"column": "z"})
    answer = dtr_core.best_rule(analysis, data=data)
    (check,) = (each for each in answer.checks if each.serious)
    assert check.name == "event_code" and answer.recommendation.kind == "undecided"
    assert check.fix.analysis.data.missing == {"z": (codes[2],)}
    assert not dtr_core.best_rule(check.other_fix.analysis, data=data).withheld


def test_columns_that_predict_nothing_give_no_quarters_of_risk():
    def quarters(seed, slope):
        rng = np.random.default_rng(seed)
        data = scenarios.sound(rng, 1000, randomised=True)
        data["y"] = 1 * (rng.random(1000) < 0.3 - 0.15 * data.a + slope * (data.age > 0))
        return dtr_core.best_rule(study(outcome={"column": "y", "goal": "min"}), data=data).by_risk

    assert not any(quarters(seed, 0) for seed in range(8))
    assert all(quarters(seed, 0.2) for seed in range(3))


def test_what_the_usual_curve_leaves_of_a_u_shape_brings_no_claim():
    terms = {"propensity_terms": ["x"], "outcome_terms": ["x"]}
    analysis = analysis_of(outcome={"column": "y"}, stage=[{"treatment": "a", **terms}], tuning={"bootstraps": 20})
    claims = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=5000)
        data = pd.DataFrame({"x": x, "a": scenarios.coin(rng, expit(0.72 * (x * x - 1)))})
        data["y"] = 2 * x * x + rng.normal(size=5000)
        answer = dtr_core.best_rule(analysis, data=data)
        claims.append(answer.recommendation.kind != "undecided")
        if answer.withheld:
            (check,) = (each for each in answer.checks if each.serious)
            finer = parse_analysis(analysis_to_toml(check.fix.analysis).encode())
            (tried,) = check.tried
            change = dtr_core.compare(finer, "1", "0", data=data)
            assert finer.models.curves == "fine" and not change.withheld
            assert abs(change.changes[1].difference.value) == pytest.approx(abs(tried.gain.value))
            claims[-1] = bool(change.changes[1].difference.side)
    assert sum(claims) <= 1 and "Seven more knots" in report_of(finer, data)


def test_weights_that_fall_short_widen_a_weighted_mean_in_routine_care():
    analysis = dtr_core.bundled_analysis("sim2")
    truth = true_surface(analysis)
    covered = []
    for seed in range(60):
        drawn = analysis.replace(data=analysis.data.replace(n=500, seed=seed))
        surface = dtr_core.estimate(drawn, ["nGCW"])["nGCW"]
        low, high = surface.ends
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(covered) >= 0.92

    plain = dtr_core.estimate(drawn, ["nIPW"])["nIPW"]
    regime = int(plain.mean_weight.argmin())
    deviation = plain.se[regime] * np.sqrt(plain.ess[regime])
    reach = Z * plain.se[regime] + (1 - plain.mean_weight[regime]) * deviation
    assert plain.mean_weight[regime] < 1
    assert plain.interval(regime).high - plain.value[regime] == pytest.approx(reach)
    named = dtr_core.compare(drawn, drawn.regimes(regime).tolist(), "observed", "nIPW").changes[1].new
    assert named.high - named.value >= reach


def test_arms_that_differ_by_a_closing_zero_are_asked_about(tmp_path):
    def read(codes):
        rows = [f"{codes[row % len(codes)]},{row % 7}" for row in range(120)]
        (tmp_path / "arms.csv").write_text("\n".join(["a,y", *rows]))
        content = {"outcome": {"column": "y"}, "stage": [{"treatment": "a"}]}
        return dtr_core.strategies(analysis_of(data={"path": str(tmp_path / "arms.csv")}, **content)).to_frame()

    with pytest.raises(dtr_core.DataError, match=r"both 1\.1 and 1\.10"):
        read(["0", "1.1", "1.10"])
    assert list(read(["0", "1", "1.0", "1.00"]).patients) == [30, 90]


def test_a_test_confirms_no_rule_that_breaks_its_cap():
    def drawn(seed, shift=0.0):
        data = scenarios.sound(np.random.default_rng(seed), 3000, lambda marker: 2 * (marker + shift))
        return data.assign(marker=data.marker + shift)

    rule = dtr_core.best_rule(study(choice={"max_share": 0.3}), data=drawn(1)).freeze()
    assert dtr_core.validate(rule, data=drawn(2)).verdict == "confirmed"
    sicker = dtr_core.validate(rule, data=drawn(2, 0.6))
    assert sicker.verdict == "undecided" and "its cap is 30%" in sicker.text and not sicker.rule.tests


def test_no_plan_rests_on_a_study_that_failed_a_serious_check():
    rule = dtr_core.best_rule(case("unchecked_compare")).freeze()
    with pytest.raises(dtr_core.AnalysisError, match="serious check failed: a curve"):
        dtr_core.plan(rule, gain=0.05)


@pytest.mark.parametrize("trial", [True, False])
def test_routine_care_with_nothing_adjusted_for_does_not_pass_for_balanced(trial):
    analysis = study([{"treatment": "a"}], data={"randomised": trial})
    checks = dtr_core.strategies(analysis, data=scenarios.sound(np.random.default_rng(1))).checks
    assert next(check.passed for check in checks if check.name == "balance") == trial


@pytest.mark.parametrize("control", ["Placebo", "Observation"])
def test_a_search_puts_no_cap_on_the_control_for_its_place_in_the_alphabet(control):
    data = scenarios.sound(np.random.default_rng(1), 2000, lambda marker: 3 * marker, randomised=True)
    data["a"] = np.where(data.a, "Chemo", control)

    def found(**stated):
        search = {"columns": ["marker", "age"], "shapes": "all"}
        analysis = study([{"treatment": "a", **stated}], choice={"max_share": 0.3}, search=search)
        return dtr_core.best_rule(analysis, data=data).freeze().assign(data)

    stated = found(control=control)
    assert 0.2 < (stated == "Chemo").mean() <= 0.3
    if control == "Placebo":
        assert list(found()) == list(stated)
    else:
        with pytest.raises(dtr_core.AnalysisError, match="control under"):
            found()


def test_those_who_leave_between_the_stages_count_as_having_left():
    data = scenarios.dropout(np.random.default_rng(1))
    analysis = scenarios.two_stages()
    dropping = analysis.replace(outcome=analysis.outcome.replace(missing="drop"))
    (check,) = (each for each in dtr_core.best_rule(dropping, data=data).checks if each.name == "drop_out")
    assert check.text.startswith(f"{data.y.isna().sum():,} patients have no outcome")


@pytest.mark.parametrize("given", [1, "true", "yes"])
def test_curves_take_only_their_three_settings(given):
    with pytest.raises(dtr_core.AnalysisError, match="true or false, without quotes"):
        study(models={"curves": given})

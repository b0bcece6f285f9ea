"""A user's slips, each with its right answer; and the sentences that make a promise."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dtr_core
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.cohort.measures.censoring import round_horizon
from dtr_core.estimators import patient_terms
from dtr_core.estimators.formulas import Formulas
from dtr_core.estimators.names import ESTIMATORS
from dtr_core.screening.codes import codes_among
from tests import scenarios, slips
from tests.scenarios import by_time_1, sound, stage, study
from tests.support import generated, shared
from tests.test_cases import case, failed

NEW = {"direction", "later_columns", "odd_values", "shared_treatment"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def checks_of(analysis, data=None):
    return {c.name: c for c in dtr_core.estimate(analysis, ["nAIPW"], data=data).checks}


def effect(answer):
    return answer.comparisons[1].value.value - answer.comparisons[0].value.value


def mended(name, check, named):
    answer = dtr_core.best_rule(case(f"slips/{name}"))
    found = failed(answer)[check]
    assert found.serious and named in answer.recommendation.text and answer.recommendation.kind == "undecided"
    again = dtr_core.best_rule(found.fix.analysis)
    assert check not in failed(again)
    return again


def test_a_reversed_rule_is_turned_round():
    answer = mended("reversed", "direction", "age is low")
    assert answer.recommendation.kind == "rule" and answer.psi == pytest.approx([64], abs=4)


@pytest.mark.parametrize("name", ["crowded", "skewed_cost"])
def test_a_crowded_or_skewed_study_with_no_effect_is_undecided(name):
    answer = dtr_core.best_rule(case(f"slips/{name}"))
    assert answer.recommendation.kind == "undecided" and not any(check.serious for check in answer.checks)


def test_sites_that_share_an_arm_become_clusters():
    assert mended("site_assigned", "shared_treatment", "“site”").recommendation.kind == "undecided"


def test_a_later_column_and_a_code_are_taken_out():
    assert effect(mended("later_column", "later_columns", "pressure_after")) == pytest.approx(-8, abs=2)
    assert effect(mended("outcome_999", "odd_values", "999")) == pytest.approx(-8, abs=2)
    risk = mended("outcome_yes_no_9", "odd_values", "is 9 in 23 rows")
    assert risk.wording.yes_no and risk.honest.low < 0.3 < risk.honest.high


@pytest.mark.parametrize(("name", "check"), [("later_column", "later_columns"), ("outcome_999", "odd_values")])
def test_what_is_confirmed_becomes_a_note(name, check):
    confirmed = checks_of(case(f"slips/{name}"))[check].other_fix.analysis
    answer = dtr_core.best_rule(confirmed)
    assert check not in failed(answer) and "confirmed" in answer.notes[0]
    assert parse_analysis(analysis_to_toml(confirmed)).data.confirmed == confirmed.data.confirmed


@pytest.mark.parametrize("name", slips.SLIPS)
def test_each_kind_of_slip_fails_its_check_and_its_fix_passes(name, rng):
    scenario = slips.SLIPS[name]
    data = scenario.draw(rng)
    found = checks_of(scenario.analysis, data)[scenario.check]
    assert found.serious
    after = checks_of(found.fix.analysis, data).get(scenario.check)
    assert after is None or after.passed


def test_a_name_alone_is_not_serious_and_a_baseline_name_is_no_suspect(rng):
    data = sound(rng).assign(pain_after=rng.normal(size=600), prior_event=rng.normal(size=600))
    found = checks_of(slips.adjusted_for("pain_after", "prior_event"), data)["later_columns"]
    assert not found.passed and not found.serious and "prior_event" not in found.text


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(100, 180), 999], [999]),
        ([*range(100, 180), 998, 998, 999, 999, -1, -1], [-1, 998, 999]),
        ([*range(100, 180), 0, 0, 0], [0]),
        ([*range(1, 1500, 3), *[999] * 12], [999]),
        ([*range(18, 95), 99], []),
        ([*range(20, 200), *[0] * 40], []),
        ([*range(20), 400], []),
        ([0, 0.2, 1, 5] * 9, []),
        ([-1, 0, 1] * 9, []),
        ([*range(7), 9] * 9, [9]),
        ([*range(11), -1] * 9, [-1]),
        ([*range(10)] * 9, []),
        ([-1] * 6 + [0] * 20 + [1, 2, 3] * 50 + [4] * 20 + [5] * 6, []),
    ],
)
def test_codes_are_told_from_ordinary_tails(values, codes):
    assert codes_among(np.array(values, float), np.arange(len(values))) == codes


def test_a_columns_own_codes_go_before_it_is_derived_from_and_leave_other_columns_alone(rng):
    data = sound(rng).assign(before=999.0, after=lambda d: d.y.round(2))
    coded = data.assign(after=data.after.astype(object).mask(data.index < 9, "not done").mask(data.index > 590, 999))
    sections = {"derive": [{"name": "change", "difference": ["after", "before"]}]}
    analysis = study(
        outcome={"column": "change", "missing": "drop"}, data=sections | {"missing": {"after": [999, "not done"]}}
    )
    cohort = dtr_core.fit(analysis, data=coded).cohort
    np.testing.assert_allclose(cohort.outcome, data.after[9:591] - 999)
    assert "read as blank: 18." in " ".join(cohort.notes)


def test_a_dose_or_a_guidelines_cut_is_no_shared_treatment(rng):
    data = sound(rng).assign(dose=lambda d: d.a * rng.integers(1, 9, 600), drug=lambda d: d.dose.map("D{}".format))
    data = data.assign(score=lambda d: rng.integers(0, 5, 600) + 5 * d.a)
    assert checks_of(study(), data)["shared_treatment"].passed


@pytest.mark.parametrize("name", ["actg175", "ist", "indo_rct", "rhc", "bmi", "gusto"])
def test_no_new_check_is_serious_on_a_real_study(name):
    if name == "gusto":
        terms = ["age", "sex", "Killip", "sysbp", "pulse", "miloc", "pmi", "weight", "dia"]
        rule = stage("tx", "age", terms, then="tPA", otherwise="SK")
        rule["threshold"] = [{"column": "age", "op": ">=", "start": 40, "stop": 80, "step": 5}]
        analysis = study(
            [rule], data={"path": str(shared("data/gusto.csv"))}, outcome={"column": "day30", "goal": "min"}
        )
    else:
        analysis = dtr_core.load_analysis(shared(f"analyses/{name}.toml"))
    analysis = analysis.replace(data=analysis.data.replace(blanks="keep", randomised=name != "rhc"))
    assert [c.text for c in checks_of(analysis).values() if c.serious and c.name in NEW] == []


def test_licorice_names_its_later_columns_and_then_shows_the_benefit():
    data, outcome = pd.read_csv(shared("data/licorice.csv")), "pacu30min_throatPain"
    terms = [name for name in data if name not in (outcome, "treat")]
    rule = stage("treat", "preOp_age", terms)
    rule["threshold"] = [{"column": "preOp_age", "op": ">=", "start": 30, "stop": 70, "step": 5}]
    analysis = study([rule], outcome={"column": outcome, "goal": "min"}, data={"randomised": True, "blanks": "keep"})
    fixed = checks_of(analysis, data)["later_columns"].fix.analysis
    assert list(fixed.stage[0].outcome_terms) == [(name,) for name in terms if name.startswith("preOp")]
    answer = dtr_core.best_rule(fixed, data=data)
    assert answer.recommendation.order == "Choose treat = 1 for everyone." and effect(answer) == pytest.approx(
        -0.74, abs=0.05
    )
    means = data.groupby("treat")[outcome].mean()
    assert answer.summary()["unadjusted"]["value"] == pytest.approx(means[1] - means[0])
    assert "unadjusted" in answer.beside_unadjusted


@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_bound_is_the_largest_limit_of_a_plain_loop(rng, cluster):
    data = slips.with_benefit(rng, lambda d: 0.8 - 0.3 * d.marker, 3000).round({"marker": 0, "age": 0})
    analysis = slips.RULES["two thresholds"].replace(data={"cluster": cluster})
    data = data.assign(site=np.arange(3000) // 10)
    fit = dtr_core.fit(analysis, data=data)
    off, on = (patient_terms(static, "nAIPW", analysis.tuning, 0).score().terms for static in fit.alike.values())
    tests = [[t for cut in range(-5, 6) for t in (data[c] >= cut, data[c] < cut)] for c in ("marker", "age")]
    limits = []
    for (first, second), join in itertools.product(itertools.product(*tests), (np.logical_and, np.logical_or)):
        gains = np.where(join(first.to_numpy(), second.to_numpy()), on, off) - on
        sums = np.bincount(data.site if cluster else data.index, gains - gains.mean())
        limits.append(gains.mean() + stats.norm.ppf(0.95) * np.sqrt(sums @ sums) / 3000)
    found = dtr_core.best_rule(analysis, data=data).recommendation
    assert found.summary()["at_most"] == pytest.approx(max(limits), rel=0.02)
    assert "in either direction, gains at most" in found.text


@pytest.mark.parametrize(("name", "clusters"), [("nAIPW", 0), ("nAIPW", 25), ("nIPW", 0), ("IPW", 0)])
def test_paired_errors_over_stages_are_those_of_a_subtraction(name, clusters):
    analysis, data = generated(2, 2, clusters=clusters)
    fit = dtr_core.fit(analysis, data=data)
    other = patient_terms(next(iter(fit.alike.values())), name, analysis.tuning, 0).score()
    found = Formulas(fit, ESTIMATORS[name].kind.on(fit, analysis.tuning)).paired_error(name, other.residuals)
    expected = [(patient_terms(fit, name, analysis.tuning, regime).score() - other).se for regime in range(4)]
    np.testing.assert_allclose(found[:4, 0], expected, rtol=1e-6)


def test_a_drug_that_all_but_prevents_the_event_is_not_refused_for_it(rng):
    data = sound(rng, 3000, randomised=True).assign(y=lambda d: scenarios.coin(rng, 0.04 - 0.038 * d.a))
    answer = dtr_core.best_rule(study(outcome={"column": "y", "goal": "min"}), data=data)
    assert answer.recommendation.order == "Choose a = 1 for everyone." and not failed(answer)["few_events"].serious


def test_two_hospitals_with_an_arm_each_cannot_be_compared(rng):
    found = checks_of(study(), slips.whole_sites(rng, 2, "hospital", 100))["shared_treatment"]
    assert found.serious and "cannot" not in found.finding and "tell the treatment from the place" in found.remedy


def test_in_a_small_trial_poor_overlap_is_put_down_to_chance(rng):
    data = slips.noise_columns(rng, 30, 5).assign(v1=lambda d: d.v1 + 1.5 * d.a)
    found = checks_of(study([stage(terms=["marker", "v1", "v2", "v3"])], data={"randomised": True}), data)["overlap"]
    assert "by chance" in found.text and checks_of(found.fix.analysis, data)["overlap"].passed


def test_with_three_arms_the_control_is_compared_too(rng):
    arm = rng.choice(["placebo", "low", "high"], 6000)
    data = sound(rng, 6000).assign(
        a=arm, y=scenarios.coin(rng, pd.Series(arm).map({"placebo": 0.4, "low": 0.3, "high": 0.2}))
    )
    rule = stage(then="high", otherwise="low")
    answer = dtr_core.best_rule(study([rule], outcome={"column": "y", "goal": "min"}), data=data)
    assert "Against low it lowers" in answer.recommendation.text
    assert "Against the control, placebo, high lowers" in answer.recommendation.text
    assert answer.in_plain_words.count("number needed to treat") == 2 and "with placebo" in answer.in_plain_words
    named = dtr_core.best_rule(study([rule | {"control": "low"}], outcome={"column": "y", "goal": "min"}), data=data)
    assert "control" not in named.recommendation.text


def test_too_few_events_are_met_with_a_horizon_that_has_enough():
    data = pd.read_csv(shared("data/veteran.csv")).rename(columns={"status": "y"})
    rule = [stage("trt", "karno", ["karno"], then=2, otherwise=1)]
    found = checks_of(by_time_1(rule, horizon=300), data)["few_events"]
    assert "Shorten the horizon" in found.remedy and checks_of(found.fix.analysis, data)["few_events"].passed
    usual = round_horizon(data.time.to_numpy(float), (data.y == 0).to_numpy())
    assert checks_of(by_time_1(rule, horizon=usual), data)["few_events"].passed


def test_over_visits_no_longer_follow_up_is_offered_that_would_not_do():
    data = pd.read_csv(shared("data/haartdat.csv"))
    visits = {"patient": "patient", "time": "fuptime", "every": 100, "count": 12}
    analysis = study(
        [stage("haartind", "cd4.sqrt", ["age"])], outcome={"column": "event", "goal": "min"}, visits=visits
    )
    found = checks_of(analysis, data)["few_events"]
    assert "Even 34 periods" in found.remedy and found.fix is None
    longer = analysis.replace(visits=analysis.visits.replace(count=34))
    assert dtr_core.fit(longer, data=data).cohort.measure.events[0].sum() == 31
    assert not checks_of(longer, data)["few_events"].passed

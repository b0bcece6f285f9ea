"""Times to an event. The check values are those of R's survival and riskRegression packages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import dtr_core
from dtr_core import AnalysisError, DtrError
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.cohort.measures.censoring import fit_censoring, round_horizon, unbiased_outcomes
from dtr_core.estimators import ESTIMATORS, compute_surfaces
from dtr_core.figures.report import report_html
from dtr_core.files.actg175 import ENDPOINTS
from tests import scenarios
from tests.scenarios import by_time_1, stage, study
from tests.support import actg175, analysis_of, generated, shared

PRIMARY = ENDPOINTS["AIDS, death or CD4 halved"]
quick = settings(max_examples=5, deadline=None, derandomize=True, database=None)


def by_arm(fit):
    arms = np.array(fit.cohort.decisions[0].arms)[fit.cohort.decisions[0].received]
    return pd.Series(fit.cohort.outcome).groupby(arms)


@pytest.mark.parametrize(
    ("changes", "means", "errors"),
    [
        ({}, [0.3704150, 0.2077528, 0.2132305, 0.2423102], [0.0222639, 0.0187340, 0.0189829, 0.0191088]),
        ({"horizon": 730}, [0.2678169, 0.1349555, 0.1247634, 0.1619290], None),
        (
            {"measure": "time"},
            [827.880639, 920.952145, 918.368581, 902.613494],
            [12.096348, 8.401943, 8.742728, 9.113455],
        ),
    ],
)
def test_the_means_are_kaplan_meiers(changes, means, errors):
    outcome = PRIMARY.model_dump(exclude_defaults=True, exclude={"goal"}) | changes
    analysis = analysis_of(version=1, data=actg175().data.replace(keep=[]), outcome=outcome, stage=actg175().stage)
    found = by_arm(dtr_core.fit(analysis))
    assert_allclose(found.mean(), means, rtol=1e-6)
    assert analysis.outcome.goal == ("max" if "measure" in changes else "min")
    if errors:
        assert_allclose(found.sem(), errors, rtol=0.02)


def test_a_competing_event_gives_aalen_and_johansens_incidence():
    data = pd.read_csv(shared("data/rotterdam.csv"))
    data = data.assign(time=data.rtime.where(data.recur == 1, data.dtime), y=np.where(data.recur, 1, 2 * data.death))
    analysis = by_time_1([stage("chemo", "age", ["age"])], horizon=2500, competing=[2])
    assert_allclose(by_arm(dtr_core.fit(analysis, data=data)).mean(), [0.4391987, 0.5222834], rtol=1e-6)


def test_the_papers_patients_have_riskregressions_risks_in_plain_words_and_over_time():
    """With censoring modelled on the paper's adjustment columns. By arm alone, ZDV+ddC's is 0.006 higher than R's."""
    outcome = PRIMARY.replace(censoring_terms=actg175().stage[0].propensity_terms)
    analysis = actg175().replace(outcome=outcome, tuning={"bootstraps": 20})
    answer, courses = dtr_core.best_rule(analysis), dtr_core.risk_over_time(analysis)
    risks = [comparison.value.value for comparison in answer.comparisons[:2]]
    assert_allclose(risks, [0.2038, 0.2087], atol=0.005)
    assert (
        "of 1,000 have “AIDS, death or CD4 halved” by 1,000 days, against" in answer.in_plain_words
        and "needed" not in answer.in_plain_words
    )
    ddi = courses.query("strategy == 'Everyone: ZDV+ddI'")
    assert (ddi.risk.iloc[-1], ddi.at_risk.iloc[0]) == (pytest.approx(risks[0]), 519)
    assert "Numbers at risk" in report_html(dtr_core.fit(analysis), dtr_core.estimate(analysis, ["nIPW"]), answer)


def test_a_clear_difference_gives_days_gained_and_the_number_needed_to_treat():
    against_zdv = actg175().stage[0].replace(then=1, otherwise=0)
    keep = [{"column": "arms", "op": "in", "value": [0, 1]}]
    analysis = actg175().replace(data=actg175().data.replace(keep=keep), stage=[against_zdv], tuning={"bootstraps": 20})
    analysis = analysis.replace(models={"curves": False, "drop_out": False})
    outcomes = PRIMARY, PRIMARY.replace(measure="time", goal="max")
    risk, time = (dtr_core.best_rule(analysis.replace(outcome=outcome)) for outcome in outcomes)
    assert risk.recommendation.order == time.recommendation.order == "Choose ZDV+ddI for everyone."
    assert (
        "of 100 have “AIDS, death or CD4 halved” by 1,000 days" in risk.in_plain_words
        and "for every 6 " in risk.in_plain_words
    )
    assert "more event-free days out of 1,000 days than with ZDV" in time.in_plain_words


@pytest.mark.parametrize("with_cox", [False, True])
def test_y_star_is_the_formula_summed_time_by_time(with_cox):
    data = scenarios.censored(np.random.default_rng(0), 300, driven=True)
    time = np.minimum(np.ceil(data.time.to_numpy() * 20) / 20, 1)
    y = ((data.y == 1) & (data.time <= 1)).to_numpy(float)
    known = (y == 1) | (time >= 1)
    model = fit_censoring(time, ~known, data[["age"]].to_numpy() if with_cox else None)
    weights = known / model.chance(model.steps_before(time))
    expected = weights * y
    for step, u in enumerate(model.times):
        lost, before, after = ~known & (time == u), model.chance(step), model.chance(step + 1)
        mean = np.average(y[time > u], weights=weights[time > u])
        expected += mean / after * (lost - ((time > u) | lost) * (1 - after / before))
    assert_allclose(unbiased_outcomes(time, known, y, model), expected)


def test_the_cox_model_is_statsmodels():
    data = scenarios.censored(np.random.default_rng(0), driven=True)
    x, lost = data[["age", "marker"]].to_numpy(), (data.y == 0).to_numpy()
    expected = (x - x.mean(axis=0)) @ PHReg(data.time, x, lost).fit().params
    assert_allclose(np.log(fit_censoring(data.time.to_numpy(), lost, x).risk), expected, atol=1e-3)


@quick
@given(st.integers(0, 1000), st.integers(1, 2))
def test_with_no_censoring_it_is_the_yes_no_analysis(seed, stages):
    analysis, data = generated(seed, stages, yes_no=True)
    timed = data.assign(time=np.where(data.y, 1, 5) + np.random.default_rng(seed).integers(0, 4, 160))
    outcome = analysis.outcome.replace(time="time", horizon=4)
    found = dtr_core.estimate(analysis.replace(outcome=outcome), ESTIMATORS, data=timed).to_frame()
    assert found.equals(dtr_core.estimate(analysis, ESTIMATORS, data=data).to_frame())


@quick
@given(st.integers(0, 1000), st.sampled_from(list(scenarios.CENSORED)), st.sampled_from([1 / 365.25, 7.0]))
def test_the_unit_of_time_changes_no_risk(seed, name, unit):
    scenario = scenarios.CENSORED[name][0]
    analysis, data = scenario.analysis, scenario.draw(np.random.default_rng(seed))
    scaled = analysis.replace(outcome=analysis.outcome.replace(horizon=unit))
    before, after = (
        dtr_core.estimate(a, ["nAIPW"], data=d)["nAIPW"]
        for a, d in ((analysis, data), (scaled, data.assign(time=data.time * unit)))
    )
    assert_allclose([after.value, after.se], [before.value, before.se], rtol=1e-9)


@pytest.mark.parametrize("name", scenarios.CENSORED)
def test_a_large_sample_finds_the_true_risk(name):
    (scenario, truth), rng = scenarios.CENSORED[name], np.random.default_rng(0)
    data = pd.concat([scenario.draw(rng) for _ in range(60)])
    surface = dtr_core.estimate(scenario.analysis, ["nAIPW"], data=data)["nAIPW"]
    assert (
        len(data) == dtr_core.fit(scenario.analysis, data=data).n
        and (np.abs(surface.value - truth) < 3.5 * surface.se).all()
    )


def test_another_horizon_keeps_the_treatment_model_and_a_resample_refits_the_censoring():
    data, analysis = (
        scenarios.censored(np.random.default_rng(0)),
        by_time_1(censoring_terms=["age"]).replace(models={"curves": True}),
    )
    fit, shorter = dtr_core.fit(analysis, data=data), analysis.outcome.replace(horizon=0.5)
    moved, fresh = fit.measuring(shorter), dtr_core.fit(analysis.replace(outcome=shorter), data=data)
    assert moved.propensities is fit.propensities
    assert_allclose(*(compute_surfaces(each, ["nAIPW"])["nAIPW"].value for each in (moved, fresh)))
    assert_allclose(fit.refit(np.arange(400)).sample.y, dtr_core.fit(analysis, data=data[:400]).sample.y, atol=1e-4)


def test_dates_zeros_and_blanks():
    data = scenarios.censored(np.random.default_rng(0)).assign(time=lambda d: (d.time * 100).round().mask(d.index < 2))
    entry = pd.Timestamp("2020-01-15")
    exits = (entry + pd.to_timedelta(data.time.dropna(), "D")).dt.strftime("%d/%m/%Y")
    dated = data.assign(entry=str(entry.date()), exit=exits)
    by_days = dtr_core.fit(by_time_1(horizon=100, missing="drop"), data=data)
    by_dates = dtr_core.fit(
        parse_analysis(analysis_to_toml(by_time_1(horizon=100, time="exit", start="entry", missing="drop"))), data=dated
    )
    assert (data.time == 0).any() and [(e.reason, e.rows) for e in by_days.cohort.exclusions] == [("time is blank", 2)]
    assert_allclose(by_dates.cohort.outcome, by_days.cohort.outcome)
    assert by_dates.cohort.wording.outcome == "Risk of y by 100 days"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "back"}, "In row 4, “back” is negative"),
        ({"start": "late"}, "In row 4, “time” is before “late”"),
        ({"censored": [0]}, "“2” in row \\d+, which is not marked"),
        ({"horizon": 50}, "No patient given a = 0 was followed to the horizon of 50: “time” ends at 3"),
        ({"event": 7}, "No patient has “7”"),
    ],
)
def test_bad_follow_up_is_named(changes, message):
    data = scenarios.censored(np.random.default_rng(0), competing=True).assign(late=lambda d: 99 * (d.index == 3))
    data = data.assign(back=data.time - data.late, y=data.y * (data.time < 3), time=data.time.clip(upper=3))
    with pytest.raises(DtrError, match=message):
        dtr_core.fit(by_time_1(**changes), data=data)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ({"time": "t"}, "needs a horizon"),
        ({"horizon": 3}, "add time"),
        ({"time": "age", "horizon": 1}, "it is the outcome"),
    ],
)
def test_keys_that_go_together(outcome, message):
    with pytest.raises(AnalysisError, match=message):
        study(outcome={"column": "y", **outcome})


def test_few_events_poor_follow_up_and_a_time_taken_for_a_number_are_pointed_out():
    data = scenarios.censored(np.random.default_rng(0), 3000)
    assert [c.name for c in dtr_core.best_rule(by_time_1(horizon=0.004), data=data).checks if c.serious] == [
        "few_events"
    ]
    assert (
        "chance of being followed to the horizon is under 10%"
        in dtr_core.fit(by_time_1(horizon=4), data=data).cohort.warnings[0]
    )
    assert (
        "“days” looks like a follow-up time, with “cens”"
        in dtr_core.fit(actg175().replace(outcome={"column": "days"})).cohort.warnings[0]
    )


def test_the_suggested_horizon_is_round_and_supported():
    trial = pd.read_csv(shared("data/ACTG175.txt"), sep=" ")
    assert round_horizon(trial.days.to_numpy(float), (trial.cens == 0).to_numpy()) == 800

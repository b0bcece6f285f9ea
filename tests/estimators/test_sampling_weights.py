"""Sampling weights: whole ones give the values of repeated rows, and the errors of those rows taken as clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core import DataError, ModelError
from dtr_core.estimators import patient_terms
from dtr_core.files import table_from_frame
from dtr_core.screening.columns import doubted_columns
from dtr_core.screening.roles import likely_baseline, may_hold_follow_up
from tests import scenarios
from tests.histories import history, moves_analysis
from tests.support import analysis_of

NAMES = ["IPW", "nIPW", "AIPW", "nAIPW"]


def bundled(name, **changes):
    analysis = dtr_core.bundled_analysis(name)
    analysis = analysis.replace(data=analysis.data.replace(n=400), tuning={"bootstraps": 20})
    table = dtr_core.fit(analysis).cohort.account.origin.table
    return analysis.replace(data={}, **changes), table.frame.reset_index(drop=True)


def study(kind):
    rng = np.random.default_rng(3)
    if kind in ("start", "step up"):
        return moves_analysis(kind, step=2), history(kind, 500, rng)
    if kind == "censored":
        named = scenarios.by_time_1(censoring_terms=["age"]).replace(models={"curves": False, "drop_out": False})
        return named, scenarios.censored(rng, 400, driven=True)
    if kind == "lost":
        return scenarios.two_stages(), scenarios.dropout(rng, n=400)
    return bundled(kind)


def weighed_and_repeated(kind):
    analysis, data = study(kind)
    patient = data["id"] if analysis.visits else pd.Series(data.index)
    weights = np.random.default_rng(0).integers(1, 4, patient.max() + 1)
    data = data.assign(w=weights[patient], original=patient)
    copies = [data[data.w > copy] for copy in range(3)]
    if analysis.visits:
        copies = [each.assign(id=each.id + 10_000 * copy) for copy, each in enumerate(copies)]
    return (
        (analysis.replace(data=analysis.data.replace(weight="w")), data.assign(w=data.w * 17.0)),
        (analysis.replace(data=analysis.data.replace(cluster="original")), pd.concat(copies, ignore_index=True)),
    )


@pytest.mark.parametrize("kind", ["sim1", "three_arms", "smart", "censored", "lost", "start", "step up"])
def test_whole_weights_give_what_repeated_rows_give(kind):
    (analysis, data), (twin, repeated) = weighed_and_repeated(kind)
    if analysis.search:
        analysis = dtr_core.find_rule(analysis, analysis.search.columns, data=data, shapes="all").analysis.replace(
            search=None
        )
        twin = analysis.replace(data=analysis.data.replace(weight=None, cluster="original"))
    ours = dtr_core.estimate(analysis, NAMES, data=data)
    theirs = dtr_core.estimate(twin, NAMES, data=repeated)
    fit = dtr_core.fit(analysis, data=data)
    for name in NAMES:
        assert_allclose(ours[name].value, theirs[name].value, rtol=1e-4)
        assert_allclose(ours[name].se, theirs[name].se * np.sqrt(1 - 1 / fit.n), rtol=1e-3)
        regime = ours[name].best
        score = patient_terms(fit, name, analysis.tuning, regime).score()
        assert_allclose([fit.scale.clip(score.value), score.se], [ours[name].value[regime], ours[name].se[regime]])
        assert score.sides[0][1] == pytest.approx(ours[name].ess[regime])


def test_the_effective_sample_includes_the_weights():
    (analysis, data), _ = weighed_and_repeated("sim1")
    table = dtr_core.weights(analysis, [350, 450], "nIPW", data=data)
    weights = table.weight * table.sampling_weight
    ess = dtr_core.estimate(analysis, ["nIPW"], data=data)["nIPW"].ess[analysis.nearest_regime([350, 450])]
    assert ess == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def sampled_by_outcome(n=30_000, seed=1):
    """A trial whose drug helps above 0.5. Treated patients who did well are kept most often, and below 0.5 the most."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.random(n), "z": rng.random(n), "a": rng.integers(2, size=n)})
    data["y"] = 2 * data.a * (data.x - 0.5) + rng.normal(size=n)
    chance = np.where((data.a == 1) & (data.y > 0), np.where(data.x < 0.5, 0.4, 0.15), 0.08)
    return data.assign(w=1 / chance)[rng.random(n) < chance]


TRIAL = analysis_of(
    data={"randomised": True, "weight": "w"},
    outcome={"column": "y"},
    stage=[{"treatment": "a", "control": 0, "probabilities": {"0": 0.5, "1": 0.5}, "outcome_terms": ["x"]}],
    search={"columns": ["x", "z"], "shapes": "all"},
    tuning={"bootstraps": 20},
)


def test_the_search_the_checks_and_the_bootstrap_speak_of_the_population():
    data = sampled_by_outcome()
    found = dtr_core.find_rule(TRIAL, ["x", "z"], data=data, shapes="all")
    answer = found.answer
    assert answer.standing == "recommended"
    assert answer.psi == [pytest.approx(0.5, abs=0.06)]
    assert answer.honest.low < 0.25 < answer.honest.high
    assert all(check.passed for check in answer.checks if check.name != "straight_lines")
    for group, truth in zip(answer.groups, (0.5, -0.5), strict=True):
        assert group.effect.low - 0.05 < truth < group.effect.high + 0.05
        assert group.share == pytest.approx(0.5, abs=0.07)
    peaks = dtr_core.bootstrap(found.analysis, ["nAIPW"], data=data).resampled["nAIPW"].peaks
    assert peaks.mean() == pytest.approx(0.25, abs=0.06)
    assert dtr_core.compare(found.analysis.replace(data={}), 1, 0, data=data).changes[1].difference.low > 0.2


def test_a_cap_is_on_the_populations_share():
    data = sampled_by_outcome()
    cut = dtr_core.find_rule(TRIAL.replace(choice={"max_share": 0.2}), ["x"], data=data, shapes="all").answer.psi[0]
    assert 0.17 < np.average(data.x >= cut, weights=data.w) <= 0.2


@pytest.mark.parametrize("learner", ["penalised", "boosting"])
def test_learners_take_the_weights(learner):
    cut = {"column": "x", "op": ">=", "start": 0, "stop": 0, "step": 1}
    stage = {"treatment": "a", "then": 1, "otherwise": 0, "threshold": [cut], "propensity_terms": ["x"]}
    analysis = TRIAL.replace(stage=[stage], search=None, models={"propensity": learner, "outcome": learner, "folds": 2})
    fit = dtr_core.fit(analysis, data=sampled_by_outcome(8000))
    assert fit.propensities[0].chances[:, 1].mean() == pytest.approx(0.5, abs=0.05)
    assert fit.cohort.decisions[0].received.mean() > 0.6


def test_a_learner_that_cannot_take_them_is_refused():
    from sklearn.neighbors import KNeighborsClassifier

    (analysis, data), _ = weighed_and_repeated("sim1")
    with pytest.raises(ModelError, match="takes no sample_weight, which any learner needs with sampling weights"):
        dtr_core.fit(analysis, data=data, propensity_learner=KNeighborsClassifier())


@pytest.mark.parametrize(("weight", "said"), [(-2, "is -2 in row"), (np.nan, "is blank in row")])
def test_a_bad_weight_is_named(weight, said):
    (analysis, data), _ = weighed_and_repeated("sim1")
    data.loc[3, "w"] = weight
    with pytest.raises(DataError, match=f"sampling weight “w” {said}"):
        dtr_core.fit(analysis, data=data)


def test_a_weight_of_nought_is_left_out_and_counted():
    (analysis, data), _ = weighed_and_repeated("sim1")
    data.loc[:4, "w"] = 0
    (exclusion,) = dtr_core.fit(analysis, data=data).cohort.exclusions
    assert (exclusion.reason, exclusion.rows) == ("The sampling weight “w” is 0", 5)


def test_a_weight_that_changes_between_visits_is_refused():
    (analysis, data), _ = weighed_and_repeated("start")
    with pytest.raises(DataError, match="changes between one patient's visits"):
        dtr_core.fit(analysis, data=data.assign(w=np.arange(len(data)) + 1.0))


def test_a_column_named_like_a_sampling_weight_is_asked_about_and_is_never_searched():
    data = sampled_by_outcome(6000).rename(columns={"w": "sampling_weight"})
    assert likely_baseline(table_from_frame(data), ["a", "y"], []) == ["x", "z"]
    listed = ["x", "sampling_weight"]
    asked = dtr_core.find_rule(TRIAL.replace(data={"randomised": True}), listed, data=data, shapes="all").answer
    (check,) = (check for check in asked.checks if check.name == "repeated_rows")
    assert check.serious and asked.recommendation.kind == "undecided"
    found = dtr_core.find_rule(check.fix.analysis.unsearched(), listed, data=data, shapes="all")
    assert found.analysis.search.set_aside == {"sampling_weight": "is the sampling weight"}


def test_a_time_in_bare_years_and_a_harm_are_not_taken_for_baseline():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(200, 4)), columns=["drug", "stroke", "bleed", "prior stroke"])
    table = table_from_frame(data.assign(years=rng.exponential(3, 200)))
    assert set(doubted_columns(table, "stroke", "drug", False)) == {"bleed", "years"}
    assert may_hold_follow_up(table)

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import dtr_core
from dtr_core import ModelError
from dtr_core.estimators import ESTIMATORS
from dtr_core.models.learners import TunedLogistic, folds_with_every_arm
from tests.reference.loops import Reference
from tests.support import actg175, analysis_of, generated, simulated

# The penalty is C until scikit-learn 1.10, which Python 3.11 cannot have.
BY_ITS_OLD_NAME = pytest.mark.filterwarnings("ignore:'C' was deprecated")


def one_stage(terms, **more):
    threshold = {"column": "x", "op": ">", "start": -1, "stop": 1, "step": 1}
    stage = {"treatment": "a", "then": 1, "otherwise": 0, "threshold": [threshold]}
    stage |= {"propensity_terms": terms, "outcome_terms": terms, "effect_terms": ["x"]}
    return analysis_of(**{"outcome": {"column": "y"}, "stage": [stage], "tuning": {"bootstraps": 5}} | more)


@pytest.mark.parametrize("learner", ["forest", "boosting"])
def test_learners_remove_the_bias_that_linear_models_leave(learner):
    rng, n = np.random.default_rng(0), 3000
    x, z = rng.uniform(-2, 2, (2, n))
    a = rng.random(n) < expit(z**2 - 1.3)
    data = pd.DataFrame({"x": x, "z": z, "a": 1 * a, "y": 3 * z**2 + a * x + rng.normal(0, 1, n)})
    truth = 4 + (4 - 1**2) / 8  # E[3z²] + E[x·1(x > −1)]
    linear = dtr_core.estimate(one_stage(["x", "z"], models={"curves": False}), ["nAIPW"], data=data)["nAIPW"]
    models = {"propensity": learner, "outcome": learner, "curves": False}
    learned = dtr_core.estimate(one_stage(["x", "z"], models=models), ["nAIPW"], data=data)["nAIPW"]
    assert abs(linear.value[0] - truth) > 6 * linear.se[0]
    assert abs(learned.value[0] - truth) < 2.5 * learned.se[0]


def test_weighting_for_missing_outcomes_removes_the_bias_of_dropping_them():
    rng, n = np.random.default_rng(1), 8000
    x, z = rng.normal(size=(2, n))
    y = np.where(rng.random(n) < expit(1 + z), 3 * z + rng.normal(size=n), np.nan)
    data = pd.DataFrame({"x": x, "z": z, "a": rng.integers(0, 2, n), "y": y})
    dropped = dtr_core.estimate(one_stage(["z"], outcome={"column": "y", "missing": "drop"}), ESTIMATORS, data=data)
    weighted = dtr_core.estimate(one_stage(["z"]), ESTIMATORS, data=data)
    assert (dropped.n_used, weighted.n_used) == (np.isfinite(y).sum(), n)
    for name in ESTIMATORS:
        assert dropped[name].value[1] > 6 * dropped[name].se[1]
        assert abs(weighted[name].value[1]) < 3 * weighted[name].se[1]


def test_actg175_with_four_arms_and_cd496_agrees_with_the_reference():
    analysis = actg175()
    outcome = {"column": "cd496", "missing": "weight", "missing_terms": ["cd40", "age", "arms"]}
    analysis = analysis.replace(data=analysis.data.replace(keep=[]), outcome=outcome)
    estimates = dtr_core.estimate(analysis, ["nGCW", "nAIPW"])
    reference = Reference(analysis, pd.read_csv(analysis.data.path, sep=" "))
    regime = analysis.nearest_regime([350, 70])
    assert estimates.n_used == 2139
    for name, surface in estimates.surfaces.items():
        ours = surface.value[regime], surface.se[regime], surface.ess[regime]
        assert_allclose(ours, reference.estimate(name, (350, 70)), rtol=1e-6)


@BY_ITS_OLD_NAME
def test_a_callers_learners_track_the_plain_models_over_two_stages():
    analysis = simulated(n=4000, bootstraps=5)
    plain = dtr_core.estimate(analysis, ["nAIPW"])["nAIPW"]
    own = {"propensity_learner": LogisticRegression(C=1e6), "outcome_learner": LinearRegression()}
    learned = dtr_core.estimate(analysis, ESTIMATORS, **own)["nAIPW"]
    assert 0 < np.abs(learned.value - plain.value).max() < 0.25 * plain.se.min()


def test_no_patient_is_predicted_from_their_own_outcome():
    analysis, data = generated(2, 1)
    data["z0"] += np.arange(len(data)) * 1e-3
    fit = dtr_core.fit(analysis, data=data, outcome_learner=KNeighborsRegressor(1))
    own_arm = fit.chain.own[0].values[0, fit.rules[0].received, np.arange(fit.n)]
    assert np.abs(own_arm - fit.centred).min() > 1e-9


def test_penalised_learners_run_with_every_other_feature():
    analysis, data = generated(13, 2, arms=3, smart=True, missing=True, n=600)
    plain = dtr_core.estimate(analysis, ESTIMATORS, data=data)
    learned = dtr_core.estimate(
        analysis.replace(models={"propensity": "penalised", "outcome": "penalised"}), ESTIMATORS, data=data
    )
    for name in ESTIMATORS:
        assert (np.abs(learned[name].value - plain[name].value) < 3 * learned[name].se).all(), name


def test_folds_hold_every_arm_or_say_why_not():
    rng = np.random.default_rng(0)
    strata = np.array([rng.integers(0, 2, 100), rng.permutation([2] * 5 + [0, 1, -1, -1, 0] * 19)])
    folds = folds_with_every_arm(strata, 5, seed=1)
    assert sorted(folds[strata[1] == 2]) == [0, 1, 2, 3, 4]
    with pytest.raises(ModelError, match="smallest arm has 5 patients"):
        folds_with_every_arm(strata, 6, seed=1)


def test_truncation_counts_the_patients_that_it_touched():
    analysis, data = generated(10, 1, truncate=0.45)
    touched = (Reference(analysis, data).stages[0]["own"] < 0.45).sum()
    assert dtr_core.fit(analysis, data=data).propensities[0].n_truncated == touched > 0


def test_coefficients_are_shown_in_the_columns_own_units():
    fit = dtr_core.fit(simulated("sim2"))
    data = fit.cohort.frame.astype(float)
    expected = sm.Logit(data.a, sm.add_constant(data[["x1", "x2"]])).fit(disp=False)
    shown = fit.propensities[0].table(["no", "yes"])
    assert_allclose(shown[["Coefficient", "Standard error"]][1:], np.c_[expected.params, expected.bse][1:], rtol=1e-6)
    design = np.c_[np.ones(fit.n), data.x1, data.x2, data.a, data.a * data.x1, data.a * data.x2]
    slopes = np.linalg.lstsq(design, fit.cohort.outcome)[0]
    assert_allclose(fit.outcome_table(0, 0)["Coefficient"][[1, 2, 4, 5]], slopes[[1, 2, 4, 5]], rtol=1e-6)


@BY_ITS_OLD_NAME
def test_the_penalised_learner_fits_three_arms_together_and_not_each_against_the_rest():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 2))
    arm = (x @ [[0, 2, -2], [0, 0, 1]] + rng.gumbel(size=(600, 3))).argmax(axis=1)
    ours = TunedLogistic(1).fit(x, arm)
    together = LogisticRegression(C=ours.inverse_penalty, solver="lbfgs", tol=1e-10, max_iter=1000).fit(x, arm)
    assert_allclose(ours.predict_proba(x), together.predict_proba(x), atol=2e-3)

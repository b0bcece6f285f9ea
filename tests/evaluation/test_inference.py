import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtr_core
from dtr_core.estimators import compute_surfaces, window_tables
from dtr_core.evaluation.sensitivity import sensitivity
from dtr_core.evaluation.sequential import deal_folds
from dtr_core.simulations import NO_EFFECT, SIMULATIONS
from dtr_core.study.calibration import calibrate
from tests.reference import loops, twins
from tests.support import actg175, generated, simulated


@pytest.fixture(scope="module")
def trial():
    return dtr_core.best_rule(actg175(), "nIPW", compare=[(280, 97), (352.5, 71.3)])


@pytest.mark.parametrize("name", ["nAIPW", "AGCW"])
def test_the_honest_value_agrees_with_a_plain_twin(name):
    analysis, data = generated(3, 2, n=200)
    reference, grid, values, variances = loops.Reference(analysis, data), loops.regimes(analysis), [], []
    (stretch, spare), degrees, unborrowed = twins.shrinkage(analysis, data), [], []
    dealt = deal_folds(dtr_core.fit(analysis, data=data), analysis.tuning.seed)
    for folds in ((dealt - opener) % 10 for opener in range(10)):
        earlier = np.array([folds < fold for fold in range(1, 10)], float)
        surfaces = analysis.outcome.sign * np.array([reference.resampled(name, psi, None, earlier) for psi in grid])
        weights, exact, q = np.zeros((2, 200)), np.zeros((2, 200)), np.zeros((3, 200))
        for fold, surface in enumerate(np.nan_to_num(surfaces, nan=-np.inf).round(9).T, start=1):
            psi = grid[surface.argmax()]
            weights[:, folds == fold] = np.array(reference.weights(name[-3:], psi))[:, folds == fold]
            exact[:, folds == fold] = np.array(reference.weights("IPW", psi))[:, folds == fold]
            q[:, folds == fold] = np.array(reference.q(psi))[:, folds == fold]
        weights, exact, q = weights[:, folds > 0], exact[:, folds > 0], q[:, folds > 0]
        exact /= exact.mean(axis=1, keepdims=True) if name[0] == "n" else 1
        plain = (q[0] + (exact * np.diff(q, axis=0)).sum(axis=0)).mean()
        misses = q[0] + (exact * np.diff(q, axis=0) * stretch[:, folds > 0]).sum(axis=0) - plain
        freedom = min(spare, exact[1].sum() ** 2 / (exact[1] ** 2).sum() - 1)
        unborrowed.append([plain, (misses**2).mean() / len(misses), freedom])
        weights /= weights.mean(axis=1, keepdims=True) if name[0] == "n" else 1
        terms = q[0] + weights[0] * (q[1] - q[0]) + weights[1] * (q[2] - q[1])
        values.append(terms.mean())
        widened = q[0] + (weights * np.diff(q, axis=0) * stretch[:, folds > 0]).sum(axis=0)
        variances.append(((widened - terms.mean()) ** 2).mean() / len(terms))
        degrees.append(min(spare, weights[1].sum() ** 2 / (weights[1] ** 2).sum() - 1))
    honest = dtr_core.honest_value(analysis, name, data=data)
    margin = stats.t.ppf(0.975, np.mean(degrees)) * np.sqrt(np.mean(variances))
    expected = np.mean(values) + np.array([-margin, 0, margin])
    plain, variance, freedom = np.mean(unborrowed, axis=0)
    side = 1 if plain > expected[1] else -1
    expected[1 + side] = side * max(
        side * expected[1 + side], side * plain + stats.t.ppf(0.975, freedom) * variance**0.5
    )
    assert_allclose([honest.low, honest.value, honest.high], expected, rtol=1e-7)


def test_actg175_shows_no_clear_gain(trial):
    assert trial.psi == [280, 97]
    assert trial.treated == ({"ZDV+ddC": 37, "ZDV+ddI": 1006},)
    assert trial.honest.value < trial.peak.value
    assert trial.verdict.startswith("No clear gain over treating everyone alike: against ZDV+ddI for everyone")


def test_the_alternatives_have_their_own_values_and_paired_errors(trial):
    didanosine, _, observed, peak, off_grid = trial.comparisons
    cohort = dtr_core.fit(actg175()).cohort
    reference = loops.Reference(actg175(), cohort.frame.astype(float).assign(cd420=cohort.outcome))
    assert round(didanosine.value.value, 1) == 403.2
    assert didanosine.gain.se < didanosine.value.se / 2
    assert observed.value.value == pytest.approx(cohort.outcome.mean())
    assert peak.value.value == pytest.approx(408.192658)
    assert off_grid.value.value == pytest.approx(reference.estimate("nIPW", (352.5, 71.3))[0])


def test_trying_a_patient(trial):
    assert trial.advice(0, [150, 45]) == ("ZDV+ddI", 1.0)
    assert trial.advice(0, [700, 120]) == ("ZDV+ddC", 1.0)
    assert 0 < trial.advice(0, [280, 97])[1] < 0.9


def test_a_real_gain_is_claimed_whichever_way_is_better():
    analysis = simulated(n=1000)
    data = SIMULATIONS["sim1"].draw(1000, np.random.default_rng(1))
    higher = dtr_core.best_rule(analysis, data=data)
    lower = dtr_core.best_rule(analysis.replace(outcome={"column": "y", "goal": "min"}), data=data.assign(y=-data.y))
    assert higher.clear_gain and lower.clear_gain
    assert len(higher.comparisons) == 5
    assert higher.near_best.region[analysis.nearest_regime([350, 450])]
    assert higher.near_best.region.tolist() == lower.near_best.region.tolist()


def test_cautions_appear_when_they_apply(trial):
    assert trial.cautions == ()
    analysis = simulated("sim2", n=60)
    narrow = analysis.with_thresholds(
        [analysis.thresholds[0].replace(start=575.0), analysis.thresholds[1].replace(start=75.0)]
    )
    said = " ".join(dtr_core.best_rule(narrow).cautions)
    for words in ("edge of the grid", "effective sample", "Overlap is poor", "5 patients carry"):
        assert words in said


def test_the_bootstrap_reproduces_the_papers_ess():
    result = dtr_core.bootstrap(actg175(), ["nGCW"])
    assert_allclose(result.surface_table()["ESS"], [515.2, 548.3], rtol=0.01)
    assert result.optimum_table()["Median"][0] == 280


def test_the_bootstrap_refits_the_models_and_holds_the_windows():
    analysis, data = generated(1, 1)
    result, grid = dtr_core.bootstrap(analysis, ["nABCW"], data=data), loops.regimes(analysis)
    deltas, surfaces = result.estimates["nABCW"].delta, []
    for counts in loops.resamples(len(data), 12, [1, 4]):
        reference = loops.Reference(analysis, data.loc[data.index.repeat(counts.astype(int))])
        surfaces.append([reference.estimate("nABCW", psi, tuple(d))[0] for psi, d in zip(grid, deltas, strict=True)])
    assert_allclose(result.resampled["nABCW"].variance, np.var(surfaces, axis=0, ddof=1), rtol=1e-6)


def test_resamples_whose_model_fails_are_counted():
    analysis, data = generated(1, 1)
    data["a0"] = np.where(data.index < 2, "Drug A", "Drug B")
    analysis = analysis.replace(stage=[analysis.stage[0].replace(propensity_terms=[])], tuning={"bootstraps": 40})
    result = dtr_core.bootstrap(analysis, ["nIPW"], data=data)
    assert 0 < sum(result.failures.values()) == 40 - len(result.resampled["nIPW"].optima)


@pytest.mark.parametrize(("setting", "name"), [("c", "nGCW"), ("delta_max_1", "nBCW")])
def test_sensitivity_starts_from_ipw_and_passes_through_the_current_setting(setting, name):
    analysis = simulated().with_widest_windows([10, 0])
    fit = dtr_core.fit(analysis)
    estimates = compute_surfaces(fit, ["nIPW", name])
    regime = int(estimates[name].window[:, 0].argmax())
    curve = sensitivity(fit, analysis, ["nIPW", name], setting, regime, window_tables(fit, analysis, ["nBCW"]))
    values = curve.set_index("at")["value"]
    assert_allclose(values[[0, 1 if setting == "c" else 10]], [s.value[regime] for s in estimates.surfaces.values()])


def test_a_small_calibration():
    """With 30 data sets, a true coverage of 95% falls below 25 of them three times in a thousand."""
    effect, none = calibrate(["nAIPW"], 30, scenarios=[SIMULATIONS["sim2"], NO_EFFECT], workers=1).to_dict("records")
    assert min(effect["honest_covers"], none["honest_covers"], none["gain_covers_zero"]) >= 25 / 30
    assert effect["region_holds_optimum"] >= 25 / 30 and effect["region_share"] < 0.5
    assert effect["gain_over_nobody"] >= 1 / 3 and none["gain_over_nobody"] <= 4 / 30
    assert none["peak_bias"] > none["honest_bias"]

"""Invariances that every estimator must keep."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import dtr_core
from dtr_core.estimators import ESTIMATORS, NORMALISED, best_regimes, compute_surfaces, window_tables
from dtr_core.threads import in_order, using_threads
from tests.reference.loops import Reference
from tests.support import generated, simulated

studies = st.builds(generated, st.integers(0, 10_000), st.integers(1, 2), smart=st.booleans(), n=st.just(200))
quick = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def figures(analysis, data, names=tuple(ESTIMATORS)):
    estimates = dtr_core.estimate(analysis, names, data=data)
    return {name: np.column_stack([s.value, s.se, s.ess, s.delta]) for name, s in estimates.surfaces.items()}


@quick
@given(studies)
def test_no_borrowing_is_ipw(study):
    analysis, data = study
    closed = analysis.with_widest_windows([0] * len(analysis.shape)).replace(tuning=analysis.tuning.replace(c=0.0))
    found = figures(closed, data)
    for name, estimator in ESTIMATORS.items():
        assert_allclose(found[name], found[estimator.baseline], rtol=1e-10, err_msg=name)


@quick
@given(studies, st.sampled_from([-300.0, 1e6]))
def test_a_constant_shifts_normalised_values_only(study, constant):
    analysis, data = study
    before, after = figures(analysis, data, NORMALISED), figures(analysis, data.assign(y=data.y + constant), NORMALISED)
    for name in NORMALISED:
        after[name][:, 0] -= constant
        assert_allclose(after[name], before[name], rtol=1e-6, err_msg=name)


@quick
@given(studies)
def test_min_is_max_of_the_negated_outcome(study):
    analysis, data = study
    lowest = dtr_core.estimate(analysis.replace(outcome={"column": "y", "goal": "min"}), ESTIMATORS, data=data)
    highest = dtr_core.estimate(analysis.replace(outcome={"column": "y"}), ESTIMATORS, data=data.assign(y=-data.y))
    for name in ESTIMATORS:
        assert lowest[name].best == highest[name].best
        assert_allclose(lowest[name].value, -highest[name].value, rtol=1e-10)


@quick
@given(studies)
def test_recoding_the_arms_changes_nothing(study):
    analysis, data = study
    # A product without its main effect depends on the reference level, so it is the hard case.
    stages = [s.replace(outcome_terms=[("a0", "z0")] if i else s.outcome_terms) for i, s in enumerate(analysis.stage)]
    recoded = data.copy()
    for stage in stages:
        recoded[stage.treatment] = data[stage.treatment].map({stage.then: "zinc", stage.otherwise: "aspirin"})
    renamed = [stage.replace(then="zinc", otherwise="aspirin") for stage in stages]
    before, after = figures(analysis.replace(stage=stages), data), figures(analysis.replace(stage=renamed), recoded)
    for name in ESTIMATORS:
        assert_allclose(after[name], before[name], rtol=1e-9, err_msg=name)


def test_one_seed_gives_one_result():
    analysis = simulated()
    first, again = (dtr_core.estimate(analysis).to_frame() for _ in range(2))
    other = dtr_core.estimate(analysis.replace(tuning=analysis.tuning.replace(seed=2))).to_frame()
    assert first.equals(again)
    assert not first["delta_1"].equals(other["delta_1"])


def test_a_kept_table_answers_other_tunings_as_a_fresh_run_does():
    analysis = simulated()
    fit = dtr_core.fit(analysis)
    tables = window_tables(fit, analysis, ["nBCW", "nABCW"])
    moved = analysis.with_widest_windows([4, 8]).replace(tuning=analysis.tuning.replace(lambda_bias=0.0))
    kept = compute_surfaces(fit, list(tables), moved, tables).to_frame()
    assert kept["delta_1"].max() == 4
    assert_allclose(kept.iloc[:, 1:], dtr_core.estimate(moved, list(tables)).to_frame().iloc[:, 1:], rtol=1e-10)


@quick
@given(studies)
def test_strips_and_blocks_change_nothing(study):
    analysis, data = study
    analysis = analysis.with_thresholds([analysis.thresholds[0].replace(step=0.001), *analysis.thresholds[1:]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dtr_core.estimators.windows._REGIMES_PER_STRIP", 10**9)
        whole = figures(analysis, data, ["nBCW", "ABCW"])
        patch.setattr("dtr_core.estimators.windows._REGIMES_PER_STRIP", 1)
        patch.setattr("dtr_core.cohort.units._TABLE_AT_ONCE", 1500)
        in_parts = figures(analysis, data, whole)
    for name in whole:
        assert_allclose(in_parts[name], whole[name], rtol=1e-10, err_msg=name)


def test_ties_go_to_the_first_regime_despite_rounding():
    values = np.array([[np.nan, np.nan], [1.0, np.nan], [5.0, np.nan], [5.0 + 1e-14, np.nan]])
    assert_array_equal(best_regimes(values, 1), [2, -1])
    assert_array_equal(best_regimes(values, -1), [1, -1])


def test_borrowing_everything_is_refused_with_settings_that_work():
    analysis = simulated(n=100)
    with pytest.raises(dtr_core.AnalysisError, match=r"Take c below 20, or k above 0\.588"):
        dtr_core.estimate(analysis.replace(tuning={"c": 30.0}), ["nGCW"])
    assert np.isfinite(dtr_core.estimate(analysis.replace(tuning={"c": 19.9}), ["nGCW"])["nGCW"].value).all()


def test_an_unknown_estimator_gets_a_suggestion():
    with pytest.raises(dtr_core.AnalysisError, match="Did you mean “nGCW”"):
        dtr_core.estimate(simulated(), ["nGCWW"])


def test_windows_that_hold_the_same_patients_share_their_work_and_tie_to_the_smallest():
    analysis, data = generated(1, 1)
    fine = analysis.with_thresholds([t.replace(window_max=0.1, window_step=0.025) for t in analysis.thresholds])
    assert_allclose(figures(fine, data, ["nBCW"])["nBCW"], Reference(fine, data).surface("nBCW"), rtol=1e-6)


@pytest.mark.parametrize("name", ["sim1", "sim3"])
def test_the_count_of_threads_changes_no_digit(name, monkeypatch):
    monkeypatch.setattr("dtr_core.cohort.units._TABLE_AT_ONCE", 2000)  # Several blocks of resamples.
    fit, found = dtr_core.fit(simulated(name, n=200, coarse=8)), []
    for count in (1, 3):
        with using_threads(count), threadpool_limits(1):
            table = window_tables(fit, fit.analysis, ["nBCW"])["nBCW"]
        found.append([table.variance, table.bias])
    assert_array_equal(*found)
    assert np.nanmax(found[0][0]) > 0


def test_a_worker_keeps_to_its_share_of_the_cores(monkeypatch):
    def threads_used():
        return set(in_order(lambda _: threading.get_ident(), range(20)))

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads_used() == {threading.get_ident()}
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert threading.get_ident() not in threads_used()
    with using_threads(1):
        assert threads_used() == {threading.get_ident()}

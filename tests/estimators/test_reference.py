"""All twelve estimators against the plain loops."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.diagnostics.spread import weight_spread
from dtr_core.estimators import ESTIMATORS, compute_surfaces, patient_terms
from tests.reference.loops import Reference, regimes
from tests.support import generated

CASES = {
    **{f"{stages} stages, seed {seed}": (seed, stages, {}) for stages in (1, 2, 3) for seed in range(4)},
    "three arms": (5, 2, {"arms": 3}),
    "SMART": (6, 2, {"smart": True}),
    "SMART of three stages": (7, 3, {"smart": True, "n": 240}),
    "missing outcomes": (8, 1, {"missing": True}),
    "known probabilities": (9, 2, {"known": True, "arms": 3}),
    "truncation": (10, 2, {"truncate": 0.42}),
    "yes/no outcome": (11, 2, {"yes_no": True}),
    "unequal clusters": (12, 2, {"clusters": 25, "smart": True, "missing": True}),
    "everything at once": (13, 2, {"arms": 3, "smart": True, "missing": True, "truncate": 0.25, "n": 300}),
    "regimes that no patient fits": (14, 3, {"known": True, "arms": 3, "n": 14}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    seed, stages, features = CASES[request.param]
    analysis, data = generated(seed, stages, **features)
    if len(data) < 50:
        analysis = analysis.replace(stage=[s.replace(outcome_terms=[], effect_terms=[]) for s in analysis.stage])
    fit = dtr_core.fit(analysis, data=data)
    estimates = compute_surfaces(fit, list(ESTIMATORS))
    assert np.isnan(estimates["nIPW"].value).any() == (len(data) < 50)
    return fit, estimates, Reference(analysis, data)


def test_surfaces_and_windows_agree(case, monkeypatch):
    _, estimates, reference = case
    monkeypatch.setattr(reference, "weights", functools.cache(reference.weights))  # Four estimators share each kind.
    for name, surface in estimates.surfaces.items():
        ours = np.column_stack([surface.value, surface.se, surface.ess, surface.delta])
        assert_allclose(ours, reference.surface(name), rtol=1e-6, atol=1e-6, err_msg=name)


def test_patient_by_patient_gives_the_surface(case):
    fit, estimates, _ = case
    for name, surface in estimates.surfaces.items():
        for regime in (0, surface.best, len(surface.value) - 1):
            score = patient_terms(fit, name, fit.analysis.tuning, regime, surface.window[regime]).score()
            assert_allclose([score.value, score.se], [surface.value[regime], surface.se[regime]], rtol=1e-8, atol=1e-6)


def test_weight_spread_agrees_with_percentiles(case):
    fit, estimates, reference = case
    grid = regimes(fit.analysis)
    for name in ("nIPW", "nGCW", "nABCW"):
        surface = estimates[name]
        spread, delta = weight_spread(fit, surface), surface.delta
        assert len(spread.regimes) == np.isfinite(surface.value).sum()
        for regime, ours in zip(spread.regimes, spread.spreads.T, strict=True):
            weights = reference.weights(name[-3:], grid[regime], tuple(delta[regime]))[-1]
            ends = np.percentile(weights / weights.mean(), [[99, 95, 100], [1, 5, 0]])
            assert_allclose(ours, ends[0] - ends[1], rtol=1e-6, atol=1e-9)

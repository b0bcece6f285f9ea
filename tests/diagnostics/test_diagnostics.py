import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.diagnostics.balance import baseline_table
from dtr_core.diagnostics.gain import gains_over_ipw, mean_and_range
from dtr_core.diagnostics.weights import regime_weights, window_losses
from dtr_core.estimators import compute_surfaces, window_tables
from tests.reference import loops
from tests.support import actg175, generated


def test_the_baseline_table_matches_the_papers():
    table = baseline_table(dtr_core.fit(actg175()), 0).set_index("Characteristic")
    printed = {
        "Baseline CD4 (cells/mm³)": 0.017,
        "Weight (kg)": 0.015,
        "Race: non-white": 0.054,
        "Sex: male": 0.006,
        "Symptoms: symptomatic": 0.040,
        "Earlier antiretrovirals: experienced": 0.008,
        "Age (years)": 0.030,
        "Karnofsky score": 0.033,
    }
    assert table["SMD"].round(3).to_dict() == printed
    assert table["SMD after weighting"].max() < 0.01
    measured = table.loc[["Baseline CD4 (cells/mm³)", "Age (years)", "Karnofsky score", "Weight (kg)"]]
    assert measured["ZDV+ddI (n = 519)"].tolist() == [
        "350.74 (127.83)",
        "35.17 (8.64)",
        "95.51 (5.77)",
        "74.92 (13.62)",
    ]
    assert measured["ZDV+ddC (n = 524)"].tolist() == [
        "352.77 (115.51)",
        "35.43 (8.80)",
        "95.71 (5.91)",
        "74.71 (13.20)",
    ]


def test_who_counts_and_the_window_losses_agree_with_the_reference():
    analysis, data = generated(2, 2)
    fit, reference = dtr_core.fit(analysis, data=data), loops.Reference(analysis, data)
    table = window_tables(fit, analysis, ["nBCW"])["nBCW"]
    surface = table.choose(analysis)
    regime = int(surface.window.sum(axis=1).argmax())
    psi, delta = tuple(analysis.regimes(regime)), tuple(surface.delta[regime])
    exact, windowed = (reference.weights(kind, psi, delta)[-1] > 0 for kind in ("IPW", "BCW"))
    counts = list(regime_weights(fit, surface, regime).counts().values())
    assert counts == [exact.sum(), (windowed & ~exact).sum(), (~windowed).sum()]
    assert counts[1] > 0

    losses = window_losses(table, surface, regime)
    drawn = reference.resampled("nBCW", psi, delta, loops.resamples(fit.n, 12, 2))
    expected = drawn.var(ddof=1) + 0.7 * (drawn.mean() - reference.estimate("nIPW", psi)[0]) ** 2
    assert losses.loss[losses.chosen] == pytest.approx(expected) == losses.loss.min()


def test_the_gain_is_measured_against_ipw_of_the_same_form():
    fit = dtr_core.fit(actg175())
    (gain,) = gains_over_ipw(compute_surfaces(fit, ["nAIPW", "nAGCW"]), ["nAIPW", "nAGCW"])
    at = fit.analysis.nearest_regime([280, 97])
    expected = 550.138044 - 517.028420, 100 * ((6.175968 / 6.335095) ** 2 - 1), 406.427089 - 407.682034
    assert_allclose([gain.ess[at], gain.variance_change[at], gain.shift[at]], expected, rtol=1e-4)
    assert_allclose(mean_and_range(np.append(gain.ess, np.nan))[1:], np.percentile(gain.ess, [2.5, 97.5]))

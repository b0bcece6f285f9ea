"""Against numbers computed elsewhere: by the R package BayesDTR, and by an independent recomputation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.estimators import HeldWindows
from tests.support import DATA, shared, sim1_sample

FROM_R = ["nIPW", "IPW", "nAIPW", "AIPW"]


def assert_matches_r(analysis, expected_file):
    ours = dtr_core.estimate(analysis, FROM_R).to_frame().pivot(index=["psi_1", "psi_2"], columns="estimator")["value"]
    expected = pd.read_csv(expected_file).sort_values(["psi_1", "psi_2"])
    assert_allclose(ours.reset_index()[expected.columns], expected, rtol=1e-6)


def test_bundled_sample_matches_r():
    assert_matches_r(sim1_sample(), DATA / "sim1_sample_expected.csv")


@pytest.mark.parametrize("name", ["actg175", "bmi", "sim1_sample"])
def test_shared_analyses_match_r(name):
    assert_matches_r(dtr_core.load_analysis(shared(f"analyses/{name}.toml")), shared(f"expected/{name}.csv"))


@pytest.mark.parametrize(
    ("data", "psi", "name", "delta", "expected"),
    [
        ("actg175", (280, 97), "nIPW", (0, 0), (408.192658, 6.968129, 517.028420)),
        ("actg175", (280, 97), "nGCW", (0, 0), (406.897021, 6.754724, 550.138044)),
        ("actg175", (280, 97), "nAIPW", (0, 0), (407.682034, 6.335095, 517.028420)),
        ("actg175", (280, 97), "nAGCW", (0, 0), (406.427089, 6.175968, 550.138044)),
        ("actg175", (280, 97), "nBCW", (10, 2), (407.708702, 6.850254, 528.015835)),
        ("actg175", (280, 97), "nABCW", (10, 2), (406.928750, 6.252280, 528.015835)),
        ("actg175", (205, 99), "nBCW", (10, 2), (406.803947, 6.858841, 526.991527)),
        ("actg175", (205, 99), "nABCW", (10, 2), (407.027744, 6.241976, 526.991527)),
        ("sim1", (350, 450), "nIPW", (0, 0), (1223.910725, 12.154637, 209.570100)),
        ("sim1", (350, 450), "GCW", (0, 0), (1210.147464, 56.409066, 228.766113)),
        ("sim1", (350, 450), "nGCW", (0, 0), (1211.613965, 11.504122, 228.766113)),
        ("sim1", (350, 450), "AGCW", (0, 0), (1211.269277, 9.203566, 228.766113)),
        ("sim1", (350, 450), "nAGCW", (0, 0), (1211.763678, 9.120525, 228.766113)),
        ("sim1", (350, 450), "BCW", (10, 6), (1285.413709, 62.711318, 211.041537)),
        ("sim1", (350, 450), "nBCW", (10, 6), (1206.945321, 13.034522, 211.041537)),
        ("sim1", (350, 450), "ABCW", (10, 6), (1217.372667, 10.050588, 211.041537)),
        ("sim1", (350, 450), "nABCW", (10, 6), (1218.737758, 9.685053, 211.041537)),
    ],
)
def test_check_values(data, psi, name, delta, expected):
    analysis = sim1_sample() if data == "sim1" else dtr_core.load_analysis(shared("analyses/actg175.toml"))
    steps = [round(width / t.window_spacing) for width, t in zip(delta, analysis.thresholds, strict=True)]
    held = HeldWindows(analysis.tuning, {name: np.tile(steps, (analysis.n_regimes, 1))})
    figures = held.evaluate(dtr_core.fit(analysis), figures=("value", "se", "ess"))[name]
    assert_allclose([table[analysis.nearest_regime(psi), 0] for table in figures.values()], expected, rtol=1e-6)

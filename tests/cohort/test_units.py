import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtr_core
from dtr_core.cohort.units import Clusters
from dtr_core.estimators import ESTIMATORS
from tests.support import generated


def test_folds_and_resamples_take_whole_clusters():
    rng = np.random.default_rng(0)
    clusters = Clusters.of(rng.integers(0, 30, 200) * 7, "site")
    drawn = np.hstack(list(clusters.resamples(5, 1))).T
    for dealt in (
        clusters.dealt(np.arange(clusters.count), 10, [1]),
        clusters.folds(rng.integers(0, 2, (1, 200)), 5, 1),
        *drawn,
    ):
        assert pd.Series(dealt).groupby(clusters.codes).nunique().max() == 1 < len(set(dealt))


def test_copies_of_each_patient_add_no_precision_once_they_are_clusters():
    analysis, data = generated(1, 2)
    names, copies = [name for name in ESTIMATORS if "IPW" in name], pd.concat([data.assign(who=data.index)] * 3)
    once = dtr_core.estimate(analysis, names, data=data)
    thrice = dtr_core.estimate(analysis.replace(data={"cluster": "who"}), names, data=copies)
    for name in names:
        assert_allclose(thrice[name].se, once[name].se * np.sqrt(160 / 159), rtol=1e-6)


@pytest.mark.parametrize("count", [4, 25])
def test_intervals_use_t_and_few_clusters_get_a_warning(count):
    analysis, data = generated(1, 1, clusters=count)
    surface = dtr_core.estimate(analysis, ["nIPW"], data=data)["nIPW"]
    shown = surface.interval(0)
    assert shown.high - shown.value == pytest.approx(stats.t.ppf(0.975, data.clinic.nunique() - 1) * shown.se)

    # An answer's interval goes by the clusters that carry its weight, and by Bell and McCaffrey's error.
    psi = analysis.regimes(0).tolist()
    weights = dtr_core.weights(analysis, psi, "nIPW", data=data).weight
    shares = weights.groupby(data.clinic).sum() / weights.sum()
    misses = (weights * (data.y - shown.value)).groupby(data.clinic).sum() / weights.sum()
    error = np.sqrt((misses**2 / (1 - shares.clip(1 / len(shares)))).sum())
    found = dtr_core.compare(analysis, psi, estimator="nIPW", data=data).changes[1].new
    assert found.high - found.value == pytest.approx(stats.t.ppf(0.975, 1 / (shares**2).sum() - 1) * error)
    warnings = dtr_core.estimate(analysis, ["nIPW"], data=data).warnings
    assert any("only 4 clusters" in warning for warning in warnings) == (count == 4)


def test_a_blank_cluster_is_counted_and_two_clusters_are_refused():
    analysis, data = generated(1, 1, clusters=25)
    cohort = dtr_core.fit(analysis, data=data.assign(clinic=data.clinic.mask(data.index < 3))).cohort
    assert [(e.reason, e.rows) for e in cohort.exclusions] == [("clinic is blank", 3)]
    with pytest.raises(dtr_core.DataError, match="only 2 different values"):
        dtr_core.fit(analysis, data=data.assign(clinic=data.clinic % 2))

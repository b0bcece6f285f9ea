"""Every kind of outcome against every kind of timing, with and without clusters: it works, or is refused by name."""

import numpy as np
import pytest

import dtr_core
from dtr_core.answers.answer import find_answer
from dtr_core.diagnostics.checks.check import TITLES
from dtr_core.estimators import ESTIMATORS, compute_surfaces
from dtr_core.evaluation.bootstrap import run_bootstrap
from dtr_core.figures.report import report_html
from dtr_core.simulations import SIMULATIONS
from tests import scenarios
from tests.scenarios import stage, study

TIMED = {"column": "y", "event": 1, "time": "time", "horizon": 1, "goal": "min"}
OUTCOMES = {
    "number": {"column": "number"},
    "yes/no": {"column": "yes", "goal": "max"},
    "risk": TIMED,
    "time": TIMED | {"measure": "time", "goal": "max"},
}
VISITS = {"patient": "patient", "time": "visit", "count": 3}
TIMINGS = {
    "one stage": {"stages": [stage("a1", "x1", ["x1"])]},
    "two stages": {"stages": [stage("a1", "x1", ["x1"]), stage("a2", "x2", ["a1", "x2"])]},
    "start": {"stages": [stage("art", "x1", ["x1"])], "visits": VISITS},
    "each": {"stages": [stage("art", "x1", ["x1"])], "visits": VISITS | {"rule": "each"}},
}


def drawn(timing):
    rng = np.random.default_rng(0)
    if "visits" not in TIMINGS[timing]:
        data = scenarios.censored_two_stages(rng, 400)
        return data.assign(number=data.age + data.x1, yes=1 * (data.age > 0), site=data.index % 25)
    data = SIMULATIONS["sim3"].draw(400, rng).query("visit < 3")
    return data.assign(
        x1=(data.cd4 - 500) / 130, number=data.load, yes=data.died, y=data.died, time=1, site=data.patient % 25
    )


@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_it_works_or_is_refused_by_name(outcome, timing, cluster):
    settings = TIMINGS[timing] | {
        "outcome": OUTCOMES[outcome],
        "data": {"cluster": cluster},
        "tuning": {"bootstraps": 2},
    }
    if "visits" in settings and "time" in OUTCOMES[outcome]:
        with pytest.raises(dtr_core.AnalysisError, match=r"\[visits\] cannot be used with time under \[outcome\]"):
            study(**settings)
        return
    analysis = study(**settings)
    analysis = analysis.with_thresholds(
        [t.replace(step=1.5, window_max=0.3, window_step=0.3) for t in analysis.thresholds]
    )
    fit = dtr_core.fit(analysis, data=drawn(timing))
    estimates = compute_surfaces(fit, list(ESTIMATORS))
    assert np.isfinite(estimates.to_frame()[["value", "se", "ess"]]).all(axis=None)
    answer, one = find_answer(fit, estimates["nAIPW"]), compute_surfaces(fit, ["nAIPW"])
    assert answer.honest.low < answer.honest.value < answer.honest.high
    assert [c.name for c in answer.checks][:10] == list(TITLES)[:10] and answer.checks[-1].name == "direction"
    assert run_bootstrap(fit, one).failures == {}
    report = report_html(fit, one, answer)
    assert ("25 clusters by site" in report) == bool(cluster) and " nan" not in report.partition("<script>")[0]

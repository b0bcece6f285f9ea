"""Fresh draws of studies that a careless default gets wrong, with their truths, for the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support import analysis_of

TERMS = {"propensity_terms": ["age", "sbp"], "outcome_terms": ["age", "sbp"]}
BY_SBP = {
    "then": "drug",
    "otherwise": "usual",
    "effect_terms": ["sbp"],
    "threshold": [{"column": "sbp", "op": ">=", "start": 120, "stop": 160, "step": 5}],
}
DIED = {"column": "died", "goal": "min"}


def patients(rng, n, arms=("usual", "drug")):
    columns = {"age": rng.normal(60, 10, n).round(), "sbp": rng.normal(140, 15, n).round()}
    return pd.DataFrame(columns | {"arm": rng.choice(arms, n)})


def severity(data):
    return (data.age - 60) / 10 * 0.7 + (data.sbp - 140) / 15 * 0.7


def _hazard(data):
    return 0.11 * np.exp(severity(data)) * np.where(data.arm == "drug", 0.55, 1)


def sick_leave(rng, n=2000):
    data = patients(rng, n)
    death = rng.exponential(1 / _hazard(data))
    leaving = np.minimum(rng.exponential(1 / (0.13 * np.exp(severity(data)))), 5)
    return data.assign(died=1 * (death < leaving), years=np.minimum(death, leaving).round(3) + 0.001)


def _risk(data):
    return expit(-1 + 1.3 * severity(data) - 0.7 * (data.arm == "drug"))


def missing_by_severity(rng, n=1000):
    data = patients(rng, n)
    died = 1.0 * (rng.random(n) < _risk(data))
    return data.assign(died=died.mask(rng.random(n) < expit(-2.1 + 1.2 * severity(data))))


def _mean_y(data):
    return 20 + 0.2 * (data.age - 60) - 0.15 * (data.sbp - 140) + (data.arm == "drug") * (1.5 + 0.2 * (data.sbp - 140))


def blanks_lost(rng, n=1000):
    """Age goes unrecorded where the pressure is high, which is where the drug does most."""
    data = patients(rng, n)
    data["y"] = _mean_y(data) + rng.normal(0, 5, n)
    return data.assign(age=data.age.mask(rng.random(n) < expit(-3 + (data.sbp - 140) / 6)))


def curved_confounder(rng, n=1000):
    """In routine care the young and the old both get the drug, and both die more. It does nothing."""
    data = patients(rng, n)
    bend = np.minimum(((data.age - 60) / 10) ** 2, 4) - 1
    data["arm"] = np.where(rng.random(n) < expit(0.8 * bend), "drug", "usual")
    return data.assign(died=1 * (rng.random(n) < expit(-1.4 + 0.7 * bend)))


def large_effect(rng, n=500):
    data = patients(rng, n)
    return data.assign(y=16 + 0.2 * (data.age - 60) + 8 * (data.arm == "drug") + rng.normal(0, 4, n))


@dataclass(frozen=True)
class Careless:
    """A trial whose values version 1's defaults bias. `expected` is a patient's mean outcome."""

    draw: Callable
    outcome: dict
    expected: Callable
    check: str

    def analysis(self, version):
        stage = {"treatment": "arm", **TERMS}
        return analysis_of(version=version, data={"randomised": True}, outcome=self.outcome, stage=[stage])

    def truths(self):
        """Under the drug, under usual care, and their difference."""
        everyone = patients(np.random.default_rng(0), 1_000_000)
        drug, usual = (self.expected(everyone.assign(arm=arm)).mean() for arm in ("drug", "usual"))
        return drug, usual, drug - usual


CARELESS = {
    "the sicker leave": Careless(
        sick_leave, DIED | {"time": "years", "horizon": 3}, lambda data: 1 - np.exp(-3 * _hazard(data)), "drop_out"
    ),
    "outcomes missing by severity": Careless(missing_by_severity, DIED, _risk, "drop_out"),
    "blanks in a column": Careless(blanks_lost, {"column": "y"}, _mean_y, "rows_lost"),
}

TIED = analysis_of(
    data={"randomised": True},
    outcome={"column": "y"},
    stage=[{"treatment": "arm", "control": "usual"}],
    search={"columns": ["age", "sbp", "egfr"], "shapes": "all"},
)


def tied_arms(rng, n=600, step=0.0):
    """Three arms, of which the drug gains `step` above a pressure of 140 and loses it below. Also each arm's means."""
    data = patients(rng, n, ("usual", "drug", "high")).assign(egfr=rng.normal(70, 15, n).round())
    base = 20 + 0.1 * (data.age - 60)
    means = pd.DataFrame({"usual": base, "drug": base + step * np.where(data.sbp > 140, 1, -1), "high": base})
    own = means.to_numpy()[np.arange(n), means.columns.get_indexer(data.arm)]
    return data.assign(y=own + rng.normal(0, 5, n)), means


def groups_covered(answer, data, means):
    """For each group that is shown, whether its effect covers, and then each of its outcomes."""
    given = answer.freeze().assign(data).to_numpy().ravel()
    found = []
    for group in answer.groups:
        true = means[given == group.arm].mean()
        effect = group.effect.low <= true[group.treated] - true[group.control] <= group.effect.high
        found.append([effect, *(each.low <= true[arm] <= each.high for arm, each in group.outcomes.items())])
    return found


BY_SITE = analysis_of(
    data={"randomised": True, "cluster": "site"},
    outcome={"column": "y"},
    stage=[{"treatment": "first"}, {"treatment": "second", "branches": ["responded"]}],
)


def smart_by_site(rng, sites=30, unequal=False, effect=0.0):
    """Whole sites take each path, and but for `effect` the four strategies are equal."""
    site = np.repeat(np.arange(sites), rng.integers(3, 60, sites) if unequal else 15)
    first, swaps = rng.integers(2, size=(2, sites))[:, site]
    responded = (rng.random(sites) < 0.4)[site]
    second = np.where(responded, "stay", np.where(swaps, "swap", "add"))
    y = rng.normal(0, 0.55, sites)[site] + rng.normal(size=len(site)) + effect * first
    columns = {"site": site, "first": np.where(first, "B", "A"), "responded": 1 * responded, "second": second}
    return pd.DataFrame(columns | {"y": y})

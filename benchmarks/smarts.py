"""Simulated SMARTs with a known truth: the strategies' intervals, and the search over stages.

python -m benchmarks.smarts --only ties search speed --draws 100 --seed 2
"""

import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import dtr_core
from benchmarks.common import run_parts
from dtr_core.answers.found import Found
from dtr_core.common import Floats
from dtr_core.policy import decide

FIRST = [f"x{i}" for i in range(1, 9)]
LATER = ["z1", "z2", "z3", "z4"]


def sign(holds: Any) -> Floats:
    return np.where(holds, 1.0, -1.0)


# The effect of the first treatment and of the second. Where responders have other options, they get theirs.
SCENARIOS = {
    "lines": (lambda d: 0.3 * d.x6, lambda d: 0.3 * d.z2),
    "steps": (lambda d: 0.3 * sign(d.x6 > 0.25), lambda d: 0.3 * sign(d.z2 > -0.3)),
    "by risk": (lambda d: 0.3 * d.r, lambda d: 0.3 * d.z1),
    "by branch": (lambda d: 0.3 * d.x6, lambda d: 0.4 * sign(np.where(d.a1 == 1, d.z2 > 0, d.z3 < 0))),
    "worse at first": (lambda d: np.where(d.x6 > 0, -0.7, -1.5), lambda d: np.where(d.a1 == 1, 1.1, -0.3)),
    "options by response": (lambda d: 0.3 * d.x6, lambda d: np.where(d.responded == 1, -0.3, 0.5 * sign(d.z2 > 0))),
    "scores": (lambda d: 0.2 * (d.x6 + d.x8 - d.x1), lambda d: 0.2 * (d.z2 + d.z3 - d.x2)),
    "no effect": (lambda d: 0 * d.x6, lambda d: 0 * d.x6),
}


def before(n: int, rng: np.random.Generator, extra: int = 0) -> tuple[pd.DataFrame, Floats]:
    data = pd.DataFrame(rng.normal(size=(n, 8 + extra)), columns=[f"x{i}" for i in range(1, 9 + extra)])
    return data.assign(r=data[FIRST[:5]].sum(axis=1) / 5**0.5), rng.normal(size=(4, n))


def between(data: pd.DataFrame, noise: Floats, first: Any) -> pd.DataFrame:
    data = data.assign(a1=first, z1=0.6 * data.r - 0.3 * first + 0.8 * noise[0])
    return data.assign(z2=0.5 * data.x7 + 0.87 * noise[1], z3=noise[2], z4=noise[3], responded=1 * (data.z1 < -0.2))


def expected(name: str, data: pd.DataFrame, second: Any) -> pd.Series:
    b1, b2 = SCENARIOS[name]
    return -0.4 * data.r - 0.4 * data.z1 + data.a1 * (b1(data) - 0.12) + second * b2(data)


def study(name: str, n: int, rng: np.random.Generator, confounded: int, extra: int = 0) -> pd.DataFrame:
    """`extra` adds columns of noise."""
    data, noise = before(n, rng, extra)
    data = between(data, noise, 1 * (rng.random(n) < expit(confounded * (0.6 * data.r + 0.3 * data.x6))))
    second = 1 * (rng.random(n) < expit(confounded * (0.6 * data.z1 - 0.3 * data.z2)))
    data = data.assign(a2=second, y=expected(name, data, second) + 0.8 * rng.normal(size=n))
    if name == "options by response":
        data["a2"] = np.array(["augment", "switch", "maintain", "step down"])[2 * data.responded + second]
    return data.drop(columns="r")


def analysis_for(name: str, confounded: int) -> dtr_core.Analysis:
    later = {"treatment": "a2", "branches": ["responded"] * (name == "options by response")}
    return dtr_core.Analysis(
        data={"randomised": not confounded}, outcome={"column": "y"}, stage=[{"treatment": "a1"}, later]
    )


class Truth:
    def __init__(self, name: str) -> None:
        self.name = name
        self.data, self.noise = before(40_000, np.random.default_rng(0))
        paths = [between(self.data, self.noise, first) for first in (0, 1)]
        self.untailored = max(self._best_by_branch(path) for path in paths)
        # The second treatment's worth after each first, averaged over what is not yet known.
        rng = np.random.default_rng(1)
        worth = np.zeros((2, len(self.data)))
        for _ in range(30):
            noise = rng.normal(size=self.noise.shape)
            worth += [self._followed(between(self.data, noise, first)) for first in (0, 1)]
        self.best = self._followed(between(self.data, self.noise, worth.argmax(axis=0))).mean()

    def _followed(self, data: pd.DataFrame) -> pd.Series:
        return expected(self.name, data, SCENARIOS[self.name][1](data) > 0)

    def _best_by_branch(self, data: pd.DataFrame) -> float:
        branch = data.responded * (self.name == "options by response")
        gains = pd.Series(SCENARIOS[self.name][1](data)).groupby(branch).transform("mean")
        return expected(self.name, data, gains > 0).mean()

    def of(self, found: Found) -> float:
        data = between(self.data, self.noise, given(found, 0, self.data).astype(int))
        return expected(self.name, data, pd.Series(given(found, 1, data)).isin([1, "switch", "step down"])).mean()


def given(found: Found, stage: int, data: pd.DataFrame) -> Any:
    scores = [each for each in found.analysis.data.derive if set(each.points) <= set(data)]
    data = data.assign(**{each.name: data[list(each.points)] @ list(each.points.values()) for each in scores})
    arms = np.full(len(data), None)
    for rule in reversed(found.analysis.policy.at(found.answer.psi).stages[stage]):
        rows = np.all([np.ones(len(data), bool), *(data[name] == value for name, value in rule.branch)], axis=0)
        arms = np.where(rows, decide(rule.tree, lambda cut: cut.holds(data[cut.column])), arms)
    return arms


def search(draws: int, seed: int) -> None:
    print("scenario, design: gain lost, gain claimed, honest interval covers")
    for index, name in enumerate(SCENARIOS):
        truth = Truth(name)
        for confounded in (0, 1):
            rows = []
            for draw in range(draws):
                rng = np.random.default_rng([seed, index, confounded, draw])
                data = study(name, 1000, rng, confounded)
                lists = [list(rng.permutation(FIRST)), list(rng.permutation(LATER))]
                found = dtr_core.find_rule(analysis_for(name, confounded), lists, shapes="all", data=data)
                value = truth.of(found)
                rows.append((truth.best - value, found.clear_gain, found.honest.low <= value <= found.honest.high))
            lost, claimed, covered = np.mean(rows, axis=0)
            share = f"{lost / (truth.best - truth.untailored):.1%}" if name != "no effect" else "-"
            print(
                f"{name}, {('randomised', 'confounded')[confounded]}: {share}, {claimed:.1%}, {covered:.1%}", flush=True
            )


def tied(n: int, rng: np.random.Generator, yes_no: bool) -> tuple[pd.DataFrame, float]:
    """Eight strategies of one value. Responders do better, whatever they are given."""
    responded = 1 * (rng.random(n) < 0.4)
    data = pd.DataFrame({"a1": rng.integers(2, size=n), "responded": responded, "a2": rng.integers(2, size=n)})
    if yes_no:
        return data.assign(y=1 * (rng.random(n) < 0.3 + 0.3 * responded)), 0.42
    return data.assign(y=responded + rng.normal(size=n)), 0.4


def ties(draws: int, seed: int) -> None:
    print("outcome, patients, estimator: any ruled out, intervals cover, overall test rejects")
    analysis = analysis_for("options by response", 0)
    for yes_no in (False, True):
        for n in (100, 400):
            for estimator in ("nIPW", "nAIPW"):
                rows = []
                for draw in range(4 * draws):
                    data, value = tied(n, np.random.default_rng([seed, n, draw]), yes_no)
                    found = dtr_core.strategies(analysis, estimator, data=data)
                    table = found.to_frame()
                    covers = (table.low <= value) & (value <= table.high)
                    rows.append((not table.among_best.all(), covers.mean(), found.p_value < 0.05))
                figures = ", ".join(f"{share:.1%}" for share in np.mean(rows, axis=0))
                print(f"{('continuous', 'yes/no')[yes_no]}, {n}, {estimator}: {figures}", flush=True)


def speed(draws: int, seed: int) -> None:
    first = [f"x{i}" for i in range(1, 17)]

    def measured(n: int, stages: int, memory: bool = False) -> float:
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "study.csv")
            study("lines", n, np.random.default_rng(seed), 0, extra=8).to_csv(path, index=False)
            stage = [{"treatment": name} for name in ("a1", "a2")[-stages:]]
            data = {"path": path, "randomised": True}
            analysis = dtr_core.Analysis(data=data, outcome={"column": "y"}, stage=stage)
            if memory:
                tracemalloc.start()
            start = time.process_time()
            dtr_core.find_rule(analysis, [first, LATER] if stages == 2 else first + LATER, shapes="all")
            found = tracemalloc.get_traced_memory()[1] if memory else time.process_time() - start
            tracemalloc.stop()
            return found

    measured(1000, 2)
    one, two = (min(measured(10_000, stages) for _ in range(3)) for stages in (1, 2))
    print(f"Two stages over one decision, at 10,000 patients and 20 columns: {two / one:.2f} ({two:.1f} s)")
    memory = measured(100_000, 2, True) / measured(10_000, 2, True)
    print(f"Ten times the patients: {measured(100_000, 2) / two:.1f} times the time, and {memory:.1f} the memory")


if __name__ == "__main__":
    parts = {"ties": ties, "search": search, "speed": speed}
    run_parts(__doc__, parts, draws=100)

"""Moves over visits: whether the intervals and the headline cover the truth, what borrowing buys, and the speed.

python -m benchmarks.moves --only coverage borrowing headline speed --draws 200 --seed 2
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import dtr_core
from benchmarks.common import run_parts
from tests.histories import history, moves_analysis, true_risk, usual_cuts

KINDS = ("start", "stop", "switch", "step up", "on and off", "each")


def coverage(draws: int, seed: int) -> None:
    print("kind: nIPW covers, nAIPW covers (2,000 patients, 5 visits)")
    for index, kind in enumerate(KINDS):
        analysis = moves_analysis(kind)
        truth = true_risk(kind, usual_cuts(kind), 500_000)
        regime = analysis.nearest_regime(usual_cuts(kind))
        covered = []
        for draw in range(draws):
            data = history(kind, 2000, np.random.default_rng([seed, index, draw]))
            surfaces = dtr_core.estimate(analysis, ["nIPW", "nAIPW"], data=data).surfaces.values()
            covered.append([each.low <= truth <= each.high for each in (s.interval(regime) for s in surfaces)])
        print(f"{kind}: {', '.join(f'{share:.1%}' for share in np.mean(covered, axis=0))}", flush=True)


def borrowing(draws: int, seed: int) -> None:
    print("stepping up, 2,000 patients, over the grid: ESS, mean absolute bias and root mean squared error in points")
    names = ["nIPW", "nGCW", "nBCW"]
    for visits in (3, 10):
        analysis = moves_analysis(
            "step up", step=0.75, visits=visits, tuning={"windows": "bootstrap", "bootstraps": 100}
        )
        truth = np.array([true_risk("step up", psi, 200_000, visits) for psi in analysis.regimes()])
        errors = []
        sizes = []
        for draw in range(draws // 2):
            data = history("step up", 2000, np.random.default_rng([seed, visits, draw]), visits=visits)
            found = dtr_core.estimate(analysis, names, data=data)
            errors.append([100 * (found[name].value - truth) for name in names])
            sizes.append([found[name].ess for name in names])
        bias = np.abs(np.nanmean(errors, axis=0)).mean(axis=1)
        error = np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))
        for row in zip(names, np.nanmean(sizes, axis=(0, 2)), bias, error, strict=True):
            print("{} visits, {}: {:.0f}, {:.2f}, {:.2f}".format(visits, *row), flush=True)


def headline(draws: int, seed: int) -> None:
    """Nearly everyone starts sooner or later, so the overlap for never starting is poor."""
    visits = 10
    analysis = moves_analysis("start", visits=visits, tuning={"bootstraps": 20})
    cuts = [*analysis.regimes()[:, 0], np.inf, -np.inf]
    *rules, never, at_once = (true_risk("start", [cut], 300_000, visits) for cut in cuts)
    care = history("start", 300_000, np.random.default_rng(0), visits=visits, losses=False).event.sum() / 300_000
    rows = []
    for draw in range(draws):
        data = history("start", 2000, np.random.default_rng([seed, draw]), visits=visits)
        answer = dtr_core.best_rule(analysis, data=data)
        for each, value in zip(answer.comparisons, (never, at_once, care), strict=True):
            covers = each.gain.low <= rules[answer.surface.best] - value <= each.gain.high
            rows.append((each.treatment, each.hardly_followed is not None, covers))
    frame = pd.DataFrame(rows, columns=["the best rule against", "hardly followed", "covers"])
    print(frame.groupby(list(frame)[:2]).covers.agg(["size", "mean"]))


def speed(draws: int, seed: int) -> None:
    def grid(start: float, op: str = ">=", column: str = "marker") -> dict[str, object]:
        return {"column": column, "op": op, "start": start, "stop": start + 1.95, "step": 0.05}

    def seconds(kind: str, n: int, visits: int, names: list[str]) -> float:
        analysis = moves_analysis(kind, visits=visits)
        stages = [stage.replace(threshold=[grid(6.8)]) for stage in analysis.stage]
        if len(stages) == 1:
            stages = [stages[0].replace(threshold=[grid(6.8), grid(-1, column="age")], when="any")]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "visits.csv"
            history(kind, n, np.random.default_rng(seed), visits=visits).to_csv(path, index=False)
            start = time.process_time()
            dtr_core.estimate(analysis.replace(stage=stages, data={"path": str(path)}), names)
            return time.process_time() - start

    names = ["nIPW", "nAIPW", "nGCW", "nAGCW"]
    one, two = (min(seconds(kind, 10_000, 10, names) for _ in range(2)) for kind in ("start", "step up"))
    print(f"Two moves over one, on 40 × 40 with 10,000 patients and 10 visits: {two / one:.2f}")
    seconds("step up", 50_000, 17, names)
    print(f"50,000 patients and 17 visits: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB at most")


if __name__ == "__main__":
    parts = {"coverage": coverage, "borrowing": borrowing, "headline": headline, "speed": speed}
    run_parts(__doc__, parts, draws=200)

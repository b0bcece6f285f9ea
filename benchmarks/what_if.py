"""Whether a change of threshold, the band of the trade-off, and values under sampling weights cover the truth.

python -m benchmarks.what_if --draws 400 --seed 2
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import dtr_core
from benchmarks.common import run_parts, seconds, show
from benchmarks.from_file import on_file
from dtr_core.evaluation.by_risk import benefit_by_risk
from dtr_core.simulations.examples import stroke_and_bleeding

PATIENTS = 10_000
WEIGHTS = (1, 2)
STUDY = dtr_core.bundled_analysis("stroke").replace(harm=[{"column": "bleed"}], choice={}, tuning={"bootstraps": 200})


def coverage(draws: int, seed: int) -> None:
    risk = stroke_and_bleeding(2_000_000, np.random.default_rng(0)).risk
    between = risk.between(7.5, 10, inclusive="left")
    truth = np.array([between.mean(), -0.004 * (risk * between).mean(), 0.02 * between.mean()])
    by_quarter = -0.004 * risk.groupby(pd.qcut(risk, 4), observed=True).mean().to_numpy()
    covered = []
    quarters = []
    held = []
    for draw in range(draws):
        data = stroke_and_bleeding(PATIENTS, np.random.default_rng([seed, draw]))
        found = dtr_core.compare(STUDY, [7.5], [10], data=data).to_frame()
        covered.append((found.low <= truth) & (truth <= found.high))
        effects = [each.effect for each in benefit_by_risk(dtr_core.fit(STUDY, data=data), "nAIPW").quarters]
        quarters.append([each.low <= true <= each.high for each, true in zip(effects, by_quarter, strict=True)])
        if draw % 4 == 0:
            band = dtr_core.trade_off(STUDY, WEIGHTS, data=data).to_frame()
            held.append((band.psi_1_low <= 5 * band.weight) & (5 * band.weight <= band.psi_1_high))
    print("From 10 to 7.5, covered for treated, stroke and bleed:", np.mean(covered, axis=0).round(3))
    print("The benefit is covered in each quarter of risk:", np.mean(quarters, axis=0).round(3))
    print(f"The band holds the true threshold at weights {WEIGHTS}:", np.mean(held, axis=0).round(3))


def under_sampling_weights(draws: int, seed: int) -> None:
    """The chance of being sampled goes by risk, by treatment and by the outcome itself."""
    risk = stroke_and_bleeding(2_000_000, np.random.default_rng(0)).risk / 100
    value = {cut: (risk * np.where(100 * risk >= cut, 0.6, 1)).mean() for cut in (7.5, 10)}
    truth = np.array([value[7.5], value[7.5], value[7.5] - value[10]])
    plain = STUDY.replace(harm=[], data={})
    studies = {"with the weights": plain.replace(data={"weight": "w"}), "without them": plain}
    covered: dict[str, list[list[bool]]] = {name: [] for name in studies}
    for draw in range(draws):
        rng = np.random.default_rng([seed, draw, 1])
        data = stroke_and_bleeding(3 * PATIENTS, rng)
        chance = expit(-2.5 + 0.05 * data.risk + 0.5 * (data.treatment != "none") + 1.5 * data.stroke)
        data = data.assign(w=1 / chance)[rng.random(len(data)) < chance]
        for name, study in studies.items():
            surfaces = dtr_core.estimate(study, ["nIPW", "nAIPW"], data=data).surfaces.values()
            found = [each.interval(study.nearest_regime([7.5])) for each in surfaces]
            found.append(dtr_core.compare(study, [7.5], [10], data=data).changes[1].difference)
            covered[name].append([each.low <= true <= each.high for each, true in zip(found, truth, strict=True)])
    for name, rows in covered.items():
        print(f"Covered {name}, by nIPW, by nAIPW, and for a change of threshold:", np.mean(rows, axis=0).round(3))


def speed() -> None:
    """The two are timed in turns, since the machine's own speed drifts."""
    data = stroke_and_bleeding(30_000, np.random.default_rng(2))
    with tempfile.TemporaryDirectory() as folder:
        study = on_file(STUDY.replace(tuning={}), data, Path(folder) / "stroke.csv")
        for what, harm in (("shown", {}), ("weighed", {"weight": 1.5})):
            pair = study.replace(harm=[]), study.replace(harm=[{"column": "bleed", **harm}])
            times = np.array([[seconds(partial(dtr_core.best_rule, each), 1) for each in pair] for _ in range(11)])
            alone, taken = np.median(times, axis=0)
            show(f"From file to answer with a harm that is {what}, over none", taken / alone, "≤ 1.5", f"{taken:.2f} s")


if __name__ == "__main__":
    run_parts(__doc__, {"coverage": coverage, "sampling": under_sampling_weights}, draws=400)

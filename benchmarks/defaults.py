"""Whether intervals cover, and tests keep their size, with nothing switched on.

python -m benchmarks.defaults --draws 400 --seed 2
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dtr_core
from benchmarks.common import over_draws, run_parts, show, show_header
from dtr_core.simulations import true_surface
from tests import defaults
from tests.defaults import BY_SBP, CARELESS, DIED, TERMS, Careless
from tests.support import analysis_of

BORROWING = ("nGCW", "nAGCW", "nBCW", "nABCW")


def _share(work: Callable[[np.random.Generator], Any], draws: int, seed: int) -> Any:
    return 100 * np.nanmean(np.array(over_draws(work, draws, seed), float), axis=0)


def _figures(study: Careless, version: int, truths: tuple, rng: np.random.Generator) -> list[bool]:
    """Whether a serious check failed, and then whether each figure covers."""
    found = dtr_core.compare(study.analysis(version), "drug", "usual", data=study.draw(rng))
    change = found.changes[1]
    shown = zip((change.new, change.old, change.difference), truths, strict=True)
    return [found.withheld, *(each.low <= true <= each.high for each, true in shown)]


def careless(draws: int, seed: int) -> None:
    for name, study in CARELESS.items():
        truths = study.truths()
        first, second = (
            np.array(over_draws(partial(_figures, study, version, truths), draws, seed)) for version in (1, 2)
        )
        covered = 100 * second[:, 1:].mean(axis=0)
        detail = f"each arm and their difference: {covered.round(1)}; withheld in {second[:, 0].mean():.1%}"
        show(f"Version 2, {name}: least % covered", covered.min(), "≥ 92", detail)
        safe = 100 * (first[:, 1:] | first[:, :1]).mean(axis=0)
        detail = f"covered {(100 * first[:, 1:].mean(axis=0)).round(1)}; withheld in {first[:, 0].mean():.1%}"
        show(f"Version 1, {name}: least % covered or withheld", safe.min(), "≥ 92", detail)


def _by_chance(rng: np.random.Generator) -> bool:
    data = defaults.large_effect(rng, 1000)
    data = data.assign(age=data.age.mask(rng.random(1000) < 0.08), y=data.y.mask(rng.random(1000) < 0.08))
    return dtr_core.compare(CARELESS["blanks in a column"].analysis(1), "drug", "usual", data=data).withheld


def _claims(version: int, rng: np.random.Generator) -> list[bool]:
    analysis = analysis_of(version=version, outcome=DIED, stage=[{"treatment": "arm", **TERMS, **BY_SBP}])
    data = defaults.curved_confounder(rng)
    compared = dtr_core.compare(analysis, "drug", "usual", data=data)
    return [
        dtr_core.best_rule(analysis, data=data).recommendation.kind != "undecided",
        bool(compared.number_needed(compared.changes[1])),
        not dtr_core.strategies(analysis, data=data).to_frame().among_best.all(),
    ]


def doors(draws: int, seed: int) -> None:
    show("Version 1, values missing by chance alone: % withheld", _share(_by_chance, draws, seed), "≤ 5")
    for version in (1, 2):
        claimed = _share(partial(_claims, version), draws, seed)
        detail = f"best_rule, compare, strategies: {claimed.round(1)}"
        show(f"Version {version}, a curved confounder and no effect: most % claimed", claimed.max(), "≤ 7", detail)


def _surfaces_cover(name: str, n: int, c: float, truth: np.ndarray, rng: np.random.Generator) -> list[float]:
    """For each estimator, over the grid and then at the true optimum."""
    analysis = dtr_core.bundled_analysis(name)
    analysis = analysis.replace(data=analysis.data.replace(n=n, seed=int(rng.integers(2**31))), tuning={"c": c})
    estimates = dtr_core.estimate(analysis, BORROWING)
    covers = [(low <= truth) & (truth <= high) for low, high in (estimates[each].ends for each in BORROWING)]
    best = np.argmax(analysis.outcome.sign * truth)
    return [*np.mean(covers, axis=1), *(each[best] for each in covers)]


def _change_covers(c: float, rng: np.random.Generator) -> list[bool]:
    stage = {"treatment": "arm", **TERMS, **BY_SBP}
    analysis = analysis_of(data={"randomised": True}, outcome={"column": "y"}, stage=[stage], tuning={"c": c})
    change = dtr_core.compare(analysis, "drug", "usual", "nAGCW", data=defaults.large_effect(rng)).changes[1]
    return [each.low <= true <= each.high for each, true in ((change.new, 24), (change.difference, 8))]


def borrowing(draws: int, seed: int) -> None:
    for name, n, c in (("sim1", 500, 1.0), ("sim1", 1000, 4.0), ("sim2", 500, 1.0)):
        truth = true_surface(dtr_core.bundled_analysis(name))
        over_grid, at_best = _share(partial(_surfaces_cover, name, n, c, truth), draws, seed).reshape(2, -1)
        for estimator, grid, best in zip(BORROWING, over_grid, at_best, strict=True):
            show(f"{name}, n = {n}, c = {c:g}, {estimator}: % covered", grid, "≥ 92", f"{best:.1f} at the optimum")
    for c in (1.0, 4.0):
        value, difference = _share(partial(_change_covers, c), draws, seed)
        show(
            f"compare by nAGCW, c = {c:g}, a large effect: % covered", difference, "≥ 92", f"{value:.1f} for the value"
        )


def _groups_cover(step: float, rng: np.random.Generator) -> list[list[bool]]:
    data, means = defaults.tied_arms(rng, step=step)
    return defaults.groups_covered(dtr_core.best_rule(defaults.TIED, data=data), data, means)


def groups(draws: int, seed: int) -> None:
    for name, step in (("three tied arms", 0.0), ("one of three arms has a step", 2.0)):
        studies = over_draws(partial(_groups_cover, step), draws, seed)
        effect, *outcomes = 100 * np.mean([group for study in studies for group in study], axis=0)
        detail = f"each arm's outcome: {np.round(outcomes, 1)}; shown in {sum(map(bool, studies))} of {draws}"
        show(f"Groups, {name}: % of effects covered", effect, "≥ 92", detail)


def _rejects(design: dict, rng: np.random.Generator) -> list[float]:
    compared = dtr_core.strategies(defaults.BY_SITE, data=defaults.smart_by_site(rng, **design))
    tables = compared.to_frame(), compared.contrasts()
    return [compared.p_value < 0.05, *(((table.low <= 0) & (table.high >= 0)).mean() for table in tables)]


def clusters(draws: int, seed: int) -> None:
    designs = {"30 sites": {}, "30 unequal sites": {"unequal": True}, "60 sites": {"sites": 60}}
    for name, design in designs.items():
        rejected, values, contrasts = _share(partial(_rejects, design), draws, seed)
        detail = f"values cover {values:.1f}, and contrasts {contrasts:.1f}"
        show(f"Equal strategies, {name}: % rejected", rejected, "≤ 7", detail)


if __name__ == "__main__":
    show_header()
    parts = {"careless": careless, "doors": doors, "borrowing": borrowing, "groups": groups, "clusters": clusters}
    run_parts(__doc__, parts, 400)

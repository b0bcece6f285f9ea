"""The search for who benefits, against known truths, and what it costs."""

import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import dtr_core
from benchmarks.common import SHARED, over_draws, seconds, show
from benchmarks.from_file import growth, on_file, peak_gigabytes
from tests.scenarios import CANDIDATES, SEARCHED, many_columns, two_real_columns
from tests.shapes import BENEFITS, CROSSING, NO_VARIATION, TIED_ARMS, Trial
from tests.support import analysis_of

SETTINGS = {"randomised": {}, "confounded": {"confounded": True}, "skewed and correlated": {"awkward": True}}
# How often the better of release 71ca994, policytree and a lasso showed a gain, in 25 randomised trials each.
_PEERS = dict(zip(BENEFITS, (64, 52, 12, 80, 72, 28), strict=False))


def _one_draw(trial: Trial, n: int, rng: np.random.Generator) -> tuple[list[float], str]:
    found = dtr_core.find_rule(trial.analysis, trial.columns, shapes="all", data=trial.draw(rng, n))
    means, given = trial.truth(found.freeze(), rng)
    value = means[given, np.arange(len(given))].mean()
    best = means.max(axis=0).mean()
    attainable = best - means.mean(axis=1).max()
    groups = [
        outcome.low <= means[int(arm[-1]), given == int(group.arm[-1])].mean() <= outcome.high
        for group in found.groups
        for arm, outcome in group.outcomes.items()
    ]
    lost = (best - value) / attainable if attainable > 1e-9 else 0
    covered = found.honest.low <= value <= found.honest.high
    of_groups = np.mean(groups) if groups else np.nan  # None are shown where one contradicts the rule.
    return [lost, found.clear_gain, found.varies, covered, of_groups, bool(groups)], found.shape


def _figures(trial: Trial, draws: int, n: int = 1000) -> tuple[Any, str]:
    rows, shapes = zip(*over_draws(partial(_one_draw, trial, n), draws), strict=True)
    return 100 * np.nanmean(rows, axis=0), ", ".join(
        f"{name} {count}" for name, count in Counter(shapes).most_common(3)
    )


def accuracy(draws: int) -> None:
    """A quarter of the draws for each shape, and all of them where nobody's benefit differs."""
    for setting, options in SETTINGS.items():
        for name in BENEFITS | CROSSING:
            (lost, shown, varies, covered, groups, with_groups), shapes = _figures(Trial(name, **options), draws // 4)
            show(f"{name}, {setting}: % of the gain lost", lost, "≤ 12", shapes)
            show(f"{name}, {setting}: % that show a gain", shown, f"≥ {_PEERS.get(name, 0) * (not options)}")
            show(f"{name}, {setting}: % that say it varies", varies, "≥ 90")
            show(f"{name}, {setting}: % covered, value", covered, "≥ 92")
            show(f"{name}, {setting}: % covered, groups", groups, "≥ 92", f"shown in {with_groups:.0f}%")
    nulls = {name: Trial(name) for name in NO_VARIATION | TIED_ARMS} | {"a rare event": Trial("no effect", rare=True)}
    for name, trial in nulls.items():
        (_, shown, varies, covered, groups, with_groups), _ = _figures(trial, draws, 2000 if trial.rare else 1000)
        show(f"{name}: % that claim a gain", shown, "≤ 2.5")
        show(f"{name}: % that say it varies", varies, "≤ 7")
        show(f"{name}: % covered, value", covered, "≥ 92")
        show(f"{name}: % covered, groups", groups, "≥ 92", f"shown in {with_groups:.0f}%")


def _found_at_the_stated_gain(benefit: str, rng: np.random.Generator) -> bool:
    """The benefit is scaled so that the best rule gains just what a search with no effect said it would find."""
    trial = Trial("no effect")
    data = trial.draw(rng)
    stated = dtr_core.find_rule(trial.analysis, trial.columns, shapes="all", data=data).could_miss
    added = np.asarray(BENEFITS[benefit](data))
    added = added * stated / min(added.clip(0).mean(), (-added).clip(0).mean())
    data = data.assign(y=data.y + (data.a - 0.5) * added)
    return dtr_core.find_rule(trial.analysis, trial.columns, shapes="all", data=data).clear_gain


def promise(draws: int) -> None:
    for name in ("a step", "a line", "a tree", "a score unrelated to risk"):
        found = np.mean(over_draws(partial(_found_at_the_stated_gain, name), draws // 4))
        show(f"{name}, at the gain said to be found four times in five: % found", 100 * found, "≥ 80")


def speed() -> None:
    rng = np.random.default_rng(0)
    analysis = SEARCHED.replace(tuning={})
    search = partial(dtr_core.find_rule, columns=CANDIDATES, shapes="all")
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            on_file(analysis, many_columns(rng, n, two_real_columns), Path(folder) / f"{n}.csv")
            for n in (10_000, 100_000)
        )
        ours = seconds(partial(search, small))
        one = seconds(partial(dtr_core.best_rule, small), 5)
        show(
            "All shapes on 20 columns at n = 10,000, over one best_rule",
            ours / one,
            "≤ 10",
            f"{ours:.2f} s, {one:.2f} s",
        )
        growth("All shapes, ten times the patients", partial(search, small), partial(search, large))
    gusto = analysis_of(
        data={"path": str(SHARED / "data" / "gusto.csv"), "randomised": True},
        outcome={"column": "day30", "goal": "min"},
        stage=[{"treatment": "tx", "then": "tPA", "otherwise": "SK"}],
        search={
            "columns": ["age", "sex", "Killip", "sysbp", "pulse", "miloc", "pmi", "weight", "dia"],
            "shapes": "all",
        },
    )
    show("All shapes on gusto: peak GB", peak_gigabytes(partial(dtr_core.best_rule, gusto)), "≤ 2")

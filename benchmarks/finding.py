"""The search for columns: how often it is right, and what it costs."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import dtr_core
from benchmarks.common import over_draws, seconds, show
from benchmarks.from_file import growth, on_file
from tests.scenarios import CANDIDATES, SEARCHED, many_columns, two_real_columns


def _one_draw(effect: Callable[..., Any], rng: np.random.Generator) -> list[float]:
    found = dtr_core.find_rule(SEARCHED, CANDIDATES, data=many_columns(rng, effect=effect))
    both = {threshold.column for threshold in found.analysis.thresholds} == {"x3", "x11"}
    return [both, found.clear_gain, found.honest.low <= 10 <= found.honest.high, found.could_miss]


def accuracy(draws: int) -> None:
    both, *_ = np.mean(over_draws(partial(_one_draw, two_real_columns), draws), axis=0)
    show("Search, two real columns among 20: % that find both", 100 * both, "≥ 90")
    _, claimed, covered, missable = np.mean(over_draws(partial(_one_draw, lambda data: 0), draws), axis=0)
    show("Search, no effect: % that claim a gain", 100 * claimed, "≤ 5")
    show("Search, no effect: % covered", 100 * covered, "≥ 92")
    # Treating the half with x3 above zero gains half of this effect.
    _, claimed, *_ = np.mean(
        over_draws(partial(_one_draw, lambda data: 2 * missable * np.sign(data.x3)), draws // 4), axis=0
    )
    show("Search, a gain of the size said to be missable: % that find it", 100 * claimed, "≥ 80", f"{draws // 4} draws")


def speed() -> None:
    rng, analysis = np.random.default_rng(0), SEARCHED.replace(tuning={})
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            on_file(analysis, many_columns(rng, n, two_real_columns), Path(folder) / f"{n}.csv")
            for n in (10_000, 100_000)
        )
        ours, one = (
            seconds(partial(dtr_core.find_rule, small, CANDIDATES)),
            seconds(partial(dtr_core.best_rule, small), 5),
        )
        show("Search of 20 columns at n = 10,000, over one best_rule", ours / one, "≤ 20", f"{ours:.2f} s, {one:.2f} s")
        growth(
            "Search, ten times the patients",
            *(partial(dtr_core.find_rule, each, CANDIDATES) for each in (small, large)),
            memory=False,
        )

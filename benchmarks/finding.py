"""The search for cuts and pairs alone: how often it is right."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dtr_core
from benchmarks.common import over_draws, show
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

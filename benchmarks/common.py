"""What the benchmarks share."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from dtr_core.files.actg175 import find_actg175

SHARED = Path(__file__).resolve().parents[2] / "shared"
SIDEBAR_LABELS = {"actg175": "ACTG175", "sim1": "Simulation+1"}


def data_environment() -> dict[str, str]:
    if (file := find_actg175()) is None:
        raise SystemExit("The benchmarks need ACTG175. Run `dtr-explorer fetch-data`, or set DTR_DATA_DIR.")
    return {"DTR_DATA_DIR": os.fspath(file.parent.resolve())}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def show(what: str, figure: float, goal: str, detail: str = "") -> None:
    """`goal` is such as "≥ 50" or "≤ 0.1"."""
    bound = float(goal[2:])
    met = figure >= bound if goal[0] == "≥" else figure <= bound
    print(f"| {what} | {figure:.3g} | {goal} | {'met' if met else 'missed'} | {detail} |", flush=True)


def show_header() -> None:
    print("| Measure | Figure | Goal | Result | From |\n|---|---|---|---|---|", flush=True)


def run_parts(description: str | None, parts: dict[str, Callable[[int, int], None]], draws: int) -> None:
    """A benchmark's command. Each part takes the number of draws and the seed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    for part in options.only:
        parts[part](options.draws, options.seed)


def over_draws(work: Callable[[np.random.Generator], Any], draws: int, seed: int = 2) -> list[Any]:
    def one(draw: int) -> Any:
        with threadpool_limits(1):
            return work(np.random.default_rng([seed, draw]))

    return joblib.Parallel(-1)(joblib.delayed(one)(draw) for draw in range(draws))

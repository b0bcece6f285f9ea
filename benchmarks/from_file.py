"""What a user waits for: each figure starts from a file on disk, with nothing cached."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import dtr_core
from benchmarks.common import SHARED, seconds, show
from dtr_core.analysis import Analysis
from dtr_core.files import read_file
from tests import scenarios


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder) / "a million rows of it"
        pd.read_csv(SHARED / "data" / "ist.csv").sample(1_000_000, replace=True, random_state=0).to_csv(
            large, index=False
        )
        for file, repeats in ((SHARED / "data" / "ist.csv", 15), (large, 3)):
            ours, theirs = (seconds(partial(read, file), repeats) for read in (read_file, pd.read_csv))
            show(f"Reading {file.name}, over pandas.read_csv", ours / theirs, "≤ 3", f"{ours:.3f} s, {theirs:.3f} s")


def start_up() -> None:
    def run(*arguments: str) -> float:
        return seconds(partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True), 5)

    ours = run("-m", "dtr_core", "--help")
    libraries = run("-c", "import pandas, statsmodels.api")
    show(
        "`--help`, over importing pandas and statsmodels",
        ours / libraries,
        "≤ 0.25",
        f"{ours:.2f} s, {libraries:.2f} s",
    )


def _two_models(analysis: Analysis) -> Callable[[], object]:
    """statsmodels' own fits, on design matrices that are ready."""
    fit = dtr_core.fit(analysis)
    treated = fit.rules[0].received
    sample = fit.sample
    first, second = (
        d.with_intercept().matrix for d in (sample.treatment_designs[0], sample.outcome_designs[0].under(treated))
    )

    def fits() -> object:
        with warnings.catch_warnings(action="ignore"):
            return sm.Logit(treated, first).fit(disp=False), sm.OLS(sample.y, second).fit()

    return fits


def growth(what: str, small: Callable[[], object], large: Callable[[], object], memory: bool = True) -> None:
    """`large` has ten times as much of `what`."""
    before = seconds(small)
    after = seconds(large, 1)
    show(f"{what}: time", after / before, "≤ 12", f"{before:.2f} s, {after:.2f} s")
    if memory:
        before, after = map(peak_megabytes, (small, large))
        show(f"{what}: memory", after / before, "≤ 12", f"{before:.0f} MB, {after:.0f} MB")


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def on_file(analysis: Analysis, data: pd.DataFrame, file: Path) -> Analysis:
    data.to_csv(file, index=False)
    return analysis.replace(data=analysis.data.replace(source="file", path=str(file)))


def real_studies() -> None:
    for name in ("rhc", "ist"):
        analysis = dtr_core.load_analysis(SHARED / "analyses" / f"{name}.toml")
        analysis = analysis.replace(data=analysis.data.replace(blanks="keep"), models={"curves": True})
        ours = seconds(partial(dtr_core.best_rule, analysis), 5)
        theirs = seconds(_two_models(analysis), 5)
        show(
            f"{name}: file to answer, over statsmodels' two fits",
            ours / theirs,
            "≤ 10",
            f"{ours:.2f} s, {theirs:.2f} s",
        )
        data = pd.read_csv(str(analysis.data.path))
        copies = pd.concat([data] * 10).assign(pid=np.arange(10 * len(data)))
        # Copies would make every small bend look real, so both sides have straight lines, which the check still tests.
        straight = analysis.replace(models={"curves": False})
        with tempfile.TemporaryDirectory() as folder:
            larger = on_file(straight, copies, Path(folder) / "copies.csv")
            growth(
                f"{name}, ten times the patients", *(partial(dtr_core.best_rule, each) for each in (straight, larger))
            )


def peak_gigabytes(work: Callable[[], object]) -> float:
    """Of a fresh process."""
    with multiprocessing.get_context("forkserver").Pool(1) as fresh:
        return fresh.apply(_own_peak, (work,))


def _own_peak(work: Callable[[], object]) -> float:
    work()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def censored_times() -> None:
    analysis = dtr_core.load_analysis(SHARED / "analyses" / "actg175.toml")
    timed = analysis.replace(outcome={"column": "cens", "time": "days", "horizon": 1000, "goal": "min"})
    ours, plain = (seconds(partial(dtr_core.best_rule, each), 5) for each in (timed, analysis))
    show("ACTG175: a censored outcome over a plain one", ours / plain, "≤ 2", f"{ours:.2f} s, {plain:.2f} s")
    scenario = scenarios.by_time_1(censoring_terms=["age"]).replace(tuning={})
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            on_file(scenario, scenarios.censored(rng, n, driven=True), Path(folder) / f"{n}.csv")
            for n in (10_000, 100_000)
        )
        ours, plain = (
            seconds(partial(dtr_core.best_rule, each))
            for each in (large, large.replace(outcome={"column": "y", "goal": "min"}))
        )
        show(
            "100,000 patients and a Cox model: over a plain outcome",
            ours / plain,
            "≤ 2",
            f"{ours:.2f} s, {plain:.2f} s",
        )
        show("100,000 distinct times: peak GB", peak_gigabytes(partial(dtr_core.best_rule, large)), "≤ 2")
        growth("Censored, ten times the patients", *(partial(dtr_core.best_rule, each) for each in (small, large)))

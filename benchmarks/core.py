"""The grid sums against the plain loops, and how the core scales."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dtr_core
from benchmarks.common import seconds, show
from benchmarks.from_file import on_file, peak_gigabytes, peak_megabytes
from dtr_core.analysis import Analysis, bundled_analysis
from dtr_core.cohort import load_table
from dtr_core.estimators import NORMALISED, compute_surfaces
from dtr_core.evaluation.bootstrap import run_bootstrap
from dtr_core.files.actg175 import find_actg175
from dtr_core.study.plan import StudyPlan
from dtr_core.study.runner import run_study
from tests.reference import loops

_WITHOUT_WINDOWS = ("nIPW", "nGCW", "nAIPW", "nAGCW")
_WITH_WINDOWS = ("nBCW", "nABCW")
_SAMPLED_REGIMES = 40


def against_loops(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        analysis = bundled_analysis(name)
        if name == "sim1":
            analysis = on_file(analysis, load_table(analysis).frame, Path(folder) / "sim1.csv")
        _against_loops(name, analysis)


def _reference(analysis: Analysis) -> loops.Reference:
    """The loop's own way from the file to its models."""
    data = (
        pd.read_csv(analysis.data.path)
        if analysis.data.path
        else pd.read_csv(find_actg175(), sep=" ").query("arms in (1, 2) and cd40 > 0")
    )
    return loops.Reference(analysis, data)


def _against_loops(name: str, analysis: Analysis) -> None:
    fit = dtr_core.fit(analysis)
    reference = _reference(analysis)
    grid = loops.regimes(analysis)
    estimates = compute_surfaces(fit, NORMALISED)
    setting_up = seconds(partial(_reference, analysis))

    ours = seconds(partial(dtr_core.estimate, analysis, _WITHOUT_WINDOWS), 9)
    loop = seconds(lambda: [reference.estimate(estimator, psi) for estimator in _WITHOUT_WINDOWS for psi in grid])
    whole = setting_up + loop
    show(
        f"{name}: four surfaces, times faster than the loop",
        whole / ours,
        "≥ 25",
        f"{ours * 1e3:.0f} ms, {whole:.2f} s",
    )

    counts = loops.resamples(fit.n, analysis.tuning.bootstraps, 1)
    windows = loops.windows(analysis)
    sample = grid[:: len(grid) // _SAMPLED_REGIMES]
    for estimator in _WITH_WINDOWS:
        ours = seconds(partial(dtr_core.estimate, analysis, [estimator]), 5)
        on_sample = seconds(lambda e=estimator: [reference.choose_window(e, psi, counts, windows) for psi in sample])
        whole = setting_up + on_sample * len(grid) / len(sample)
        show(f"{name}: {estimator}, times faster than its loop", whole / ours, "≥ 100", f"{ours:.2f} s, {whole:.0f} s")
        by_formula = analysis.replace(tuning=analysis.tuning.replace(windows="formula"))
        ours = seconds(partial(dtr_core.estimate, by_formula, [estimator]), 5)
        what = f"{name}: {estimator} by formula, times faster than"
        show(f"{what} that loop", whole / ours, "≥ 200", f"{ours:.3f} s, {whole:.0f} s")
        on_sample = seconds(lambda e=estimator: [reference.window_by_formula(e, psi) for psi in sample])
        whole = setting_up + on_sample * len(grid) / len(sample)
        show(f"{what} a loop by formula", whole / ours, "≥ 25", f"{ours:.3f} s, {whole:.1f} s")

    if name == "actg175":
        held = [(e, psi, tuple(d)) for e in _WITH_WINDOWS for psi, d in zip(grid, estimates[e].delta, strict=True)]
        one_pass = loop + seconds(lambda: [reference.estimate(*task) for task in held], 1)
        ours = seconds(lambda: run_bootstrap(fit, estimates), 1)
        show(
            f"{name}: 500 refitted resamples, in passes of the loop",
            ours / one_pass,
            "≤ 10",
            f"{ours:.1f} s, {one_pass:.2f} s",
        )


def _time_and_memory(analysis: Analysis, data: pd.DataFrame | None) -> np.ndarray:
    work = partial(dtr_core.estimate, analysis, data=data)
    return np.array([seconds(work, 1), peak_megabytes(work)])


def scaling(name: str) -> None:
    analysis = bundled_analysis(name)
    cohort = dtr_core.fit(analysis).cohort
    data = cohort.frame.assign(**{analysis.outcome.column: cohort.outcome})
    first, second = analysis.thresholds
    finer = analysis.with_thresholds([first.replace(step=first.step / 10), second])
    base = _time_and_memory(analysis, data)
    cases = {"patients": (analysis, pd.concat([data] * 10)), "regimes": (finer, data)}
    for what, case in cases.items():
        larger = _time_and_memory(*case)
        for measure, unit, before, after in zip(("time", "memory"), ("s", "MB"), base, larger, strict=True):
            show(
                f"{name}: {measure} for ten times the {what}",
                after / before,
                "≤ 12",
                f"{before:.3g} {unit}, {after:.3g} {unit}",
            )


def memory() -> None:
    for name, n, what, goal in (
        ("actg175", 1000, "", 1),
        ("sim1", 1000, "", 1),
        ("sim1", 100_000, ", 100,000 patients", 2),
    ):
        analysis = bundled_analysis(name)
        gigabytes = peak_gigabytes(partial(dtr_core.estimate, analysis.replace(data=analysis.data.replace(n=n))))
        show(f"{name}{what}: peak GB of a process that runs all six", gigabytes, f"≤ {goal}")


def study_rate() -> None:
    plan = StudyPlan(simulation="sim1", sizes=(200,), replicates=200, windows="pooled")
    run_study(plan.replace(replicates=4), workers=2)  # Starts the workers.
    one, two = (plan.replicates / seconds(partial(run_study, plan, workers=workers), 1) for workers in (1, 2))
    show("Replicates per second, two cores over one", two / one, "≥ 1.6", f"{one:.1f} and {two:.1f} per second")

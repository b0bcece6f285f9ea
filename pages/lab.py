"""Monte Carlo studies of the estimators, where the truth is known."""

import joblib
import pandas as pd
import streamlit as st

from dtr_core.analysis.typed_numbers import read_number
from dtr_core.analysis.validation import validated
from dtr_core.errors import DtrError
from dtr_core.figures import study as pictures
from dtr_core.figures.study_tables import optimum_table, surface_table
from dtr_core.jobs.tasks import study_task
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.digest import Digest
from dtr_core.study.plan import StudyPlan
from dtr_core.study.printed import gap_in_value
from dtr_core.study.timing import expected_seconds, in_words
from pages.form import inputs
from pages.results import background
from pages.results.view import Settings
from pages.site.frame import page_settings
from pages.site.state import KEPT
from pages.site.visit import current_visit
from pages.widgets import display
from pages.widgets.box_names import BOX_NAMES
from pages.widgets.glossary import help_on
from pages.widgets.number_box import number_box

# Starting more processes pays only for a study that takes longer than this many seconds on one.
_WORTH_ALL_CORES = 20
# The study that the page opens on.
_SIZE = 200
_REPLICATES = 40
_RESAMPLES = 50
_WINDOWS = {
    "all": "All three ways",
    "per-data-set": "Resampled in each data set",
    "formula": "By formula in each data set",
    "pooled": "Pooled over the study",
}


def _size_of(typed: str) -> float | str:
    """Text that is no whole number is left for the plan to refuse."""
    try:
        return read_number(typed, whole=True)
    except DtrError:
        return typed


def plan_input(settings: Settings) -> StudyPlan:
    with st.container(horizontal=True):
        simulation = inputs.choose_from(
            "Simulation", {name: s.title for name, s in SIMULATIONS.items()}, "sim1", "lab_simulation"
        )
        sizes = st.multiselect(
            BOX_NAMES["sizes"],
            ["200", "500", "1000"],
            [str(_SIZE)],
            key="lab_sizes",
            accept_new_options=True,
            **KEPT,
        )
        replicates = number_box("Data sets (replicates)", _REPLICATES, "lab_replicates", 4, 100_000, whole=True, **KEPT)
    with st.expander("More: windows, resamples, coverage, seed"):
        st.caption("The estimators, c, k and λ_bias are the sidebar's.")
        with st.container(horizontal=True):
            words = "Pooled windows use all the data sets at once, as the paper's tables do. No real study could."
            windows = inputs.choose_from("BCW's windows", _WINDOWS, "all", "lab_windows", help=help_on(words))
            resamples = number_box("Resamples per data set", _RESAMPLES, "lab_resamples", 2, 10_000, whole=True, **KEPT)
            covered = number_box("Data sets for coverage (slow)", 0, "lab_coverage", 0, 100_000, whole=True, **KEPT)
            seed = number_box("Seed of the study", 1, "lab_seed", 0, 2**31, whole=True, **KEPT)
        with st.container(horizontal=True):
            widths = [
                number_box(
                    f"Widest window of threshold {number}", t.window_max, f"lab_{simulation}_{number}", 0, 100, **KEPT
                )
                for number, t in enumerate(SIMULATIONS[simulation].analysis.thresholds, start=1)
            ]
    content = {
        "simulation": simulation,
        "sizes": list(map(_size_of, sizes)),
        "replicates": replicates,
        "estimators": settings.estimators,
        "tuning": settings.tuning.replace(bootstraps=resamples, windows="bootstrap"),
        "delta_max": widths,
        "seed": seed,
        "windows": windows,
        "coverage_replicates": covered,
    }
    return validated(StudyPlan, content)


def is_small(plan: StudyPlan) -> bool:
    """Small enough to start unasked. It goes by the work, not the time, so a slow machine opens on a result too."""
    few = plan.replicates * sum(plan.sizes) <= _REPLICATES * _SIZE
    return few and plan.tuning.bootstraps <= _RESAMPLES and not plan.coverage_replicates


def show_study(digest: Digest) -> None:
    if digest.awaits_pooling:
        st.caption("Pooled windows need all the data sets of a size, so their results come last.")
    if not digest.sizes:
        return
    plan = digest.plan
    metrics = digest.surface_metrics
    done = ", ".join(
        f"{count:,} of n = {n:,}" for n, count in metrics.groupby("n", sort=False)["replicates"].min().items()
    )
    st.markdown(
        f"**{SIMULATIONS[plan.simulation].title}**, with c = {plan.tuning.c:g}, k = {plan.tuning.k:g} and "
        f"λ_bias = {plan.tuning.lambda_bias:g}. Data sets analysed: {done}. A lower bar is a smaller error."
    )
    display.chart("study_error", pictures.error_chart(digest))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        borrows = all(digest.borrowers(n) for n in digest.sizes)
        names = ["Surfaces", "Bias", *["Variance ratio"] * borrows, "Optima", *["ESS gain"] * borrows]
        picture = st.segmented_control("Picture", names, default=names[0], required=True, key="lab_picture")
        if picture == "Surfaces":
            methods = {method.label: method for method in digest.methods(digest.sizes[0])}
            chart = pictures.mean_surfaces_chart(digest, methods[st.selectbox("Estimator", list(methods), width=260)])
        else:
            draw = {
                "Bias": pictures.bias_chart,
                "Variance ratio": pictures.variance_ratio_chart,
                "Optima": pictures.study_optima_chart,
                "ESS gain": pictures.ess_gain_chart,
            }[picture]
            chart = draw(digest, st.selectbox("Sample size", digest.sizes, width=160))
    display.chart("study", chart)
    st.caption(
        "In the tables, ± is the Monte Carlo error. The paper's figure follows in brackets where it has this setting. "
        "Its BCW windows are pooled, and with few data sets pooling looks better than it is."
    )
    show_table("Over the surface", "surface_metrics", surface_table(metrics), metrics)
    if gap := gap_in_value(metrics, plan.simulation):
        st.caption(gap)
    show_table("At the optimum", "optimum_metrics", optimum_table(digest.optimum_metrics), digest.optimum_metrics)


def show_table(title: str, name: str, shown: pd.DataFrame, full: pd.DataFrame) -> None:
    st.header(title, anchor=False)
    display.table(name, shown, title, full)


settings = page_settings()
st.title("Simulation lab", anchor=False)
display.lead("Draw many data sets where the truth is known, and see how close each estimator comes.")
plan = plan_input(settings)
workers = -1 if not is_small(plan) and expected_seconds(plan, 1) > _WORTH_ALL_CORES else 1
seconds = expected_seconds(plan, joblib.effective_n_jobs(workers))
started_with, job = current_visit().jobs.get("study", (None, None))
with st.container(horizontal=True, vertical_alignment="center"):
    label = "Try again" if job and job.state == "failed" else "Run the study"
    asked = st.button(label, type="primary")
    changed = " The results below are for the earlier settings." * (job is not None and started_with != plan)
    st.caption(f"It takes {in_words(seconds)}.{changed}")
if asked or (job is None and is_small(plan)):
    job = background.start("study", plan, study_task, plan, workers)
    if asked:
        st.rerun()
if job:
    background.follow("study", "Running the study", show_study)

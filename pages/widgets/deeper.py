"""The three sections at the foot of the Best rule page."""

import pandas as pd
import streamlit as st

from dtr_core.analysis import PRESETS
from dtr_core.analysis.text import number_of
from dtr_core.cohort.visits import VisitCohort
from dtr_core.diagnostics.balance import baseline_table, overlap, patients_table
from dtr_core.estimators import ESTIMATORS, with_baselines
from dtr_core.evaluation.bootstrap import Bootstrap
from dtr_core.evaluation.sensitivity import affected_by, sensitivity, settings_of
from dtr_core.figures import inference
from dtr_core.figures.diagnostics import balance_chart
from dtr_core.figures.plane import Plane
from dtr_core.figures.tables import rounded_balance
from dtr_core.jobs.tasks import bootstrap_task
from pages.results import background
from pages.results.view import View
from pages.widgets import controls, display
from pages.widgets.glossary import help_on
from pages.widgets.messages import plain
from pages.widgets.sidebar import use_preset


def bootstrap_section(view: View, chooser: str, plane: Plane) -> None:
    names = with_baselines([*view.names, chooser])
    tuning = view.analysis.tuning
    key = view.key_of(names), tuning.bootstraps, tuning.seed
    job = background.job_for("bootstrap", key)
    st.write(
        f"The whole analysis is redone on {tuning.bootstraps:,} resamples of the patients, "
        "to see how far the best rule moves."
    )
    label = "Try again" if job and job.state == "failed" else "Run the bootstrap"
    if st.button(label, type="primary", disabled=bool(job and job.active)):
        background.start("bootstrap", key, bootstrap_task, view.fit, view.estimates(names))
        st.rerun()
    if job:
        background.follow("bootstrap", "Resampling", lambda result: _show_bootstrap(result, plane))


def _show_bootstrap(result: Bootstrap, plane: Plane) -> None:
    failed = sum(result.failures.values())
    st.caption(
        f"{result.drawn:,} of {result.planned:,} resamples drawn, of which {failed:,} failed. "
        "Each dot is a resample's best regime."
    )
    for reason, count in result.failures.items():
        st.warning(plain(f"{number_of(count, 'resample is', 'resamples are')} left out. {reason}"))
    display.chart("optima", inference.optima_chart(result, plane))
    display.table("bootstrap_optimum", result.optimum_table(), "Best thresholds and value")
    display.table("bootstrap_surface", result.surface_table(), "Means over the grid, against (A)IPW")


def checks_section(view: View) -> None:
    st.caption(
        "Weighting should make the arms alike: every filled dot should lie left of the dashed line.",
        help=help_on("An SMD under 0.1 is small."),
    )
    over_visits = isinstance(view.cohort, VisitCohort)
    for stage in range(len(view.analysis.decisions)):
        if len(view.analysis.decisions) > 1:
            st.subheader(f"Stage {stage + 1}", anchor=False)
        table = view.cached(("baseline", stage), [], lambda stage=stage: baseline_table(view.fit, stage))  # type: ignore[misc]
        display.chart(f"balance_{stage + 1}", balance_chart(table, overlap(view.fit, stage), over_visits))
        title = "Balance over the visits" if over_visits else f"Baseline table, stage {stage + 1}"
        display.table(f"baseline_stage_{stage + 1}", rounded_balance(table), title, table)
    if isinstance(view.cohort, VisitCohort):
        st.caption("Above, each visit with a decision counts. Below, each patient counts once, at their first visit.")
        display.table("baseline_patients", patients_table(view.cohort), "The patients at their first visit")


def sensitivity_section(view: View, regime: int) -> None:
    wording = view.wording
    with st.container(horizontal=True, vertical_alignment="bottom"):
        titles = {setting: inference.setting_title(setting, wording) for setting in settings_of(view.analysis)}
        setting = controls.select("Vary", "vary", list(titles), format_func=titles.__getitem__)
        for name, preset in PRESETS.items():
            words = plain(f"The paper's c = {preset.c:g}, k = {preset.k:g}, λ_bias = {preset.lambda_bias:g}.")
            st.button(name.capitalize(), on_click=use_preset, args=(name,), help=words)
    names = (
        affected_by(setting, view.names) or affected_by(setting, [n for n, e in ESTIMATORS.items() if e.normalised])[:1]
    )

    def curves() -> pd.DataFrame:
        return sensitivity(view.fit, view.analysis, names, setting, regime, view.tables(names))

    found = view.cached(("sensitivity", setting, regime), names, curves, apart_from=setting)
    at = wording.thresholds(view.analysis.regimes(regime))
    st.markdown(plain(f"The curves are for the regime at {at}. {inference.best_regime_moves(found, wording)}"))
    display.chart("sensitivity", inference.sensitivity_chart(found, setting, wording))
    display.download("These curves (CSV)", "sensitivity.csv", lambda: found)

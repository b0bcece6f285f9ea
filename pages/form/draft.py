"""From the form's answers to a checked analysis, and what the form reads back of it."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data
from dtr_core.analysis.text import number_of
from dtr_core.cohort import Cohort, build_cohort
from dtr_core.cohort.strategies import embedded_strategies
from dtr_core.evaluation.resolve import to_search
from dtr_core.files import Table
from pages.form.analysis_form import analysis_input
from pages.results import cache
from pages.site.visit import current_visit
from pages.widgets import display, understood
from pages.widgets.messages import plain


def drafted(table: Table, data: Data, start: Analysis | None, preparing: Any) -> tuple[Analysis, Cohort]:
    """Ends the page at the first open question."""
    draft = analysis_input(table, data, start, preparing)
    if draft.awaits_search:
        upload = current_visit().upload
        key = cache.digest("to search", upload and upload.token, draft.model_dump_json())
        draft = cache.PRIVATE[0].get(key, lambda: to_search(draft, table).analysis)
    cohort = build_cohort(draft, table)
    if draft.thresholds or draft.awaits_search:
        cohort.units.require_enough()
    return draft, cohort


def read_back(draft: Analysis, cohort: Cohort, table: Table, mend: Callable[[Analysis], None]) -> None:
    """`mend` takes the analysis with which the user settles a doubt."""
    warnings = [warning for warning in cohort.warnings if warning not in [doubt.text for doubt in cohort.doubts]]
    understood.show(cohort)
    st.markdown(plain(f"The aim is to {'raise' if draft.outcome.sign > 0 else 'lower'} {cohort.wording.scale.noun}."))
    st.caption(plain(" ".join(note for note in cohort.notes if note not in table.notes)))
    for number, doubt in enumerate(cohort.doubts[:1]):
        st.error(plain(doubt.text))
        with st.container(horizontal=True):
            for label, mended in doubt.ways.items():
                st.button(plain(label), f"doubt_{number}_{label}", on_click=mend, args=(mended,))
    for warning in warnings:
        st.warning(plain(warning))
    used = f"{cohort.n:,} of the {cohort.n_read:,} {cohort.counted}"
    if draft.search and draft.awaits_search:
        count = len(draft.search.columns)
        st.write(f"The search will try {count} column{'s' * (count > 1)} on {used}.")
        if adjusted := [
            term[0] for term in draft.stage[0].outcome_terms if len(term) == 1 and term[0] not in draft.search.columns
        ]:
            st.caption(plain(f"Adjusted for, but not searched: {', '.join(adjusted)}."))
        for name, why in draft.search.set_aside.items():
            st.warning(plain(f"“{name}” {why}. It is not searched."))
    elif not draft.thresholds:
        count = len(embedded_strategies(cohort))
        st.write(f"This compares {count} {'strategies' if len(draft.stage) > 1 else 'arms'} on {used}.")
    else:
        turned = " The data will say in which direction." * any(t.either_way for t in draft.thresholds)
        st.markdown(f"**The rules to compare:** {plain(cohort.wording.regime())}{turned}")
        st.write(f"This compares {number_of(draft.n_regimes, 'regime')} on {used}.")
    if cohort.exclusions:
        display.table("cohort", cohort.flow(), "Rows read and rows kept")

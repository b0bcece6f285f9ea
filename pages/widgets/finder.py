"""Beside the answer for a rule that was set by hand, the way to a search."""

import streamlit as st

from dtr_core.analysis import Analysis, limits
from dtr_core.cohort.derive import prepared
from dtr_core.files import Table
from dtr_core.screening import Finding
from dtr_core.screening.columns import doubted_columns
from dtr_core.screening.roles import likely_baseline
from dtr_core.search.candidates import searching
from pages.form import own_study
from pages.form.terms import baseline_input
from pages.results import cache
from pages.results.view import View
from pages.site.frame import page_settings
from pages.site.navigation import SCRIPTS
from pages.site.state import current_state
from pages.widgets import display
from pages.widgets.messages import errors_as_messages


def _offer_search(analysis: Analysis, as_read: Table, table_key: str) -> None:
    table = prepared(as_read, analysis.data)
    (stage,) = analysis.stage
    taken = {table.find(column) for column in (*analysis.outcome.columns, stage.treatment)}
    question = cache.digest("candidates", table_key, analysis.data, sorted(taken))

    def screened() -> tuple[dict[str, Finding], list[str]]:
        found = doubted_columns(
            table, table.find(analysis.outcome.column), table.find(stage.treatment), analysis.is_randomised
        )
        return found, likely_baseline(table, taken, found)

    usual = list(dict.fromkeys((name,) for name in stage.predictors))[: limits.CANDIDATES]
    suspects, likely = cache.PRIVATE[0].get(question, screened)
    suspects = {name: found for name, found in suspects.items() if not analysis.data.vouches_for(name)}
    terms = baseline_input(table, own_study.form_key(question), usual, taken, suspects, likely)
    if st.button("Search these columns", type="primary", disabled=not terms):
        cohort, _ = searching(analysis, as_read, [name for (name,) in terms], shapes="all")
        current_state().revise(page_settings().source, cohort.analysis)
        st.switch_page(SCRIPTS["surface"])


def offer_beside_answer(view: View) -> None:
    analysis = view.analysis
    several = analysis.n_decisions > 1 or analysis.visits or analysis.stage[0].branch_columns
    if several or (analysis.search and analysis.search.shapes):
        return
    if (fold := display.folded("Search other columns for who benefits", "suggest")).open:
        with fold, errors_as_messages():
            _offer_search(analysis, view.study.table(), view.study.table_key)

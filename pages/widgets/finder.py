"""Suggesting the columns to tailor on, in the form and beside an answer."""

from functools import partial

import streamlit as st

from dtr_core.analysis import Analysis, limits
from dtr_core.cohort.derive import prepared
from dtr_core.cohort.suspicions import suspicions
from dtr_core.figures.choosing import profiles_chart, ranking_chart
from dtr_core.files import Table
from dtr_core.inference.finding import UNORDERED, Found, find_columns, reason_to_set_aside
from dtr_core.jobs.tasks import call_task
from pages.form import own_study
from pages.form import rule_form as form
from pages.form.terms import warn_of
from pages.results import background, cache
from pages.results.view import View
from pages.site.links import SCRIPTS
from pages.widgets import display
from pages.widgets.messages import errors_as_messages, plain

LABEL = "Suggest columns"


def offer_search(analysis: Analysis, table: Table, table_key: str) -> None:
    """`table` is as it was read. The rule that `analysis` has plays no part."""
    question = cache.digest(table_key, analysis.data, analysis.outcome, analysis.stage[0].treatment)
    reasons, suspects, sparse, names = cache.PRIVATE[0].get(question, partial(_screened, analysis, table))
    key = own_study.form_key("candidates", question)
    usable = {name: shown for name, shown in names.items() if reasons[name] in (None, UNORDERED)}
    st.write("Tick the columns that were known before treatment. The answer pays for having searched them all.")
    plausible = [name for name in usable if name not in suspects and name not in sparse][: limits.CANDIDATES]
    st.session_state.setdefault(
        key, [term[0] for term in analysis.stage[0].outcome_terms if len(term) == 1 and term[0] in usable]
    )
    columns = form.choose_many("Candidate columns", usable, [], key, max_selections=limits.CANDIDATES)
    warn_of(columns, suspects)
    if aside := [
        f"“{name}” {reason}" for name, reason in reasons.items() if reason and (name not in usable or name in columns)
    ]:
        st.caption(plain(f"Set aside: {'; '.join(aside[:12])}{'; …' * (len(aside) > 12)}."))
    settings = cache.digest(table_key, analysis.model_dump_json(), columns)
    job = background.job_for("search", settings)
    with st.container(horizontal=True):
        if st.button("Search these columns", type="primary", disabled=not columns or bool(job and job.active)):
            job = background.start("search", settings, call_task, partial(find_columns, analysis, table, columns))
        st.button("Tick all that may be baseline", on_click=st.session_state.update, args=({key: plausible},))
    if job:
        background.follow("search", "Searching", _show)


def _screened(
    analysis: Analysis, table: Table
) -> tuple[dict[str, str | None], dict[str, str], set[str], dict[str, str]]:
    table = prepared(table, analysis.data)
    ends = table.find(analysis.outcome.column), table.find(analysis.stage[0].treatment)
    reasons = {name: reason_to_set_aside(analysis, table, name) for name in table.frame}
    # What few patients have a value of was often recorded because of how they fared.
    sparse = {name for name in table.frame if table.frame[name].isna().mean() > 0.5}
    return reasons, suspicions(table, *ends, analysis.is_randomised), sparse, form.column_names(table)


def _show(found: Found) -> None:
    st.markdown(f"**{plain(found.text)}** {plain(found.answer.recommendation.text)}")
    if st.button("Open its surface"):
        own_study.apply(found.analysis, rebuild_form=True)
        st.switch_page(SCRIPTS["surface"])
    display.chart("ranking", ranking_chart(found.chosen, found.answer.wording))
    profiles = profiles_chart(found)
    display.chart("profiles", profiles)
    st.caption(plain(profiles.alt))


def offer_beside_answer(view: View) -> None:
    if view.analysis.n_decisions == 1 and not view.analysis.visits and (fold := display.folded(LABEL, "suggest")).open:
        with fold, errors_as_messages():
            offer_search(view.analysis, view.study.table(), view.study.table_key)

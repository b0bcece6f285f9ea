"""The form in which a user describes an analysis of their table, one step at a time."""

import dataclasses
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data, ModelChoice, limits
from dtr_core.analysis.text import level_key
from dtr_core.analysis.validation import validated
from dtr_core.cohort.derive import prepared
from dtr_core.cohort.suspicions import likely_clusters
from dtr_core.files import Table
from pages.form import more, own_study
from pages.form import rule_form as form
from pages.form.deriving import derived_input
from pages.form.outcome import outcome_input
from pages.form.own_study import form_key
from pages.form.reading import missing_input
from pages.form.stage_form import Context, stage_input
from pages.form.visits import schedule_input, visits_input, wide_input
from pages.results.cache import digest
from pages.site.links import KEPT
from pages.site.visit import current_visit
from pages.widgets import display, finder
from pages.widgets.messages import PageEnded, errors_as_messages


def analysis_input(table: Table, data: Data, start: Analysis | None) -> Analysis:
    """Ends the page at the first open question."""
    if start:
        levels = {
            column: {level_key(code): name for code, name in names.items()} for column, names in start.levels.items()
        }
        table = dataclasses.replace(table, labels=table.labels | start.labels, levels=table.levels | levels)
    as_read, answers = table, dict(own_study.beginning().answers)
    data = data.replace(wide=wide_input(table, data, start, answers))
    table = prepared(table, Data(wide=data.wide, decimal=data.decimal))
    with st.expander("Codes for unknown in one column, such as 999", expanded=bool(data.missing)):
        data = data.replace(missing=missing_input(table, data))
    table = prepared(table, Data(missing={c: codes for c, codes in data.missing.items() if table.spelled(c)}))
    with st.expander("Make a new column: a change, a ratio, days between dates, yes/no, merged arms"):
        table, data = derived_input(table, data)
    with st.expander("Include only some patients", expanded=bool(data.keep)):
        data = data.replace(keep=form.conditions_input(table, form_key("keep"), data.keep))
    try:
        return _questions(as_read, table, data, start, answers)
    except PageEnded:
        if start is None:
            own_study.remember(own_study.Beginning(data, answers))
        raise


def _questions(as_read: Table, table: Table, data: Data, start: Analysis | None, answers: dict[str, Any]) -> Analysis:
    st.subheader("2. Was treatment randomised?", anchor=False)
    ways = {True: "Yes, it is a trial", False: "No, it is routine care"}
    known = (
        any([start.data.randomised, *(s.probabilities for s in start.stage)]) if start else answers.get("randomised")
    )
    randomised = answers["randomised"] = form.answered(
        form.ask_briefly("Treatment was decided by chance", ways, known, form_key("randomised"))
    )
    visits = visits_input(table, data, start, answers)
    st.subheader("3. The outcome", anchor=False)
    outcome = outcome_input(table, start.outcome if start else None, answers, data, by_visit=visits is not None)
    visits = visits and schedule_input(table, data, start.visits if start else None, visits, outcome)

    upload, saved = current_visit().upload, start.stage if start else ()
    table_key = digest(upload and (upload.token, upload.read_with), data.source, data.derive, data.wide, data.missing)
    count = 1 if visits else st.session_state.get(form_key("stages"), len(saved) or 1)
    fresh = Data(blanks="keep"), ModelChoice(curves=True)

    def suggest(stage: dict[str, Any]) -> None:
        if (fold := display.folded(finder.LABEL, form_key("suggest"))).open:
            # The search needs an analysis, and any threshold will do in it.
            other = next(name for name in table.frame if name not in (*ends, stage["treatment"]))
            rule = {"threshold": [{"column": other, "op": ">=", "start": 0, "stop": 0, "step": 1}]}
            content = {"data": data.replace(randomised=randomised), "outcome": outcome, "stage": [rule | stage]}
            with fold, errors_as_messages():
                finder.offer_search(
                    validated(Analysis, (dict(start) if start else {"models": fresh[1]}) | content), as_read, table_key
                )

    ends = (outcome["column"], *filter(None, [outcome.get("time"), outcome.get("last_seen")]))
    bookkeeping = (visits["patient"], visits["time"]) if visits else ()
    single = count == 1 and not visits and len(table.frame.columns) > len(ends) + 1
    context = Context(
        table, table_key, randomised, ends, answers, dict(data.order), bookkeeping, suggest if single else None
    )
    stages: list[dict[str, Any]] = []
    try:
        for index in range(count):
            with st.container(border=index > 0, key=f"stage_{index + 1}"):
                if index:
                    st.header(f"Stage {index + 1}", anchor=False)
                stages.append(
                    stage_input(context, form_key("stage", index), saved[index] if index < len(saved) else None, stages)
                )
    finally:
        if stages and not visits:
            form.count_input("later decision", form_key("stages"), count, 1, limits.STAGES)

    likely = [name for name in likely_clusters(table) if not visits or name != visits["patient"]]
    asked = st.container() if likely or data.cluster else None
    with st.expander("More: blanks, curves, learners, categories"):
        settings = more.columns_input(table, data if start else fresh[0])
        settings["confirmed"] = more.confirmed_input(table, data.confirmed)
        models = more.models_input(start.models if start else fresh[1])
        if not visits and ("timed" not in answers or st.session_state.get(form_key("offer_timed"))):
            st.checkbox("Offer a time to an event as the outcome", key=form_key("offer_timed"), **KEPT)
        with asked or st.container():
            settings["cluster"] = more.cluster_input(table, data.cluster, likely)
    settings["order"] = context.order
    content: dict[str, Any] = {
        "data": dict(data) | settings | {"randomised": randomised},
        "outcome": outcome,
        "visits": visits,
        "stage": stages,
        "models": models,
    }
    if start:
        # A rule of the user's own making is no longer what the search found, and visits have no cost or cap.
        columns = {threshold["column"] for stage in stages for threshold in stage["threshold"]}
        content["search"] = start.search if single and start.search and columns <= set(start.search.columns) else None
        content["choice"] = {} if visits else start.choice
    analysis = validated(Analysis, (dict(start) if start else {}) | content)
    with st.expander("Names to show for columns and arms"):
        return more.names_input(table, analysis, is_new=start is None)

"""The form in which a user describes an analysis of their table, one step at a time."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Choice, Data, ModelChoice, Search
from dtr_core.analysis.text import level_key
from dtr_core.analysis.validation import validated
from dtr_core.cohort.derive import prepared
from dtr_core.files import Table
from dtr_core.screening.roles import likely_clusters, places
from pages.form import inputs, more, own_study, what_if
from pages.form.context import Context
from pages.form.decisions import Decision, decisions_input
from pages.form.deriving import derived_input
from pages.form.names import Names
from pages.form.outcome import outcome_input
from pages.form.own_study import form_key
from pages.form.reading import missing_input
from pages.form.stage_form import stages_input
from pages.form.visits import measured_each_visit, schedule_input, visit_order, visits_input, wide_input
from pages.results.cache import digest
from pages.site.state import KEPT, Beginning, current_state
from pages.site.visit import current_visit
from pages.widgets.messages import PageEnded

_SET_ASIDE = (
    "The cost or cap that you set is not counted in this question. A cost belongs to one outcome, and both need a rule "
    "with a threshold, outside visits and branches."
)


def analysis_input(table: Table, data: Data, start: Analysis | None, preparing: Any) -> Analysis:
    """Ends the page at the first open question. `preparing` is the fold for what is done to the file first."""
    if start:
        levels = {
            column: {level_key(code): name for code, name in names.items()} for column, names in start.levels.items()
        }
        table = dataclasses.replace(table, labels=table.labels | start.labels, levels=table.levels | levels)
    answers = dict(own_study.beginning().answers)
    data = data.replace(wide=not table.rows_read and wide_input(table, data, start, answers))
    table = prepared(table, Data(wide=data.wide, decimal=data.decimal))
    with preparing:
        st.markdown("**Codes for unknown in one column, such as 999**")
        data = data.replace(missing=missing_input(table, data))
        table = prepared(table, Data(missing={c: codes for c, codes in data.missing.items() if table.spelled(c)}))
        st.markdown("**Make a new column: a change, a ratio, a score, yes/no, merged arms**")
        table, data = derived_input(table, data)
        st.markdown("**Include only some patients**")
        data = data.replace(keep=inputs.conditions_input(table, form_key("keep"), data.keep))
    try:
        return _questions(table, data, start, answers)
    except PageEnded:
        if start is None:
            current_state().progress = Beginning(data, answers)
        raise


def _questions(table: Table, data: Data, start: Analysis | None, answers: dict[str, Any]) -> Analysis:
    st.subheader("1. Was it a trial?", anchor=False)
    ways = {True: "Yes, it is a trial", False: "No, it is routine care"}
    known = start.is_randomised if start else answers.get("randomised")
    randomised = answers["randomised"] = inputs.answered(
        inputs.ask_briefly("Treatment was decided by chance", ways, known, form_key("randomised"))
    )
    visits = visits_input(table, data, start, answers)
    st.subheader("2. The outcome", anchor=False)
    outcome = outcome_input(table, start.outcome if start else None, answers, data, by_visit=visits is not None)
    (names := Names(table, start)).event_if_coded(outcome)
    repeated = visits is not None and measured_each_visit(table, visits["patient"], outcome)
    visits = visits and schedule_input(table, data, start.visits if start else None, visits, outcome, repeated)

    upload = current_visit().upload
    table_key = digest(upload and (upload.token, upload.read_with), data.source, data.derive, data.wide, data.missing)
    table_key = digest(table_key, table.rows_read)
    ends = tuple(filter(None, map(outcome.get, ("column", "time", "last_seen"))))
    bookkeeping = (visits["patient"], visits["time"]) if visits else ()
    steps = st.container()
    sites = st.container()
    foot = st.container()
    fold = functools.cache(
        lambda: foot.expander("More: just compare, later decisions, harms, thresholds, models, names")
    )
    context = Context(
        table=table,
        table_key=table_key,
        randomised=randomised,
        outcome=ends,
        answers=answers,
        order=dict(data.order),
        bookkeeping=bookkeeping,
        names=names,
        more=fold,
        repeated=repeated,
        confirmed=st.session_state.get(form_key("confirmed"), [table.spelled(name) or name for name in data.confirmed]),
        adjustment_is_settled=bool(start and not start.is_randomised),
        visit_order=visit_order(table, data, visits, outcome) if visits and visits["rule"] == "start" else None,
    )
    searched = bool(start and start.search and (start.search.shapes or start.awaits_search))
    with steps:
        decisions = decisions_input(context, start)
        stages, searches = stages_input(context, decisions, searched)
    single = len(stages) == 1 and not visits
    has_branches = any(each.branches for each in decisions)
    is_plain = all(stage.get("threshold") for stage in stages) or (single and searches)
    by_branch = has_branches or not is_plain
    is_tailored = searches or any(stage.get("threshold") or stage.get("rule") for stage in stages)

    with fold():
        what_else = st.container()
        settings = more.columns_input(table, data)
        settings["confirmed"] = more.confirmed_input(table, data.confirmed)
        settings["count"] = None if visits else what_if.count_input(table, data.count)
        settings["weight"] = what_if.weight_input(table, data.weight)
        settings["assumed"] = more.assumed_input(data.assumed)
        usual = start.models if start else ModelChoice()
        models = more.models_input(usual, bool(outcome.get("time")), only_linear=by_branch and is_tailored)
        if not visits and ("timed" not in answers or st.session_state.get(form_key("offer_timed"))):
            st.checkbox("Offer a time to an event as the outcome", key=form_key("offer_timed"), **KEPT)
    likely = [name for name in likely_clusters(table) if not visits or name != visits["patient"]]
    with sites if likely or data.cluster else fold():
        settings["cluster"] = more.cluster_input(table, data.cluster, likely)
    if start is None:  # A hospital's number is no amount.
        coded = [name for name in places(table) if table.is_numeric(name) and (name,) in stages[0]["outcome_terms"]]
        settings["categories"] = list(dict.fromkeys([*settings["categories"], *coded]))
    search = _search(start, decisions, stages, places(table)) if searches else None
    content: dict[str, Any] = {
        "data": dict(data) | settings | {"randomised": randomised, "order": context.order, "unstated": ()},
        "outcome": outcome,
        "visits": visits,
        "stage": stages,
        "models": models,
        "search": search or (_kept_search(start, stages[0]) if single else None),
        "choice": _choice(start, outcome, stages[0], single) if start and not (visits or by_branch) else {},
        "harm": (),
    }
    analysis = validated(Analysis, (dict(start) if start else {}) | content)
    if start and start.choice.binds and _limits(start.choice) != _limits(analysis.choice):
        st.info(_SET_ASIDE)
    with what_else:
        taken = [*ends, *(stage.treatment for stage in analysis.stage)]
        harms = what_if.harms_input(table, start, analysis, taken)
        today = what_if.today_input(table, start, analysis)
    analysis = analysis.replace(harm=harms, choice=analysis.choice.replace(**today))
    with fold():
        shown = analysis.search.columns if analysis.search else [t.column for t in analysis.thresholds]
        return names.the_rest(analysis, shown)


def _search(
    start: Analysis | None, decisions: Sequence[Decision], stages: list[dict[str, Any]], sites: list[str]
) -> dict[str, Any]:
    told = dict(start.search) if start and start.search else {}
    terms = stages[0]["outcome_terms"]
    columns = [term[0] for term in terms if len(term) == 1] or [name for term in terms[:1] for name in term]
    # A rule by hospital is of no use in another, so by default a site is only adjusted for.
    columns = [name for name in columns if name not in sites or name in told.get("columns", ())] or columns
    later = [[name for name in each.learned if name not in each.branches] for each in decisions[1:]]
    return {"columns": [columns, *later], "shapes": told.get("shapes") or "all", "leaf": told.get("leaf", 10)}


def _kept_search(start: Analysis | None, stage: dict[str, Any]) -> Search | None:
    """A rule of the user's own making is no longer what the search found."""
    told = start.search if start else None
    columns = {dict(threshold)["column"] for threshold in stage.get("threshold", ())}
    return told if told and not told.shapes and columns and columns <= set(told.columns) else None


def _limits(choice: Choice) -> tuple[float, float]:
    return choice.cost, choice.max_share


def _choice(start: Analysis, outcome: dict[str, Any], stage: dict[str, Any], single: bool) -> Choice:
    """A cost was given in one outcome's unit, and its arms were named for one treatment and one control."""
    same_unit = start.outcome.column.casefold() == outcome["column"].casefold()
    same_unit = same_unit and outcome.get("measure", start.outcome.measure) == start.outcome.measure
    choice = start.choice.replace(today=None, today_op=(), cost=start.choice.cost * same_unit)
    same_arms = single and (start.stage[0].treatment, start.stage[0].control) == (stage["treatment"], stage["control"])
    return (
        choice
        if same_arms
        else choice.replace(arms=(), shares_of_cost={}, cost=choice.cost * (not choice.shares_of_cost))
    )

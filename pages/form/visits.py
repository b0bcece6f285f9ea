"""Rows that are visits: whose they are, when they fell, and how long a period is."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from dtr_core.analysis import Analysis, Data, limits
from dtr_core.cohort.periods import times_of
from dtr_core.cohort.repeats import repeating_patients
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from pages.form import rule_form as form
from pages.form.own_study import form_key
from pages.site.links import KEPT
from pages.widgets.messages import plain


def visits_input(table: Table, data: Data, analysis: Analysis | None, answers: dict[str, Any]) -> dict[str, Any] | None:
    """None if the rows are patients. The question is put only where some patient has several rows."""
    start, told = analysis.visits if analysis else None, st.session_state.get(form_key("repeating"))
    likely = told or (start and form.spelled(table, start.patient)) or next(iter(repeating_patients(table)), None)
    if not likely and not start:
        return None
    ways = {True: "Yes, and treatment could start or change at each", False: "No"}
    known = bool(told or start) if analysis else answers.get("visits")
    question = plain(f"Some patients have several rows, going by “{likely}”. Are these their visits?")
    answers["visits"] = form.answered(form.ask_briefly(question, ways, known, form_key("visits")))
    if not answers["visits"]:
        return None
    names = form.column_names(table)
    with st.container(horizontal=True):
        patient = form.ask("The patient", names, likely, form_key("patient"))
        time = form.ask(
            "The time of the visit",
            names,
            form.spelled(table, start.time if start else answers.get("when")),
            form_key("when"),
        )
    answers["when"] = form.answered(form.answered(patient) and time)
    every, count = (
        (start.every, start.count)
        if start and form.spelled(table, start.time) == time
        else _usual(table, patient, time, data)
    )
    with st.container(horizontal=True):
        unit = " (days)" * holds_dates(table.frame[time])
        every = st.number_input(
            f"Length of a period{unit}", value=float(every), format="%.10g", key=form_key("every", time), **KEPT
        )
        count = st.number_input("Periods of follow-up", 1, limits.VISITS, count, key=form_key("count", time), **KEPT)
        rules = {"start": "When to start", "each": "Whether to treat, anew each time"}
        rule = form.choose_from("The rule decides", rules, start and start.rule, form_key("rule"))
        words = "Visits that may pass between the rule first holding and the start."
        grace = (
            st.number_input(
                "Grace (visits)", 0, None, start.grace if start else 0, key=form_key("grace"), help=words, **KEPT
            )
            if rule == "start"
            else 0
        )
    label = "Leave out those already treated at their first row, and start follow-up in the next period"
    new_users = st.checkbox(label, bool(start and start.new_users), key=form_key("new_users"), **KEPT)
    return {
        "patient": patient,
        "time": time,
        "every": every,
        "count": count,
        "rule": rule,
        "grace": grace,
        "new_users": new_users,
    }


def _usual(table: Table, patient: str, time: str, data: Data) -> tuple[float, int]:
    """The typical gap between visits, and as many periods as half of the patients were followed for."""
    times = (
        pd.Series(times_of(table, time, data.date_order), table.frame.index)
        .sort_values()
        .groupby(table.frame[patient], observed=True)
    )
    gaps = times.diff()
    every = float(f"{gaps[gaps > 0].median():.2g}") if (gaps > 0).any() else 1.0
    return every, int(np.clip(np.nan_to_num((times.max() - times.min()).median()) // every + 1, 1, limits.VISITS))

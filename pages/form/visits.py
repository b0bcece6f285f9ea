"""Rows or numbered columns that are visits: whose they are, when they fell, and how long a period is."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from dtr_core.analysis import Analysis, Data, Visits, limits
from dtr_core.cohort.periods import labelled_times, moments_of
from dtr_core.cohort.visit_marker import is_repeated
from dtr_core.common import Floats, Ints
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.files.wide import ROW, VISIT, numbered_columns
from dtr_core.screening.names import named_as_patient
from dtr_core.screening.repeats import repeating_patients
from pages.form import inputs
from pages.form.own_study import form_key
from pages.site.state import KEPT
from pages.widgets.box_names import BOX_NAMES
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_WAYS = {True: "Yes, and treatment could start or change at each", False: "No"}


def wide_input(table: Table, data: Data, start: Analysis | None, answers: dict[str, Any]) -> bool:
    """Asked only where a treatment and something else are each recorded three times or more."""
    families = [list(times.values()) for times in numbered_columns(list(table.frame)).values() if len(times) > 2]
    treated = any(all(table.frame[name].nunique() <= 2 for name in family) for family in families)
    known = data.wide or bool(start and start.visits and not table.spelled(start.stage[0].treatment))
    if not known and not (treated and len(families) > 1):
        return False
    examples = f", such as {' and '.join(families[0][:2])}" if families else ""
    question = plain(f"Some columns are numbered{examples}. Are these a patient's visits?")
    told = known if start or known else answers.get("wide")
    answers["wide"] = inputs.answered(inputs.ask_briefly(question, _WAYS, told, form_key("wide")))
    return answers["wide"]


def visits_input(table: Table, data: Data, analysis: Analysis | None, answers: dict[str, Any]) -> dict[str, Any] | None:
    """The patient and the time, or None if the rows are patients. It is asked only where some patient has several."""
    start = analysis.visits if analysis else None
    told = st.session_state.get(form_key("repeating"))
    if data.wide:
        time = start and inputs.spelled(table, start.time)
        return {"patient": next(filter(named_as_patient, table.frame), ROW), "time": time or VISIT}
    likely = told or (start and inputs.spelled(table, start.patient)) or next(iter(repeating_patients(table)), None)
    if not start and (not likely or table.spelled("PARAMCD")):
        return None
    known = bool(told or start) if analysis else answers.get("visits")
    question = plain(f"Some patients have several rows, going by “{likely}”. Are these their visits?")
    answers["visits"] = inputs.answered(inputs.ask_briefly(question, _WAYS, known, form_key("visits")))
    if not answers["visits"]:
        return None
    names = inputs.column_names(table)
    with st.container(horizontal=True):
        patient = inputs.ask("The patient", names, likely, form_key("patient"))
        known = inputs.spelled(table, start.time if start else answers.get("when"))
        time = inputs.ask("The time of the visit", names, known, form_key("when"), table.spelled("redcap_event_name"))
    answers["when"] = inputs.answered(inputs.answered(patient) and time)
    return {"patient": patient, "time": time}


def measured_each_visit(table: Table, patient: str, outcome: dict[str, Any]) -> bool:
    values = table.frame[outcome["column"]]
    if "censored" in outcome or values.dtype.kind != "f" or values.nunique() <= 2:
        return False
    return is_repeated(table.identifiers(patient).codes.astype(int), values.to_numpy())


def visit_order(table: Table, data: Data, visits: dict[str, Any], outcome: dict[str, Any]) -> tuple[Ints, Floats]:
    """Each row's patient and time."""
    labelled = labelled_times(table, visits["time"])
    times = next(iter(labelled.values())) if labelled else moments_of(table, visits["time"], data, outcome.get("unit"))
    return table.identifiers(visits["patient"]).codes.astype(int), times


def schedule_input(
    table: Table, data: Data, start: Visits | None, visits: dict[str, Any], outcome: dict[str, Any], repeated: bool
) -> dict[str, Any]:
    """It follows the outcome, since an event is best followed for long, and a measurement only while most are there."""
    time = visits["time"]
    labelled = labelled_times(table, visits["time"])
    times = visit_order(table, data, visits, outcome)[1]
    times = np.floor(times) if labelled and "" in labelled else times  # The days of a cycle are within its period.
    values = table.frame[outcome["column"]]
    by_events = values.nunique() <= 2 or "censored" in outcome or holds_dates(values)
    same = start and inputs.spelled(table, start.time) == time
    every, count = (start.every, start.count) if start and same else _usual(table, visits["patient"], times, by_events)
    # The last visit may then give the outcome, and no decision.
    count = max(count - (repeated and not (start and same)), 1)
    unit = outcome.get("unit") or (next(iter(labelled)) if labelled else "days" * holds_dates(table.frame[time]))
    with st.container(horizontal=True):
        label = f"Length of a period{f' ({unit})' * bool(unit)}"
        found = {
            "every": number_box(plain(label), every, form_key("every", time), **KEPT),
            "count": number_box(
                "Periods of follow-up",
                count,
                form_key("count", time, by_events, repeated),
                1,
                limits.VISITS,
                whole=True,
                **KEPT,
            ),
            "rule": inputs.choose_from(
                "The rule decides",
                {"start": "When to start, stop or change", "each": "Whether to treat, anew each time"},
                start and start.rule,
                form_key("rule"),
            ),
        }
    with st.expander("More about the visits: grace, missed visits, intervals, new users"):
        with st.container(horizontal=True):
            if found["rule"] == "start":
                words = "Visits that may pass between the rule first holding and the move."
                usual = start.grace if start else 0
                found["grace"] = number_box(
                    "Grace (visits)", usual, form_key("grace"), 0, whole=True, help=words, **KEPT
                )
            label = BOX_NAMES["gap"]
            gap = inputs.optional_number(
                label, start.gap if start else None, form_key("gap"), "Until their last row", whole=True
            )
            ends: dict[Any, str] = {"": "Rows are not intervals"} | inputs.column_names(table)
            stop = inputs.choose_from(
                "Each row lasts until", ends, start and inputs.spelled(table, start.stop), form_key("stop")
            )
        label = "Leave out those already treated at their first row, and start follow-up in the next period"
        found["new_users"] = st.checkbox(label, bool(start and start.new_users), key=form_key("new_users"), **KEPT)
    return visits | found | {"gap": gap, "stop": stop or None}


def _usual(table: Table, patient: str, times: Any, by_events: bool) -> tuple[float, int]:
    """The typical gap between visits, and the periods that a tenth of the patients (for a measurement, half) last."""
    groups = pd.Series(times).sort_values().groupby(pd.Series(table.identifiers(patient)), observed=True)
    gaps = groups.diff()
    every = float(f"{gaps[gaps > 0].median():.2g}") if (gaps > 0).any() else 1.0
    span = np.nan_to_num((groups.max() - groups.min()).quantile(0.9 if by_events else 0.5))
    return every, int(np.clip(span / every + 1.1, 1, limits.VISITS))

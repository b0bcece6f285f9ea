"""An outcome that is a time to an event: how long, and what happened?"""

import re
from typing import Any

import numpy as np
import streamlit as st

from dtr_core.analysis import Data, Outcome, limits
from dtr_core.cohort.derive import amounts
from dtr_core.cohort.measures.censoring import round_horizon
from dtr_core.files import Table
from dtr_core.files.dates import days_in, holds_dates
from dtr_core.screening.roles import plain_order
from pages.form import inputs
from pages.form.own_study import form_key
from pages.form.terms import terms_input
from pages.site.state import KEPT
from pages.widgets.glossary import help_on, horizon_label
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_MEANINGS = {"event": "The event", "competing": "A competing event", "censored": "Censored"}
_NOWHERE = "\u2063"
_UNITS = ("days", "weeks", "months", "years", "hours")


def follow_up_input(table: Table, start: Outcome | None, answers: dict[str, Any], data: Data) -> dict[str, Any]:
    names = inputs.column_names(table)

    def column(label: str, key: str, known: Any, offered: dict[str, str]) -> str:
        picker, picture = st.columns([3, 2], vertical_alignment="bottom")
        with picker:
            answers[key] = inputs.answered(
                inputs.ask(label, offered, inputs.spelled(table, known or answers.get(key)), form_key(key))
            )
        with picture:
            inputs.show_columns(table, [answers[key]], titled=False)
        return answers[key]

    outcome: dict[str, Any] = {
        "time": column("How long: a duration, or the end date", "time", start and start.time, names)
    }
    ends = [outcome["time"]]
    if table.frame[outcome["time"]].isna().mean() > 0.05 or (start and start.last_seen):
        question = plain(f"“{outcome['time']}” is blank for some. When were they last seen?")
        known = (inputs.spelled(table, start.last_seen) or _NOWHERE) if start else answers.get("last_seen")
        answers["last_seen"] = inputs.answered(
            inputs.ask(question, {_NOWHERE: "It is not recorded"} | names, known, form_key("last_seen"))
        )
        outcome["last_seen"] = None if answers["last_seen"] == _NOWHERE else answers["last_seen"]
        ends += filter(None, [outcome["last_seen"]])
    dated = holds_dates(table.frame[outcome["time"]])
    if dated or (start and start.start and inputs.spelled(table, start.time) == outcome["time"]):
        outcome["start"] = column("The start date" if dated else "The start", "start", start and start.start, names)
        times = [np.subtract(*amounts(table, end, outcome["start"], data, "a time")) for end in ends]
    else:
        times = [table.numbers(end, "a duration") for end in ends]
    time = np.where(np.isnan(times[0]), times[-1], times[0])
    few = {name: names[name] for name in table.frame if table.frame[name].head(5000).nunique() <= limits.ARMS}
    few |= {outcome["time"]: f"The event, wherever “{outcome['time']}” is filled in"} if len(ends) > 1 else {}
    outcome["column"] = status = column("What happened", "status", start and start.column, few)
    if status == outcome["time"]:
        censored = np.isnan(times[0])
    else:
        outcome |= meanings_input(
            table, status, start if start and inputs.spelled(table, start.column) == status else None
        )
        censored = ~np.asarray(table.categories(status).isin([*outcome["event"], *outcome["competing"]]))
    outcome["unit"] = _unit_input(inputs.column_names(table)[outcome["time"]], dated, start, answers)
    with st.container(horizontal=True):
        days = days_in(outcome["unit"]) if dated else 1
        usual = round_horizon(time / days, censored)
        if start and start.horizon:
            usual = start.horizon * (days_in(start.unit or "days") / days if dated else 1)
        words = help_on("Choose it before you look at any result.")
        key = form_key("horizon", outcome["time"], days)
        outcome["horizon"] = number_box(plain(horizon_label(outcome["unit"])), usual, key, help=words, **KEPT)
        measures = {"risk": "The risk of the event", "time": "The time free of it"}
        outcome["measure"] = inputs.choose_from("Compare", measures, start and start.measure, form_key("measure"))
    told = answers.get("bad")
    if start and start.goal:
        told = start.goal == start.goal_if(bad=True)
    ways = {True: "Bad, as death is", False: "Good, as recovery is"}
    bad = answers["bad"] = inputs.answered(inputs.ask_briefly("The event is", ways, told, form_key("bad", status)))
    outcome["goal"] = "min" if bad == (outcome["measure"] == "risk") else "max"
    words = "Columns known at the start that make a patient likelier to be censored, such as the year of entry."
    with st.expander("What drives loss to follow-up?", expanded=bool(start and start.censoring_terms)):
        told = start.censoring_terms if start else ()
        outcome["censoring_terms"] = terms_input(
            table, "Columns that drive it, beside the treatment", told, form_key("censoring"), help=words
        )
    return outcome | ({"missing": start.missing, "missing_terms": start.missing_terms} if start else {})


def _unit_input(column: str, dated: bool, start: Outcome | None, answers: dict[str, Any]) -> str | None:
    """A duration whose name gives no unit has none until the user says."""
    units = {unit: unit for unit in (*_UNITS, *filter(None, [start.unit if start else None]))} | (
        {} if dated else {"": "other"}
    )
    named = next((unit for unit in _UNITS if re.search(rf"(?<![a-z]){unit}(?![a-z])", column.lower())), None)
    known = (start and start.unit) or ("days" if dated else named or ("" if start else answers.get("unit")))
    answers["unit"] = inputs.answered(inputs.ask_briefly("Unit of time", units, known, form_key("unit", column)))
    return None if start and not start.unit and answers["unit"] == named else answers["unit"] or None


def meanings_input(table: Table, status: str, start: Outcome | None, timed: bool = True) -> dict[str, list[Any]]:
    """Nothing is assumed, since 1 marks the event in one file and censoring in the next."""
    levels = inputs.level_choices(table, status)
    marked = {}
    meanings = _MEANINGS | ({} if timed else {"censored": "No event"})
    known = {}
    if start:
        told = {
            "censored": levels if start.censored is None else start.censored,
            "competing": start.competing,
            "event": start.events or plain_order(list(levels))[-1:],
        }
        known = {inputs.matching(levels, value): meaning for meaning, values in told.items() for value in values}
    for value, name in levels.items():
        marked[value] = inputs.ask_briefly(
            plain(f"“{name}” means"), meanings, known.get(value), form_key("meaning", status, value)
        )
    if None in marked.values() or "event" not in marked.values():
        st.caption(
            "Mark every value, and at least one as the event. A competing event rules it out, as death does a relapse."
        )
        inputs.answered(None)
    return {meaning: [value for value in marked if marked[value] == meaning] for meaning in _MEANINGS}

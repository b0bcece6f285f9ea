"""The outcome: what was measured, and which way is better."""

from typing import Any

import streamlit as st

from dtr_core.analysis import Data, Outcome
from dtr_core.analysis.text import number_of, reads_as_no
from dtr_core.errors import AnalysisError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.screening.roles import may_hold_follow_up, plain_order, plain_outcome, statuses_of
from pages.form import inputs
from pages.form.follow_up import follow_up_input, meanings_input
from pages.form.own_study import form_key
from pages.widgets.messages import plain

_OF_A_NUMBER = "Which way is better?"


def _as_follow_up(time: str, status: str) -> None:
    if st.session_state.get(form_key("is_time", time)):
        st.session_state.update(
            {
                form_key("timed"): True,
                form_key("time"): time,
                form_key("status"): status,
                form_key("is_time", time): None,
            }
        )


def _is_status(table: Table, column: str, start: Outcome | None) -> bool:
    if not 2 < table.frame[column].nunique() <= 6:
        return False
    ways = {True: "They say how follow-up ended", False: "They are a score"}
    known = None if start is None else bool(start.events or start.competing)
    return inputs.answered(
        inputs.ask_briefly(plain(f"“{column}” holds a few codes"), ways, known, form_key("codes_are", column))
    )


def event_input(table: Table, column: str, start: Any, asking: str | None = None) -> tuple[Any, str]:
    """Which of a column's two values is the event, and its name. Where one reads as "no", it is the other.

    An outcome gets a suggestion, since whether that value is good or bad says the rest. A harm is bad whatever its
    value, so the question of `asking` has no default.
    """
    levels = inputs.level_choices(table, column)
    told = inputs.matching(levels, start) if start is not None else None
    event = usual = plain_order(list(levels))[-1]
    if sum(map(reads_as_no, levels)) != 1 or told not in (None, usual):
        key = form_key("event", column)
        if asking:
            event = inputs.ask_briefly(plain(asking), levels, told, key)
        else:
            event = inputs.choose_from("The event is", levels, usual if told is None else told, key, width=260)
    if event is None:
        raise AnalysisError(f"Say which value of “{column}” is the harm, under More.")
    # 1 is the event anyway, and saying so would only lengthen every sentence.
    return None if list(levels) == [0, 1] and event == 1 and told is None else event, levels[event]


def outcome_input(
    table: Table, start: Outcome | None, answers: dict[str, Any], data: Data, by_visit: bool
) -> dict[str, Any]:
    """`answers` holds the user's first answers, and takes the new ones."""
    timed = bool(start.time) if start else answers.get("timed", False)
    if by_visit:
        st.caption(
            "A column that marks the event in its period, the event's date, or a measurement at the end of follow-up."
        )
    elif timed or st.session_state.get(form_key("offer_timed")) or may_hold_follow_up(table):
        kinds = {False: "A number, or yes/no", True: "A time to an event: how long, and what happened?"}
        answers["timed"] = inputs.ask_briefly("The outcome is", kinds, timed, form_key("timed"))
        if answers["timed"]:
            return follow_up_input(table, start if start and start.time else None, answers, data)
    start = None if start and start.time else start
    picker, picture = st.columns([3, 2], vertical_alignment="bottom")
    with picker:
        known = inputs.spelled(table, start.column if start else answers.get("outcome"))
        column = inputs.ask(
            "Outcome column", inputs.column_names(table), known, form_key("outcome"), plain_outcome(table)
        )
    answers["outcome"] = inputs.answered(column)
    with picture:
        inputs.show_columns(table, [column], titled=False)
    for status in statuses_of(table, column)[: not start and not by_visit]:
        question = f"“{column}” looks like a follow-up time, with “{status}” saying how it ended. Is it?"
        answer = inputs.ask_briefly(
            plain(question),
            {True: "Yes", False: "No, it is complete for everyone"},
            None,
            form_key("is_time", column),
            on_change=_as_follow_up,
            args=(column, status),
        )
        inputs.answered(None if answer else answer)
    outcome = {"column": column, "missing_terms": start.missing_terms if start else None}
    outcome["unit"] = start.unit if start and by_visit else None
    ticks = False
    start = start if known == column else None
    question = _OF_A_NUMBER
    goals = {"max": "Higher is better", "min": "Lower is better"}
    with st.container(horizontal=True, gap="large"):
        if ticks := by_visit and holds_dates(table.frame[column]):
            question = "It is the date of an event, or blank. Is that event good or bad?"
            goals = {"max": "It is good", "min": "It is bad"}
        elif by_visit and _is_status(table, column, start):
            question = "Is the event good or bad?"
            goals = {"max": "It is good", "min": "It is bad"}
            outcome |= meanings_input(table, column, start, timed=False)
        elif ticks := table.frame[column].nunique() == 1:
            question = "It is ticked or blank. Is that event good or bad?"
            goals = {"max": "It is good", "min": "It is bad"}
            outcome["event"] = next(iter(inputs.level_choices(table, column)))
        elif table.frame[column].nunique() == 2:
            outcome["event"], named = event_input(table, column, start and start.event)
            question = plain(f"Is “{column}” = {named} good or bad?")
            goals = {"max": "It is good", "min": "It is bad"}
        elif start:
            outcome["event"] = start.event
        remembered = answers.get("goal") if known == column else None
        if start:
            remembered = start.goal or ("max" if question == _OF_A_NUMBER else None)
        outcome["goal"] = answers["goal"] = inputs.ask_briefly(question, goals, remembered, form_key("goal", column))
        if start and outcome["goal"] == start.goal:
            outcome["unstated"] = start.unstated
        if (blanks := int(table.frame[column].isna().sum())) and not ticks:
            ways = {"weight": "Weight for them", "drop": "Leave them out"}
            outcome["missing"] = inputs.choose_from(
                f"{number_of(blanks, 'row has', 'rows have')} no outcome",
                ways,
                start and start.missing,
                form_key("missing"),
                width=260,
            )
        elif start:
            outcome["missing"] = start.missing
    inputs.answered(outcome["goal"])
    return outcome

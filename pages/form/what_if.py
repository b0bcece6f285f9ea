"""Harms, today's practice, and rows that stand for several patients."""

from collections.abc import Collection
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.sections import Harm
from dtr_core.analysis.text import as_typed, fold
from dtr_core.analysis.wording import COMPARISON_WORDS
from dtr_core.errors import AnalysisError
from dtr_core.evaluation.sides import AS_OBSERVED
from dtr_core.files import Table
from pages.form import inputs
from pages.form.outcome import event_input
from pages.form.own_study import form_key
from pages.site.state import KEPT
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_CUTS = "\u2063cuts"


def _column_if_any(table: Table, label: str, yes: str, start: str | None, key: str) -> str | None:
    """`yes` has a place for the name of a column of numbers."""
    numbers = {name: shown for name, shown in inputs.column_names(table).items() if table.is_numeric(name)}
    answers = {"": "No"} | {name: yes.format(shown) for name, shown in numbers.items()}
    return inputs.choose_from(label, answers, inputs.spelled(table, start), form_key(key), width=480) or None


def count_input(table: Table, start: str | None) -> str | None:
    return _column_if_any(table, "Does a row stand for several patients?", "Yes, as many as {}", start, "count")


def weight_input(table: Table, start: str | None) -> str | None:
    label = "Were some patients likelier to be sampled than others?"
    return _column_if_any(table, label, "Yes, {} is the sampling weight", start, "sampling")


def harms_input(table: Table, start: Analysis | None, analysis: Analysis, taken: Collection[str]) -> list[Harm]:
    """A weight was given in one outcome's unit, and is asked for afresh under another."""
    known = {inputs.spelled(table, harm.column): harm for harm in (start.harm if start else ())}
    unit = fold(analysis.outcome.column), analysis.outcome.measure
    same_unit = start is not None and unit == (fold(start.outcome.column), start.outcome.measure)
    wording = Wording(analysis, table.frame[table.find(analysis.outcome.column)].nunique() == 2)
    names = {
        name: shown
        for name, shown in inputs.column_names(table).items()
        if name in known or fold(name) not in map(fold, taken)
    }
    words = "Other outcomes, of which less is better. Each is shown beside the answer."
    harms = []
    for name in inputs.choose_many("Harms", names, list(known), form_key("harms"), help=words):
        harm = known.get(name) or Harm(column=name)
        is_plain = not (harm.time or harm.competing or analysis.data.vouches_for(name))
        if is_plain and table.frame[name].nunique() == 2:
            event, _ = event_input(table, name, harm.event, f"Which value of “{name}” is the harm?")
            harm = harm.replace(event=event)
        weight = None
        if not analysis.visits:
            label = plain(f"{wording.weight_of(name)} Leave it blank to only show it")
            weight = number_box(
                label, harm.weight if same_unit else None, form_key("weight", name, *unit), 0, optional=True, **KEPT
            )
        harms.append(harm.replace(weight=weight))
    return harms


def today_input(table: Table, start: Analysis | None, analysis: Analysis) -> dict[str, Any]:
    """The keys of [choice] that hold today's rule."""
    today = start.choice.today if start else None
    levels = map(as_typed, table.categories(analysis.stage[0].treatment).categories.tolist())
    arms = {str(level): level for level in levels}
    told = {str(today): today} if today is not None and not isinstance(today, tuple) else {}
    answers = {"": "Do not compare with it", AS_OBSERVED: "Care as observed here", _CUTS: "A threshold"}
    answers |= {name: f"{name} for everyone" for name in arms | told if name != AS_OBSERVED}
    default = _CUTS if isinstance(today, tuple) else next(iter(told), "")
    chosen = inputs.choose_from("Today's practice", answers, default, form_key("today"), width=480)
    if chosen != _CUTS:
        return {"today": (arms | told).get(chosen or "", chosen) if chosen else None, "today_op": ()}
    if analysis.search or not analysis.thresholds:
        raise AnalysisError(
            "Today's practice is a threshold. Choose its column under Decide by, or change it under More."
        )
    known = {}
    if start and isinstance(today, tuple):
        rules = zip(start.thresholds, today, start.choice.today_op, strict=True)
        known = {(place, fold(each.column)): (cut, op) for place, (each, cut, op) in enumerate(rules)}
    wording = Wording(analysis)
    cuts = []
    ops = []
    for place, each in enumerate(analysis.thresholds):
        cut, op = known.get((place, fold(each.column)), (None, each.op))
        key = form_key("today", place, each.column)
        with st.container(horizontal=True):
            label = plain(f"Today's rule holds if {wording.name(each.column)}")
            ops.append(inputs.choose_from(label, COMPARISON_WORDS, op, f"{key}_op"))
            cuts.append(number_box(plain(f"Today's threshold for {each.column}"), cut, key, optional=True, **KEPT))
    for each in (each for each, cut in zip(analysis.thresholds, cuts, strict=True) if cut is None):
        raise AnalysisError(
            f"Today's threshold for “{each.column}” is blank. Type it under More, or change Today's practice."
        )
    return {"today": cuts, "today_op": ops}

"""What a change of rule would do, per 1,000 patients."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from dtr_core.analysis.spec import OtherWayRound
from dtr_core.analysis.text import fold
from dtr_core.answers.answer import Answer
from dtr_core.answers.trade_off import WEIGHTS, weigh
from dtr_core.evaluation.sides import AS_OBSERVED, Way, untreated_arm
from dtr_core.figures.thousand import thousand_html
from dtr_core.figures.what_if import trade_off_chart
from pages.form.own_study import form_key
from pages.results.cache import digest
from pages.results.view import View
from pages.widgets import display
from pages.widgets.messages import errors_as_messages, plain

CutInputs = Callable[[View, str, list[float], range], list[float]]
_CUTS = "These thresholds"


def _possible_harms(view: View) -> list[str]:
    """Columns of 0 and 1 that the analysis does not use."""
    analysis = view.analysis
    table = view.fit.cohort.account.origin.table
    used = [*analysis.outcome.columns, *view.fit.cohort.frame, *(harm.column for harm in analysis.harm)]
    unused = [name for name in table.frame if fold(name) not in map(fold, used) and table.is_numeric(name)]
    return [name for name in unused if set(table.frame[name].dropna().unique()) == {0, 1}]


def _side(view: View, label: str, default: Any, cut_inputs: CutInputs) -> Any:
    thresholds = view.analysis.thresholds
    is_turned = isinstance(default, OtherWayRound)
    ways = [default] * is_turned + [_CUTS] * bool(thresholds) + [AS_OBSERVED, *map(Way, view.fit.alike)]
    has_cuts = isinstance(default, list | tuple)
    key = digest(view.study.models_key, default)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        index = ways.index(default) if not has_cuts and default in ways else 0
        named = {AS_OBSERVED: "Care as observed"} | ({default: "Today's rule"} if is_turned else {})
        way = st.selectbox(label, ways, index, lambda each: named.get(each, each), key=form_key("what_if", label, key))
        if way != _CUTS:
            return way
        cuts = list(default) if has_cuts else [float(each.axis[each.size // 2]) for each in thresholds]
        return cut_inputs(view, f"what_if {label} {key}", cuts, range(len(cuts)))


def show(view: View, answer: Answer, selected: int, cut_inputs: CutInputs) -> None:
    analysis = view.analysis
    asked = bool(analysis.harm) or analysis.today is not None
    section = st.expander("What if we changed the rule?", asked, key=form_key("what_if", asked), on_change="rerun")
    if not section.open:
        return
    with section, errors_as_messages():
        ways = list(view.fit.alike)
        picture = st.container()
        control = (
            ways[untreated_arm(view.fit)] if analysis.n_decisions == 1 and not analysis.thresholds else AS_OBSERVED
        )
        picked = view.cuts_at(selected)
        old = _side(view, "From", control if analysis.today is None else analysis.today, cut_inputs)
        leader = answer.recommendation.names[0]
        new = _side(view, "To", picked or (leader if leader in ways else ways[-1]), cut_inputs)
        offered = view.cached("possible harms", [], lambda: _possible_harms(view))
        key = form_key("what_if_harms", digest(view.study.models_key))
        added = st.multiselect("Also count these harms", offered, key=key, max_selections=3) if offered else []

        outcomes = view.outcomes(answer, added)
        found = outcomes.compare(new, old, picked=bool(picked) and new == picked and view.is_picked(selected))
        with picture:
            st.html(thousand_html(found))
        if (analysis.harm or added) and not answer.withheld:
            asked_for = "trade off", added, analysis.tuning, analysis.choice
            weighed = view.of_outcomes(asked_for, lambda: weigh(replace(outcomes, checks=()), WEIGHTS))
            display.chart("trade_off", trade_off_chart(weighed))
            st.markdown(plain(weighed.text))

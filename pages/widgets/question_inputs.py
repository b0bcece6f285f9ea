"""The sidebar's inputs that change the question: the horizon, the cost and the cap.

For a user's own study they edit its analysis, so the form and the saved file say the same. For a bundled one they
are settings on top of its file.
"""

import math
from collections.abc import Callable
from functools import partial

import streamlit as st

from dtr_core.analysis import Analysis, Choice, Outcome, Wording
from pages.site import setting
from pages.site.state import OWN, current_state
from pages.widgets.glossary import horizon_label
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box


def _revise_own(section: str, field: str, factor: float, shown: float) -> None:
    state = current_state()
    if analysis := state.analysis:
        revised = getattr(analysis, section).replace(**{field: _tidy(shown / factor)})
        state.adopt(analysis.replace(**{section: revised}))


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")


def _held(
    source: str, name: str, low: float, high: float, told: float, revise: Callable[[float], None]
) -> tuple[float, str, Callable[[float], None]]:
    """The number in force, the key of its control, and the way to change it."""
    if source == OWN:
        return told, f"{OWN}_{name}", revise
    chosen = setting.number(f"{source}_{name}", low, high, told)
    return chosen.get(), chosen.name, chosen.set


def horizon_slider(analysis: Analysis, longest: float | None, source: str, shown: bool) -> Outcome:
    outcome = analysis.outcome
    if not longest or outcome.horizon is None:
        return outcome
    # A user's own horizon moves with the slider, so the step cannot rest on it.
    span = longest / 2 if source == OWN else min(longest, outcome.horizon)
    step = 10.0 ** math.floor(math.log10(span / 10))
    low = min(step, outcome.horizon)
    high = max(_tidy(longest // step * step), outcome.horizon)
    revise = partial(_revise_own, "outcome", "horizon", 1)
    horizon, key, change = _held(source, "horizon", low, high, outcome.horizon, revise)
    if shown:
        control = setting.view_of(key, horizon, change)
        st.slider(plain(horizon_label(Wording(analysis).time_unit)), low, high, horizon, step, "%.10g", **control)
        st.caption("Choose it before you look at the result.")
    return outcome.replace(horizon=horizon)


def choice_inputs(analysis: Analysis, yes_no: bool, source: str, shown: bool) -> Choice:
    """A cost is in the outcome's unit, so each outcome has its own."""
    told = analysis.choice
    if analysis.visits or analysis.by_branch or told.shares_of_cost:
        return told
    wording = Wording(analysis, yes_no)
    scale = wording.scale
    name = analysis.outcome.column
    least_cap = min(1.0, 100 * told.max_share)
    revise_cost = partial(_revise_own, "choice", "cost", scale.factor)
    revise_cap = partial(_revise_own, "choice", "max_share", 100)
    cost, cost_key, set_cost = _held(source, f"{name}_cost", 0.0, 1e12, _tidy(told.cost * scale.factor), revise_cost)
    cap, cap_key, set_cap = _held(source, f"{name}_cap", least_cap, 100.0, _tidy(100 * told.max_share), revise_cap)
    choice = told.replace(cost=_tidy(cost / scale.factor), max_share=_tidy(cap / 100))
    if shown:
        with st.expander("Cost and capacity", expanded=choice.binds):
            open_arms = analysis.search and analysis.search.shapes and not told.arms
            st.caption(plain(f"Both apply to {'every arm but the control' if open_arms else wording.then}."))
            label = f"Worth it only if it gains at least… {f'({scale.change_unit})' * bool(scale.change_unit)}"
            number_box(plain(label), cost, cost_key, 0, 1e12, change=set_cost)
            number_box("We can treat at most… (%)", cap, cap_key, least_cap, 100, change=set_cap)
    return choice

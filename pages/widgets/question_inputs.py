"""The sidebar's inputs that change the question: the horizon, a harm's weight, the cost and the cap.

For a user's own study they edit its analysis, so the form and the saved file say the same. For a bundled one they
are settings on top of its file.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Choice, Outcome, Wording
from dtr_core.analysis.sections import Harm
from dtr_core.analysis.text import level_key
from pages.results.view import Outline
from pages.site import setting
from pages.site.state import OWN, current_state
from pages.widgets.glossary import horizon_label
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box
from pages.widgets.pinning import with_todays_rule

_HEAVIEST = 5.0
_COST_BY_ARM = "A different cost for each arm"
_BY_ARM = setting.flag(f"{OWN}_cost_by_arm")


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


def _revise_weight(place: int, weight: float) -> None:
    state = current_state()
    if analysis := state.analysis:
        harms = [harm.replace(weight=weight or None) if i == place else harm for i, harm in enumerate(analysis.harm)]
        state.adopt(analysis.replace(harm=harms))


def harm_sliders(analysis: Analysis, yes_no: bool, source: str, shown: bool) -> tuple[Harm, ...]:
    if analysis.visits:
        return analysis.harm
    wording = Wording(analysis, yes_no)
    harms = []
    for place, harm in enumerate(analysis.harm):
        told = harm.weight or 0.0
        top = _HEAVIEST * 10 ** max(math.ceil(math.log10((told or 1) / _HEAVIEST)), 0)
        weight, key, change = _held(source, f"weight{place + 1}", 0.0, top, told, partial(_revise_weight, place))
        if shown:
            st.slider(
                plain(wording.weight_of(harm.column)),
                0.0,
                top,
                weight,
                top / 50,
                "%g",
                **setting.view_of(key, weight, change),
            )
            st.caption("At 0 it is only shown, and has no say in the choice.")
        harms.append(harm if weight == told else harm.replace(weight=_tidy(weight)))
    return tuple(harms)


def _at_cost(choice: Choice, cost: float | dict[str, float]) -> Choice:
    return choice.replace(cost=cost, shares_of_cost={}, arms=())


def _revise_cost_of(arm: str, factor: float, shown: float) -> None:
    state = current_state()
    if analysis := state.analysis:
        costs = analysis.choice.costs_by_arm | {arm: _tidy(shown / factor)}
        state.adopt(analysis.replace(choice=_at_cost(analysis.choice, costs)))


def _part_the_costs(arms: Sequence[Any], apart: bool) -> None:
    """From one cost for all, each arm starts at that. On the way back, the highest stands."""
    state = current_state()
    _BY_ARM.set(apart)
    if analysis := state.analysis:
        told = analysis.choice
        cost = {str(arm): told.cost for arm in arms} if apart else told.cost
        state.adopt(analysis.replace(choice=_at_cost(told, cost)))


def _cost_boxes(analysis: Analysis, wording: Wording, arms: Sequence[Any]) -> None:
    scale = wording.scale
    known = {level_key(arm): (arm, cost) for arm, cost in analysis.choice.costs_by_arm.items()}
    st.caption(
        plain(f"Each is worth it only if it gains at least… {f'({scale.change_unit})' * bool(scale.change_unit)}")
    )
    for arm in arms:
        name, cost = known.get(level_key(arm), (str(arm), 0.0))
        revise = partial(_revise_cost_of, name, scale.factor)
        number_box(plain(wording.arm(0, arm)), _tidy(cost * scale.factor), f"{OWN}_cost_{name}", 0, 1e12, change=revise)


def choice_inputs(analysis: Analysis, outline: Outline, source: str, shown: bool) -> Choice:
    """A cost is in the outcome's unit, so each outcome has its own."""
    told = with_todays_rule(analysis, source)
    if analysis.visits or analysis.by_branch:
        return told
    wording = Wording(analysis, outline.yes_no)
    may_part = source == OWN and len(outline.treatments) > 1 and len(analysis.stage) == 1 and told.max_share == 1
    by_arm = bool(told.shares_of_cost) or (may_part and _BY_ARM.get())
    parting = partial(setting.view_of, f"{OWN}_parting", by_arm, partial(_part_the_costs, outline.treatments))
    if by_arm:
        if shown and source == OWN:
            with st.expander("Cost and capacity", expanded=True):
                st.toggle(_COST_BY_ARM, by_arm, **parting())
                _cost_boxes(analysis, wording, outline.treatments)
        return told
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
            first = analysis.stage[0]
            control = first.control if first.control is not None else next(iter(first.arms), None)
            others = "every arm but the control" + ("" if control is None else f", {wording.arm(0, control)}")
            st.caption(plain(f"Both apply to {others if open_arms else wording.then}."))
            label = f"Worth it only if it gains at least… {f'({scale.change_unit})' * bool(scale.change_unit)}"
            number_box(plain(label), cost, cost_key, 0, 1e12, change=set_cost)
            number_box("We can treat at most… (%)", cap, cap_key, least_cap, 100, change=set_cap)
            if may_part:
                st.toggle(_COST_BY_ARM, by_arm, **parting())
    return choice

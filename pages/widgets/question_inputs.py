"""The sidebar's inputs that change the question: the horizon, the cost and the cap."""

import math

import streamlit as st

from dtr_core.analysis import Analysis, Choice, Outcome, Wording
from pages.results.cache import digest
from pages.results.sources import OWN
from pages.site.links import IN_URL, KEPT
from pages.widgets.glossary import horizon_label
from pages.widgets.messages import plain
from pages.widgets.settings import held_number, keep_within


def horizon_slider(analysis: Analysis, longest: float | None, source: str, shown: bool) -> Outcome:
    outcome, own = analysis.outcome, source == OWN
    if not longest or outcome.horizon is None:
        return outcome
    step = 10.0 ** math.floor(math.log10(min(longest, outcome.horizon) / 10))
    key = f"own_horizon{digest(outcome)}" if own else f"{source}_horizon"
    ends = step, max(float(f"{longest // step * step:.12g}"), outcome.horizon)
    keep_within(key, *ends, outcome.horizon)
    if not shown:
        return outcome.replace(horizon=held_number(key, *ends, outcome.horizon))
    unit = Wording(analysis).time_unit
    horizon = st.slider(
        plain(horizon_label(unit)),
        *ends,
        outcome.horizon,
        step,
        "%.10g",
        key,
        **(KEPT if own else KEPT | IN_URL),
    )
    st.caption("Choose it before you look at the result.")
    return outcome.replace(horizon=horizon)


def choice_inputs(analysis: Analysis, yes_no: bool, source: str, shown: bool) -> Choice:
    """A cost is in the outcome's unit, so each outcome has its own."""
    if analysis.visits:
        return analysis.choice
    wording = Wording(analysis, yes_no)
    own, scale, usual = source == OWN, wording.scale, analysis.choice
    name = f"own{digest(analysis.outcome, usual)}" if own else f"{source}_{analysis.outcome.column}"
    numbers = {
        f"{name}_cost": (
            f"Worth it only if it gains at least… {f'({scale.change_unit})' * bool(scale.change_unit)}",
            0.0,
            1e12,
            usual.cost * scale.factor,
            1.0,
        ),
        f"{name}_cap": (
            "We can treat at most… (%)",
            min(1.0, 100 * usual.max_share),
            100.0,
            100 * usual.max_share,
            5.0,
        ),
    }
    if shown:
        with st.expander("Cost and capacity", expanded=usual.binds or any(key in st.query_params for key in numbers)):
            open_arms = analysis.search and analysis.search.shapes and not usual.arms
            st.caption(plain(f"Both apply to {'every arm but the control' if open_arms else wording.then}."))
            cost, cap = (
                st.number_input(plain(label), low, high, first, step, "%.10g", key, **(KEPT if own else KEPT | IN_URL))
                for key, (label, low, high, first, step) in numbers.items()
            )
    else:
        cost, cap = (held_number(key, *arguments[1:4]) for key, arguments in numbers.items())
    return usual.replace(cost=float(f"{cost / scale.factor:.12g}"), max_share=float(f"{cap / 100:.12g}"))

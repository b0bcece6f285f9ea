"""On the Answer page: today's rule, the gain over it, and each harm's own surface."""

import dataclasses
from collections.abc import Callable, Sequence

import streamlit as st

from dtr_core.answers.what_if import over_today
from dtr_core.common import Floats
from dtr_core.estimators import DEFAULT_ESTIMATOR, Estimates, compute_surfaces
from dtr_core.figures.plane import Plane
from dtr_core.figures.surfaces import surface_chart
from dtr_core.figures.theme import Chart
from dtr_core.figures.thousand import thousand_html
from dtr_core.figures.what_if import gain_chart
from pages.results.view import View
from pages.widgets import controls
from pages.widgets.messages import errors_as_messages, plain
from pages.widgets.pinning import pin

_NET = "Net of harms"


def measure_input(view: View) -> int | None:
    """Which outcome is drawn apart, counted as in `Outcomes`. None is what the rule is chosen by."""
    analysis = view.analysis
    if not analysis.harm:
        return None
    names = [plain(view.wording.name(each.column)) for each in (analysis.outcome, *analysis.harm)]
    places = list(range(-1 if analysis.harm_shares else 0, len(names)))
    place = controls.segments(
        "Outcome shown", "measure", places, format_func=[*names, _NET].__getitem__, label_visibility="collapsed"
    )
    return None if place == places[0] else place


def chart(view: View, drawn: Estimates, measure: int | None, plane: Plane, three_d: bool) -> Chart | None:
    """None where the plain surface is all that there is to draw."""
    today = view.analysis.today
    if today is None and measure is None:
        return None
    best = drawn[DEFAULT_ESTIMATOR].best
    marked = plane.regime if view.has_selection else None
    fit = view.fit if measure is None else view.outcome_fits()[measure]
    if measure is not None:
        drawn = view.of_outcomes(("surface", measure), lambda: compute_surfaces(fit, [DEFAULT_ESTIMATOR]))
        drawn = dataclasses.replace(
            drawn, surfaces={DEFAULT_ESTIMATOR: dataclasses.replace(drawn[DEFAULT_ESTIMATOR], chosen=best)}
        )
        plane = dataclasses.replace(plane, wording=drawn.wording)
    if today is None:
        return surface_chart(drawn, [DEFAULT_ESTIMATOR], plane, three_d, selected=marked)

    def gains() -> tuple[Floats, Floats]:
        return over_today(fit, drawn[DEFAULT_ESTIMATOR], today)

    gain, margin = view.cached(("over today", measure), [DEFAULT_ESTIMATOR], gains)
    return gain_chart(plane, gain, margin, best, marked, three_d)


def _pin(
    source: str, cuts: Sequence[float], ops: Sequence[str], select: Callable[[Sequence[float | None]], None]
) -> None:
    pin(source, cuts, ops)
    select([None] * len(cuts))


def show_change(view: View, selected: int) -> None:
    """From today's rule to the selected one."""
    today = view.analysis.today
    cuts = view.cuts_at(selected)
    if tuple(cuts) == today:
        st.markdown("This is today's rule. Click another point to see what moving there would do.")
        return
    with errors_as_messages():
        outcomes = view.outcomes(view.answer(DEFAULT_ESTIMATOR))
        st.html(thousand_html(outcomes.compare(cuts, today, view.is_picked(selected))))


def pin_buttons(view: View, source: str, selected: int) -> None:
    """A search may find other columns next time, so its cuts cannot be pinned."""
    today = view.analysis.today
    cuts = view.cuts_at(selected)
    may_pin = view.has_selection and tuple(cuts) != today and not view.analysis.search
    if not may_pin and today is None:
        return
    with st.container(horizontal=True):
        if may_pin:
            pinned = source, cuts, [threshold.op for threshold in view.analysis.thresholds], view.select
            st.button("Pin as today's rule", icon=":material/keep:", on_click=_pin, args=pinned)
        if today is not None:
            st.button("Unpin today's rule", type="tertiary", on_click=pin, args=(source, None))

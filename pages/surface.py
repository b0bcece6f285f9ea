"""The front page: what to do, above the value of every regime."""

import dataclasses
from typing import Any

import streamlit as st

from dtr_core.errors import LimitError
from dtr_core.estimators import DEFAULT_ESTIMATOR, Estimates
from dtr_core.evaluation.resolve import STRANDED
from dtr_core.figures.plane import Plane
from dtr_core.figures.sparklines import trade_html
from dtr_core.figures.surfaces import TRUTH, difference_chart, shade_titles, surface_chart
from dtr_core.figures.tables import regime_table, worded_regimes
from dtr_core.figures.thousand import thousands_html
from pages.results.view import View
from pages.site.frame import page_settings, page_view
from pages.site.navigation import SCRIPTS
from pages.widgets import benefit, controls, display, strategies, today, verdict
from pages.widgets.axes import choose_plane
from pages.widgets.finder import offer_beside_answer
from pages.widgets.glossary import help_on, tab_label
from pages.widgets.messages import PageEnded, errors_as_messages, plain
from pages.widgets.sidebar import SHOW, SIDE_BY_SIDE, THE_ANSWER
from pages.widgets.threshold_inputs import is_on_the_grid


def difference_input(view: View, ready: list[str], plane: Plane) -> display.Chart:
    values = {name: view.surface(name).value for name in ready} | ({} if view.truth is None else {TRUTH: view.truth})
    names = list(values)
    one = controls.select("This", "this", names, names[:2][-1], width=200)
    other = controls.select("Less this", "less", names, width=200)
    return difference_chart(plane, values, one, other, plane.regime)


def surface_input(view: View, estimates: Estimates, shown: list[str], plane: Plane, three_d: bool) -> display.Chart:
    titles = shade_titles(plane)
    label = "Show" if plane.is_curve else "Colour by"
    options: dict[str, Any] = {
        "format_func": titles.__getitem__,
        "help": help_on("Only BCW has windows."),
        "width": 330,
    }
    shade = controls.select(label, "shade", list(titles), **options)
    truth = view.truth if view.truth is not None and controls.toggle("True surface", "truth") else None
    levels = {name: level for name in shown if name in estimates.surfaces and (level := view.level(name))}
    marked = plane.regime if view.has_selection else None
    return surface_chart(estimates, shown, plane, three_d, shade, truth, marked, levels)


def link_to_evidence() -> None:
    st.page_link(SCRIPTS["best_rule"], label="See the evidence, and get the report", icon=":material/arrow_forward:")


def show_strategies(view: View) -> None:
    found = view.answer(DEFAULT_ESTIMATOR)
    with st.container(key="answer"):
        verdict.show(found)
    if STRANDED in view.cohort.notes:
        st.info(STRANDED)
    if found.apart:
        st.html(thousands_html(found.apart))
    if found.strategies:
        strategies.show(found.strategies)
    benefit.show_quarters(found)
    offer_beside_answer(view)
    link_to_evidence()


view = page_view(small=True)
if not view.analysis.thresholds:
    show_strategies(view)
    raise PageEnded
# The quick surfaces are drawn first. The recommendation and BCW's resampling follow at the foot.
top = st.container(key="answer").empty()
answer = view.ready_answer(DEFAULT_ESTIMATOR)
if answer is None and view.analysis.search:  # A search's own cuts are known only with its answer.
    answer = view.answer(DEFAULT_ESTIMATOR)
if answer:
    with top.container():
        verdict.show(answer)
names = list(view.names)
waiting = view.waiting(view.names)
ready = [name for name in names if name not in waiting] or ["nIPW"]
refusals = st.container()
try:
    if waiting:
        view.check_windows()
except LimitError as refusal:
    refusals.error(plain(str(refusal)))
    names = ready
    waiting = []
wording = view.wording
if answer is None:
    top.markdown("Checking the study, and working out what to recommend…")

choices = [THE_ANSWER, *names, *[SIDE_BY_SIDE] * (len(names) > 1)]
switches = st.container(horizontal=True, gap="small")
body = st.container()
below = st.container()
with switches:
    show = controls.segments("Estimator", SHOW.name, choices, format_func=tab_label, label_visibility="collapsed")
drawn = view.estimates([DEFAULT_ESTIMATOR] if show == THE_ANSWER else ready)
if answer and show == THE_ANSWER:
    drawn = dataclasses.replace(drawn, surfaces={DEFAULT_ESTIMATOR: answer.surface})
selected = view.selected()
with below:
    plane = choose_plane(view, selected)
styles = ["Curve", "Difference"] if plane.is_curve else ["3D", "Contour", "Difference"]
with switches:
    style = controls.segments("View", "view", styles, label_visibility="collapsed")
with switches:
    measure = today.measure_input(view) if show == THE_ANSWER and style != "Difference" else None
shown = names if show == SIDE_BY_SIDE else list(drawn.surfaces) if show == THE_ANSWER else [show]
with below.container(horizontal=True, vertical_alignment="bottom"):
    if style == "Difference":
        chart = difference_input(view, ready, plane)
    elif show == THE_ANSWER and (asked := today.chart(view, drawn, measure, plane, style == "3D")):
        chart = asked
    else:
        chart = surface_input(view, drawn, shown, plane, style == "3D")

moving = show == THE_ANSWER and view.analysis.today is not None
picture, beside = body.columns([2, 1], gap="medium")
with picture:
    display.chart("surface", chart, display.selecting(view, plane))
    sign = [view.analysis.outcome, *view.analysis.harm][measure or 0].sign
    better = "Higher is better" if sign > 0 or moving else "Lower is better, and is drawn higher"
    hint = "Drag to turn, and click to select a rule." if style == "3D" else "Click to select a rule."
    hint += " It can then be pinned as today's." * (view.analysis.today is None and not view.analysis.search)
    marks = "" if style == "Difference" else f"{better}. The diamond marks the best found, which is partly luck. "
    marks += "The picture leaves out the cost, and the diamond counts it in. " * bool(
        marks and view.analysis.choice.cost
    )
    marks += "Grey regimes treat more than the cap allows. " * any(
        each.over_cap.any() for each in drawn.surfaces.values()
    )
    st.caption(plain(f"{marks}{hint}{plane.held_note}"))
    progress = st.container()
with beside, st.container(key="trade", gap="xsmall"):
    if moving and view.has_selection:
        today.show_change(view, selected)
    elif show != THE_ANSWER or view.has_selection:
        title = "The selected regime" if view.has_selection else "The best rule found, to compare the estimators at"
        if not is_on_the_grid(view.analysis, view.typed_psi):
            title = "The regime nearest to the selected rule"
        st.markdown(f"**{title}:** {plain(wording.regime(view.analysis.regimes(selected)))}")
        weights = {name: view.weights(name, selected) for name in (ready if show != THE_ANSWER else drawn.surfaces)}
        if told := [name for name in shown if name in weights and show != THE_ANSWER]:
            st.markdown(plain(view.price_of_borrowing(told, selected)))
        st.html(trade_html(drawn, selected, weights))
    recommended = st.container(gap="xsmall")
    today.pin_buttons(view, page_settings().source, selected)
    groups = st.container(gap="xsmall")
quarters = st.container()

estimates = view.estimates(ready)
if (peaks := display.folded("Each estimator's own peak", "peaks")).open:
    with peaks:
        display.table(
            "regime", worded_regimes(estimates, ready), "Each estimator's peak", regime_table(estimates, ready)
        )
offer_beside_answer(view)
with st.container(horizontal=True, vertical_alignment="center"):
    link_to_evidence()
    if not waiting:
        display.download("All the surfaces (CSV)", "surface.csv", estimates.to_frame)

if answer is None:
    with top.container(), errors_as_messages():
        verdict.show(answer := view.answer(DEFAULT_ESTIMATOR))
if answer and show == THE_ANSWER:
    if answer.apart and not view.has_selection:
        recommended.html(thousands_html(answer.apart))
    elif not (moving and view.has_selection):
        with groups:
            benefit.show_groups(answer)
    with quarters:
        benefit.show_quarters(answer)
if waiting:
    with progress, errors_as_messages():
        view.tables(waiting)
        st.rerun()

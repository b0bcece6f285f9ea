"""The value of every regime, by each estimator."""

import streamlit as st

from dtr_core.errors import LimitError
from dtr_core.figures.surfaces import TRUTH, difference_chart, shade_titles, surface_chart
from dtr_core.figures.tables import regime_table
from pages.site.frame import page_view
from pages.site.links import IN_URL, SCRIPTS
from pages.widgets import display
from pages.widgets.axes import choose_plane
from pages.widgets.glossary import help_on
from pages.widgets.messages import errors_as_messages, plain

view = page_view("At which thresholds should we treat?")
# The quick estimators are drawn first. BCW's resampling follows at the foot, and then the page runs again.
waiting = view.waiting(view.names)
ready = [name for name in view.names if name not in waiting] or ["nIPW"]
shown = view.names
try:
    if waiting:
        view.check_windows()
except LimitError as refusal:
    st.error(plain(str(refusal)))
    shown, waiting = tuple(ready), []
estimates, wording = view.estimates(ready), view.wording
first = estimates[ready[0]]
selected = view.selected(first.best)
display.lead(f"Best by {first.estimator}: {wording.rule(view.analysis.regimes(first.best))}")
picture, progress = st.container(), st.container()

plane = choose_plane(view, selected)
with st.container(horizontal=True, vertical_alignment="bottom"):
    styles = ["Curve", "Difference"] if plane.is_curve else ["3D", "Contour", "Difference"]
    style = st.segmented_control("View", styles, default=styles[0], required=True, key="view", **IN_URL)
    if style == "Difference":
        values = {name: estimates[name].value for name in ready} | ({} if view.truth is None else {TRUTH: view.truth})
        one = st.selectbox("This", list(values), min(1, len(values) - 1), width=200)
        other = st.selectbox("Less this", list(values), width=200)
        chart = difference_chart(plane, values, one, other, selected)
    else:
        titles = shade_titles(plane)
        label = "Show" if plane.is_curve else "Colour by"
        help_text = help_on("Only BCW has windows.")
        shade = st.selectbox(
            label,
            list(titles),
            format_func=titles.__getitem__,
            key="shade",
            help=help_text,
            width=330,
            persist_state="session",
        )
        with_truth = view.truth is not None and st.toggle("True surface", key="truth", **IN_URL)
        marked = selected if view.has_selection else None
        chart = surface_chart(estimates, shown, plane, style == "3D", shade, view.truth if with_truth else None, marked)
with picture:
    display.chart("surface", chart, display.selecting(view, plane))
    better = "Higher" if view.analysis.outcome.sign > 0 else "Lower"
    hint = "Drag to turn, and click to select a regime." if style == "3D" else "Click to select a regime."
    marks = "" if style == "Difference" else f"{better} is better, and the red diamond marks the best. "
    st.caption(plain(f"{marks}{hint}{plane.held_note}"))

for warning in estimates.warnings:
    st.warning(plain(warning))
caption = "The selected regime" if view.has_selection else "Each estimator's best regime"
st.subheader(caption, anchor=False)
display.table("regime", regime_table(estimates, ready, selected if view.has_selection else None), caption)
if not waiting:
    display.download("All the surfaces (CSV)", "surface.csv", estimates.to_frame)
st.page_link(
    SCRIPTS["best_rule"], label="A peak flatters. See how sure the best rule is", icon=":material/arrow_forward:"
)

if waiting:
    with progress, errors_as_messages():
        view.tables(waiting)
        st.rerun()

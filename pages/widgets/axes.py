"""The choice of what to draw when a rule has more than two thresholds."""

from functools import partial

import streamlit as st

from dtr_core.figures.plane import Plane, varying_axes
from pages.results.view import View
from pages.site.setting import view_of
from pages.widgets import controls
from pages.widgets.messages import plain


def choose_plane(view: View, regime: int) -> Plane:
    varying = varying_axes(view.analysis)
    wording = view.wording
    if len(varying) <= 2:
        return Plane.through(wording, regime)
    analysis = view.analysis
    select = view.select
    psi = analysis.regimes(regime).tolist()
    names = {axis: wording.axis(axis) for axis in varying}

    def hold(axis: int, cut: float) -> None:
        select([*psi[:axis], cut, *psi[axis + 1 :]])

    with st.container(horizontal=True):
        across = controls.select("Across", "across", varying, format_func=names.__getitem__)
        others = [axis for axis in varying if axis != across]
        up = controls.select("Up", "up", others, format_func=names.__getitem__)
        for axis in (axis for axis in others if axis != up):
            threshold = analysis.thresholds[axis]
            control = view_of(f"hold_{axis}", psi[axis], partial(hold, axis))
            ends = threshold.start, float(threshold.axis[-1])
            label = plain(f"Hold {names[axis]} at")
            st.slider(label, *ends, psi[axis], threshold.step, "%.10g", **control)
    return Plane.through(wording, regime, (across, up))

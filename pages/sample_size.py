"""What borrowing gains in effective sample size, and what it costs."""

import numpy as np
import streamlit as st

from dtr_core.diagnostics.gain import gain_table, gains_over_ipw, mean_and_range
from dtr_core.estimators import with_baselines
from dtr_core.figures.diagnostics import ess_chart, gain_chart, gain_maps
from dtr_core.figures.tables import regime_table, worded_gains, worded_regimes
from pages.site.frame import page_view
from pages.widgets import display
from pages.widgets.axes import choose_plane
from pages.widgets.glossary import help_on
from pages.widgets.withheld import tell_if_withheld

view = page_view("Effective sample size", needs_thresholds=True)
names = with_baselines(view.names)
checks = st.empty()
estimates = view.estimates(names)
wording = view.wording
selected = view.selected()
gains = gains_over_ipw(estimates, names)
sentence = (
    f"Under {names[0]}, these {view.fit.n:,} patients are worth about {np.nanmean(estimates[names[0]].ess):,.0f}."
)
if gains:
    ess, variance, shift = (
        mean_and_range(values)[0] for values in (gains[0].ess, gains[0].variance_change, gains[0].shift)
    )
    percent = f"{variance:+.1f}".replace("-", "−")
    sentence += (
        f" On average {gains[0].estimator} adds {ess:,.0f} and changes the variance by {percent}%, "
        f"at the cost of shifting the value by {wording.outcome_amount(shift, abs(shift), '+')}."
    )
display.lead(sentence)
display.chart("ess", ess_chart({name: surface.ess for name, surface in estimates.surfaces.items()}))
st.caption(
    "Further right is better.",
    help=help_on("ESS is how many equally weighted patients would give as much information."),
)

if gains:
    st.header("The gain over IPW, and its cost", anchor=False)
    display.chart("gain", gain_chart(gains, wording))
    st.caption("Solid lines mark the mean over the grid, and dotted lines the middle 95% of regimes.")
    display.table("gain", worded_gains(gains, wording.scale), "Gain over IPW", gain_table(gains))
    st.header("Where on the grid?", anchor=False)
    by_name = {gain.estimator: gain for gain in gains}
    mapped = st.segmented_control("Estimator", list(by_name), default=gains[0].estimator, required=True)
    plane = choose_plane(view, selected)
    display.chart("gain_maps", gain_maps(by_name[mapped], plane), display.selecting(view, plane))
else:
    st.info("Add a GCW or BCW estimator in the sidebar to see what borrowing gains.")
st.header("The selected regime", anchor=False)
display.table(
    "regime",
    worded_regimes(estimates, names, selected),
    "The selected regime",
    regime_table(estimates, names, selected),
)

tell_if_withheld(view, checks)

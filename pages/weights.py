"""Who counts under the selected regime, and how uneven the weights are."""

from functools import partial

import pandas as pd
import streamlit as st

from dtr_core.diagnostics.spread import weight_spread
from dtr_core.diagnostics.weights import weight_table, window_losses
from dtr_core.estimators import ESTIMATORS
from dtr_core.figures.diagnostics import counted_chart, spread_chart, weights_chart, window_loss_chart
from pages.site.frame import page_view
from pages.widgets import display
from pages.widgets.glossary import help_on
from pages.widgets.messages import plain
from pages.widgets.withheld import tell_if_withheld

view = page_view("Weights", needs_thresholds=True)
checks = st.empty()
estimates = view.estimates()
fit = view.fit
selected = view.selected()
weights = {name: view.weights(name, selected) for name in estimates.surfaces}
display.lead(view.price_of_borrowing(view.names, selected))
display.chart("counted", counted_chart(weights))
st.caption(plain(f"Who counts under the selected rule: {view.wording.regime(view.analysis.regimes(selected))}"))

st.header("How much does each patient count?", anchor=False)
display.chart("weights", weights_chart(weights))
st.caption("The histogram leaves out weights of zero.")
rows = [
    {
        "Estimator": name,
        **found.counts(),
        "Weight borrowed (%)": 100 * found.borrowed_share,
        "Largest weight": found.weights.max(),
    }
    for name, found in weights.items()
]
display.table("who_counts", pd.DataFrame(rows), "Patients who count")
st.caption("Patients count fully if they followed the rule, and partly if they are borrowed.")


def weights_by_patient() -> pd.DataFrame:
    psi = view.analysis.regimes(selected).tolist()
    found = {name: weight_table(fit, surface, psi) for name, surface in estimates.surfaces.items()}
    chances = next(iter(found.values())).drop(columns="weight")
    return chances.assign(**{name: table["weight"] for name, table in found.items()})


display.download("Each patient's weight (CSV)", "weights.csv", weights_by_patient)

# Without windows, every form of an estimator has the weights of its kind.
sources = {name: name if ESTIMATORS[name].kind.windowed else ESTIMATORS[name].kind.name for name in view.names}
spreads = {
    name: view.cached("spread", [source], partial(weight_spread, fit, estimates[name]))
    for name, source in sources.items()
}
typical = {name: float(spread.spreads[0].mean()) for name, spread in spreads.items()}
evenest = min(typical, key=typical.__getitem__)
st.header("How even are the weights, over all the rules?", anchor=False)
st.write(
    "The less the weights spread, the less a few patients can sway an estimate. "
    + (f"Here they are most even under {evenest}." if len(typical) > 1 else "")
)
display.chart("spread", spread_chart(spreads))
counted = min(len(spread.regimes) for spread in spreads.values())
total = view.analysis.n_regimes
st.caption(
    f"Each histogram runs over {'all' if counted == total else f'{counted:,} of the'} {total:,} regimes. "
    "Further left is better.",
    help=help_on("The spread is taken over all patients' weights, zeros included."),
)
display.download(
    "The spreads (CSV)",
    "weight_spread.csv",
    lambda: pd.concat([s.to_frame(estimates[name]) for name, s in spreads.items()]),
)

if tables := view.tables(view.names):
    st.header("How near a miss was borrowed? BCW's window", anchor=False)
    losses = [window_losses(table, estimates[name], selected) for name, table in tables.items()]
    if len(losses[0].deltas) == 1:
        st.write("The widest window is zero, so there was nothing to choose and BCW is IPW.")
    else:
        st.write("It takes the window with the lowest loss: the variance, plus a penalty for the bias.")
        display.chart("window_loss", window_loss_chart(losses, view.wording))
        display.download("The losses (CSV)", "window_losses.csv", lambda: pd.concat(each.to_frame() for each in losses))

tell_if_withheld(view, checks)

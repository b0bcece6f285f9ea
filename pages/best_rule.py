"""Which rule, how sure, and is it better than treating everyone alike?"""

import numpy as np
import streamlit as st

from dtr_core.answers.answer import Answer
from dtr_core.estimators import ESTIMATORS
from dtr_core.figures.benefit import rule_html
from dtr_core.figures.choosing import capacity_chart
from dtr_core.figures.inference import forest_chart, near_best_chart, near_best_words
from dtr_core.figures.plane import Plane
from dtr_core.figures.tables import worded_comparisons
from dtr_core.wording.recommendation import DISCLAIMER, assumptions
from pages.form.own_study import form_key
from pages.results.cache import digest
from pages.results.view import View
from pages.site.frame import page_view
from pages.widgets import benefit, controls, deeper, display, strategies, takeaway, verdict, what_if
from pages.widgets.axes import choose_plane
from pages.widgets.courses import show_courses, show_paths
from pages.widgets.finder import offer_beside_answer
from pages.widgets.glossary import help_on
from pages.widgets.messages import PageEnded, errors_as_messages, plain
from pages.widgets.number_box import number_box
from pages.widgets.sidebar import CHOOSER, DEEPER, SENSITIVITY

_MOST_ADDED = 8


def threshold_inputs(view: View, purpose: str, defaults: list[float], indices: range) -> list[float]:
    grid = digest([(t.column, t.start, t.stop) for t in view.analysis.thresholds])
    return [
        number_box(plain(view.wording.axis(index)), defaults[index], form_key(purpose, index, grid))
        for index in indices
    ]


def added_rules(view: View) -> list[list[float]]:
    st.write("Add a rule to the comparison, such as today's guideline:")
    added = st.session_state.setdefault(
        form_key("added", digest([t.column for t in view.analysis.thresholds], view.study.table_key)), []
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        starts = [float(threshold.axis[threshold.size // 2]) for threshold in view.analysis.thresholds]
        psi = threshold_inputs(view, "guideline", starts, range(len(starts)))
        if st.button("Add to the comparison", disabled=len(added) >= _MOST_ADDED) and psi not in added:
            added.append(psi)
        if added:
            st.button("Remove added rules", on_click=added.clear)
    return added


def show_near_best(view: View, answer: Answer, selected: int) -> Plane:
    st.header("Which thresholds cannot be told apart?", anchor=False)
    plane = choose_plane(view, selected)
    shown = "marked with dots" if plane.is_curve else "in colour"
    st.markdown(plain(f"{near_best_words(answer)} They are {shown}.{plane.held_note}"))
    display.chart(
        "near_best",
        near_best_chart(answer, plane, selected if view.has_selection else None),
        display.selecting(view, plane),
    )
    if view.has_selection and not answer.withheld:
        place = view.wording.thresholds(view.analysis.regimes(selected))
        value = answer.surface.value[selected]
        standing = "cannot be told apart from" if answer.near_best.region[selected] else "is clearly worse than"
        said = (
            f"has value {view.wording.outcome_amount(value, answer.honest.uncertainty)}, and {standing} the best"
            if np.isfinite(value)
            else "has no value: no patient followed it"
        )
        st.markdown(plain(f"The selected regime ({place}) {said}."))
    return plane


view = page_view("The best rule")
has_grid = bool(view.analysis.thresholds)
top = st.container()
with st.expander("Change the estimator" + ", or compare with another rule" * has_grid):
    # GCW and BCW borrow across thresholds.
    offered = [name for name, each in ESTIMATORS.items() if has_grid or each.kind.name == "IPW"]
    chooser = controls.select("Choose the rule by", CHOOSER.name, offered, CHOOSER.default)
    added = added_rules(view) if has_grid else []

with top:
    found = view.answer(chooser)
    tuning = view.analysis.tuning
    key = ("added", added, tuning.bootstraps, tuning.seed)
    answer = view.cached(key, [chooser], lambda: found.with_regimes(view.fit, added)) if added else found
    verdict.show(answer)
    takeaway.offer_files(view, answer)
    st.header("The best rule that was found" if has_grid else "The strategy that leads", anchor=False)
    st.html(rule_html(view.wording, answer.psi))
    st.markdown(plain(f"{view.wording.regime(answer.psi)} {answer.who_is_treated}"))
    honest = answer.honest
    amount = view.wording.outcome_amount
    with st.container(horizontal=True, gap="medium"):
        words = "Each patient is judged under a rule that was chosen without them."
        st.metric("Honest value", plain(honest.amount()), help=help_on(words), width="content")
        st.metric("Its 95% interval", plain(honest.ends()), width="content")
        words = "The highest of many noisy estimates tends to be too good."
        st.metric(
            "Value at the peak" if has_grid else "Value before allowing for the luck of leading",
            plain(amount(answer.peak.value, honest.uncertainty)),
            help=help_on(words),
            width="content",
        )
    robust = "a doubly robust estimator: it is right if either the treatment model or the outcome model is"
    how = (
        robust
        if ESTIMATORS[chooser].augmented
        else "which is not doubly robust: it needs the treatment model to be right"
    )
    st.caption(plain(f"Each value is {view.wording.scale.noun}. Chosen by {chooser}, {how}."))
    benefit.show_in_full(answer)
    st.header(
        "Is it better than treating everyone alike?" if has_grid else "Is it better than the others?", anchor=False
    )
    st.markdown(plain(answer.verdict))
    if answer.strategies:
        strategies.show(answer.strategies)
    else:
        display.chart("forest", forest_chart(answer))
        if (numbers := display.folded("The numbers behind this plot", "forest_numbers")).open:
            with numbers:
                display.table(
                    "comparisons",
                    worded_comparisons(answer),
                    "The rule against the alternatives",
                    answer.comparison_table(),
                )

offer_beside_answer(view)
selected = view.selected(answer.surface.best)
what_if.show(view, answer, selected, threshold_inputs)
if view.analysis.choice.has_a_curve:
    st.header("What does treating more patients gain?", anchor=False)
    gains = view.gain_by_share(chooser)
    display.chart("capacity", capacity_chart(gains, view.wording, view.analysis.choice.max_share))
    st.caption(
        plain(
            f"Each point is the honest gain over giving nobody {view.wording.then}, net of any cost, with its 95% band."
        )
    )
    display.download("These gains (CSV)", "gain_by_share.csv", lambda: gains)
show_courses(view, chooser, selected)
show_paths(view, selected)
plane = show_near_best(view, answer, selected) if has_grid else None

st.header("What the answer assumes", anchor=False)
st.markdown(
    "\n".join(f"- {assumption}" for assumption in assumptions(view.analysis.is_randomised)) + f"\n\n**{DISCLAIMER}**"
)

if plane is None:
    st.header("Are the arms alike?", anchor=False)
    deeper.checks_section(view)
    raise PageEnded
st.header("Look deeper", anchor=False)
sections = {
    "Bootstrap": lambda: deeper.bootstrap_section(view, chooser, plane),
    "Checks on the data": lambda: deeper.checks_section(view),
    SENSITIVITY: lambda: deeper.sensitivity_section(view, selected),
}
tabs = st.tabs(list(sections), default=DEEPER.get(), **DEEPER.control())
for tab, show in zip(tabs, sections.values(), strict=True):
    if tab.open:
        with tab, errors_as_messages():
            show()

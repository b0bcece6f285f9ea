"""Who benefits, beside the surface and on the Best rule page."""

import streamlit as st

from dtr_core.answers.answer import Answer
from dtr_core.figures import benefit
from dtr_core.figures.choosing import ranking_chart
from pages.widgets import display
from pages.widgets.messages import plain


def show_groups(answer: Answer) -> None:
    better = "higher" if answer.analysis.outcome.sign > 0 else "lower"
    st.markdown(f"**{answer.groups_title}.** {plain(answer.wording.outcome)}, where {better} is better.")
    groups = answer.groups
    st.html(benefit.groups_html(groups, answer.wording, answer.psi) if groups else benefit.alternatives_html(answer))


def show_quarters(answer: Answer) -> None:
    if answer.by_risk:
        st.html(benefit.quarters_html(answer.by_risk))


def show_in_full(answer: Answer) -> None:
    if not (answer.groups or answer.by_risk):
        return
    st.header("Who benefits?", anchor=False)
    show_quarters(answer)
    if not answer.groups:
        return
    left, right = st.columns([3, 2], gap="large")
    with right:
        show_groups(answer)
        table = benefit.groups_table(answer.groups, answer.wording, answer.psi)
        display.download("The groups (CSV)", "groups.csv", lambda: table)
    with left:
        if chart := benefit.benefit_chart(answer):
            display.chart("benefit", chart)
            st.caption(plain(chart.alt))
    if answer.scores.chosen:
        st.markdown(
            "The search was repeated on parts of the data. A column that it always chooses is a stable finding."
        )
        display.chart("ranking", ranking_chart(answer.scores.chosen, answer.wording))

"""Short lessons on why borrowing works, and a glossary."""

from typing import Any

import pandas as pd
import streamlit as st

from dtr_core.figures import lessons as pictures
from dtr_core.figures import theme
from dtr_core.figures.theme import Chart
from dtr_core.study import lessons
from pages.site.frame import page_settings
from pages.site.links import IN_URL
from pages.widgets import display
from pages.widgets.glossary import TERMS


def switch(label: str, options: list[Any], key: str) -> Any:
    return st.segmented_control(label, options, default=options[0], required=True, key=key, **IN_URL)


def who_counts() -> tuple[Chart, str]:
    kind = switch("Weights", ["IPW", "GCW", "BCW"], "kind")
    cd4 = st.slider("Treat if CD4 is at most", 300, 600, 450, 25, key="cd4", **IN_URL)
    found = lessons.who_counts(f"n{kind}", cd4)
    words = {
        "IPW": "IPW discards everyone who was not treated as the rule says, and makes the others stand in for them.",
        "GCW": "GCW brings every discarded patient back, each with a small weight.",
        "BCW": "BCW brings back only those near the boundary, between the dotted lines. Its windows are set wide here.",
    }[kind]
    return pictures.who_counts_chart(found, f"n{kind}"), (
        f"Each mark is a patient, sized by weight, and triangles were treated. {words} "
        f"These {len(found.treated)} patients are now worth **{found.ess:.0f}**."
    )


def price_of_borrowing() -> tuple[Chart, str]:
    n = switch("Patients", [100, 200, 500], "patients")
    c = st.slider("Amount borrowed, c", 0.0, float(lessons.BORROWING[-1]), 1.0, 0.1, key="borrow", **IN_URL)
    c = round(c, 1)
    curves = lessons.price_of_borrowing(n).set_index("c", drop=False)
    return pictures.price_chart(curves, c), (
        f"GCW estimates one regime's value in each of {lessons.DATA_SETS['price']} data sets. Borrowing steadies the "
        "estimate, and pulls it toward the other treatment. "
        f"At c = {c:g} the total error is **{curves['mse'][c]:.0f}**, against IPW's {curves['mse'][0]:.0f}. "
        f"It is least at c = {curves['mse'].idxmin():g}."
    )


def choosing_a_window() -> tuple[Chart, str]:
    penalty = st.slider("Fear of bias, λ_bias", 0.0, float(lessons.PENALTIES[-1]), 1.0, 0.25, key="penalty", **IN_URL)
    losses = lessons.window_choice(penalty)
    return pictures.window_chart(losses), (
        "A wider window takes in more patients, but they were not treated quite as the rule says. BCW resamples the "
        "data to measure each window's variance and bias, and takes the lowest loss. "
        f"At λ_bias = {penalty:g} that is **{losses.deltas[losses.chosen, 0]:g} cells/mm³**."
    )


def two_chances() -> tuple[Chart, str]:
    broken = [st.toggle(f"Break the {name} model", key=f"break_{name}", **IN_URL) for name in ("propensity", "outcome")]
    errors = lessons.two_chances(*broken)
    colours = [theme.colour_of(name) for name in errors]
    return pictures.error_strips(errors, colours, "Estimate less the truth (cells/mm³)", (-50, 100)), (
        "Each dot is one data set, and a broken model ignores the CD4 counts. nIPW needs the propensity model to be "
        "right. nAIPW needs only one of the two. "
        f"On average nIPW is off by **{errors['nIPW'].mean():+.0f}**, and nAIPW by **{errors['nAIPW'].mean():+.0f}**."
    )


def flattering_peak() -> tuple[Chart, str]:
    n = switch("Patients", [200, 500, 1000], "size")
    errors = lessons.peak_and_honest(n, st.toggle("The treatment has an effect", key="effect", **IN_URL))
    peak, honest = (values.mean() for values in errors.values())
    colours = [theme.NEUTRAL, theme.colour_of("nIPW")]
    return pictures.error_strips(
        errors, colours, "Claimed value less the chosen rule's true value (cells/mm³)", (-100, 130)
    ), (
        "Each dot is one data set. The highest point of a noisy surface is partly luck, and luck does not repeat. "
        "The honest value judges the rule on patients who had no part in choosing it. "
        f"On average the peak is off by **{peak:+.0f}**, and the honest value by **{honest:+.0f}**."
    )


def lost_to_follow_up() -> tuple[Chart, str]:
    lost = st.slider("Lost to follow-up by the horizon (%)", 0, 70, 40, 10, key="lost", **IN_URL)
    errors = lessons.censored_three_ways(lost / 100)
    dropped, counted, weighted = (values.mean() for values in errors.values())
    colours = [theme.NEUTRAL, theme.NEUTRAL, theme.colour_of("nIPW")]
    return pictures.error_strips(errors, colours, "Estimated risk less the true 40% (percentage points)", (-22, 22)), (
        "An early event is seen before its patient can be lost, so dropping the lost keeps too many events: "
        f"**{dropped:+.0f}** points. Counting them as event-free misses their events: **{counted:+.0f}**. "
        f"Letting those still followed stand in for them is off by **{abs(weighted):.1f}**."
    )


def early_or_late() -> tuple[Chart, str]:
    visit = st.slider("Late starters waited at least so many visits", 1, 6, 4, key="late", **IN_URL)
    errors = lessons.early_against_late(visit)
    plain, weighted = (values.mean() for values in errors.values())
    title = "Error in the risk of death, early less late (percentage points)"
    return pictures.error_strips(errors, [theme.NEUTRAL, theme.colour_of("nIPW")], title, (-12, 20)), (
        "Those who started early were the sickest. Those who started late had to survive until then, and whoever died "
        f"waiting is never counted as late. So early treatment looks **{plain:.0f}** points worse than it is. "
        f"Comparing the rules “start at once” and “start when CD4 falls to 350” is off by **{abs(weighted):.1f}**."
    )


LESSONS = {
    "Who counts?": who_counts,
    "The price of borrowing": price_of_borrowing,
    "Choosing a window": choosing_a_window,
    "Two chances to be right": two_chances,
    "Why the peak flatters": flattering_peak,
    "Lost to follow-up": lost_to_follow_up,
    "Early or late?": early_or_late,
}

page_settings()
st.title("Learn", anchor=False)
titles = [*LESSONS, "Glossary"]
title = st.segmented_control(
    "Lesson", titles, default=titles[0], required=True, key="lesson", label_visibility="collapsed", **IN_URL
)
if title == "Glossary":
    display.table("glossary", pd.DataFrame(TERMS.items(), columns=["Term", "Meaning"]), "Glossary")
else:
    text, controls = (
        st.container(key="lesson_text"),
        st.container(horizontal=True, vertical_alignment="bottom", gap="large"),
    )
    with st.spinner("Simulating…"), controls:
        chart, words = LESSONS[title]()
    text.markdown(words)
    display.chart("lesson", chart)

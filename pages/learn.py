"""Short lessons on why borrowing works, and a glossary."""

import pandas as pd
import streamlit as st

from dtr_core.figures import lessons as pictures
from dtr_core.figures import theme
from dtr_core.figures.theme import Chart
from dtr_core.study import lessons, smart_lessons
from pages.site.frame import page_settings
from pages.widgets import controls, display
from pages.widgets.glossary import TERMS, tab_label


def signed(error: float, decimals: int = 0) -> str:
    """What rounds to zero has no sign."""
    return f"{error:+.{decimals}f}".replace("-", "−") if round(error, decimals) else "0"


def who_counts() -> tuple[Chart, str]:
    kind = controls.segments("Weights", "kind", ["IPW", "GCW", "BCW"], format_func=tab_label)
    cd4 = controls.slider("Treat if CD4 is at most", "cd4", 300, 600, 450, 25)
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
    n = controls.segments("Patients", "patients", [100, 200, 500])
    c = controls.slider("Amount borrowed, c", "borrow", 0.0, float(lessons.BORROWING[-1]), 1.0, 0.1)
    c = round(c, 1)
    curves = lessons.price_of_borrowing(n).set_index("c", drop=False)
    return pictures.price_chart(curves, c), (
        f"GCW estimates one regime's value in each of {lessons.DATA_SETS['price']} data sets. Borrowing steadies the "
        "estimate, and pulls it toward the other treatment. "
        f"At c = {c:g} the total error is **{curves['mse'][c]:.0f}**, against IPW's {curves['mse'][0]:.0f}. "
        f"It is least at c = {curves['mse'].idxmin():g}."
    )


def choosing_a_window() -> tuple[Chart, str]:
    penalty = controls.slider("Fear of bias, λ_bias", "penalty", 0.0, float(lessons.PENALTIES[-1]), 1.0, 0.25)
    losses = lessons.window_choice(penalty)
    return pictures.window_chart(losses), (
        "A wider window takes in more patients, but they were not treated quite as the rule says. BCW resamples the "
        "data to measure each window's variance and bias, and takes the lowest loss. "
        f"At λ_bias = {penalty:g} that is **{losses.deltas[losses.chosen, 0]:g} cells/mm³**."
    )


def two_chances() -> tuple[Chart, str]:
    broken = [controls.toggle(f"Break the {name} model", f"break_{name}") for name in ("propensity", "outcome")]
    errors = lessons.two_chances(*broken)
    plain, helped = (errors[name].mean() for name in ("nIPW", "nAIPW"))
    colours = [theme.colour_of(name) for name in errors]
    return pictures.error_strips(errors, colours, "Estimate less the truth (cells/mm³)", (-50, 100)), (
        "Each dot is one data set, and a broken model ignores the CD4 counts. nIPW needs the propensity model to be "
        "right. nAIPW needs only one of the two. "
        f"On average nIPW is off by **{signed(plain)}**, and nAIPW by **{signed(helped)}**."
    )


def flattering_peak() -> tuple[Chart, str]:
    n = controls.segments("Patients", "size", [200, 500, 1000])
    errors = lessons.peak_and_honest(n, controls.toggle("The treatment has an effect", "effect"))
    peak, honest = (values.mean() for values in errors.values())
    colours = [theme.NEUTRAL, theme.colour_of("nIPW")]
    return pictures.error_strips(
        errors, colours, "Claimed value less the chosen rule's true value (cells/mm³)", (-100, 130)
    ), (
        "Each dot is one data set. The highest point of a noisy surface is partly luck, and luck does not repeat. "
        "The honest value judges the rule on patients who had no part in choosing it. "
        f"On average the peak is off by **{signed(peak)}**, and the honest value by **{signed(honest)}**."
    )


def lost_to_follow_up() -> tuple[Chart, str]:
    lost = controls.slider("Lost to follow-up by the horizon (%)", "lost", 0, 70, 40, 10)
    errors = lessons.censored_three_ways(lost / 100)
    dropped, counted, weighted = (values.mean() for values in errors.values())
    colours = [theme.NEUTRAL, theme.NEUTRAL, theme.colour_of("nIPW")]
    return pictures.error_strips(errors, colours, "Estimated risk less the true 40% (percentage points)", (-22, 22)), (
        "An early event is seen before its patient can be lost, so dropping the lost keeps too many events: "
        f"**{signed(dropped)}** points. Counting them as event-free misses their events: **{signed(counted)}**. "
        f"Letting those still followed stand in for them is off by **{abs(weighted):.1f}**."
    )


def early_or_late() -> tuple[Chart, str]:
    visit = controls.slider("Late starters waited at least so many visits", "late", 1, 6, 4, 1)
    errors = lessons.early_against_late(visit)
    plain, weighted = (values.mean() for values in errors.values())
    title = "Error in the risk of death, early less late (percentage points)"
    return pictures.error_strips(errors, [theme.NEUTRAL, theme.colour_of("nIPW")], title, (-12, 20)), (
        "Those who started early were the sickest. Those who started late had to survive until then, and whoever died "
        f"waiting is never counted as late. So early treatment looks **{plain:z.0f}** points worse than it is. "
        f"Comparing the rules “start at once” and “start when CD4 falls to 350” is off by **{abs(weighted):.1f}**."
    )


def worse_at_first() -> tuple[Chart, str]:
    way = controls.segments("Judge the first treatment", "judge", smart_lessons.WAYS)
    scores = smart_lessons.first_treatments(way)
    medication, therapy = (values.mean() for values in scores.values())
    why = (
        "Medication works sooner, so a trial that stopped here would choose it.",
        "This mixes a good second treatment with a bad one, and so hides what therapy can lead to.",
        "Therapy prepares patients to gain from both together. Only comparing whole strategies shows that.",
    )[smart_lessons.WAYS.index(way)]
    colours = list(theme.ARM_COLOURS[1:3])
    return pictures.error_strips(scores, colours, "Average depression score (lower is better)", (10, 21)), (
        "Each dot is one SMART, in which those who respond poorly are randomised again. "
        f"Therapy first is **{abs(therapy - medication):.1f} points {'worse' if therapy > medication else 'better'}** "
        f"than medication first. {why}"
    )


def few_followed() -> tuple[Chart, str]:
    n = controls.segments("Patients", "smart_size", [50, 100, 200])
    errors, sizes, followers = smart_lessons.few_followers(n)
    first, second = smart_lessons.CUTS
    worth = ", ".join(f"**{size:.0f}** under {name}" for name, size in sizes.items())
    typical = ", ".join(f"**{(values**2).mean() ** 0.5:.2f}**" for values in errors.values())
    colours = [theme.colour_of(name) for name in errors]
    return pictures.error_strips(errors, colours, "Estimate less the truth (points)", (-3, 3)), (
        f"The strategy is therapy from a score of {first}, and both together from {second} after a poor response. "
        f"About {followers:.0f} of {n} patients happen to follow it, and a trial is worth {worth}. But the borrowed "
        f"were treated otherwise: nGCW is off by **{signed(errors['nGCW'].mean(), 1)}** on average. "
        f"The root mean squared errors are {typical}, so more patients counted need not mean a better estimate."
    )


LESSONS = {
    "Who counts?": who_counts,
    "The price of borrowing": price_of_borrowing,
    "Choosing a window": choosing_a_window,
    "Two chances to be right": two_chances,
    "Why the peak flatters": flattering_peak,
    "Lost to follow-up": lost_to_follow_up,
    "Early or late?": early_or_late,
    "Worse at first": worse_at_first,
    "A strategy that few followed": few_followed,
}

page_settings()
st.title("Learn", anchor=False)
titles = [*LESSONS, "Glossary"]
title = controls.segments("Lesson", "lesson", titles, label_visibility="collapsed")
if title == "Glossary":
    display.table("glossary", pd.DataFrame(TERMS.items(), columns=["Term", "Meaning"]), "Glossary")
else:
    text = st.container(key="lesson_text")
    row = st.container(horizontal=True, vertical_alignment="bottom", gap="large")
    with st.spinner("Simulating…"), row:
        chart, words = LESSONS[title]()
    text.markdown(words)
    display.chart("lesson", chart)

"""Where the data come from, who is included, the rule and its grid, and the fitted models."""

from functools import partial

import pandas as pd
import streamlit as st

from dtr_core.analysis import Wording
from dtr_core.analysis.text import number_of
from dtr_core.figures.coefficients import treatment_coefficients
from dtr_core.files.actg175 import CREDIT
from dtr_core.simulations import SIMULATIONS
from dtr_core.simulations.examples import EXAMPLES
from pages.form import own_study
from pages.form.draft import drafted, read_back
from pages.form.inputs import grid_inputs, when_input
from pages.form.saved_analysis import as_told
from pages.results import sources
from pages.results.cache import digest
from pages.results.view import View
from pages.site.frame import page_settings, page_view
from pages.site.navigation import SCRIPTS
from pages.site.state import BUNDLED_TITLES, OWN, current_state
from pages.widgets import display, takeaway, understood
from pages.widgets.messages import PageEnded, errors_as_messages, plain


def edit_rule(view: View, source: str) -> None:
    is_as_bundled = sources.is_as_bundled(source)
    base = view.study.base
    if source != OWN:  # The sidebar's horizon, cost, cap and rule of today lie on top of a bundled study.
        base = base.model_copy(update={"outcome": view.analysis.outcome, "choice": view.analysis.choice})
    wording = Wording(base)
    key = f"edit_{digest(base.stage)}_{current_state().rule_edits}"
    stages = []
    for number, stage in enumerate(base.stage):
        thresholds = []
        may_turn = not is_as_bundled and not (stage.branches or stage.rule)
        for index, threshold in enumerate(stage.thresholds):
            move = f": {wording.move(number)}" if base.has_several_moves else ""
            st.markdown(f"**{plain(wording.label(threshold.column) + move)}**")
            thresholds.append(dict(threshold) | grid_inputs(f"{key}_{number}_{index}", dict(threshold), True, may_turn))
        when: str = stage.when
        if len(stage.threshold) > 1 and isinstance(base.choice.today, tuple):
            # Today's rule has cuts and directions of its own, but shares this with the study's rule.
            st.caption("To change whether all the thresholds must hold, first unpin today's rule on Answer.")
        else:
            when = when_input(f"{key}_{number}", when, len(stage.threshold))
        stages.append(stage.with_thresholds(thresholds).replace(when=when))
    with st.container(horizontal=True):
        if st.button("Use this rule", type="primary"):
            sources.edit_rule(source, base.replace(stage=stages))
            st.rerun()
        if is_as_bundled:
            st.button("Back to the paper's rule", on_click=sources.edit_rule, args=(source, None))


def open_form(source: str | None) -> None:
    current_state().changing = source


def change_bundled(view: View, source: str) -> None:
    """The form of Your study, with answers of its own."""
    st.header(f"Change the analysis of “{BUNDLED_TITLES[source]}”", anchor=False)
    st.button("Leave it as it is", icon=":material/arrow_back:", on_click=open_form, args=(None,))
    start = as_told(view.analysis)
    table = view.study.table()
    revise = partial(current_state().revise, source)
    with own_study.another_form(f"change_{digest(start.model_dump_json(exclude={'tuning'}))}"):
        preparing = st.expander("Prepare the data: missing codes, new columns, whom to include")
        draft, cohort = drafted(table, start.data, start, preparing)
    with st.container(border=True, key="read_back"):
        read_back(draft, cohort, table, revise)
        if st.button("Show the answer", type="primary"):
            revise(draft)
            open_form(None)
            st.switch_page(SCRIPTS["surface"])


def show_models(view: View) -> None:
    fit = view.fit
    selected = view.selected()
    st.caption(
        "Intercepts and treatment effects are for a patient with average values. "
        "Earlier stages' outcome models assume the selected regime afterwards."
    )
    models = [
        ("a visit" if fit.analysis.visits else f"stage {stage + 1}", model, treatment_coefficients(fit, stage))
        for stage, model in enumerate(fit.propensities)
    ]
    models += [("observation", model, model.table(["being lost", "staying"])) for model in fit.stayings]
    for stage, (name, model, table) in enumerate(models):
        st.subheader(
            "Who stayed in the study" if name == "observation" else f"Who got which treatment at {name}", anchor=False
        )
        chances = model.of_received[model.received >= 0]
        st.write(f"Patients' chances of what happened to them run from {chances.min():.1%} to {chances.max():.1%}.")
        if table is not None:
            display.table(f"propensity_{stage + 1}", table, f"Propensity model, {name}")
        if name != "observation":
            st.subheader(f"The outcome, given treatment at {name}", anchor=False)
            with errors_as_messages():
                coefficients: pd.DataFrame | None = fit.outcome_table(stage, selected)
                if coefficients is None:
                    st.write("There is no single set of coefficients to show.")
                else:
                    display.table(f"outcome_{stage + 1}", coefficients, f"Outcome model, {name}")


source = page_settings().source
view = page_view("Data")
if current_state().changing == source:
    change_bundled(view, source)
    raise PageEnded
with errors_as_messages():
    cohort = view.cohort
    goal = "higher" if view.analysis.outcome.sign > 0 else "lower"
    display.lead(
        f"{cohort.source}: {cohort.n:,} of {cohort.n_read:,} {cohort.counted} are used. "
        f"The outcome is {cohort.wording.outcome}, and {goal} is better."
    )
    origins = {
        "actg175": CREDIT,
        **dict.fromkeys(SIMULATIONS, "Simulated as in Si, Stephens and Moodie (arXiv 2512.10069)."),
        "sim3": "Simulated, to show when to start treatment.",
        **{name: example.truth for name, example in EXAMPLES.items()},
    }
    st.caption(
        plain(
            " ".join(
                [origins.get(view.analysis.data.source, "Your upload, held in this visit's memory."), *cohort.notes]
            )
        )
    )
    understood.show(cohort)
    display.table("cohort", cohort.flow(), "Rows read and rows kept")
    display.table("arms", cohort.arm_sizes(), "Patients by treatment")
    if view.fit.stayings:
        unseen = (~cohort.measure.seen).sum()
        st.write(f"{number_of(unseen, 'patient')} with no outcome {'is' if unseen == 1 else 'are'} weighted for.")
    for stage, model in enumerate([*view.fit.propensities, *view.fit.stayings]):
        if model.floor:
            which = f"stage {stage + 1}" if stage < len(view.fit.rules) else "staying in the study"
            st.write(
                f"Truncating the chances of {which} at {model.floor:g} touched "
                f"{number_of(model.n_truncated, 'patient')}."
            )

if view.analysis.thresholds:
    st.header("The rule and its grid", anchor=False)
    st.markdown(plain(f"{Wording(view.analysis).regime()} That makes {number_of(view.analysis.n_regimes, 'regime')}."))
searched = view.analysis.search and (view.analysis.search.shapes or view.analysis.by_branch)
if (
    view.analysis.thresholds
    and not searched
    and (editor := display.folded("Edit the rule and its grid", "edit_rule")).open
):
    with editor, errors_as_messages():
        edit_rule(view, source)
if (fitted := display.folded("The fitted models", "fitted_models")).open:
    with fitted, errors_as_messages():
        show_models(view)
with st.container(horizontal=True):
    takeaway.offer_analysis_file(view)
    if st.button("Change the outcome, the arms or the models"):
        if source == OWN:
            st.switch_page(SCRIPTS["your_study"])
        open_form(source)
        st.rerun()

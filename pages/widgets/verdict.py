"""The recommendation and the checks, the same on every page."""

import streamlit as st

from dtr_core.analysis import Analysis
from dtr_core.answers.answer import Answer
from dtr_core.diagnostics.checks import Check, state_of, worst_first
from dtr_core.figures.other_ways import other_ways_html
from pages.form import own_study
from pages.practice import current_rule
from pages.site.frame import page_settings
from pages.site.navigation import SCRIPTS
from pages.site.state import OWN, current_state
from pages.widgets.messages import errors_as_messages, plain


def _apply(source: str, mended: Analysis, shown: Analysis) -> None:
    """A remedy is made from cached models, which may date from another cost, cap or rule of today."""
    with errors_as_messages():
        current_state().revise(source, mended.replace(choice=shown.choice, tuning=shown.tuning))


def _offer_fix(check: Check, shown: Analysis, place: str) -> None:
    source = page_settings().source
    for number, fix in enumerate(check.fixes):
        # Streamlit keeps a callback's arguments, and an analysis holds no rows.
        st.button(
            plain(fix.label),
            f"fix_{place}_{check.name}_{number}",
            on_click=_apply,
            args=(source, fix.analysis, shown),
            type="secondary" if check.passed or number else "primary",
        )
    own = current_state().analysis
    if check.patient and source == OWN and own and st.button("The rows are visits", f"visits_{place}"):
        current_state().restart_form(own)
        st.session_state[own_study.form_key("repeating")] = check.patient
        st.switch_page(SCRIPTS["your_study"])


def _list_checks(answer: Answer) -> None:
    checks = worst_first(answer.checks)
    for check in (check for check in checks if not check.passed):
        (st.error if check.serious else st.warning)(f"**{check.title}.** {plain(check.text)}")
        _offer_fix(check, answer.analysis, "list")
    if answer.other_ways:
        st.html(other_ways_html(answer.other_ways))
    for note in answer.notes:
        st.info(plain(note))
    # Every element is sent again at each slider move, so those with no button between them go as one.
    lines = []
    passed = [check for check in checks if check.passed]
    for check in passed:
        lines.append(f":material/check: **{check.title}.** {plain(check.text)}")
        if check.fix or check.patient or check is passed[-1]:
            st.markdown("\n\n".join(lines))
            lines.clear()
            _offer_fix(check, answer.analysis, "list")


def _offer_use(answer: Answer) -> None:
    current_rule.way_back(width="stretch")
    label = "Use the rule" if answer.standing == "recommended" else "Test the unproven rule"
    if current_state().brought_rule:
        label = "Use this study's rule" if answer.standing == "recommended" else "Test this study's rule"
    if answer.standing != "unsupported" and st.button(label, icon=":material/arrow_forward:", width="stretch"):
        current_rule.put_aside(True)
        st.switch_page(SCRIPTS["use_the_rule"])


def show(answer: Answer) -> None:
    found = answer.recommendation
    notes = len(answer.notes)
    serious = [check for check in worst_first(answer.checks) if check.serious]
    with st.container(horizontal=True, vertical_alignment="top", key=f"verdict_{'failed' if serious else found.kind}"):
        with st.container(key="advice", gap="xsmall"):
            heading, sentences, notice = answer.headline
            if notice:
                st.markdown(f":orange-background[:material/science: {notice}]")
            st.container(key="recommendation").markdown(f"**{plain(heading)}** {plain(' '.join(sentences))}")
            if not serious:
                with st.popover("The answer in full", type="tertiary"):
                    st.markdown("\n\n".join(map(plain, answer.in_full)))
        with st.container(width=250, gap="xsmall"):
            icon = "error" if serious else "check_circle" if all(check.passed for check in answer.checks) else "info"
            label = state_of(answer.checks).split(",")[0] + f", {notes} note{'s' * (notes > 1)}" * bool(notes)
            with st.popover(label, icon=f":material/{icon}:", width="stretch"):
                _list_checks(answer)
            for check in serious[:1]:
                _offer_fix(check, answer.analysis, "top")
            _offer_use(answer)

"""A rule with its cuts fixed: try it, test it elsewhere, plan its trial, apply it, and carry it away."""

import streamlit as st

from dtr_core.estimators import DEFAULT_ESTIMATOR
from dtr_core.figures.benefit import rule_html
from dtr_core.figures.card import card_html
from dtr_core.practice import rule_to_toml
from dtr_core.wording.recommendation import DISCLAIMER
from pages.form import own_study
from pages.practice import applying, current_rule, testing
from pages.site.frame import open_view, page_settings
from pages.site.state import KEPT, OWN, current_state
from pages.site.visit import current_visit
from pages.widgets import controls, display
from pages.widgets.messages import PageEnded, errors_as_messages, plain
from pages.widgets.missing_data import explain_missing_data

_BOXES = {"recommended": st.success, "promising": st.warning, "unsupported": st.error}

settings = page_settings()
st.container(key="title").title("Use the rule", anchor=False)
body = st.container()
foot = st.container()
rule = current_rule.opened()
view = open_view()
answer = None
with body, errors_as_messages():
    if rule is None and view is None and settings.source == OWN and current_state().analysis:
        explain_missing_data(settings)
    if rule is None and view:
        answer = view.answer(DEFAULT_ESTIMATOR)
        current_rule.note_own_rule(rule := answer.freeze())
        if rule.standing == "unsupported":
            st.info(plain(f"This study supports no rule. {answer.recommendation.order}"))
            if view.analysis.by_branch and view.analysis.search and answer.recommendation.kind == "everyone":
                st.caption("For that strategy's card, go to Your study and choose “Just compare the strategies”.")
            key = f"all_the_same_{current_rule.key_of(rule)}"
            rule = rule if st.toggle("Use its best rule all the same", key=key, **KEPT) else None
with foot:
    current_rule.offer_another(expanded=rule is None)
    if current_visit().others:
        st.button("Clear my data", on_click=own_study.clear, icon=":material/delete:")
if rule is None:
    raise PageEnded

tested = current_rule.with_tests(rule)
with body:
    if notice := tested.notice:
        st.warning(f"**{notice}**", icon=":material/science:")
    _BOXES[tested.standing](f"**{plain(tested.standing_text)}**")
    st.html(rule_html(tested.wording, tested.cuts))
    display.lead(tested.wording.rule(tested.cuts))
    with st.container(horizontal=True, vertical_alignment="center"):
        words = "One page to print, which is also a calculator that works offline."
        display.download("The card", "card.html", lambda: card_html(tested), type="primary", help=words)
        words = "The rule, its evidence and its tests, with no patient's row. Open it here again, or with the command."
        display.download("Save the rule", "rule.toml", lambda: rule_to_toml(tested), type="secondary", help=words)
        st.caption(f"{DISCLAIMER} {tested.caution}")
    uses = {
        "Try a patient": lambda: applying.try_a_patient(tested, answer),
        "Test it on other patients": lambda: testing.test_elsewhere(rule),
        "Plan a trial": lambda: testing.plan_a_trial(tested),
        "Apply it to a list": lambda: applying.apply_to_a_list(tested),
    }
    use = controls.segments("What to do with it", "use", list(uses), label_visibility="collapsed")
    with errors_as_messages():
        uses[use]()

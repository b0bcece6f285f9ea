"""The rule in hand: opened from a file, typed in, or the study's own, with this visit's tests of it."""

import dataclasses
from typing import Any

import streamlit as st

from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import COMPARISON_WORDS
from dtr_core.errors import DtrError
from dtr_core.policy import COMPARE
from dtr_core.practice import FrozenRule, parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from pages.form import inputs
from pages.results.cache import digest
from pages.site.navigation import SCRIPTS
from pages.site.state import KEPT, current_state
from pages.site.visit import current_visit, take_file
from pages.widgets.messages import errors_as_messages, plain
from pages.widgets.number_box import number_box

_OF_CATEGORIES = ("==", "in")


def _own_patients() -> str:
    """The same for a file that is uploaded again."""
    upload = current_visit().upload
    analysis = current_state().analysis
    return digest(hash(upload.content) if upload else analysis and analysis.data)


def note_search() -> None:
    """Remembered for the whole visit, since the study can be described again without its search."""
    if (analysis := current_state().analysis) and analysis.search:
        current_visit().searched.add(_own_patients())


def _with_cuts(patients: str, rule: FrozenRule) -> str:
    return digest(patients, sorted({(fold(t.column), t.start) for t in rule.fixed.thresholds}))


def note_own_rule(rule: FrozenRule) -> None:
    current_visit().searched.add(_with_cuts(_own_patients(), rule))


def may_come_from(rule: FrozenRule, use: str) -> bool:
    """Whether the visit had searched these patients, or got this rule of them, before the rule was brought.

    They are those of the file that is held for this use, or else of the user's own study.
    """
    upload = current_visit().others.get(use)
    patients = digest(hash(upload.content)) if upload else _own_patients()
    return bool({patients, _with_cuts(patients, rule)} & current_state().searched_before_rule)


def key_of(rule: FrozenRule) -> str:
    """The same before and after a test."""
    return digest(rule.text, rule.origin)


def with_tests(rule: FrozenRule) -> FrozenRule:
    """A typed rule takes its outcome from its latest test, whose figures its card shows."""
    is_typed = rule.analysis is None
    for tested in current_state().tested_rules.get(key_of(rule), {}).values():
        rule = dataclasses.replace(tested, tests=rule.tests) if is_typed else rule
        rule = rule.with_test(tested.tests[-1])
    return rule


def record(rule: FrozenRule, file: str, tested: FrozenRule | None) -> bool:
    """A file counts once, by its latest test. It says whether anything changed."""
    tests = current_state().tested_rules.setdefault(key_of(rule), {})
    before = tests.pop(file, None)
    tests |= {file: tested} if tested else {}
    return (before and before.tests[-1]) != (tested and tested.tests[-1])


def withdraw_confirmation(rule: FrozenRule, file: str) -> bool:
    """It says whether there was one."""
    tested = current_state().tested_rules.get(key_of(rule), {}).get(file)
    return bool(tested and tested.tests[-1].verdict == "confirmed" and record(rule, file, None))


def opened() -> FrozenRule | None:
    return parse_rule(text) if (text := current_state().opened_rule) else None


def _open(text: str) -> None:
    note_search()
    state = current_state()
    state.brought_rule = text
    state.searched_before_rule = frozenset(current_visit().searched)
    put_aside(False)


def put_aside(aside: bool) -> None:
    """The rule that was brought makes way for the study's, or comes back. It is kept either way."""
    current_state().is_rule_aside = aside
    st.session_state["rule_refusal"] = None


def way_back(**style: Any) -> None:
    """From another page to the rule that was brought, if there is one."""
    if current_state().brought_rule and st.button("Use the rule that you brought", **style):
        put_aside(False)
        st.switch_page(SCRIPTS["use_the_rule"])


def offer_another(expanded: bool) -> None:
    refusal = st.session_state.get("rule_refusal")
    with st.expander("Open a rule's file, or type in a published rule", expanded or bool(refusal)):
        if file := take_file("A rule's file", "rule_file", max_upload_size=1):
            try:
                _open(rule_to_toml(parse_rule(file[1])))
            except DtrError as error:
                st.session_state["rule_refusal"] = str(error)
            st.rerun()
        if refusal:
            st.error(plain(refusal))
        with errors_as_messages():
            _type_in()
    if current_state().opened_rule:
        st.button("Back to the study's rule", on_click=put_aside, args=(True,))
    elif current_state().brought_rule:
        st.button("Back to the rule that you brought", on_click=put_aside, args=(False,))


def _cut_input(op: str, index: int) -> Any:
    if op == "in":
        options = {"accept_new_options": True, "placeholder": "Type each, then Enter", **KEPT}
        return st.multiselect("Values", [], key=f"typed_levels_{index}", **options) or None
    if op == "==":
        return st.text_input("Value", key=f"typed_level_{index}", placeholder="such as yes", **KEPT).strip() or None
    return number_box("Cut", None, f"typed_cut_{index}", **KEPT)


def _type_in() -> None:
    rows = st.container()
    tests = []
    comparisons = {op: COMPARISON_WORDS[op] for op in (*COMPARE, *_OF_CATEGORIES)}
    for index in range(inputs.count_input("threshold", "typed_count", 1, 1, 4)):
        with rows.container(horizontal=True):
            column = st.text_input("If the column", key=f"typed_column_{index}", placeholder="such as age", **KEPT)
            op = inputs.choose_from("Comparison", comparisons, ">=", f"typed_op_{index}")
            cut = _cut_input(op, index)
        tests.append({"column": column.strip(), "op": op, "cut": cut})
    with st.container(horizontal=True, vertical_alignment="bottom"):
        stage = {
            "when": inputs.when_input("typed", "all", len(tests)),
            "then": st.text_input("Give", key="typed_then", **KEPT).strip(),
            "otherwise": st.text_input("Otherwise give", key="typed_otherwise", **KEPT).strip(),
        }
        whole = all(stage.values()) and all(test["column"] and test["cut"] is not None for test in tests)
        if st.button("Use this rule", disabled=not whole):
            typed = rule_to_toml(rule_of({"stage": [stage | {"threshold": tests}]}))
            _open(typed)
            st.rerun()

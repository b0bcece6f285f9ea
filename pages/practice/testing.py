"""A rule tested on other patients, and the trial that would settle it."""

from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis import Data, limits
from dtr_core.analysis.text import level_key
from dtr_core.cohort.derive import prepared
from dtr_core.diagnostics.checks import state_of, worst_first
from dtr_core.errors import AnalysisError
from dtr_core.figures import practice
from dtr_core.figures.tables import to_html
from dtr_core.files import Table
from dtr_core.practice import FrozenRule, Validation, plan, validate
from dtr_core.practice.matching import matched, recipes_for, without
from dtr_core.practice.planning import honest_gain
from dtr_core.practice.second_study import adjustment_columns, arms_by_decision, as_rows, essential_columns
from dtr_core.practice.study_summary import is_treatment
from dtr_core.screening.names import named_as_place
from dtr_core.simulations.example_file import SECOND_NAME
from dtr_core.simulations.examples import EXAMPLES
from pages.form import inputs, own_study
from pages.practice import current_rule, second_file
from pages.practice.applying import level_codes
from pages.results import background, cache
from pages.site.navigation import SCRIPTS
from pages.widgets import display
from pages.widgets.glossary import horizon_label
from pages.widgets.messages import PageEnded, plain
from pages.widgets.number_box import number_box

_USE = "test"
_OWN = "own"
_ROWS_IN_THE_SERVER = 20_000
_BOXES = {"confirmed": st.success, "contradicted": st.error, "undecided": st.warning}


def test_elsewhere(rule: FrozenRule) -> None:
    """`rule` is without this visit's tests."""
    file, table, options = _on_own_study(rule) if rule.analysis is None else _on_a_second_file(rule)
    key = cache.digest("test", current_rule.key_of(rule), file, table.notes, options)
    if options["fixed_before"] is False and current_rule.withdraw_confirmation(rule, file):
        st.rerun()
    # Until the click, a half-finished matching must not count as a test.
    if st.session_state.get("test_asked") != key:
        st.button("Test the rule", type="primary", on_click=st.session_state.update, args=({"test_asked": key},))
        return
    found = _validated(rule, table, options, key)
    units = second_file.units_input(_OWN if rule.analysis is None else _USE, rule, found.unsettled)
    remedies = st.session_state.setdefault("test_remedies", {}).setdefault(key, [])
    if units or remedies:
        more = {"units": units, "remedies": tuple(remedies)}
        found = _validated(rule, table, options | more, cache.digest(key, more))
    if current_rule.record(rule, file, found.rule if found.rule.tests != rule.tests else None):
        st.rerun()
    _BOXES[found.verdict](f"**{plain(found.text)}**")
    with st.container(horizontal=True):
        for name, label in found.remedies.items():
            st.button(plain(label), f"test_remedy_{name}", on_click=remedies.append, args=(name,))
        if remedies:
            st.button("Undo the remedies", on_click=remedies.clear, type="tertiary")
    _show(found)


def _validated(rule: FrozenRule, table: Table, options: dict[str, Any], key: str) -> Validation:
    models = rule.fixed.models
    heavy = len(table.frame) > _ROWS_IN_THE_SERVER or (models.propensity, models.outcome) != ("logistic", "linear")
    work = partial(validate, rule, table, **options)
    return cache.PRIVATE[0].get(key, lambda: background.compute("test", key, "Testing the rule", work, heavy))


def _fixed_before(rule: FrozenRule, use: str) -> bool | None:
    """Only a typed rule is asked, since a frozen one knows its own patients."""
    if rule.origin:
        return None
    if current_rule.may_come_from(rule, use):
        st.info(
            "This study was searched for a rule in this visit, so it can contradict a typed rule but not confirm it."
        )
        return False
    ways = {True: "Yes, it was published or written down before", False: "No, or I do not know"}
    key = second_file.key_for(use, "fixed", current_rule.key_of(rule))
    return inputs.answered(inputs.ask_briefly("Was this rule fixed before these data were seen?", ways, None, key))


def _on_own_study(rule: FrozenRule) -> tuple[str, Table, dict[str, Any]]:
    if (study := own_study.described_study()) is None:
        st.info("A typed rule names no outcome. Describe the study to test it on, and come back.")
        st.page_link(SCRIPTS["your_study"], label="Upload your data")
        raise PageEnded
    table = study.table()
    base = study.base
    st.markdown(plain(f"It is tested on {table.name}, with the outcome and the columns given under Your study."))
    asked = [name for name in rule.inputs if not is_treatment(rule.fixed, name)]
    columns = second_file.columns_input(_OWN, table, recipes_for(rule.fixed, table, asked)[1])
    ready = prepared(table, base.data)
    arms: dict[Any, Any] = {}
    for index, (offered, own) in enumerate(zip(arms_by_decision(rule.fixed), base.stage, strict=False)):
        wanted = {arm: rule.wording.arm(index, arm) for arm in offered}
        arms |= second_file.codes_input(_OWN, ready, ready.find(own.treatment), wanted)
    options = {
        "analysis": base,
        "columns": columns,
        "arms": arms,
        "codes": level_codes(_OWN, rule, matched(table, columns)),
    }
    return study.table_key, table, options | {"fixed_before": _fixed_before(rule, _OWN)}


def _on_a_second_file(rule: FrozenRule) -> tuple[str, Table, dict[str, Any]]:
    first = rule.fixed
    wording = rule.wording
    if (example := EXAMPLES.get(first.data.source)) and st.button("Use a second hospital's patients (simulated)"):
        rows = example.second_hospital(first.data.n).to_csv(index=False)
        second_file.hold(_USE, SECOND_NAME, rows.encode())
    table = as_rows(first, second_file.table_input(_USE, "Other patients, with their treatment and outcome", rule))
    key = partial(second_file.key_for, _USE)
    ways = {True: "Yes, it is a trial", False: "No, it is routine care"}
    randomised = inputs.ask_briefly("Was treatment decided by chance in this file?", ways, None, key("randomised"))
    needed, optional = (
        recipes_for(first, table, names)[1] for names in (essential_columns(first, ()), adjustment_columns(first))
    )
    columns = second_file.columns_input(_USE, table, needed, optional)
    own = matched(table, columns)
    codes = level_codes(_USE, rule, own)
    for index, (stage, offered) in enumerate(zip(first.decisions, arms_by_decision(first), strict=True)):
        if own.spelled(stage.treatment):
            wanted = {arm: wording.arm(index, arm) for arm in offered}
            codes[stage.treatment] = second_file.codes_input(_USE, own, own.find(stage.treatment), wanted)
    if rule.evidence and (ends := rule.evidence.portrait.outcomes) and (column := own.spelled(first.outcome.column)):
        wanted = {code: _meaning(rule, code) for code in ends}
        codes[column] = second_file.codes_input(_USE, own, column, wanted, may_lack=len(ends) > 2, exactly=True)
    codes = {column: pairs for column, pairs in codes.items() if pairs}
    own = matched(table, columns, codes)
    with st.expander("Include only some patients", expanded=bool(first.data.keep)):
        ready = [
            each
            for each in recipes_for(first, own, [c.column for c in first.data.keep])[0]
            if all(map(own.spelled, each.sources))
        ]
        keep = inputs.conditions_input(
            prepared(without(own, ready), Data(derive=tuple(ready))), key("keep"), first.data.keep
        )
    site = None
    if places := [name for name in own.frame if named_as_place(name) and own.frame[name].nunique() > 1][
        : limits.LEVELS
    ]:
        site = inputs.choose_from(
            "Show the gain by", {name: name for name in places} | {"": "Nothing"}, None, key("site"), width=280
        )
    options = {"columns": columns, "codes": codes, "randomised": inputs.answered(randomised), "keep": keep}
    if first.outcome.horizon:
        label = plain(horizon_label(wording.time_unit))
        words = "Shorten it only if follow-up here is shorter."
        options["horizon"] = number_box(label, first.outcome.horizon, key("horizon"), help=words, width=280)
    return key(), table, options | {"site": site or None, "fixed_before": _fixed_before(rule, _USE)}


def _meaning(rule: FrozenRule, code: Any) -> str:
    outcome = rule.fixed.outcome
    key = level_key(code)
    if key in (set(map(level_key, outcome.events)) or {"1", "yes", "y", "true"}):
        return f"the event ({code} in the first study)"
    return f"{'a competing event' if key in map(level_key, outcome.competing) else 'no event'} ({code} there)"


def _show(found: Validation) -> None:
    st.caption(plain(" ".join([found.read_back.text, *found.notes, f"{state_of(found.checks)}."])))
    for check in (check for check in worst_first(found.checks) if not check.passed and not check.serious):
        st.warning(f"**{check.title}.** {plain(check.text)}")
    left, right = st.columns(2, gap="large")
    with left:
        display.chart("promise", practice.promise_chart(found))
    right.html(to_html(found.differences, "How the patients differ"))
    if len(groups := practice.groups_in_both(found)):
        display.table("groups_in_both", groups, "The groups in both studies")
    if found.sites:
        st.markdown(plain(f"The gain over {found.against} in each place. Small places can differ by chance alone."))
        display.chart("sites", practice.sites_chart(found))


def plan_a_trial(rule: FrozenRule) -> None:
    honest_gain(rule)  # A rule with no study is refused before any control.
    scale = rule.wording.scale
    picture = st.container()
    with st.container(horizontal=True):
        label = f"A smaller gain that is worth having{f' ({scale.change_unit})' * bool(scale.change_unit)}"
        own = inputs.optional_number(plain(label), None, f"worth_{current_rule.key_of(rule)}", "none")
        power = st.slider("Power (%)", 50, 95, 80, 5, key="power", width=280) / 100
    gains = {"The gain that was seen": None} | ({"The gain worth having": own / scale.factor} if own else {})
    plans = {}
    with picture:
        for name, gain in gains.items():
            try:
                plans[name] = plan(rule, power, gain)
            except AnalysisError as refusal:
                if gain is not None or not own:
                    st.info(plain(str(refusal)))
        if not plans:
            return
        display.chart("power", chart := practice.power_chart(plans))
        st.markdown(
            plain(f"{chart.alt} The gain that was seen is itself uncertain, so it is safer to plan on a smaller one.")
        )

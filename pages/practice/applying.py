"""A rule's advice: for one patient who is typed in, and for a list."""

import codecs
import dataclasses
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from dtr_core.analysis.text import level_key, without_keys
from dtr_core.answers.answer import Answer
from dtr_core.figures.practice import advice_to_excel
from dtr_core.figures.tables import fits_excel, long_csv, to_html
from dtr_core.practice import Advice, FrozenRule, advise
from dtr_core.practice.advice import advise_one, columns_needed, columns_to_check, conditions_read, for_whom
from dtr_core.practice.levels import OTHER, input_label, level_names, levels_of, near_spellings, unplaced, words_in
from dtr_core.practice.likeness import checked_beside, what_is_checked
from dtr_core.practice.matching import matched
from dtr_core.practice.study_summary import by_level, is_treatment
from pages.form import inputs
from pages.practice import second_file
from pages.practice.current_rule import key_of
from pages.site.visit import current_visit
from pages.widgets import display
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_USE = "list"
_ROWS_SHOWN = 20
_FEW_BOXES = 3


def _factor_for(rule: FrozenRule, column: str, value: float) -> float | None:
    """Asked of a value that is far from the study's. One that is right stays far."""
    unit = rule.wording.unit(column) or "the study's unit"
    key = f"patient_unit_{key_of(rule)}_{column}"
    ways = {True: "Yes, the value is right", False: "No, convert it"}
    question = plain(f"{rule.wording.name(column)} is {value:g}. Is it in {unit}?")
    if inputs.ask_briefly(question, ways, None, f"{key}_{value}") is False:
        return number_box(plain(f"To get {unit}, multiply by"), None, key, width=220)
    return None


def _key_for(rule: FrozenRule, column: str) -> str:
    return f"patient_{key_of(rule)}_{column}"


def _values_input(rule: FrozenRule, columns: list[str]) -> dict[str, Any]:
    values = {}
    with st.container(horizontal=True):
        for column in columns:
            label = plain(input_label(rule, column))
            key = _key_for(rule, column)
            if by_level(rule.fixed, column):
                values[column] = inputs.ask(label, level_names(rule, column), None, key, width=220)
            else:
                values[column] = number_box(label, None, key, width=220)
    return values


def try_a_patient(rule: FrozenRule, answer: Answer | None) -> None:
    """With the `answer` that the rule came from, it also says how many resampled best rules agree."""
    values = _values_input(rule, rule.inputs)
    if others := checked_beside(rule):
        with st.expander("Is the patient like the study's? (optional)", len(others) <= _FEW_BOXES):
            values |= _values_input(rule, others)
    # An age of "6 months" must not pass for a blank.
    unread = [name for name in others if values[name] is None and st.session_state[_key_for(rule, name)].strip()]
    if unread:
        st.warning(plain(f"No advice: correct {rule.wording.name(unread[0])}, or leave it blank."))
    elif any(value is not None for value in values.values()):
        advice = advise_one(rule, values)
        factors = {name: _factor_for(rule, name, value) for name, value in values.items() if name in advice.far}
        if units := {name: factor for name, factor in factors.items() if factor}:
            advice = advise_one(rule, values, units)
            values |= {name: values[name] * factor for name, factor in units.items()}
        _show_one(rule, advice, values, answer)
    st.caption(plain(what_is_checked(rule)))


def _show_one(rule: FrozenRule, advice: Advice, values: dict[str, Any], answer: Answer | None) -> None:
    wording = rule.wording
    decisions = zip(rule.fixed.decisions, advice.arms.iloc[0], for_whom(rule), strict=True)
    for index, (stage, arm, whom) in enumerate(decisions):
        if arm is None:
            continue
        said = f"The rule gives **{plain(wording.arm(index, arm))}**{wording.at_stage(index)}"
        if advice.moves is not None:
            said = f"The rule says: **{plain(advice.moves[0])}**"
        said += f", if {plain(whom)}." if whom else "."
        own: list[Any] = [values.get(column) for column in stage.rule_columns]
        if (
            answer
            and not (rule.fixed.by_branch or rule.fixed.has_several_moves)
            and None not in own
            and not any(by_level(rule.fixed, column) for column in stage.rule_columns)
        ):
            said += f" {answer.advice(index, own)[1]:.0%} of resampled best rules agree."
        st.markdown(said)
    for move in rule.fixed.stage if rule.fixed.has_several_moves else ():
        if move.eligible and level_key(move.otherwise) == level_key(values[move.treatment]):
            st.caption(plain(f"This takes it that {wording.conditions(move.eligible)}."))
    for note in advice.counts:
        show = st.warning if advice.far and note.startswith("No advice") else st.caption
        show(plain(note))


def level_codes(use: str, rule: FrozenRule, table: Any) -> dict[str, dict[Any, Any]]:
    codes: dict[str, dict[Any, Any]] = {}
    for column in (name for name in rule.inputs if by_level(rule.fixed, name) and table.spelled(name)):
        if use != _USE and is_treatment(rule.fixed, column):
            continue  # A test asks about every stage's arms itself.
        wanted = {level: rule.wording.level(column, level) for level in levels_of(rule, column)}
        own = table.find(column)
        strays = unplaced(rule, table, column)
        # Among other numbers, even a 1 may mean something else, so then every value is asked for.
        if strays and table.is_numeric(own) and OTHER not in wanted:
            codes[column] = second_file.codes_input(use, table, own, wanted, may_lack=True)
        if strays and not codes.get(column):
            here = {level_key(level): level for level in table.categories(own).categories}
            for level, meant in second_file.strays_input(use, own, strays, wanted).items():
                itself = [here[level_key(level)]] if level_key(level) in here else []
                codes.setdefault(column, {})[level] = [*itself, *meant]
    return {column: pairs for column, pairs in codes.items() if pairs}


def apply_to_a_list(rule: FrozenRule) -> None:
    table = second_file.table_input(_USE, "The list of patients", rule)
    needed = columns_needed(rule, table)
    first = columns_needed(rule, table, stages=1)
    columns = second_file.columns_input(_USE, table, first, needed, columns_to_check(rule, table))
    own = matched(table, columns)
    conditions = conditions_read(rule)
    codes = level_codes(_USE, rule, own)
    for column, strays in near_spellings(rule, own, conditions).items():
        wanted = {word: word for word in (*words_in(conditions, column), OTHER)}
        codes[column] = dict(second_file.strays_input(_USE, column, strays, wanted))
    advice = advise(rule, table, columns, codes)
    if units := second_file.units_input(_USE, rule, list(advice.unsettled)):
        advice = advise(rule, table, columns, codes, units)
    st.markdown(f"**{plain(advice.text)}**")
    for note, count in advice.counts.items():
        st.warning(plain(f"{count:,} row{'s' * (count > 1)}: {note}"))
    st.caption(plain(what_is_checked(rule)))
    # Streamlit keeps a download's function, so it gets the way to the rows and not the rows.
    whole = partial(_advised, current_visit().others, rule, columns, codes, units)
    with st.container(horizontal=True):
        display.download(
            "The list with its advice (CSV)",
            "advice.csv",
            lambda: codecs.BOM_UTF8 + long_csv(whole().to_frame()),
            type="primary",
        )
        if fits_excel(len(table.frame), len(table.frame.columns) + 6):
            display.download("The same for Excel", "advice.xlsx", lambda: advice_to_excel(whole()), type="secondary")
    shown = _for_a_reader(advice).to_frame().head(_ROWS_SHOWN)
    added = [*["move"] * (advice.moves is not None), *(f"{name}_name" for name in advice.arms), "note"]
    st.html(
        to_html(
            shown[[*added, *shown.columns[: min(len(table.frame.columns), 12)]]].astype(object).map(_as_written),
            "The first rows",
        )
    )


def _as_written(cell: Any) -> Any:
    return None if pd.isna(cell) else str(cell)


def _advised(uploads: dict[str, Any], rule: FrozenRule, *matching: Any) -> Advice:
    return _for_a_reader(advise(rule, uploads[_USE].table, *matching))


def _for_a_reader(advice: Advice) -> Advice:
    """Its notes, without the command's flags."""
    return dataclasses.replace(advice, notes=advice.notes.rename_categories(without_keys))

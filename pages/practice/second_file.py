"""A further upload, and the questions that match it to the rule."""

import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis import Data, limits
from dtr_core.analysis.text import level_key
from dtr_core.files import Table
from dtr_core.practice import FrozenRule
from pages.form import inputs, own_study
from pages.form.reading import reading_input, show_preview
from pages.site.state import KEPT
from pages.site.visit import Upload, current_visit, take_file
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_ABSENT = "\u2063"
_MOST_ASKED = 12
_FEW_COLUMNS = 4


def hold(use: str, name: str, content: bytes) -> None:
    visit = current_visit()
    visit.others[use] = Upload(secrets.token_hex(16), name, content)
    visit.had_upload = True


def key_for(use: str, *parts: object) -> str:
    """It changes with the file."""
    upload = current_visit().others.get(use, current_visit().upload)
    return "_".join(map(str, ["second", upload and upload.token, *parts]))


def table_input(use: str, label: str, rule: FrozenRule) -> Table:
    """Ends the page until there is a file."""
    if file := take_file(f"{label}: CSV, Excel, SPSS, Stata or SAS", f"{use}_file"):
        hold(use, *file)
        st.rerun()
    upload = inputs.answered(current_visit().others.get(use))
    preview = st.container()
    with st.expander("Was the file misread?"):
        data = reading_input(
            Data(missing_codes=rule.fixed.data.missing_codes, every_row=use == "list"), partial(key_for, use)
        )
    with preview:
        show_preview(table := own_study.read_upload(upload, data, rule.inputs), partial(key_for, use))
    return table


def columns_input(
    use: str, table: Table, needed: Sequence[str], optional: Sequence[str] = (), spare: Sequence[str] = ()
) -> dict[str, str | None]:
    """Only those that the file has under no such name are asked for, unless the user wants to see them all.

    The page does not wait for a `spare` one, which is taken to be absent.
    """
    names = inputs.column_names(table)
    found = {}
    asked = st.container(horizontal=True)
    unfound = [name for name in spare if name not in (*needed, *optional) and not table.spelled(name)]
    places = {}
    if unfound:
        aside = st.expander("Columns to check, which were not found by their names", len(unfound) <= _FEW_COLUMNS)
        places = dict.fromkeys(unfound, aside.container(horizontal=True))
    fold = st.expander("Columns that were matched by their names")
    row = fold.container(horizontal=True)
    for name in dict.fromkeys([*needed, *optional, *spare]):
        offered = names if name in needed else {_ABSENT: "It is not in this file"} | names
        known = _ABSENT if name in unfound else table.spelled(name)
        with row if table.spelled(name) else places.get(name, asked):
            label = plain(f"Which column is “{name}”?")
            found[name] = inputs.ask(label, offered, known, key_for(use, "column", name), width=280)
    inputs.answered(all(found.values()) or None)
    return {name: None if own == _ABSENT else own for name, own in found.items() if own != table.spelled(name)}


def codes_input(
    use: str, table: Table, column: str, wanted: dict[Any, str], may_lack: bool = False, exactly: bool = False
) -> dict[Any, Any]:
    """If this file's values are not the first study's, each is asked for, since 1 may then mean something else."""
    levels = inputs.level_choices(table, column)
    here = set(map(level_key, levels))
    there = set(map(level_key, wanted))
    # A list may lack some of a category's levels, or have one more. Lacking one and having another is a change of code.
    if there == here or (there < here and not exactly) or (may_lack and here < there):
        return {}
    offered = ({_ABSENT: "None of these"} if may_lack else {}) | levels
    found = {}
    with st.container(horizontal=True):
        for value, name in list(wanted.items())[: limits.LEVELS]:
            known = None if _are_numbers({level_key(value)}) else inputs.matching(levels, value)
            label = plain(f"Which value of “{column}” is {name}?")
            found[value] = inputs.ask(label, offered, known, key_for(use, "code", column, value), width=280)
    inputs.answered(None not in found.values() or None)
    return {value: own for value, own in found.items() if own != _ABSENT}


def strays_input(use: str, column: str, strays: Sequence[Any], wanted: dict[Any, str]) -> dict[Any, list[Any]]:
    """What each value that the rule cannot place stands for. Its rows wait for the answer, and the others do not."""
    offered = {_ABSENT: "It is not known"} | wanted
    found: dict[Any, list[Any]] = {}
    with st.container(horizontal=True):
        for stray in strays[:_MOST_ASKED]:
            label = plain(f"What does “{stray}” in “{column}” stand for?")
            answer = inputs.ask(label, offered, None, key_for(use, "stray", column, stray), width=280)
            if answer not in (None, _ABSENT):
                found.setdefault(answer, []).append(stray)
    return found


def units_input(use: str, rule: FrozenRule, columns: Sequence[str]) -> dict[str, float]:
    """For columns that seem to be in other units, the factor that leads to the rule's."""
    found: dict[str, float] = {}
    for column in columns:
        name = rule.wording.name(column)
        unit = rule.wording.unit(column) or "the study's unit"
        ways = {True: "Yes, these patients differ", False: "No, convert it"}
        with st.container(horizontal=True, vertical_alignment="bottom"):
            same = inputs.ask_briefly(plain(f"Is {name} in {unit} here?"), ways, None, key_for(use, "unit", column))
            factor = 1.0 if same else None
            if same is False:
                label = plain(f"To get {unit}, multiply by")
                key = key_for(use, "factor", column)
                factor = number_box(label, None, key, width=220, **KEPT)
        found |= {} if factor is None else {column: factor}
    return found


def _are_numbers(keys: set[str]) -> bool:
    return all(key.lstrip("-").replace(".", "").isdigit() for key in keys)

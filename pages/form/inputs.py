"""The inputs that the form's steps and the Data page share."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.analysis import Condition, limits
from dtr_core.analysis.text import as_typed, level_key
from dtr_core.analysis.wording import COMPARISON_WORDS
from dtr_core.figures.sparklines import column_html
from dtr_core.files import Table
from dtr_core.policy import COMPARE
from pages.site.state import KEPT
from pages.widgets.box_names import BOX_NAMES
from pages.widgets.messages import PageEnded, plain
from pages.widgets.number_box import number_box


def choose(label: str, options: Sequence[Any], default: Any, key: str, **more: Any) -> Any:
    return st.selectbox(label, options, options.index(default) if default in options else 0, key=key, **KEPT, **more)


def choose_from(label: str, names: dict[Any, str], default: Any, key: str, **more: Any) -> Any:
    return choose(label, list(names), default, key, format_func=names.__getitem__, **more)


def ask(label: str, names: dict[Any, str], known: Any, key: str, suggested: Any = None, **more: Any) -> Any:
    """A choice with no default. A suggestion is only offered, so that every answer is the user's own."""
    if st.session_state.get(key) not in names:
        st.session_state[key] = known if known in names else None
    chosen = st.selectbox(label, list(names), None, names.__getitem__, key, placeholder="Choose…", **KEPT, **more)
    if chosen is None and suggested is not None:
        st.button(
            plain(f"Use “{names[suggested]}”"),
            f"{key}_suggested",
            on_click=st.session_state.update,
            args=({key: suggested},),
        )
    return chosen


def ask_briefly(label: str, names: dict[Any, str], known: Any, key: str, **more: Any) -> Any:
    """The same for two or three answers, all in view."""
    st.session_state.setdefault(key, known if known in names else None)
    return st.radio(label, list(names), None, names.__getitem__, key, horizontal=True, **KEPT, **more)


def answered(value: Any) -> Any:
    """The form goes no further than its first open question."""
    if value is None or value == []:
        raise PageEnded
    return value


def choose_many(label: str, names: dict[Any, str], default: Sequence[Any], key: str, **more: Any) -> list[Any]:
    known = [value for value in dict.fromkeys(default) if value in names]
    return st.multiselect(label, list(names), known, names.__getitem__, key, **{"select_all": False, **KEPT, **more})


def show_columns(table: Table, columns: Sequence[str], titled: bool = True) -> None:
    if columns:
        cells = "".join(column_html(table.frame[name], name * titled) for name in columns)
        st.html(f'<div class="dtr-columns" role="region" tabindex="0" aria-label="The chosen columns">{cells}</div>')


def column_names(table: Table) -> dict[str, str]:
    return {name: f"{name}: {table.labels[name]}" if name in table.labels else name for name in table.frame}


def spelled(table: Table, column: str | None) -> str | None:
    """The table's spelling of a column that an analysis names, if it has it."""
    return table.spelled(column) if column else None


def level_choices(table: Table, column: str) -> dict[Any, str]:
    """A column's stored values, each with the way that it is shown."""
    levels = table.categories(column).categories[: limits.LEVELS].tolist()
    values = list(map(as_typed, levels))
    labels = table.levels.get(column, {})
    return {
        value: f"{value}: {labels[level_key(value)]}" if level_key(value) in labels else str(value) for value in values
    }


def matching(choices: dict[Any, str], wanted: Any) -> Any:
    return next((value for value in choices if level_key(value) == level_key(wanted)), None)


def grid_inputs(key: str, start: dict[str, Any], with_windows: bool, may_turn: bool = False) -> dict[str, Any]:
    with st.container(horizontal=True):
        comparisons = ({"": "lies on the better side"} if may_turn else {}) | {
            op: COMPARISON_WORDS[op] for op in COMPARE
        }
        op = choose_from(
            "The rule holds if it",
            comparisons,
            "" if may_turn and start.get("either_way") else start["op"],
            f"{key}_op",
        )
        found = {"op": op or start["op"], "either_way": not op}
        for name in ("start", "stop", "step"):
            found[name] = number_box(BOX_NAMES[name], start[name], f"{key}_{name}", **KEPT)
    return found | (window_inputs(key, start) if with_windows else {})


def window_inputs(key: str, start: dict[str, Any]) -> dict[str, Any]:
    with st.container(horizontal=True):
        return {
            name: optional_number(BOX_NAMES[name], start.get(name), f"{key}_{name}", placeholder)
            for name, placeholder in (
                ("window_max", "the range over 35"),
                ("window_step", "a fifth of that"),
            )
        }


def optional_number(label: str, value: float | None, key: str, placeholder: str, **more: Any) -> Any:
    return number_box(label, value, key, 0, optional=True, placeholder=placeholder, **KEPT, **more)


def when_input(key: str, when: str, n_thresholds: int) -> str:
    ways = {"all": "All of the thresholds hold", "any": "At least one holds"}
    return choose_from("The rule holds if", ways, when, f"{key}_when") if n_thresholds > 1 else when


def count_input(label: str, key: str, start: int, least: int, most: int) -> int:
    """A count that the user changes with two buttons."""
    count = st.session_state.setdefault(key, start)
    with st.container(horizontal=True):
        for word, icon, change, possible in (
            ("Add a", "add", 1, count < most),
            ("Remove the last", "remove", -1, count > least),
        ):
            if possible:
                update = {key: count + change}
                st.button(
                    f"{word} {label}",
                    f"{key}_{icon}",
                    icon=f":material/{icon}:",
                    type="tertiary",
                    on_click=st.session_state.update,
                    args=(update,),
                )
    return count


def conditions_input(table: Table, key: str, start: Sequence[Condition], least: int = 0) -> list[dict[str, Any]]:
    rows = st.container()
    conditions = []
    for index in range(count_input("condition", f"{key}_count", max(len(start), least), least, 20)):
        with rows.container(horizontal=True):
            conditions.append(_condition_input(table, f"{key}_{index}", start[index] if index < len(start) else None))
    return [condition for condition in conditions if condition["value"] != []]


def _condition_input(table: Table, key: str, start: Condition | None) -> dict[str, Any]:
    column = ask("Column", column_names(table), spelled(table, start.column if start else None), f"{key}_column")
    if column is None:
        return {"value": []}
    start = start if start and spelled(table, start.column) == column else None
    key = f"{key}_{column}"
    few = table.frame[column].nunique() <= limits.LEVELS
    ops = ["in", "not in"] * few + [*COMPARE, "==", "!="] * table.is_numeric(column) + ["present", "missing"]
    if start and start.op not in ops:
        ops.insert(0, start.op)
    op = choose_from("Test", {op: COMPARISON_WORDS[op] for op in ops}, start and start.op, f"{key}_op")
    earlier = (
        ()
        if start is None or start.value is None
        else start.value
        if isinstance(start.value, tuple)
        else (start.value,)
    )
    value: Any = None
    if op in ("in", "not in") or (op in ("==", "!=") and not table.is_numeric(column)):
        choices = level_choices(table, column)
        choices |= {wanted: str(wanted) for wanted in earlier if matching(choices, wanted) is None}
        default = [matching(choices, wanted) for wanted in earlier]
        value = st.multiselect(
            "Values", list(choices), default, format_func=choices.__getitem__, key=f"{key}_values", **KEPT
        )
        op = {"==": "in", "!=": "not in"}.get(op, op)
    elif op not in ("present", "missing"):
        number = earlier[0] if earlier and isinstance(earlier[0], int | float) else 0
        value = number_box("Value", number, f"{key}_value", **KEPT)
    return {"column": column, "op": op, "value": value}

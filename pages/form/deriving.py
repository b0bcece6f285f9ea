"""New columns from old ones, with no spreadsheet."""

from typing import Any

import streamlit as st

from dtr_core.analysis import Data, Derived, limits
from dtr_core.analysis.text import level_key
from dtr_core.analysis.validation import validated
from dtr_core.cohort.derive import prepared
from dtr_core.files import Table
from pages.form import inputs
from pages.form.own_study import form_key
from pages.site.state import KEPT
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_WAYS = {
    "difference": "A difference, or the days between two dates",
    "ratio": "A ratio",
    "conditions": "Yes or no, from conditions",
    "merge": "Merged categories or arms",
    "points": "A score, from points",
}
_MOST = 20


def derived_input(table: Table, data: Data) -> tuple[Table, Data]:
    """The table with its new columns. A recipe counts once it is complete."""
    boxes = st.container()
    recipes = []
    for index in range(
        inputs.count_input("new column", form_key("derived"), len(data.derive), 0, max(_MOST, len(data.derive)))
    ):
        with boxes.container(border=True):
            start = data.derive[index] if index < len(data.derive) else None
            if recipe := _recipe_input(table, form_key("derived", index), start):
                recipes.append(validated(Derived, recipe))
                table = prepared(table, Data(derive=(recipes[-1],), date_order=data.date_order))
                inputs.show_columns(table, [recipes[-1].name])
    return table, data.replace(derive=recipes)


def _recipe_input(table: Table, key: str, start: Derived | None) -> dict[str, Any] | None:
    columns = inputs.column_names(table)
    with st.container(horizontal=True):
        name = st.text_input("Name of the new column", start.name if start else "", key=f"{key}_name", **KEPT).strip()
        way = inputs.choose_from(
            "Made as", _WAYS, start and next(way for way in _WAYS if getattr(start, way)), f"{key}_way"
        )
    recipe: dict[str, Any]
    if way == "conditions":
        recipe = {way: inputs.conditions_input(table, f"{key}_conditions", start.conditions if start else (), least=1)}
        if len(recipe[way]) > 1:
            recipe["when"] = inputs.choose_from(
                "It is yes if", {"all": "all hold", "any": "at least one holds"}, start and start.when, f"{key}_when"
            )
    elif way == "points":
        recipe = {way: _points_input(table, key, start.points if start else {})}
        recipe["base"] = number_box(
            "Points to start with", start.base if start else 0, f"{key}_base", width=200, **KEPT
        )
        if start and start.risk and (recipe[way], recipe["base"]) == (start.points, start.base):
            recipe |= {"risk": start.risk, "under": start.under}
    elif way == "merge":
        column = inputs.ask(
            "Column to merge", columns, inputs.spelled(table, start.merge if start else None), f"{key}_merge"
        )
        recipe = {way: column, "groups": column and _groups_input(table, column, f"{key}_{column}", start)}
    else:
        known = [inputs.spelled(table, column) for column in (start and getattr(start, way)) or (None, None)]
        with st.container(horizontal=True):
            labels = ("This column", "Less this one" if way == "difference" else "Divided by this one")
            pair = [inputs.ask(label, columns, known[i], f"{key}_{i}") for i, label in enumerate(labels)]
        recipe = {way: all(pair) and pair}
    return {"name": name, **recipe} if name and recipe[way] and recipe.get("groups", True) else None


def _points_input(table: Table, key: str, start: dict[str, Any]) -> dict[str, Any]:
    known = {inputs.spelled(table, column): points for column, points in start.items()}
    found: dict[str, Any] = {}

    def points_input(label: str, usual: float, *place: object) -> float:
        return number_box(plain(label), usual, f"{key}_{place}", width=200, **KEPT)

    for column in inputs.choose_many("Columns of the score", inputs.column_names(table), list(known), f"{key}_summed"):
        told = known.get(column)
        with st.container(horizontal=True):
            if table.is_numeric(column) and not isinstance(told, dict):
                found[column] = points_input(f"Points for each unit of {column}", 1 if told is None else told, column)
                continue
            by_key = {level_key(level): points for level, points in (told if isinstance(told, dict) else {}).items()}
            found[column] = {
                str(level): points_input(
                    f"Points if {column} is {name}", by_key.get(level_key(level), 0), column, level
                )
                for level, name in inputs.level_choices(table, column).items()
            }
    return found


def _groups_input(table: Table, column: str, key: str, start: Derived | None) -> dict[str, list[Any]]:
    known = list(start.groups.items()) if start else []
    levels = inputs.level_choices(table, column)
    rows = st.container()
    groups = {}
    for index in range(inputs.count_input("group", f"{key}_groups", len(known) or 1, 1, limits.LEVELS)):
        name, told = known[index] if index < len(known) else ("", ())
        with rows.container(horizontal=True):
            members = inputs.choose_many(
                "These values", levels, [inputs.matching(levels, m) for m in told], f"{key}_{index}_members"
            )
            name = st.text_input("Become", name, key=f"{key}_{index}_name", **KEPT).strip()
        if name and members:
            groups[name] = members
    return groups

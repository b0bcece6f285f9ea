"""A second file, under the names and codes of the first."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Derived
from dtr_core.analysis.text import fold, level_key
from dtr_core.cohort.columns import level_position
from dtr_core.files import Table
from dtr_core.files.table import VIEWS
from dtr_core.practice.units import unit_in

# The first study's name of a column, and this file's. None does without it, whatever the file has under that name.
Columns = Mapping[str, str | None]
# By the first study's name of a column: each of its values there, and what this file has for it, one value or a list.
Codes = Mapping[str, Mapping[Any, Any]]
_BY_COLUMN = ("labels", "levels", "doubtful_numbers", *VIEWS)


def matched(table: Table, columns: Columns | None = None, codes: Codes | None = None) -> Table:
    frame = table.frame.copy(deep=False)
    parts: dict[str, Any] = {key: dict(getattr(table, key)) for key in _BY_COLUMN}

    def put(name: str, values: Any, like: str | None) -> None:
        frame[name := table.spelled(name) or name] = values
        for key, part in parts.items():
            part.pop(name, None)
            part |= {name: getattr(table, key)[like]} if like in getattr(table, key) else {}

    for name, own in (columns or {}).items():
        if own is not None:
            put(name, table.frame[table.find(own)], table.find(own))
            if unit_in(table.find(own)):
                parts["labels"].setdefault(table.spelled(name) or name, table.find(own))
        elif table.spelled(name):
            del frame[table.spelled(name)]
    renamed = dataclasses.replace(table, frame=frame.copy(deep=False), **parts)
    for name, pairs in (codes or {}).items():
        values = renamed.categories(name)
        levels = list(values.categories)
        wanted = set(map(level_key, pairs))
        # A code that is left over must not pass for one of the first study's, though a word may: yes is yes beside Y.
        words = {level_key(level) for level in levels if re.search(r"[^\W\d]", level_key(level))}
        levels = [f"{level_key(level)} (here)" if level_key(level) in wanted - words else level for level in levels]
        for first, own in pairs.items():
            for each in own if isinstance(own, list | tuple) else [own]:
                levels[level_position(values, each, name)] = first
        put(renamed.find(name), column_of(levels, values.codes), None)
    return dataclasses.replace(table, frame=frame, **parts)


def column_of(levels: list[Any], codes: Any) -> Any:
    numbers = pd.to_numeric(pd.Series([level_key(level) for level in levels]), errors="coerce")
    if numbers.notna().all():
        return np.append(numbers.to_numpy(float), np.nan)[codes]
    names = [level if isinstance(level, str) else level_key(level) for level in levels]
    return pd.Categorical(np.array([*names, None], object)[codes])


def recipes_for(analysis: Analysis, table: Table, wanted: Sequence[str]) -> tuple[list[Derived], list[str]]:
    """The derived columns that must be made, and those that are needed from the file.

    One that the file has ready is made again only if all that it is made from is there too.
    """
    needed = dict.fromkeys(wanted)
    recipes: list[Derived] = []
    made = {fold(derived.name) for derived in analysis.data.derive}
    for derived in reversed(analysis.data.derive):
        asked = [name for name in needed if fold(name) == fold(derived.name)]
        possible = all(table.spelled(source) or fold(source) in made for source in derived.sources)
        if asked and (possible or not table.spelled(derived.name)):
            recipes.insert(0, derived)
            needed = {name: None for name in needed if name not in asked} | dict.fromkeys(derived.sources)
    return recipes, list(needed)


def without(table: Table, recipes: Sequence[Derived]) -> Table:
    return dataclasses.replace(
        table, frame=table.frame.drop(columns=list(filter(None, (table.spelled(each.name) for each in recipes))))
    )

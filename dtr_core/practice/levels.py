"""Which values of a category a rule can place."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Condition
from dtr_core.analysis.moves import treatments_of
from dtr_core.analysis.text import as_typed, fold, level_key, reads_as_no
from dtr_core.common import Bools
from dtr_core.files import Table
from dtr_core.practice.cells import NO_ANSWER, with_column
from dtr_core.practice.rule import RuleRecord
from dtr_core.practice.study_summary import by_level, is_treatment, names_a_branch
from dtr_core.wording.next_move import holding

# A typed rule names only the levels that it asks about. This stands for all the others.
OTHER = "anything else"
_YES = {"yes", "y", "true"}


def _complete_lists(rule: RuleRecord, column: str) -> list[Any]:
    if _is_held(rule, column):
        return [treatments_of(rule.fixed.stage)]
    data = rule.fixed.data
    points = [pair for derived in data.derive for pair in derived.points.items() if isinstance(pair[1], dict)]
    lists = [levels for name, levels in (*data.order.items(), *points) if fold(name) == fold(column)]
    return [*lists, rule.range_of(column).levels] if rule.origin and names_a_branch(rule.fixed, column) else lists


def named_levels(rule: RuleRecord, column: str) -> list[Any]:
    """Those that a typed rule asks about."""
    asked = filter(None, (rule.wording.membership(threshold.column) for threshold in rule.fixed.thresholds))
    named = [(each.column, value) for each in asked for value in each.value]
    for stage in () if rule.origin or not rule.fixed.by_branch else rule.fixed.stage:
        named += [(stage.treatment, arm) for arm in stage.arms]
        named += [pair for each in stage.rules for pair in each.branch]
    return list({level_key(value): value for name, value in named if fold(name) == fold(column)}.values())


def levels_of(rule: RuleRecord, column: str) -> list[Any]:
    """Those that the rule can place, and that its study saw."""
    seen = rule.range_of(column).levels
    if not (lists := _complete_lists(rule, column)):
        return list({level_key(level): level for level in (*named_levels(rule, column), *seen, OTHER)}.values())
    lists += filter(None, [() if _is_held(rule, column) else seen])
    return [level for level in lists[0] if all(level_key(level) in map(level_key, each) for each in lists)]


def _is_held(rule: RuleRecord, column: str) -> bool:
    return rule.fixed.has_several_moves and is_treatment(rule.fixed, column)


def input_label(rule: RuleRecord, column: str) -> str:
    return "The patient is now" if _is_held(rule, column) else rule.wording.label(column)


def level_names(rule: RuleRecord, column: str) -> dict[Any, str]:
    """For choosing one patient's value."""
    if _is_held(rule, column):
        return {level: holding(rule.wording, level) for level in levels_of(rule, column)}
    return {level: rule.wording.level(column, level) for level in levels_of(rule, column)}


def has_level(table: Table, column: str, value: Any) -> Bools:
    held = table.categories(column)
    return np.array([*(level_key(level) == level_key(value) for level in held.categories), False])[held.codes]


def unplaced(rule: RuleRecord, table: Table, column: str) -> list[Any]:
    """The file's values of which somebody must say what they stand for."""
    here = list(map(as_typed, table.categories(column).remove_unused_categories().categories.tolist()))
    known = set(map(level_key, levels_of(rule, column)))
    strange = [level for level in here if level_key(level) not in known]
    if _complete_lists(rule, column):
        return strange
    named = set(map(level_key, named_levels(rule, column)))
    # Where none of the named levels occurs, or only "yes" is named, another word may well mean the same.
    wary = named <= _YES or not named & set(map(level_key, here))
    return [level for level in strange if _is_doubtful(level_key(level), named, wary)]


def _is_doubtful(key: str, named: set[str], wary: bool) -> bool:
    if re.fullmatch(NO_ANSWER, key):
        return True
    if all(map(_is_number, named)):
        return not _is_number(key)
    if named <= _YES and reads_as_no(key):
        return False
    return wary or _is_number(key) or any(resembles(key, name) for name in named)


def _is_number(key: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(?:\.\d+)?", key))


def resembles(key: str, name: str) -> bool:
    """A short form or a slip, such as Y for yes. Stage II is no slip for stage III, nor type 1 for type 2."""
    numbered = [re.fullmatch(r"(.*?)\b(?:[ivx]+|\d+)[a-c]?|(.+ )[a-z]", each) for each in (key, name)]
    if numbered[0] and numbered[1] and numbered[0].groups() == numbered[1].groups():
        return False
    if key.startswith(name) or name.startswith(key.rstrip(".")):
        return True
    return not (key.endswith(name) or name.endswith(key)) and difflib.SequenceMatcher(None, key, name).ratio() >= 0.8


def values_in(condition: Condition) -> tuple[Any, ...]:
    """Those that it tests for by name."""
    if condition.op not in ("==", "!=", "in", "not in"):
        return ()
    return condition.value if isinstance(condition.value, tuple) else (condition.value,)


def words_in(conditions: Sequence[Condition], column: str) -> list[str]:
    own = (each for each in conditions if fold(each.column) == fold(column))
    return list(dict.fromkeys(value for each in own for value in values_in(each) if isinstance(value, str)))


def near_spellings(rule: RuleRecord, table: Table, conditions: Sequence[Condition]) -> dict[str, list[Any]]:
    """By column, the values that a condition would take for others, though they look like one that it names."""
    found = {}
    for column in dict.fromkeys(each.column for each in conditions):
        named = set(map(level_key, words_in(conditions, column)))
        if named and table.spelled(column) and not table.is_numeric(column) and not by_level(rule.fixed, column):
            others = [level for level in table.categories(column).categories if level_key(level) not in named]
            found[column] = [level for level in others if any(resembles(level_key(level), name) for name in named)]
    return {column: levels for column, levels in found.items() if levels}


def with_named_levels(rule: RuleRecord, table: Table) -> Table:
    """A short list may have nobody in a level that the rule asks about, which is no fault."""
    for column in (name for name in rule.inputs if table.spelled(name) and named_levels(rule, name)):
        if not any(fold(column) in map(fold, each.sources) for each in rule.fixed.data.derive):
            continue  # It only says which branch a patient is in.
        named = named_levels(rule, column)
        values = table.categories(column)
        held = [level_key(level) for level in values.categories]
        if absent := [level_key(level) for level in named if level_key(level) not in held]:
            names = [level if isinstance(level, str) else level_key(level) for level in values.categories]
            table = with_column(table, column, pd.Categorical.from_codes(np.asarray(values.codes), [*names, *absent]))
    return table

"""Reading a list of patients for a rule: what each row holds, and a note wherever that falls short."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Condition, Data, Derived
from dtr_core.analysis.text import fold, level_key
from dtr_core.analysis.wording import plain_number
from dtr_core.cohort.columns import meets
from dtr_core.cohort.derive import prepared
from dtr_core.common import Bools, Floats
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.policy import COMPARE
from dtr_core.practice import cells
from dtr_core.practice.levels import levels_of as levels_of
from dtr_core.practice.levels import unplaced, values_in
from dtr_core.practice.matching import recipes_for, without
from dtr_core.practice.reach import beyond
from dtr_core.practice.rule import RuleRecord
from dtr_core.practice.study_summary import amounts_behind, by_level, parts_of, with_sources
from dtr_core.practice.units import Factors, listed_in_other_units, other_unit

_MOST_NAMED = 10


class Notes:
    """Each row's notes as one code, so that a long list costs no text per row."""

    def __init__(self, rows: int) -> None:
        self.codes = np.zeros(rows, np.int64)
        self.texts = [""]
        self.counts: dict[str, int] = {}
        self._told: dict[str, Bools] = {}
        # By column, the rows with a bad cell, which have their note already.
        self.spoiled: dict[str, Bools] = {}
        self.unsettled: dict[str, str] = {}
        # The columns whose range has been checked for all stages, and those in which some value is far.
        self.judged: set[str] = set()
        self.far: set[str] = set()
        self.unchecked: list[str] = []

    def spoil(self, rule: RuleRecord, column: str, rows: Bools, why: str) -> None:
        self.add(rows, f"No advice from {rule.wording.name(column)}: {why}.")
        for name in (column, *(each.name for each in rule.fixed.data.derive if column in each.sources)):
            self.spoiled[name] = rows | self.spoiled.get(name, np.False_)

    def blank(self, rule: RuleRecord, column: str, rows: Bools, where: str) -> None:
        self.add(
            rows & ~self.spoiled.get(column, np.False_), f"No advice{where}: {rule.wording.name(column)} is blank."
        )

    def not_checked(self, rows: Bools, text: str) -> None:
        if rows.any():
            self.unchecked.append(text)
            self.add(rows, text)

    def add(self, rows: Bools, text: str) -> None:
        rows = rows & ~self._told.get(text, np.False_)
        if rows.any():
            self._told[text] = rows | self._told.get(text, np.False_)
            self.counts[text] = int(np.count_nonzero(self._told[text]))
            places, before = pd.factorize(self.codes[rows])
            self.codes[rows] = len(self.texts) + places
            self.texts += [f"{self.texts[code]} {text}".strip() for code in before]


def conditions_on_patients(rule: RuleRecord) -> list[Condition]:
    """The first study's inclusion conditions, but for those on the treatment or the outcome."""
    later = set(map(fold, [*rule.fixed.outcome.columns, *(stage.treatment for stage in rule.fixed.stage)]))
    for derived in rule.fixed.data.derive:
        later |= set(map(fold, derived.sources)) - set(map(fold, rule.inputs)) if fold(derived.name) in later else set()
    return [condition for condition in rule.fixed.data.keep if fold(condition.column) not in later]


def conditions_read(rule: RuleRecord) -> list[Condition]:
    """Those on who is eligible, and those from which a column of the rule is made."""
    found = [*conditions_on_patients(rule), *(each for stage in rule.fixed.stage for each in stage.eligible)]
    return [*found, *(each for derived in _recipes(rule, found) for each in derived.conditions)]


def _recipes(rule: RuleRecord, conditions: Sequence[Condition]) -> list[Derived]:
    used = set(map(fold, with_sources(rule.fixed, [*rule.inputs, *(each.column for each in conditions)])))
    return [derived for derived in reversed(rule.fixed.data.derive) if fold(derived.name) in used]


def columns_of_numbers(rule: RuleRecord) -> list[str]:
    """All that the advice may read as numbers, with those that they are made from."""
    conditions = conditions_read(rule)
    names = list(rule.inputs)
    for each in conditions:
        if each.op in COMPARE or {type(value) for value in values_in(each)} in ({int}, {float}, {int, float}):
            names.append(each.column)
    for derived in _recipes(rule, conditions):
        names += derived.difference or derived.ratio or derived.points
    return [name for name in dict.fromkeys(names) if not by_level(rule.fixed, name)]


def columns_compared(rule: RuleRecord) -> list[str]:
    """The numbers that are read only to see whether a patient is like the study's."""
    ranged = [known.column for known in rule.ranges if known.ends]
    read = set(map(fold, columns_of_numbers(rule)))
    return [name for name in dict.fromkeys([*ranged, *amounts_behind(rule.fixed, ranged)]) if fold(name) not in read]


def blank_in(table: Table, column: str) -> Bools:
    return table.frame[table.find(column)].isna().to_numpy()


def without_bad_cells(rule: RuleRecord, table: Table, factors: Factors, notes: Notes) -> Table:
    """What is no number, or is a code for unknown, is blanked, so that it says nothing of the other rows."""
    compared = columns_compared(rule)
    for column in filter(table.spelled, [*columns_of_numbers(rule), *compared]):
        try:
            table = _as_numbers(rule, table, column, column in compared, factors.get(column, 1), notes)
        except DataError:
            # It holds no number at all, which is for whatever reads it to say.
            if column in rule.inputs:
                raise
    return cells.converted(table, factors)


def _as_numbers(rule: RuleRecord, table: Table, column: str, only_compared: bool, factor: float, notes: Notes) -> Table:
    """Where a column is only compared, a value that is not known costs its row nothing."""
    missing = {fold(name): codes for name, codes in rule.fixed.data.missing.items()}
    differences = {fold(name) for derived in rule.fixed.data.derive for name in derived.difference or ()}
    if only_compared:
        table = cells.read_roughly(table, column)
    if fold(column) in differences and holds_dates(held := table.frame[table.find(column)]):
        notes.spoil(rule, column, wrong := cells.no_dates(table, column), "it is no date here")
        return cells.with_column(table, column, pd.Categorical(held.mask(wrong)).remove_unused_categories())
    if fold(column) in missing:
        table = prepared(table, Data(missing={column: missing[fold(column)]}))
    first = rule.range_of(column)
    found = cells.numbers_in(table, column, first, rule.wording.unit(column))
    notes.spoil(rule, column, found.unreadable, "it is not a plain number here")
    if only_compared:
        # An age of 88 under a rule for children is far, and must not pass as unknown.
        coded = np.isin(found.values, cells.codes_beyond(None))
    else:
        # A code is written in the list's own unit.
        ends = first.ends and (first.ends[0] / factor, first.ends[1] / factor)
        coded = cells.codes_for_unknown(found.values, ends)
        notes.spoil(rule, column, coded, "it looks like a code for unknown")
    return cells.with_column(table, column, np.where(coded, np.nan, found.values), found.unit)


def with_columns_made(rule: RuleRecord, table: Table, wanted: Sequence[str]) -> Table:
    recipes, needed = recipes_for(rule.fixed, table, wanted)
    for name in needed:
        try:
            table.find(name)
        except DataError as error:
            raise DataError(f"The rule needs “{name}”. {error} Add it, or say which column holds it.") from None
    data = rule.fixed.data
    used = set(map(fold, [*needed, *(each.name for each in recipes)]))
    missing = {name: codes for name, codes in data.missing.items() if fold(name) in used}
    return prepared(without(table, recipes), Data(derive=tuple(recipes), missing=missing, date_order=data.date_order))


def eligible_rows(rule: RuleRecord, table: Table, conditions: Sequence[Condition], notes: Notes, where: str) -> Bools:
    eligible = np.ones(len(table.frame), bool)
    for condition in conditions:
        met, blank = meets(table, condition, must_occur=False)
        wanted = condition.value[0] if isinstance(condition.value, tuple) else condition.value
        if wanted is not None and not blank.all() and isinstance(wanted, str) == table.is_numeric(condition.column):
            meets(table, condition)  # Numbers against words are other codes, which this names.
        notes.blank(rule, condition.column, blank, where)
        unmet = ~met & ~blank & ~notes.spoiled.get(condition.column, np.False_)
        notes.add(unmet, f"No advice{where}: the rule is for those whose {rule.wording.condition(condition)}.")
        eligible &= met
    return eligible


def ask_about(
    rule: RuleRecord, table: Table, column: str, levels: list[Any], asked: Any, notes: Notes, where: str
) -> Bools:
    """The rows that hold these levels, each with its note."""
    values = table.categories(column)
    name = rule.wording.name(column)
    places = {level_key(level): code for code, level in enumerate(values.categories)}
    codes = [places[level_key(level)] for level in levels]
    for level, code in zip(levels[:_MOST_NAMED], codes, strict=False):
        said = f"the rule has no place for “{level}” as {name}. Say what it stands for (--code)"
        notes.add((values.codes == code) & asked, f"No advice{where}: {said}.")
    rest = np.isin(values.codes, codes[_MOST_NAMED:])
    notes.add(rest & asked, f"No advice{where}: the rule has no place for this value of {name}.")
    return np.isin(values.codes, codes)


def readable(
    rule: RuleRecord,
    columns: list[str],
    table: Table,
    asked: Bools,
    peers: Bools,
    factors: Factors,
    notes: Notes,
    where: str,
) -> Bools:
    readable = np.ones(len(asked), bool)
    parts = parts_of(rule.fixed, columns)
    used = parts if all(map(table.spelled, parts)) else columns
    for column in used:
        blank = blank_in(table, column)
        notes.blank(rule, column, blank & asked, where)
        readable &= ~blank
        if by_level(rule.fixed, column):
            readable &= ~ask_about(rule, table, column, unplaced(rule, table, column), asked, notes, where)
    sources = [name for name in amounts_behind(rule.fixed, used) if table.spelled(name) and table.is_numeric(name)]
    for column in (*used, *sources):
        if not by_level(rule.fixed, column) and fold(column) not in notes.judged:
            readable &= within_reach(rule, table, column, asked, peers, factors, notes, where)
    return readable


def within_reach(
    rule: RuleRecord, table: Table, column: str, asked: Bools, peers: Bools, factors: Factors, notes: Notes, where: str
) -> Bools:
    """The rows whose value is not far from the study's, or none while the unit is in doubt among the `peers`."""
    numbers = table.numbers(column, "the rule")
    if column not in factors and (doubt := _doubt_of_unit(rule, table, column, numbers, peers)):
        notes.unsettled[column] = doubt
        notes.add(asked, f"No advice{where}: {doubt} Settle its unit (--unit).")
        return np.zeros(len(numbers), bool)
    ends = rule.range_of(column).ends
    limits = rule.limits_of(column)
    if ends is None or limits is None:
        return np.ones(len(numbers), bool)
    far = beyond(numbers, limits)
    if (asked & far).any():
        notes.far.add(column)
    notes.add(asked & far, f"No advice{where}: {far_outside(rule, column)}.")
    notes.add(asked & ~far & beyond(numbers, ends), just_outside(rule, column))
    return ~far


def _span(rule: RuleRecord, column: str) -> str:
    ends = rule.range_of(column).ends
    assert ends is not None
    return f"{plain_number(ends[0])} to {rule.wording.amount(column, ends[1])}"


def far_outside(rule: RuleRecord, column: str) -> str:
    return f"{rule.wording.name(column)} is far outside the study's range, {_span(rule, column)}"


def just_outside(rule: RuleRecord, column: str) -> str:
    return f"Outside the study's range of {rule.wording.name(column)}, {_span(rule, column)}."


def _doubt_of_unit(rule: RuleRecord, table: Table, column: str, numbers: Floats, peers: Bools) -> str:
    wording = rule.wording
    first = rule.range_of(column)
    limits = rule.limits_of(column)
    if unit := other_unit(wording, table, column):
        return f"{wording.name(column)} is in {unit} here, and the rule's is in {wording.unit(column)}."
    if limits is None or first.median is None or not first.usual:
        return ""
    # Of many columns beside the rule's own, one often differs between wards.
    if column not in rule.inputs and not (peers & beyond(numbers, limits)).any():
        return ""
    numbers = numbers[peers & ~np.isnan(numbers)]
    if not listed_in_other_units(first, limits, numbers):
        return ""
    return (
        f"{wording.name(column)} seems to be in other units. Its median is {np.median(numbers):.4g} here, and in the "
        f"study it was {wording.amount(column, first.median)} (mostly {' to '.join(map(plain_number, first.usual))})."
    )


def marker_of(rule: RuleRecord, table: Table, column: str) -> Floats:
    order = next((levels for name, levels in rule.fixed.data.order.items() if fold(name) == fold(column)), None)
    if order is None:
        return table.numbers(column, "the rule")
    values = table.categories(column)
    ranks = {level_key(level): rank for rank, level in enumerate(order, start=1)}
    return np.array([*(ranks.get(level_key(level), np.nan) for level in values.categories), np.nan])[values.codes]

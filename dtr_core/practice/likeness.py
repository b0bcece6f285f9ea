"""Whether a patient is like the study's, as far as a row shows, and what was not checked."""

from collections.abc import Sequence

import numpy as np

from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import join_words
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.practice.list_rows import Notes, blank_in, with_columns_made, within_reach
from dtr_core.practice.rule import RuleRecord
from dtr_core.practice.study_summary import by_level, with_sources
from dtr_core.practice.units import Factors

NOT_GIVEN = "Not checked, since not given"
# A note is repeated on every row.
MOST_LISTED = 5


def _read_at(rule: RuleRecord, stages: slice) -> set[str]:
    decisions = rule.fixed.decisions[stages]
    columns = [name for stage in decisions for name in (*stage.rule_columns, *(c.column for c in stage.eligible))]
    return set(map(fold, with_sources(rule.fixed, columns)))


def read_first(rule: RuleRecord) -> set[str]:
    """Folded, the columns without which the first decision gives no advice."""
    return _read_at(rule, slice(1))


def checked_first(rule: RuleRecord) -> list[str]:
    """The columns with a range that say who the patient is. One that comes later bears only on its own decision."""
    later = _read_at(rule, slice(1, None)) - read_first(rule)
    later -= set(map(fold, with_sources(rule.fixed, rule.fixed.decisions[0].predictors)))
    return [known.column for known in rule.ranges if known.ends and fold(known.column) not in later]


def checked_beside(rule: RuleRecord) -> list[str]:
    """Those of them that the rule does not ask for, such as age under a rule on creatinine."""
    inputs = set(map(fold, rule.inputs))
    return [column for column in checked_first(rule) if fold(column) not in inputs]


def like_the_study(rule: RuleRecord, table: Table, included: Bools, factors: Factors, notes: Notes) -> Bools:
    """The included rows in which nothing is far from the study's."""
    alike = included.copy()
    needed = read_first(rule)
    absent = []
    for column in checked_first(rule):
        try:
            ready = with_columns_made(rule, table, [column])
            ready.numbers(column, "a range")
        except DataError:
            absent.append(column)
            continue
        alike &= within_reach(rule, ready, column, included, included, factors, notes, "")
        notes.judged.add(fold(column))
        if fold(column) not in needed:
            # A cell such as "6 months" may well be far.
            spoiled = notes.spoiled.get(column, np.False_)
            alike &= ~spoiled
            notes.not_checked(included & blank_in(ready, column) & ~spoiled, _not_given(rule, [column]))
    if absent:
        notes.not_checked(included, _not_given(rule, absent))
    if note := without_a_range(rule):
        notes.not_checked(included, note)
    return alike


def _not_given(rule: RuleRecord, columns: Sequence[str]) -> str:
    names = list(map(rule.wording.name, columns))
    if len(names) > MOST_LISTED:
        names[MOST_LISTED:] = [f"{len(names) - MOST_LISTED} more"]
    return f"{NOT_GIVEN}: {', '.join(names)}."


def _unranged(rule: RuleRecord) -> list[str]:
    columns = [column for column in rule.inputs if not by_level(rule.fixed, column)]
    return [rule.wording.name(column) for column in columns if not rule.range_of(column).ends]


def without_a_range(rule: RuleRecord) -> str:
    names = _unranged(rule)
    return f"Not checked, since no study gives a range: {', '.join(names)}." if names else ""


def what_is_checked(rule: RuleRecord) -> str:
    """For the page, the card and the command."""
    said = []
    if ranged := [rule.wording.name(known.column) for known in rule.ranges if known.ends]:
        said.append(
            f"Checked against the study's range, where given: {join_words(ranged)}. A value far outside it gets no "
            "advice. A wrong value or unit that lands near the range can pass."
        )
    if unranged := _unranged(rule):
        said.append(
            f"No study gives a range for {join_words(unranged, 'or')}. A blank, a word or a code such as 999 gets no "
            "advice, but any other number does, even 0, a negative, or one in other units."
        )
    said.append("Apart from the rule's own conditions, nothing else about a patient is checked.")
    return " ".join(said)

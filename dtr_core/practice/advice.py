"""A rule applied to patients who have no treatment or outcome yet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Condition, Data, Stage, Visits
from dtr_core.analysis.text import fold, level_key
from dtr_core.analysis.wording import COMPARE, join_words, plain_number
from dtr_core.cohort.columns import meets
from dtr_core.cohort.derive import prepared
from dtr_core.cohort.periods import visit_times
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table, table_from_frame
from dtr_core.inference.portrait import by_level, inputs_of, range_of
from dtr_core.practice.matching import Codes, Columns, in_other_units, matched, other_unit, recipes_for, without
from dtr_core.practice.rule import FrozenRule

# A list must be this long before its median says anything of its units.
_ENOUGH_ROWS = 10
# In a shorter one, a single odd value can make it look widely spread.
_ENOUGH_FOR_SPREAD = 200
_CODES = (-9999, -999, -99, 999, 9999)


@dataclass(frozen=True, eq=False)
class Advice:
    """`arms` has a column per stage. `counts` says how many rows got each note."""

    rule: FrozenRule
    table: Table
    arms: pd.DataFrame
    notes: pd.Categorical
    counts: dict[str, int]

    def to_frame(self) -> pd.DataFrame:
        """The file's own rows, in their order, and then the advice."""
        table, content = self.table, {}
        texts = table.as_written | table.as_identifiers | table.as_given
        for name, values in table.frame.items():
            whole = values.dtype.kind == "f" and not (np.nan_to_num(values) % 1).any() and not values.abs().max() > 1e15
            written = texts.get(name)
            content[name] = written if written is not None else values.astype("Int64").array if whole else values.array
        added = {name: pd.Categorical(values) for name, values in self.arms.items()} | {"note": self.notes}
        added["standing"] = pd.Categorical.from_codes(np.zeros(len(self.notes), int), [self.rule.standing])
        for name in [name for name in content if fold(name) in added]:
            content = {f"{key} (as given)" if key == name else key: values for key, values in content.items()}
        return pd.DataFrame(content | added)

    @property
    def text(self) -> str:
        parts = []
        for stage, (_, arms) in enumerate(self.arms.items()):
            counts = [f"{self.rule.wording.arm(stage, arm)} for {n:,}" for arm, n in arms.value_counts().items() if n]
            counts += [f"no advice for {arms.isna().sum():,}"] * bool(arms.isna().any())
            parts.append(f"{', '.join(counts)}{self.rule.wording.at_stage(stage)}")
        return f"Of {len(self.arms):,} rows: {'; '.join(parts)}."


class _Notes:
    """Each row's notes as one code, so that a long list costs no text per row."""

    def __init__(self, rows: int) -> None:
        self.codes, self.texts = np.zeros(rows, np.int64), [""]
        self.counts: dict[str, int] = {}
        # By column, the rows that hold a word among its numbers.
        self.worded: dict[str, Any] = {}

    def add(self, rows: Bools, text: str) -> None:
        if rows.any() and text not in self.counts:
            self.counts[text] = int(rows.sum())
            before, places = np.unique(self.codes[rows], return_inverse=True)
            self.codes[rows] = len(self.texts) + places
            self.texts += [f"{self.texts[code]} {text}".strip() for code in before]


def conditions_on_patients(rule: FrozenRule) -> list[Condition]:
    """The first study's inclusion conditions, but for those on the treatment or the outcome."""
    later = set(map(fold, [*rule.fixed.outcome.columns, *(stage.treatment for stage in rule.fixed.stage)]))
    for derived in rule.fixed.data.derive:
        later |= set(map(fold, derived.sources)) - set(map(fold, rule.inputs)) if fold(derived.name) in later else set()
    return [condition for condition in rule.fixed.data.keep if fold(condition.column) not in later]


def for_whom(rule: FrozenRule) -> list[str]:
    """Per stage, what must hold of a patient, in words."""
    conditions = [[*conditions_on_patients(rule), *stage.eligible] for stage in rule.fixed.stage]
    return [join_words([rule.wording.condition(condition) for condition in each]) for each in conditions]


def advise_one(rule: FrozenRule, values: Mapping[str, Any]) -> Advice:
    """For a patient who is known to be eligible."""
    stages, data = [stage.replace(eligible=()) for stage in rule.fixed.stage], rule.fixed.data.replace(keep=())
    anyone = replace(rule, fixed=rule.fixed.replace(stage=stages, data=data))
    return advise(
        anyone, table_from_frame(pd.DataFrame([{name: np.nan if v is None else v for name, v in values.items()}]))
    )


def columns_needed(rule: FrozenRule, table: Table, stages: int | None = None) -> list[str]:
    """For all decisions, or for the first few."""
    wanted = [
        c for stage in rule.fixed.stage[:stages] for c in (*stage.rule_columns, *(c.column for c in stage.eligible))
    ]
    return recipes_for(rule.fixed, table, wanted)[1]


def advise(rule: FrozenRule, table: Table, columns: Columns | None = None, codes: Codes | None = None) -> Advice:
    own, fixed, rows = matched(table, columns, codes), rule.fixed, len(table.frame)
    notes, everyone, arms = _Notes(rows), np.ones(rows, bool), {}
    own, included = _numbers_only(rule, own, notes), everyone.copy()
    for condition in conditions_on_patients(rule):
        try:
            included &= _eligible(rule, _ready(rule, own, [condition.column]), [condition], notes, "")
        except DataError:
            notes.add(everyone, f"Not checked: the rule is only for those whose {rule.wording.condition(condition)}.")
    for index, stage in enumerate(fixed.stage):
        where, wanted = rule.wording.at_stage(index), [*stage.rule_columns, *(c.column for c in stage.eligible)]
        absent = [name for name in recipes_for(fixed, own, wanted)[1] if not own.spelled(name)]
        given = np.full(rows, -1)
        if absent and index:  # What a later decision needs may not be known yet.
            notes.add(everyone, f"No advice{where}: the list has no column “{absent[0]}”.")
        else:
            ready = _ready(rule, own, wanted)
            known = included & _eligible(rule, ready, stage.eligible, notes, where)
            known &= _readable(rule, stage, ready, known, notes, where)
            cuts = [COMPARE[t.op](_marker(rule, ready, t.column), t.start) for t in stage.thresholds]
            given = np.where(known, stage.gives(cuts), -1)
            if fixed.visits and fixed.visits.rule == "start":
                given = _once_started(rule, fixed.visits, ready, given, included, notes)
        name = "recommended" if len(fixed.stage) == 1 else f"recommended_{index + 1}"
        arms[name] = np.array([*stage.arms, None], object)[given]
    said = pd.Categorical.from_codes(notes.codes, notes.texts)
    return Advice(rule, table, pd.DataFrame(arms, dtype=object), said, notes.counts)


def _numbers_only(rule: FrozenRule, table: Table, notes: _Notes) -> Table:
    """A word among numbers, such as "pending" or "<5", costs only its own row its advice."""
    words: dict[str, Any] = {}
    for column in (c for c in rule.inputs if table.spelled(c) and not by_level(rule.fixed, c)):
        if table.is_numeric(column) or table.find(column) in table.as_numbers:
            continue
        values = table.categories(column)
        found = [level for level in values.categories if not re.fullmatch(r"[-+]?[\d.,' ]+", level)]
        if len(found) == len(values.categories):
            raise DataError(
                f"The rule needs numbers in “{column}”, which holds “{found[0]}”. Write them as numbers, or say which "
                "number each stands for (--code)."
            )
        if values[0] in found and "/" in values[0]:  # A row of units.
            table = replace(table, labels=table.labels | {table.find(column): f"{column} ({values[0]})"})
        notes.worded[column] = np.asarray(values.isin(found))
        notes.add(notes.worded[column], f"No advice from {rule.wording.name(column)}: it is not a plain number here.")
        words |= {column: tuple(found)} if found else {}
    return prepared(table, Data.model_construct(missing=words))


def _ready(rule: FrozenRule, table: Table, wanted: Sequence[str]) -> Table:
    recipes, needed = recipes_for(rule.fixed, table, wanted)
    for name in needed:
        try:
            table.find(name)
        except DataError as error:
            raise DataError(f"The rule needs “{name}”. {error} Add it, or say which column holds it.") from None
    data, used = rule.fixed.data, set(map(fold, [*needed, *(each.name for each in recipes)]))
    missing = {name: codes for name, codes in data.missing.items() if fold(name) in used}
    return prepared(without(table, recipes), Data(derive=tuple(recipes), missing=missing, date_order=data.date_order))


def _eligible(rule: FrozenRule, table: Table, conditions: Sequence[Condition], notes: _Notes, where: str) -> Bools:
    eligible = np.ones(len(table.frame), bool)
    for condition in conditions:
        met, blank = meets(table, condition, must_occur=False)
        wanted = condition.value[0] if isinstance(condition.value, tuple) else condition.value
        if wanted is not None and not blank.all() and isinstance(wanted, str) == table.is_numeric(condition.column):
            meets(table, condition)  # Numbers against words are other codes, which this names.
        notes.add(blank, f"No advice{where}: {rule.wording.name(condition.column)} is blank.")
        notes.add(~met & ~blank, f"No advice{where}: the rule is for those whose {rule.wording.condition(condition)}.")
        eligible &= met
    return eligible


def levels_of(rule: FrozenRule, column: str) -> list[Any]:
    """Those that the rule can place, and that its study saw."""
    data = rule.fixed.data
    lists: list[Any] = [levels for name, levels in data.order.items() if fold(name) == fold(column)]
    lists += [
        p for d in data.derive for name, p in d.points.items() if fold(name) == fold(column) and isinstance(p, dict)
    ]
    lists += filter(None, [rule.range_of(column).levels])
    return [level for level in lists[0] if all(level_key(level) in map(level_key, each) for each in lists)]


def _readable(rule: FrozenRule, stage: Stage, table: Table, asked: Bools, notes: _Notes, where: str) -> Bools:
    readable, wording = np.ones(len(asked), bool), rule.wording
    own = rule.fixed.model_copy(update={"stage": (stage,)})
    for column in inputs_of(own) if all(map(table.spelled, inputs_of(own))) else stage.rule_columns:
        name, blank = wording.name(column), table.frame[table.find(column)].isna().to_numpy()
        notes.add(blank & asked & ~notes.worded.get(column, np.False_), f"No advice{where}: {name} is blank.")
        readable &= ~blank
        if by_level(rule.fixed, column):
            values, known = table.categories(column), set(map(level_key, levels_of(rule, column)))
            unseen = [code for code, level in enumerate(values.categories) if level_key(level) not in known]
            notes.add(
                (strange := np.isin(values.codes, unseen)) & asked,
                f"No advice{where}: the rule has no place for this value of {name}.",
            )
            readable &= ~strange
        elif unit := other_unit(wording, table, column):
            notes.add(
                asked, f"No advice{where}: {name} is in {unit} here, and the rule's is in {wording.unit(column)}."
            )
            readable &= False
        elif not (first := rule.range_of(column)).ends:
            notes.add(
                asked & np.isin(table.numbers(column, "the rule"), _CODES),
                f"Check {name}: it may be a code for unknown.",
            )
        else:
            numbers, (low, high) = table.numbers(column, "the rule"), first.ends
            span = f"{plain_number(low)} to {wording.amount(column, high)}"
            here = range_of(table, ~blank, column, False)
            if (~blank).sum() >= _ENOUGH_ROWS and in_other_units(first, here, (~blank).sum() >= _ENOUGH_FOR_SPREAD):
                if not low <= (here.median or 0) <= high:
                    notes.add(
                        asked, f"No advice{where}: {name} seems to be in other units. The study's ran from {span}."
                    )
                    readable &= False
                    continue
                notes.add(asked & ~blank, f"Check the units of {name}: it is spread very differently from the study's.")
            notes.add(asked & ((numbers < low) | (numbers > high)), f"Outside the study's range of {name}, {span}.")
    return readable


def _marker(rule: FrozenRule, table: Table, column: str) -> Floats:
    order = next((levels for name, levels in rule.fixed.data.order.items() if fold(name) == fold(column)), None)
    if order is None:
        return table.numbers(column, "the rule")
    values, ranks = table.categories(column), {level_key(level): rank for rank, level in enumerate(order, start=1)}
    return np.array([*(ranks.get(level_key(level), np.nan) for level in values.categories), np.nan])[values.codes]


def _once_started(rule: FrozenRule, visits: Visits, table: Table, given: Ints, included: Bools, notes: _Notes) -> Ints:
    """A patient who has met the rule stays on treatment at every later visit."""
    (stage,) = rule.fixed.stage
    if table.spelled(stage.treatment):
        on = meets(table, Condition(column=stage.treatment, op="==", value=stage.then), must_occur=False)[0]
        notes.add(on & included & (given != 1), "Has started already, and stays on treatment.")
        given = np.where(on & included, 1, given)
    else:
        notes.add(given == 0, "This holds only for a patient who has not started already.")
    if not (table.spelled(visits.patient) and table.spelled(visits.time)):
        return given
    times = visit_times(table, rule.fixed, visits)[0]
    patient = table.identifiers(visits.patient).codes
    first = pd.Series(np.where(given == 1, times, np.inf)).groupby(patient).transform("min").to_numpy()
    notes.add(
        (later := (times > first) & (patient >= 0) & included) & (given != 1),
        "Met the rule, or started, at an earlier visit.",
    )
    return np.where(later, 1, given)

"""A rule applied to patients who have no treatment or outcome yet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis.moves import moves_from, treatments_of, verb_of
from dtr_core.analysis.text import fold, level_key, number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort.columns import meets
from dtr_core.common import Bools, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table, table_from_frame
from dtr_core.policy import Tree, decide, mapped, tests_of
from dtr_core.practice import cells
from dtr_core.practice.handing_back import as_it_went_in
from dtr_core.practice.levels import has_level, near_spellings, unplaced, with_named_levels
from dtr_core.practice.levels import levels_of as levels_of
from dtr_core.practice.likeness import checked_beside, like_the_study
from dtr_core.practice.list_rows import (
    Notes,
    ask_about,
    blank_in,
    columns_compared,
    columns_of_numbers,
    conditions_on_patients,
    conditions_read,
    eligible_rows,
    marker_of,
    readable,
    with_columns_made,
    without_bad_cells,
)
from dtr_core.practice.matching import Codes, Columns, column_of, matched, recipes_for
from dtr_core.practice.routes import Route, never_tried, no_move_is_open, off_every_route, routes_of, without_a_rule
from dtr_core.practice.rule import RuleRecord
from dtr_core.practice.study_summary import history_of
from dtr_core.practice.units import Factors, checked_factors
from dtr_core.result import Result
from dtr_core.wording.next_move import NO_CHANGE, action, after_the_move, holding


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """`arms` has a column per stage. `counts` says how many rows got each note.

    `unsettled` has the columns that seem to be in other units, each with the reason. Under a rule of moves,
    `moves` says in words what to do at this visit. `far` has the columns in which a value is far from the study's,
    and `unchecked` the notes on what could not be checked.
    """

    rule: RuleRecord
    table: Table
    arms: pd.DataFrame
    notes: pd.Categorical
    counts: dict[str, int]
    unsettled: dict[str, str] = field(default_factory=dict)
    moves: pd.Categorical | None = None
    far: frozenset[str] = frozenset()
    unchecked: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The file's own rows, in their order, and then the advice: as it is stored, and last by name."""
        content = {name: as_it_went_in(self.table, name) for name in self.table.frame}
        arms = {str(name): pd.Categorical(values) for name, values in self.arms.items()}
        added = arms | ({} if self.moves is None else {"move": self.moves}) | {"note": self.notes}
        on_every_row = np.zeros(len(self.notes), int)
        added["standing"] = pd.Categorical.from_codes(on_every_row, [self.rule.standing])
        if self.rule.notice:
            added["notice"] = pd.Categorical.from_codes(on_every_row, [self.rule.notice])
        for stage, (name, given) in enumerate(arms.items()):
            codes, names = pd.factorize(pd.Index([self.rule.wording.arm(stage, arm) for arm in given.categories]))
            added[f"{name}_name"] = pd.Categorical.from_codes(np.append(codes, -1)[given.codes], names)
        for name in [name for name in content if fold(name) in added]:
            content = {f"{key} (as given)" if key == name else key: values for key, values in content.items()}
        return pd.DataFrame(content | added)

    @property
    def text(self) -> str:
        parts = []
        for stage, (_, arms) in enumerate(self.arms.items()):
            if self.moves is None:
                named = [(self.rule.wording.arm(stage, arm), n) for arm, n in arms.value_counts().items()]
            else:
                named = list(self.moves.value_counts().items())
            counts = [f"{name} for {n:,}" for name, n in named if n]
            if without := len(arms) - sum(n for _, n in named):
                counts.append(f"no advice for {without:,}")
            parts.append(f"{', '.join(counts)}{self.rule.wording.at_stage(stage)}")
        return f"Of {number_of(len(self.arms), 'row')}: {'; '.join(parts)}."


def for_whom(rule: RuleRecord) -> list[str]:
    """Per decision, what must hold of a patient, in words."""
    conditions = [[*conditions_on_patients(rule), *stage.eligible] for stage in rule.fixed.decisions]
    return [join_words([rule.wording.condition(condition) for condition in each]) for each in conditions]


def advise_one(rule: RuleRecord, values: Mapping[str, Any], units: Factors | None = None) -> Advice:
    """For a patient who is known to be eligible. The inputs stand as typed, and are not made from other values."""
    stages = [stage.replace(eligible=()) for stage in rule.fixed.stage]
    inputs = set(map(fold, rule.inputs))
    derive = [each for each in rule.fixed.data.derive if fold(each.name) not in inputs]
    anyone = replace(rule, fixed=rule.fixed.replace(stage=stages, data=rule.fixed.data.replace(keep=(), derive=derive)))
    row = dict.fromkeys(rule.inputs, np.nan) | {name: value for name, value in values.items() if value is not None}
    return advise(anyone, table_from_frame(pd.DataFrame([row])), units=units)


def columns_to_check(rule: RuleRecord, table: Table) -> list[str]:
    """Those that a list can do without, though its rows then say so."""
    wanted = [*(each.column for each in conditions_on_patients(rule)), *checked_beside(rule)]
    return recipes_for(rule.fixed, table, wanted)[1]


def columns_needed(rule: RuleRecord, table: Table, stages: int | None = None) -> list[str]:
    """For all decisions, or for the first few."""
    wanted = [
        column
        for index, stage in enumerate(rule.fixed.stage[: None if rule.fixed.visits else stages])
        for column in (*history_of(rule.fixed, index), *stage.rule_columns, *(each.column for each in stage.eligible))
    ]
    return recipes_for(rule.fixed, table, wanted)[1]


def advise(
    rule: RuleRecord,
    table: Table,
    columns: Columns | None = None,
    codes: Codes | None = None,
    units: Factors | None = None,
) -> Advice:
    """`units` settles a column's unit, by the factor that leads from the list's to the rule's: 1 if it is the same."""
    fixed = rule.fixed
    rows = len(table.frame)
    factors = checked_factors(units, [*columns_of_numbers(rule), *columns_compared(rule)])
    notes = Notes(rows)
    everyone = np.ones(rows, bool)
    arms = {}
    own = without_bad_cells(rule, with_named_levels(rule, matched(table, columns, codes)), factors, notes)
    included = everyone.copy()
    for column, levels in near_spellings(rule, own, conditions_read(rule)).items():
        notes.spoiled[column] = unclear = ask_about(rule, own, column, levels, everyone, notes, "")
        included &= ~unclear
    for condition in conditions_on_patients(rule):
        try:
            included &= eligible_rows(rule, with_columns_made(rule, own, [condition.column]), [condition], notes, "")
        except DataError:
            whose = rule.wording.condition(condition)
            notes.not_checked(everyone, f"Not checked: the rule is only for those whose {whose}.")
    included = like_the_study(rule, own, included, factors, notes)
    course = _Course(rule, own, included, factors, notes)
    for index in range(len(fixed.decisions)):
        name = "recommended" if len(fixed.decisions) == 1 else f"recommended_{index + 1}"
        arms[name] = course.after_a_move() if fixed.has_several_moves else course.advised(index)
    places, texts = pd.factorize(pd.Index(notes.texts))  # Two branches may lead to the same notes.
    said = pd.Categorical.from_codes(places[notes.codes], texts)
    return Advice(
        rule,
        table,
        pd.DataFrame(arms, dtype=object),
        said,
        notes.counts,
        notes.unsettled,
        course.moves,
        frozenset(notes.far),
        tuple(notes.unchecked),
    )


@dataclass
class _Course:
    """A list on its way through the stages. Where `table` lacks a treatment, it gains the one that was advised."""

    rule: RuleRecord
    table: Table
    included: Bools
    factors: Factors
    notes: Notes
    # By treatment, who is known to have none at that stage, and whose is only taken to be as advised.
    untreated: dict[str, Bools] = field(default_factory=dict)
    assumed: dict[int, Bools] = field(default_factory=dict)
    moves: pd.Categorical | None = None

    def after_a_move(self) -> Any:
        """Each row's treatment after this visit, or None. The list's own is the one that the patient comes with."""
        rule = self.rule
        moves = self.rule.fixed.stage
        column = moves[0].treatment
        treatments = treatments_of(moves)
        table = with_columns_made(
            rule, self.table, [column, *(each.column for move in moves for each in move.eligible)]
        )
        self.notes.blank(rule, column, blank_in(table, column) & self.included, "")
        ask_about(rule, table, column, unplaced(rule, table, column), self.included, self.notes, "")
        given = np.full(len(self.included), None, object)
        made = np.full(len(self.included), -1)
        for held in treatments:
            left = self.included & has_level(table, column, held)
            was_open = np.full(len(left), not moves_from(moves, held))
            for index in moves_from(moves, held):
                is_open = left.copy()
                for condition in moves[index].eligible:
                    met, blank = meets(table, condition, must_occur=False)
                    self.notes.blank(rule, condition.column, blank & left, "")
                    left &= ~blank
                    is_open &= met & left
                holds = np.full(len(left), -1)
                self._follow(index, routes_of(rule, index)[0], is_open, self.included, holds)
                given[holds == 1] = moves[index].then
                made[holds == 1] = index
                left &= ~is_open | (holds == 0)
                was_open |= is_open
            given[left & was_open] = held
            made[left & was_open] = len(moves)
            self.notes.add(left & ~was_open, f"No advice: {no_move_is_open(rule, held)}.")
        self.moves = _in_words(rule, made)
        return given

    def advised(self, index: int) -> Any:
        """Each row's arm, or None. Stages must be asked for in order."""
        rule = self.rule
        stage = self.rule.fixed.stage[index]
        where = self.rule.wording.at_stage(index)
        routes = routes_of(rule, index)
        given = np.full(len(self.included), -1)
        branching = [column for route in routes for column, _ in route.where]
        wanted = list(dict.fromkeys([*branching, *(each.column for each in stage.eligible)]))
        common = [*wanted, *(() if rule.fixed.by_branch else stage.rule_columns)]
        if (ready := self._with(common, self.included, index)) is not None:
            asked = self.included & eligible_rows(rule, ready, stage.eligible, self.notes, where)
            unsure = np.any([blank_in(ready, each.column) for each in stage.eligible], axis=0)
            places, nowhere = self._placed(index, routes, ready, asked)
            self.untreated[fold(stage.treatment)] = nowhere | (self.included & ~asked & ~unsure)
            for place, route in enumerate(routes):
                self._follow(index, route, places == place, asked, given)
        if rule.fixed.visits and rule.fixed.visits.rule == "start" and ready is not None:
            given, moved = _once_moved(rule, ready, given, self.included, self.notes)
            self.moves = _in_words(rule, np.where(given < 0, -1, moved | (given == 0)))
        elif rule.fixed.visits and ready is not None and ready.spelled(stage.treatment):
            given[_on_another_treatment(rule, ready, self.included, self.notes)] = -1
        for earlier, rows in self.assumed.items():
            if fold(rule.fixed.stage[earlier].treatment) in map(fold, common):
                self.notes.add(rows & (given >= 0), f"Taken to be treated as advised at stage {earlier + 1}.")
        if index + 1 < len(rule.fixed.stage):
            self._record(index, list(stage.arms), given)
        return np.array([*stage.arms, None], object)[given]

    def _with(self, columns: Sequence[str], rows: Bools, index: int) -> Table | None:
        """What a later decision needs may not be known yet."""
        absent = [name for name in recipes_for(self.rule.fixed, self.table, columns)[1] if not self.table.spelled(name)]
        if absent and index:
            self.notes.add(rows, f"No advice{self.rule.wording.at_stage(index)}: the list has no column “{absent[0]}”.")
            return None
        return with_columns_made(self.rule, self.table, columns)

    def _placed(self, index: int, routes: Sequence[Route], table: Table, asked: Bools) -> tuple[Ints, Bools]:
        """Each row's route or -1, and the rows that are known to be on none."""
        rule = self.rule
        where = self.rule.wording.at_stage(index)
        left = asked.copy()
        places = np.full(len(asked), -1)
        for column in dict.fromkeys(column for route in routes for column, _ in route.where):
            left &= ~ask_about(rule, table, column, unplaced(rule, table, column), asked, self.notes, where)
        for place, route in enumerate(routes):
            fits = left.copy()
            unknown = {}
            for column, value in route.where:
                untreated = blank_in(table, column) & self.untreated.get(fold(column), np.False_)
                unknown[column] = blank_in(table, column) & ~untreated
                fits &= unknown[column] | (untreated if value is None else has_level(table, column, value))
            left &= ~fits
            for column, rows in unknown.items():
                self.notes.blank(rule, column, fits & rows, where)
                fits &= ~rows
            places[fits] = place
        self.notes.add(left, f"No advice{where}: {off_every_route(rule)}.")
        return places, left

    def _follow(self, index: int, route: Route, rows: Bools, asked: Bools, given: Ints) -> None:
        """Enters the route's advice in `given`. A column's unit is judged on all who are `asked` at this stage."""
        rule = self.rule
        where = self.rule.wording.at_stage(index)
        if route.tree is None:
            self.notes.add(rows, f"No advice{where}: {without_a_rule(rule, index, route)}.")
            return
        columns = [cut.column for cut in tests_of(route.tree)]
        if (ready := self._with(columns, rows, index)) is None:
            return
        rows = rows & readable(rule, columns, ready, rows, asked, self.factors, self.notes, where)
        arms = list(map(level_key, rule.fixed.stage[index].arms))
        tree: Tree = mapped(route.tree, leaf=lambda arm: arms.index(level_key(arm)))
        found = decide(tree, lambda cut: cut.holds(marker_of(rule, ready, cut.column)))
        for arm in route.untried:
            untried = rows & (found == arms.index(level_key(arm)))
            self.notes.add(untried, f"No advice{where}: {never_tried(rule, index, route, arm)}.")
            rows = rows & ~untried
        np.copyto(given, found, where=rows)

    def _record(self, index: int, arms: list[Any], given: Ints) -> None:
        column = self.rule.fixed.stage[index].treatment
        levels = arms
        codes = given
        if self.table.spelled(column):
            held = self.table.categories(column)
            self.assumed[index] = held.isna() & (given >= 0)
            if not self.assumed[index].any():
                return
            # The list's own spelling of an arm is kept, so that the two are one level.
            spelled = {level_key(level): level for level in held.categories}
            levels = [*(spelled.get(level_key(arm), arm) for arm in arms), *held.categories]
            codes = np.where(held.isna(), given, held.codes.astype(int) + len(arms))
        self.table = cells.with_column(self.table, column, column_of(levels, codes))


def _in_words(rule: RuleRecord, made: Ints) -> pd.Categorical:
    """`made` is each row's move, one past the last for no change, or -1."""
    words = [*(action(rule.wording, index) for index in range(len(rule.fixed.stage))), NO_CHANGE]
    codes, names = pd.factorize(pd.Index(words))
    return pd.Categorical.from_codes(np.append(codes, -1)[made], names)


def _on_another_treatment(rule: RuleRecord, table: Table, included: Bools, notes: Notes) -> Bools:
    (stage,) = rule.fixed.stage
    known = set(map(level_key, stage.arms))
    strange = [level for level in table.categories(stage.treatment).categories if level_key(level) not in known]
    return ask_about(rule, table, stage.treatment, strange, included, notes, "")


def _once_moved(rule: RuleRecord, table: Table, given: Ints, included: Bools, notes: Notes) -> tuple[Ints, Bools]:
    """A rule's one move is never undone. With the rows that are known to have made it.

    Only the row's own treatment shows that. A rule that held at an earlier visit may not have been followed.
    """
    (stage,) = rule.fixed.stage
    moved = np.zeros(len(given), bool)
    unknown = np.ones(len(given), bool)
    if table.spelled(stage.treatment):
        moved = included & has_level(table, stage.treatment, stage.then)
        unknown = blank_in(table, stage.treatment)
        notes.add(moved & (given != 1), f"Has {after_the_move(rule.wording)}.")
        given = np.where(moved, 1, given)
        given[_on_another_treatment(rule, table, included, notes)] = -1
    if verb_of(stage) == "start":
        notes.add(unknown & (given >= 0), "This holds only for a patient who has not started already.")
    else:
        still = holding(rule.wording, stage.otherwise)
        notes.add(unknown & (given >= 0), f"This holds only for a patient who is still {still}.")
    return given, moved

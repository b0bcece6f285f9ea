"""A stage's branches: each history of treatments and responses, with the options that were given in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording, limits
from dtr_core.analysis.text import as_typed, fold, level_key, number_of
from dtr_core.common import Bools, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table

# Where the models are shared, an arm that a branch lacks is taken for chance until so many would have got it.
_EXPECTED = 5
_MOST_BLANK = 0.2


@dataclass(frozen=True)
class Path:
    """One branch. `where` has its earlier treatments and its values of the branch columns. `options` count the arms."""

    where: tuple[tuple[str, Any], ...]
    options: tuple[int, ...]

    def matches(self, wanted: Sequence[tuple[str, Any]]) -> bool:
        own = {(fold(column), level_key(value)) for column, value in self.where}
        return all((fold(column), level_key(value)) in own for column, value in wanted)


@dataclass(frozen=True, eq=False)
class Branches:
    """`of_patient` places each patient in `paths`, or is -1. `given` is their arm, even where it was the only one."""

    paths: tuple[Path, ...]
    of_patient: Ints
    given: Ints

    def options(self, n_arms: int) -> Bools:
        """Patients × arms. Whoever is in no branch has none."""
        table = [[arm in path.options for arm in range(n_arms)] for path in self.paths]
        return np.array([*table, [False] * n_arms])[self.of_patient]

    @property
    def decides(self) -> Bools:
        return np.array([*(len(path.options) > 1 for path in self.paths), False])[self.of_patient]

    def take(self, rows: Any) -> "Branches":
        return Branches(self.paths, self.of_patient[rows], self.given[rows])


def _columns(analysis: Analysis, stage: int) -> list[str]:
    earlier = [each.treatment for each in analysis.stage[:stage]]
    return list({fold(name): name for name in (*earlier, *analysis.stage[stage].branch_columns)}.values())


def _histories(table: Table, columns: Sequence[str]) -> Ints:
    """One number for each combination of the columns' values, in their order. A blank is a value."""
    joint = np.zeros(len(table.frame), np.int64)
    for values in map(table.categories, columns):
        joint = np.unique(joint * (len(values.categories) + 1) + values.codes + 1, return_inverse=True)[1]
    return joint


def unplaced(table: Table, analysis: Analysis, stage: int, included: Bools) -> dict[str, Bools]:
    """By branch column, whom its blank leaves in no branch. One that is never asked after some treatment is no gap."""
    earlier = _histories(table, [each.treatment for each in analysis.stage[:stage]])
    treated = ~table.categories(analysis.stage[stage].treatment).isna() & included
    found = {}
    for column in analysis.stage[stage].branch_columns:
        values = table.categories(column)
        count = len(values[included].dropna().unique())
        if not 0 < count <= limits.BRANCH_VALUES:
            raise DataError(
                f"The branch column “{column}” {f'has {count:,} different values' if count else 'is blank'}. A branch "
                f"needs a column of at most {limits.BRANCH_VALUES} values, such as responded or not. "
                "Choose another, or derive a yes/no column from it."
            )
        asked = np.bincount(earlier, ~values.isna() & included)[earlier] > 0
        found[column] = values.isna() & asked
        if (rows := found[column] & treated).sum() > _MOST_BLANK * treated.sum():
            raise DataError(
                f"The branch column “{column}” is blank for {number_of(rows.sum(), 'patient')} who were treated at "
                f"stage {stage + 1}, the first in row {table.frame.index[rows][0]}. Fill it in, with a value of its "
                "own if need be."
            )
    return found


def without_treatment(table: Table, analysis: Analysis, stage: int, followed: Bools) -> Bools:
    """Who is in a branch that had no treatment at this stage. `followed` are those with a known branch and outcome."""
    columns = _columns(analysis, stage)
    treatment = analysis.stage[stage].treatment
    history = _histories(table, columns)
    treated = ~table.categories(treatment).isna()
    sizes = np.bincount(history, followed)
    counts = np.bincount(history, followed & treated)
    for stray in np.flatnonzero((counts > 0) & (counts < _MOST_BLANK * sizes))[: bool(columns)]:
        row = int(np.argmax((history == stray) & followed & treated))
        where = Wording(analysis).branch(stage, _values_in(table, columns, row))
        raise DataError(
            f"“{treatment}” is filled in for only {counts[stray]:,.0f} of the {sizes[stray]:,.0f} patients {where}, "
            f"the first in row {table.frame.index[row]}. If that branch had no treatment, blank those cells. "
            "If another column says who was treated, add it to branches."
        )
    return ((counts == 0) & (sizes > 0))[history] & ~treated


def _values_in(table: Table, columns: Sequence[str], row: int) -> tuple[tuple[str, Any], ...]:
    cells = ((column, table.categories(column)[row]) for column in columns)
    return tuple(
        (column, as_typed(cell.item() if isinstance(cell, np.generic) else cell))
        for column, cell in cells
        if not pd.isna(cell)
    )


def branches_of(table: Table, analysis: Analysis, stage: int, rows: Ints, given: Ints) -> Branches:
    """`rows` places the cohort's patients in the table, and `given` is each one's arm, or -1."""
    columns = _columns(analysis, stage)
    treated = given >= 0
    _, first, places = np.unique(_histories(table, columns)[rows][treated], return_index=True, return_inverse=True)
    counts = np.zeros((len(first), given.max() + 1), int)
    np.add.at(counts, (places, given[treated]), 1)
    had = counts > 0
    if not analysis.by_branch:
        had |= np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum()) < _EXPECTED
    paths = [
        Path(_values_in(table, columns, row), tuple(np.flatnonzero(options).tolist()))
        for row, options in zip(rows[treated][first], had, strict=True)
    ]
    of_patient = np.full(len(given), -1)
    of_patient[treated] = places
    return Branches(tuple(paths), of_patient, given)

"""Design matrices. Columns are standardised, which changes no prediction and keeps the fits well conditioned."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import limits
from dtr_core.analysis.text import as_typed
from dtr_core.cohort import Cohort
from dtr_core.cohort.strategies import branches_at
from dtr_core.common import Bools, Floats, Ints

Factor = list[tuple[str, Floats]]
# The columns that enter as splines, and for each whether it has the finer knots too.
Bent = Mapping[str, bool]
# A model with fewer patients than this for each column mostly fits noise.
PATIENTS_PER_COLUMN = 3
# Joins a column's name to the number of one part of its curve.
BEND = ": bend "
_KNOTS = (5, 35, 65, 95)
# A spline is straight past its outer knots, where a large study can show that the truth is not.
_FINER_KNOTS = (0, 1, 20, 50, 80, 99, 100)
_FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class Design:
    """No intercept. `scales` turns a coefficient back into the column's own units.

    `names` are for a reader. `keys` say the same by the data's own column names, for a caller's learner.
    """

    matrix: Floats
    names: tuple[str, ...]
    scales: Floats
    keys: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.keys or self.names

    def take(self, rows: Ints) -> "Design":
        return Design(self.matrix[rows], self.names, self.scales, self.keys)

    def with_intercept(self) -> "Design":
        return joined([Design(np.ones((len(self.matrix), 1)), ("Intercept",), np.ones(1)), self])


def joined(parts: Sequence[Design]) -> Design:
    names = tuple(name for part in parts for name in part.names)
    _require_width(len(names), len(parts[0].matrix))
    keys = tuple(key for part in parts for key in part.columns)
    return Design(
        np.vstack([part.matrix.T for part in parts]).T, names, np.concatenate([part.scales for part in parts]), keys
    )


def _require_width(width: int, n: int) -> None:
    remedy = "Adjust for fewer columns, or group rare categories."
    limits.require_at_most(width, limits.MODEL_COLUMNS, "columns in one model", remedy)
    limits.require_at_most(width * n, limits.MODEL_CELLS, "patients × columns in one model", remedy)


def design_of(cohort: Cohort, terms: Sequence[Sequence[str]], rows: Bools, bent: Bent | None = None) -> Design:
    """The terms' columns, standardised over `rows` and zero elsewhere. `bent` columns enter as splines."""
    bent = bent or {}
    terms = [*terms, *((name,) for name in bent if (name,) not in terms)]
    factors = [[_factor(cohort, name, rows) for name in term] for term in terms]
    factors += [[bends(cohort, name, rows) + (finer_bends(cohort, name, rows) if bent[name] else [])] for name in bent]
    _require_width(sum(math.prod(map(len, term)) for term in factors), cohort.n)
    products = [product for term in factors for product in itertools.product(*term)]
    matrix = np.zeros((cohort.n, len(products)), order="F")
    scales = np.ones(len(products))
    place = slice(None) if rows.all() else rows
    for position, product in enumerate(products):
        # Each factor is scaled first, so that a product of large numbers cannot overflow.
        sizes = [np.abs(values).max() or 1.0 for _, values in product]
        column = reduce(np.multiply, (values / size for (_, values), size in zip(product, sizes, strict=True)))
        if np.ptp(column) > 0:
            column -= column.mean()
            spread = math.sqrt(column @ column / len(column))
            matrix[place, position] = column / spread
            scales[position] = spread * math.prod(map(float, sizes))
    names = tuple(" × ".join(name for name, _ in product) for product in products)
    return Design(matrix, names, scales, _keys(cohort, [*terms, *((name,) for name in bent)], factors, len(terms)))


def _keys(
    cohort: Cohort, terms: Sequence[Sequence[str]], factors: list[list[Factor]], straight: int
) -> tuple[str, ...]:
    """Such as age, site_west, age_blank, age*weight and, past the `straight` terms, age_bend_1."""

    def of_factor(column: str, width: int, curve: bool) -> list[str]:
        name = column.lstrip("\u2063")
        values = cohort.arrays[column]
        if curve:
            return [f"{name}_bend_{number + 1}" for number in range(width)]
        own = (
            [name]
            if values.dtype.kind == "f"
            else [level_column(name, each) for each in values.categories.tolist()[1:]]
        )
        return [*own, f"{name}_blank"][:width]

    keys: list[str] = []
    for position, (term, parts) in enumerate(zip(terms, factors, strict=True)):
        each = [of_factor(column, len(part), position >= straight) for column, part in zip(term, parts, strict=True)]
        keys += map("*".join, itertools.product(*each))
    return tuple(keys)


def level_column(column: str, level: object) -> str:
    """As scikit-learn's OneHotEncoder names it."""
    return f"{column}_{as_typed(level)}"


def _factor(cohort: Cohort, column: str, rows: Bools) -> Factor:
    """A blank gets an indicator of its own, and a number is filled in beside it."""
    values = cohort.arrays[column]
    wording = cohort.wording
    blank = values.isna()[rows]
    name = wording.name(column)
    was_blank = [(f"{name}: blank", blank.astype(float))] if blank.any() else []
    if not isinstance(values, pd.Categorical):
        numbers = _filled(np.asarray(values)[rows])
        named = wording.level(column, 1) != "1" and np.isin(numbers, (0, 1)).all()
        return [(f"{name}: {wording.level(column, 1)}" if named else wording.label(column), numbers), *was_blank]
    codes = values.codes[rows]
    levels = list(enumerate(values.categories.tolist()))[1:]
    return [
        *((f"{name}: {wording.level(column, level)}", (codes == code).astype(float)) for code, level in levels),
        *was_blank,
    ]


def _filled(numbers: Floats) -> Floats:
    blank = np.isnan(numbers)
    return np.where(blank, 0 if blank.all() else np.median(numbers[~blank]), numbers) if blank.any() else numbers


def bends(cohort: Cohort, column: str, rows: Bools) -> Factor:
    """What a natural cubic spline adds to the straight line. Nothing, if the column has too few distinct numbers."""
    if cohort.arrays[column].dtype.kind != "f":
        return []
    numbers = np.asarray(cohort.arrays[column])[rows]
    present = np.sort(numbers[~np.isnan(numbers)])
    if np.count_nonzero(np.diff(present)) + 1 < _FEWEST_VALUES:
        return []
    knots = np.unique(np.percentile(present, _KNOTS))
    if len(knots) < 3:
        return []
    return _numbered(cohort, column, _natural_spline(_filled(numbers), knots), 1)


def finer_bends(cohort: Cohort, column: str, rows: Bools) -> Factor:
    """What the finer knots add to a column's `bends`. Each makes a spline with the two nearest of the usual knots."""
    numbers = np.asarray(cohort.arrays[column])[rows]
    usual, finer = (np.unique(np.nanpercentile(numbers, knots)) for knots in (_KNOTS, _FINER_KNOTS))
    filled = _filled(numbers)
    parts: list[Floats] = []
    for knot in np.setdiff1d(finer, usual) if len(usual) >= 3 else ():
        nearest = usual[np.argsort(np.abs(usual - knot))[:2]]
        parts.extend(_natural_spline(filled, np.sort([knot, *nearest])))
    return _numbered(cohort, column, parts, len(usual) - 1)


def _natural_spline(numbers: Floats, knots: Floats) -> Floats:
    """Its parts beyond the straight line, which are two fewer than the knots."""
    x, knots = ((values - knots[0]) / np.ptp(knots) for values in (numbers, knots))
    past = np.maximum(x - knots[:, None], 0)
    cubes = past * past * past
    slopes = (cubes[:-1] - cubes[-1]) / (1 - knots[:-1, None])
    return slopes[:-1] - slopes[-1]


def _numbered(cohort: Cohort, column: str, parts: Iterable[Floats], first: int) -> Factor:
    return [(f"{cohort.wording.name(column)}{BEND}{number}", part) for number, part in enumerate(parts, first)]


@dataclass(frozen=True, eq=False)
class OutcomeDesign:
    """The outcome terms, each arm but the first, and each such arm times the effect terms."""

    base: Design
    effects: Design
    arm_names: tuple[str, ...]
    arm_keys: tuple[str, ...]

    def take(self, rows: Ints) -> "OutcomeDesign":
        return OutcomeDesign(self.base.take(rows), self.effects.take(rows), self.arm_names, self.arm_keys)

    def _indicators(self, arms: Ints | int) -> Iterator[tuple[str, str, Any]]:
        return ((self.arm_names[arm], self.arm_keys[arm], arms == arm) for arm in range(1, len(self.arm_names)))

    def under(self, arms: Ints | int) -> Design:
        modifiers = self.effects.with_intercept()
        parts = [self.base]
        for name, key, given in self._indicators(arms):
            names = (name, *(f"{name} × {effect}" for effect in self.effects.names))
            keys = (key, *(f"{key}*{effect}" for effect in self.effects.columns))
            parts.append(Design(modifiers.matrix * np.reshape(given, (-1, 1)), names, modifiers.scales, keys))
        return joined(parts)


@dataclass(frozen=True, eq=False)
class BranchOutcomeDesign(OutcomeDesign):
    """Each branch has its own level, and its own effect of each option but its first. `cells` pairs those."""

    branch: Ints
    cells: tuple[tuple[int, int, str], ...]

    @classmethod
    def of(cls, cohort: Cohort, stage: int, shared: OutcomeDesign) -> "BranchOutcomeDesign":
        branches = branches_at(cohort, stage)
        words = {
            place: cohort.wording.branch(stage, path.where)
            for place, path in enumerate(branches.paths)
            if len(path.options) > 1
        }
        later = list(words)[1:]
        levels = Design(
            1.0 * (branches.of_patient[:, None] == later), tuple(words[p] for p in later), np.ones(len(later))
        )
        cells = [
            (place, arm, f"{shared.arm_names[arm]} {words[place]}".rstrip())
            for place in words
            for arm in branches.paths[place].options[1:]
        ]
        return cls(
            joined([shared.base, levels]),
            shared.effects,
            shared.arm_names,
            shared.arm_keys,
            branches.of_patient,
            tuple(cells),
        )

    def take(self, rows: Ints) -> "BranchOutcomeDesign":
        return replace(self, base=self.base.take(rows), effects=self.effects.take(rows), branch=self.branch[rows])

    def _indicators(self, arms: Ints | int) -> Iterator[tuple[str, str, Any]]:
        return ((name, name, (self.branch == place) & (arms == arm)) for place, arm, name in self.cells)


def independent_part(design: Design, rows: Bools) -> tuple[Floats, Ints]:
    """These rows of the design with its intercept, and the columns that remain. Copies are made only where needed."""
    matrix = design.with_intercept().matrix
    matrix = matrix if rows.all() else matrix.T.compress(rows, axis=1).T
    kept = independent_columns(matrix)
    return matrix if len(kept) == matrix.shape[1] else matrix[:, kept], kept


def independent_columns(matrix: Floats) -> Ints:
    """The columns that are not combinations of earlier ones. The others add nothing to a fit."""
    gram = matrix.T @ matrix
    sizes = gram.diagonal().copy()
    kept = []
    for column in range(len(gram)):
        if gram[column, column] > 1e-11 * sizes[column]:
            kept.append(column)
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return np.array(kept, int)

"""Design matrices. Columns are standardised, which changes no prediction and keeps the fits well conditioned."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtr_core.analysis import limits
from dtr_core.cohort import Cohort
from dtr_core.common import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Design:
    """No intercept. `scales` turns a coefficient back into the column's own units."""

    matrix: Floats
    names: tuple[str, ...]
    scales: Floats

    def take(self, rows: Ints) -> "Design":
        return Design(self.matrix[rows], self.names, self.scales)

    def with_intercept(self) -> "Design":
        return joined([Design(np.ones((len(self.matrix), 1)), ("Intercept",), np.ones(1)), self])


def joined(parts: Sequence[Design]) -> Design:
    names = tuple(name for part in parts for name in part.names)
    _require_width(len(names), len(parts[0].matrix))
    return Design(np.hstack([part.matrix for part in parts]), names, np.concatenate([part.scales for part in parts]))


def _require_width(width: int, n: int) -> None:
    remedy = "Adjust for fewer columns, or group rare categories."
    limits.require_at_most(width, limits.MODEL_COLUMNS, "columns in one model", remedy)
    limits.require_at_most(width * n, limits.MODEL_CELLS, "patients × columns in one model", remedy)


def design_of(cohort: Cohort, terms: Sequence[Sequence[str]], rows: Bools) -> Design:
    """The terms' columns, standardised over `rows` and zero elsewhere."""
    factors = [[_factor(cohort, name) for name in term] for term in terms]
    _require_width(sum(math.prod(map(len, term)) for term in factors), cohort.n)
    products = [product for term in factors for product in itertools.product(*term)]
    matrix, scales = np.zeros((cohort.n, len(products))), np.ones(len(products))
    for position, product in enumerate(products):
        # Each factor is scaled first, so that a product of large numbers cannot overflow.
        sizes = [np.abs(values[rows]).max() or 1.0 for _, values in product]
        column = math.prod(values[rows] / size for (_, values), size in zip(product, sizes, strict=True))
        if np.ptp(column) > 0:
            matrix[rows, position] = (column - np.mean(column)) / np.std(column)
            scales[position] = float(np.std(column)) * math.prod(map(float, sizes))
    return Design(matrix, tuple(" × ".join(name for name, _ in product) for product in products), scales)


def _factor(cohort: Cohort, column: str) -> list[tuple[str, Floats]]:
    values, wording = cohort.frame[column], cohort.wording
    if values.dtype.kind == "f":
        numbers = values.to_numpy()
        named = wording.level(column, 1) != "1" and np.isin(numbers, (0, 1)).all()
        return [(f"{wording.name(column)}: {wording.level(column, 1)}" if named else wording.label(column), numbers)]
    return [
        (f"{wording.name(column)}: {wording.level(column, level)}", (values.array.codes == code).astype(float))
        for code, level in enumerate(values.array.categories)
        if code > 0
    ]


@dataclass(frozen=True, eq=False)
class OutcomeDesign:
    """The outcome terms, each arm but the first, and each such arm times the effect terms."""

    base: Design
    effects: Design
    arm_names: tuple[str, ...]

    def take(self, rows: Ints) -> "OutcomeDesign":
        return OutcomeDesign(self.base.take(rows), self.effects.take(rows), self.arm_names)

    def under(self, arms: Ints | int) -> Design:
        modifiers = self.effects.with_intercept()
        parts = [self.base]
        for arm, name in enumerate(self.arm_names[1:], start=1):
            names = (name, *(f"{name} × {effect}" for effect in self.effects.names))
            parts.append(Design(modifiers.matrix * np.reshape(arms == arm, (-1, 1)), names, modifiers.scales))
        return joined(parts)


def independent_columns(matrix: Floats) -> Ints:
    """The columns that are not combinations of earlier ones. The others add nothing to a fit."""
    gram = matrix.T @ matrix
    sizes, kept = gram.diagonal().copy(), []
    for column in range(len(gram)):
        if gram[column, column] > 1e-11 * sizes[column]:
            kept.append(column)
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return np.array(kept, int)

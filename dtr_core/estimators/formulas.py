"""The estimators' values, standard errors and ESS, written as sums over the grid."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from dtr_core.analysis import Tuning
from dtr_core.common import Floats
from dtr_core.estimators.kinds.kind import Kind
from dtr_core.estimators.names import ESTIMATORS, Estimator
from dtr_core.grid import GridSums, Piece, Rule
from dtr_core.grid.sums import Window
from dtr_core.models import Fit


@dataclass(frozen=True, eq=False)
class Weighting:
    """One kind of weight on one fit. A "step" is a stage, or staying in the study after one."""

    fit: Fit
    kind: Kind
    tuning: Tuning

    @cached_property
    def stage_weights(self) -> list[Floats]:
        """Per stage, each patient's weight where the rule fails (row 0) and where it holds (row 1)."""
        return [
            np.where(
                rule.received >= 0, [self.kind.weight(self.fit, self.tuning, stage, arm) for arm in rule.arms], 1.0
            )
            for stage, rule in enumerate(self.fit.rules)
        ]

    @cached_property
    def cumulative(self) -> list[Piece]:
        """W_t, per step."""
        rules = self.fit.rules
        pieces: list[Piece] = []
        for stage, weights in enumerate(self.stage_weights):
            piece = Piece.by_state(weights[None], stage, len(rules))
            if self.kind.windowed:
                piece = piece.widened(stage, rules[stage].got_then)
            pieces.append(piece.scaled(pieces[-1].values) if pieces else piece)
            for staying in self.fit.stayings_after(stage):
                pieces.append(pieces[-1].scaled(staying.weights))
        return pieces

    @cached_property
    def corrections(self) -> list[list[Piece]]:
        """Q_1, then W_t·(Q_{t+1} − Q_t) per step. Patients outside a step carry their Q, so they add nothing."""
        chain, rules = self.fit.chain, self.fit.rules
        terms = [list(chain.q[0])]
        for step, weight in enumerate(self.cumulative):
            pieces = [*(piece.scaled(chain.inside[step]) for piece in chain.q[step + 1]), chain.own[step].scaled(-1)]
            terms.append(_merged(product for piece in pieces for product in piece.times(weight, rules)))
        return terms

    @cached_property
    def least_weight(self) -> float:
        positive = self.cumulative[-1].values[self.cumulative[-1].values > 0]
        return float(positive.min()) if positive.size else math.inf


def _merged(pieces: Iterable[Piece]) -> list[Piece]:
    """Pieces of one shape are added before they are summed over the grid, which saves a pass."""
    kept: dict[Hashable, Piece] = {}
    for position, piece in enumerate(pieces):
        key = piece.states if piece.coefficients is None else position
        kept[key] = Piece(kept[key].values + piece.values) if key in kept else piece
    return list(kept.values())


class Formulas:
    """Results are regimes × columns of `counts`. Sums that estimators or windows share are made once."""

    def __init__(self, weighting: Weighting, counts: Floats | None = None, first_rule: Rule | None = None) -> None:
        """`first_rule` is a strip of the first stage's rule, to compute only that part of the grid."""
        self._weighting = weighting
        self._fit = weighting.fit
        self._sums = GridSums((first_rule or self._fit.rules[0], *self._fit.rules[1:]), counts)
        self._last = len(weighting.cumulative)
        self._known: dict[Hashable, tuple[Window | None, Floats]] = {}

    def value(self, name: str, window: Window | None = None) -> Floats:
        return self.centred_value(name, window) + self._fit.centre

    def centred_value(self, name: str, window: Window | None = None) -> Floats:
        """The value less the mean outcome."""
        return self._flat(self._centred_value(ESTIMATORS[name], window))

    def ess(self, window: Window | None = None) -> Floats:
        return self._flat(self._total(self._last, window) ** 2 / np.maximum(self._moment(2, 0, window), 1e-300))

    def mean_weight(self, window: Window | None = None) -> Floats:
        return self._flat(self._total(self._last, window) / self._sums.patients)

    def standard_error(self, name: str, window: Window | None = None) -> Floats:
        estimator = ESTIMATORS[name]
        value = self._centred_value(estimator, window)
        squares = self._fit.units.squares(
            partial(self._squared_residuals, estimator, window, value),
            partial(self._summed_residuals, estimator, window, value),
            self._fit.analysis.n_regimes,
        )
        return self._flat(np.sqrt(np.maximum(squares, 0)) / self._sums.patients)

    def _squared_residuals(self, estimator: Estimator, window: Window | None, value: Floats) -> Floats:
        n = self._sums.patients
        if estimator.augmented:
            return self._augmented_squares(estimator, window) - n * value**2
        shift = -value if estimator.normalised else self._fit.centre
        w2, w2y, w2y2 = (self._moment(2, power, window) for power in range(3))
        squares = w2y2 + 2 * shift * w2y + shift**2 * w2
        if estimator.normalised:
            return squares * (n / self._total(self._last, window)) ** 2
        return squares - n * (value + self._fit.centre) ** 2

    def _summed_residuals(self, estimator: Estimator, window: Window | None, value: Floats, members: Floats) -> Floats:
        groups = Formulas(self._weighting, members)
        n, sizes = self._sums.patients, groups._sums.patients
        if estimator.augmented:
            steps = range(self._last + 1)
            terms = (groups._correction(step, window) * (n / self._divisor(estimator, step, window)) for step in steps)
            return reduce(np.add, terms) - sizes * value
        weights, weighted = groups._moment(1, 0, window), groups._moment(1, 1, window)
        if estimator.normalised:
            return (weighted - value * weights) * (n / self._total(self._last, window))
        return weighted + self._fit.centre * (weights - sizes) - sizes * value

    def _correction(self, step: int, window: Window | None) -> Floats:
        return self._sum(("correction", step), step, window, lambda: self._weighting.corrections[step])

    def _centred_value(self, estimator: Estimator, window: Window | None) -> Floats:
        total, n = self._total(self._last, window), self._sums.patients
        if estimator.augmented:
            value = self._augmented_up_to(estimator, self._last, window)
            return value if estimator.normalised else np.where(np.isnan(total), np.nan, value)
        weighted = self._moment(1, 1, window)
        return weighted / total if estimator.normalised else (weighted + self._fit.centre * (total - n)) / n

    def _augmented_up_to(self, estimator: Estimator, step: int, window: Window | None) -> Floats:
        def compute() -> Floats:
            term = self._correction(step, window) / self._divisor(estimator, step, window)
            if step:
                term += self._augmented_up_to(estimator, step - 1, window)
            return term

        return self._kept((estimator.name, step), step, window, compute)

    def _augmented_squares(self, estimator: Estimator, window: Window | None) -> Floats:
        corrections, rules = self._weighting.corrections, self._fit.rules
        squares = np.zeros(1)
        for a, b in itertools.combinations_with_replacement(range(len(corrections)), 2):

            def products(a: int = a, b: int = b) -> Iterable[Piece]:
                return (p for left in corrections[a] for right in corrections[b] for p in left.times(right, rules))

            scale = self._sums.patients**2 / self._divisor(estimator, a, window) / self._divisor(estimator, b, window)
            squares = squares + (1 + (a != b)) * scale * self._sum(("product", a, b), b, window, products)
        return squares

    def _divisor(self, estimator: Estimator, step: int, window: Window | None) -> Floats:
        return self._total(step, window) if estimator.normalised and step else self._sums.patients

    def _total(self, step: int, window: Window | None) -> Floats:
        """ΣW_t, with a gap where no patient fits. Cumulative sums leave rounding dust there, not zero."""

        def compute() -> Floats:
            total = self._sums.of(self._weighting.cumulative[step - 1], window)
            floor = self._weighting.least_weight / 2 if step == self._last else 1e-300
            return total if total.min() >= floor else np.where(total < floor, np.nan, total)

        return self._kept(("total", step), step, window, compute)

    def _moment(self, of_weight: int, of_outcome: int, window: Window | None) -> Floats:
        def pieces() -> list[Piece]:
            return [Piece(self._weighting.cumulative[-1].values ** of_weight * self._fit.centred**of_outcome)]

        return self._sum(("moment", of_weight, of_outcome), self._last, window, pieces)

    def _sum(self, key: Hashable, reach: int, window: Window | None, pieces: Callable[[], Iterable[Piece]]) -> Floats:
        return self._kept(key, reach, window, lambda: reduce(np.add, (self._sums.of(p, window) for p in pieces())))

    def _kept(self, key: Hashable, reach: int, window: Window | None, compute: Callable[[], Floats]) -> Floats:
        """`reach` is how many leading stages' windows the result depends on."""
        relevant = window and window[:reach]
        if key not in self._known or self._known[key][0] != relevant:
            self._known.pop(key, None)  # Its memory then serves the new table, while it is still in the CPU's cache.
            self._known[key] = relevant, compute()
        return self._known[key][1]

    def _flat(self, table: Floats) -> Floats:
        return table.reshape(-1, table.shape[-1])


def stage_windows(fit: Fit, window: Sequence[int]) -> Window:
    return fit.analysis.per_stage(tuple(int(width) for width in window))

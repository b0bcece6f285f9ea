"""The estimators' values, standard errors and ESS, written as sums over the grid."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from dtr_core.common import Floats
from dtr_core.estimators.names import ESTIMATORS, Estimator
from dtr_core.grid.sums import Window
from dtr_core.models import Fit
from dtr_core.timing import Weighting
from dtr_core.timing.weighting import Sums


class Formulas:
    """Results are regimes × columns of `counts`. Sums that estimators or windows share are made once."""

    def __init__(self, fit: Fit, weighting: Weighting, counts: Floats | None = None, strip: Any = None) -> None:
        self._weighting = weighting
        self._fit = fit
        self._gaps = fit.unsupported if strip is None else None
        self._sums = weighting.sums(fit.units.weighed(counts), strip)
        self._counts = counts
        self._strip = strip
        self._least_weight = weighting.least_weight * np.min(fit.units.weights_among())
        self._last = weighting.n_steps
        self._known: dict[Hashable, tuple[Window | None, Floats]] = {}

    @cached_property
    def _square_sums(self) -> Sums:
        """For sums of squares, in which a sampling weight is squared too."""
        units = self._fit.units
        return (
            self._sums if units.weights is None else self._weighting.sums(units.weighed(self._counts, 2), self._strip)
        )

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

    def paired_error(self, name: str, other: Floats) -> Floats:
        """Of each regime's difference from a value whose residuals are `other`."""
        estimator = ESTIMATORS[name]
        value = self._centred_value(estimator, None)
        summed = partial(self._summed_residuals, estimator, None, value)
        squares = self._fit.units.squares(
            lambda: self._squared_residuals(estimator, None, value) - 2 * summed(other[:, None]) + other @ other,
            lambda members: summed(members) - other @ members,
            value.size,
        )
        return self._flat(np.sqrt(np.maximum(squares, 0)) / self._sums.patients)

    def _squared_residuals(self, estimator: Estimator, window: Window | None, value: Floats) -> Floats:
        n = self._sums.patients
        if estimator.augmented:
            scales = [n / self._divisor(estimator, step, window) for step in range(self._last + 1)]
            return self._square_sums.augmented_squares(scales, window) - self._of_the_mean(
                estimator, window, value, value
            )
        shift = -value if estimator.normalised else self._fit.centre
        w2, w2y, w2y2 = (self._moment(2, power, window) for power in range(3))
        squares = w2y2 + 2 * shift * w2y + shift**2 * w2
        if estimator.normalised:
            return squares * (n / self._total(self._last, window)) ** 2
        return squares - self._of_the_mean(estimator, window, value, value + self._fit.centre)

    def _of_the_mean(self, estimator: Estimator, window: Window | None, value: Floats, mean: Floats) -> Floats:
        """What the terms' squares lose when they are taken about their `mean`."""
        lost = self._square_sums.patients * mean**2
        if (weights := self._fit.units.weights) is None:
            return lost
        return lost + 2 * mean * self._summed_residuals(estimator, window, value, weights[:, None])

    def _summed_residuals(self, estimator: Estimator, window: Window | None, value: Floats, members: Floats) -> Floats:
        groups = Formulas(self._fit, self._weighting, members)
        n = self._sums.patients
        sizes = groups._sums.patients
        if estimator.augmented:
            steps = range(self._last + 1)
            terms = (groups._correction(step, window) * (n / self._divisor(estimator, step, window)) for step in steps)
            return reduce(np.add, terms) - sizes * value
        weights = groups._moment(1, 0, window)
        weighted = groups._moment(1, 1, window)
        if estimator.normalised:
            return (weighted - value * weights) * (n / self._total(self._last, window))
        return weighted + self._fit.centre * (weights - sizes) - sizes * value

    def _correction(self, step: int, window: Window | None) -> Floats:
        return self._kept(("correction", step), step, window, partial(self._sums.correction, step, window))

    def _centred_value(self, estimator: Estimator, window: Window | None) -> Floats:
        total = self._total(self._last, window)
        n = self._sums.patients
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

    def _divisor(self, estimator: Estimator, step: int, window: Window | None) -> Floats:
        return self._total(step, window) if estimator.normalised and step else self._sums.patients

    def _total(self, step: int, window: Window | None) -> Floats:
        """ΣW_t, with a gap where no patient fits. Cumulative sums leave rounding dust there, not zero."""

        def compute() -> Floats:
            total = self._sums.total(step, window)
            floor = self._least_weight / 2 if step == self._last else 1e-300
            return total if total.min() >= floor else np.where(total < floor, np.nan, total)

        return self._kept(("total", step), step, window, compute)

    def _moment(self, of_weight: int, of_outcome: int, window: Window | None) -> Floats:
        return self._kept(
            ("moment", of_weight, of_outcome),
            self._last,
            window,
            partial((self._square_sums if of_weight == 2 else self._sums).moment, of_weight, of_outcome, window),
        )

    def _kept(self, key: Hashable, reach: int, window: Window | None, compute: Callable[[], Floats]) -> Floats:
        """`reach` is how many leading stages' windows the result depends on."""
        relevant = window and window[:reach]
        if key not in self._known or self._known[key][0] != relevant:
            self._known.pop(key, None)  # Its memory then serves the new table, while it is still in the CPU's cache.
            self._known[key] = relevant, compute()
        return self._known[key][1]

    def _flat(self, table: Floats) -> Floats:
        table = table.reshape(-1, table.shape[-1])
        return table if self._gaps is None else np.where(self._gaps[:, None], np.nan, table)


def stage_windows(fit: Fit, window: Sequence[int]) -> Window:
    """Over visits, the first step already depends on the windows of every move."""
    widths = tuple(int(width) for width in window)
    return [widths] if fit.analysis.visits else fit.analysis.per_stage(widths)

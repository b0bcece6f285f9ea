"""The results: one surface per estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.scales import Scale
from dtr_core.analysis.text import number_of
from dtr_core.checked import Checked
from dtr_core.cohort import Cohort
from dtr_core.common import Z_95, Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.estimators.choice import merits, require_room
from dtr_core.estimators.interval import Interval, ends_toward_ipw, for_the_unrepresented
from dtr_core.estimators.names import ESTIMATORS

# Sums over the grid carry rounding error, so values this close, relative to their size, count as tied.
_TIE = 1e-11
_NUMBER = Scale()


def best_regimes(values: Floats, sign: float) -> Ints:
    """Per column, the first regime in grid order with the best value, or -1 if none has a value."""
    gains = values if sign > 0 else -values
    top = np.fmax.reduce(gains, axis=0)
    found = np.isfinite(top)
    top = np.where(found, top, 0)
    return np.where(found, (gains >= top - _TIE * np.abs(top)).argmax(axis=0), -1)


def window_widths(analysis: Analysis, steps: Ints) -> Floats:
    """From windows in steps to windows in each threshold's own units."""
    widths = [t.windows[column] for t, column in zip(analysis.thresholds, steps.T, strict=True)]
    return np.reshape(widths, steps.T.shape).T


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Checked):
    """One estimator's value of every regime. Arrays run over the regimes in grid order.

    `plot()` draws the values, and `to_frame()` has a row for each regime.

    Attributes
    ----------
    value, se, ess : numpy.ndarray
        The value, kept within the outcome's bounds; its standard error; and the effective sample size.
    unbounded : numpy.ndarray
        The estimator's own figure, which ranks the regimes.
    window : numpy.ndarray
        Regimes × thresholds, in steps of the window. `delta` has it in each threshold's own units.
    best : int
        The best regime's place on the grid.

    Examples
    --------
    >>> surface = dtr_core.estimate(dtr_core.bundled_analysis("sim2"), ["nAIPW"])["nAIPW"]
    >>> surface.analysis.regimes(surface.best).tolist()
    [430.0, 80.0]
    """

    analysis: Analysis
    estimator: str
    unbounded: Floats
    se: Floats
    ess: Floats
    mean_weight: Floats
    window: Ints
    scale: Scale = _NUMBER
    critical: float = Z_95
    # Stages × regimes, where there is a cost or a cap: the share of patients who are given the rule's `then`.
    shares: Floats | None = None
    # The regime that a search settled on, which then stands in for the peak as the best.
    chosen: int | None = None
    # For an estimator that borrows, the IPW estimator of the same form.
    unborrowed: "Surface | None" = None

    @cached_property
    def merit(self) -> Floats:
        """What the best regime is chosen by."""
        return merits(self.analysis, self.unbounded, self.shares)

    @property
    def over_cap(self) -> Bools:
        return np.isnan(self.merit) & ~np.isnan(self.unbounded)

    @cached_property
    def value(self) -> Floats:
        return self.scale.clip(self.unbounded)

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Of each regime's 95% interval."""
        critical: Any = self.critical
        if ESTIMATORS[self.estimator].is_a_weighted_mean and not self.analysis.is_randomised:
            critical = critical + for_the_unrepresented(self.mean_weight, self.ess)
        ends = self.scale.ends(self.value, self.se, self.ess, critical)
        if (plain := self.unborrowed) is None:
            return ends
        return ends_toward_ipw(self.value, ends, plain.value, plain.ends)

    def interval(self, regime: int) -> Interval:
        low, high = (float(end[regime]) for end in self.ends)
        return Interval(float(self.value[regime]), float(self.se[regime]), (low, high), self.scale)

    def under(self, analysis: Analysis) -> "Surface":
        return replace(self, analysis=analysis)

    @property
    def best(self) -> int:
        return self.peak if self.chosen is None else self.chosen

    @cached_property
    def peak(self) -> int:
        if self.shares is not None:
            require_room(self.analysis, self.shares)
        regime = int(best_regimes(self.merit, self.analysis.outcome.sign))
        if regime < 0:
            raise DataError(
                "No patient followed any regime on the grid. Check the rule's arms and thresholds, "
                "and that each branch has a rule on options that it had."
            )
        return regime

    @property
    def delta(self) -> Floats:
        return window_widths(self.analysis, self.window)

    def to_frame(self) -> pd.DataFrame:
        psi = {f"psi_{i}": column for i, column in enumerate(self.analysis.regimes().T, start=1)}
        delta = {f"delta_{i}": column for i, column in enumerate(self.delta.T, start=1)}
        figures = {"value": self.value, "se": self.se, "ess": self.ess}
        return pd.DataFrame({"estimator": self.estimator, **psi, **figures, **delta})


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Checked):
    """A `Surface` for each estimator, by name.

    `plot()` draws them on one scale, and `to_frame()` has a row for each estimator and regime.

    Attributes
    ----------
    n_read, n_used : int
        The rows that were read, and the patients who were analysed.
    warnings : list of str
        What must be read with the figures.
    checks : sequence of Check
        Those of the study's answer. They run when they are first read.

    Examples
    --------
    >>> estimates = dtr_core.estimate(dtr_core.bundled_analysis("sim2"), ["nIPW", "nAIPW"])
    >>> estimates["nAIPW"].value.shape
    (3321,)
    """

    analysis: Analysis
    surfaces: dict[str, Surface]
    n_read: int
    n_used: int
    yes_no: bool
    data_warnings: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort, analysis: Analysis, surfaces: dict[str, Surface]) -> "Estimates":
        return cls(analysis, surfaces, cohort.n_read, cohort.n, cohort.yes_no, tuple(cohort.warnings))

    def carrying(self, checks: Sequence[Any]) -> "Estimates":
        surfaces = {name: replace(surface, checks=checks) for name, surface in self.surfaces.items()}
        return replace(self, surfaces=surfaces, checks=checks)

    def __getitem__(self, estimator: str) -> Surface:
        return self.surfaces[estimator]

    @property
    def wording(self) -> Wording:
        return Wording(self.analysis, self.yes_no)

    @property
    def warnings(self) -> list[str]:
        outside = {name: int((np.abs(s.value - s.unbounded) > 1e-9).sum()) for name, s in self.surfaces.items()}
        low, high = self.wording.scale.bounds
        return list(self.data_warnings) + [
            f"{name} leaves the range {low:g} to {high:g} at {number_of(count, 'regime')}, and is shown at the nearer "
            "end there. That is a sign of too few patients or outcomes."
            for name, count in outside.items()
            if count
        ]

    def to_frame(self) -> pd.DataFrame:
        """The rows of surface.csv."""
        return pd.concat([surface.to_frame() for surface in self.surfaces.values()], ignore_index=True)

    def summary(self) -> dict[str, Any]:
        best = {}
        for name, surface in self.surfaces.items():
            regime = surface.best
            psi = self.analysis.regimes(regime).tolist()
            best[name] = {"psi": psi, "value": float(surface.value[regime]), "se": float(surface.se[regime])}
        return {"n_read": self.n_read, "n_used": self.n_used, "best": best, "warnings": self.warnings}

"""An estimator patient by patient, for one regime or for one regime each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis, Tuning
from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Rows, Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators.interval import Interval
from dtr_core.estimators.names import ESTIMATORS, Estimator
from dtr_core.models import Fit


@dataclass(frozen=True, eq=False)
class Score:
    """A value with each patient's residual, so that the error of any contrast is that of a subtraction.

    `sides` holds the value and the ESS of each value that went into it: one, or the two of a difference.
    """

    value: float
    residuals: Floats
    units: Units
    sides: tuple[tuple[float, float], ...]
    rows: Rows

    @cached_property
    def se(self) -> float:
        return self.units.error(self.residuals, self.rows)

    def __sub__(self, other: "Score") -> "Score":
        return Score(
            self.value - other.value, self.residuals - other.residuals, self.units, self.sides + other.sides, self.rows
        )

    def interval(self, scale: Scale) -> Interval:
        return mean_interval([self], scale)


def mean_interval(scores: Sequence[Score], scale: Scale) -> Interval:
    """Of the mean of scores that share their patients, so averaging is credited with no gain in precision."""
    usable = [score for score in scores if np.isfinite(score.value)]
    if not usable:
        return Interval(np.nan, np.nan, scale=scale)
    value, se = float(np.mean([s.value for s in usable])), math.sqrt(np.mean([s.se**2 for s in usable]))
    sides, critical = np.mean([score.sides for score in usable], axis=0), usable[0].units.critical
    if len(sides) == 1:
        return Interval.of_value(value, se, sides[0, 1], scale, critical)
    (first, _), (second, _) = sides
    value += float((scale.clip(first) - first) - (scale.clip(second) - second))
    return Interval.of_difference(
        value, math.hypot(se, *(scale.hidden_error(*side) for side in sides)), scale, critical
    )


@dataclass(frozen=True, eq=False)
class PatientTerms:
    """`weights` is W_t per step, and `q` is Q_1 … Y, or Y alone for a plain estimator.

    `uses` is stages × patients, where there is a cost or a cap: whether each is given the rule's `then`.
    """

    estimator: Estimator
    weights: Floats
    q: Floats
    units: Units
    uses: Bools | None = None

    def net(self, charge: float, rows: Rows = slice(None)) -> Score:
        """Less so much for each use."""
        score = self.score(rows)
        if not charge or self.uses is None:
            return score
        charges = charge * self.uses.sum(axis=0)[rows]
        return replace(score, value=score.value - charges.mean(), residuals=score.residuals - charges + charges.mean())

    def where(self, chosen: Bools, other: "PatientTerms") -> "PatientTerms":
        """These terms for the chosen patients, and the other's for the rest."""
        weights, q = np.where(chosen, self.weights, other.weights), np.where(chosen, self.q, other.q)
        return replace(self, weights=weights, q=q, uses=chosen[None])

    def score(self, rows: Rows = slice(None)) -> Score:
        weights, q = (
            array[:, rows] if isinstance(rows, slice) else array.compress(rows, 1) for array in (self.weights, self.q)
        )
        if not weights[-1].any():
            return Score(np.nan, np.full(weights.shape[1], np.nan), self.units, ((np.nan, np.nan),), rows)
        if self.estimator.normalised:
            weights = weights / weights.mean(axis=1, keepdims=True)
        terms = q[0] + (weights * np.diff(q, axis=0)).sum(axis=0) if self.estimator.augmented else weights[-1] * q[-1]
        value, ess = float(terms.mean()), float(weights[-1].sum() ** 2 / (weights[-1] @ weights[-1]))
        is_ratio = self.estimator.normalised and not self.estimator.augmented
        residuals = weights[-1] * (q[-1] - value) if is_ratio else terms - value
        return Score(value, residuals, self.units, ((value, ess),), rows)


def patient_terms(fit: Fit, name: str, tuning: Tuning, regime: Any, window: Ints | None = None) -> PatientTerms:
    """`regime` is one place on the grid or one per patient, and `window` has one more axis, over the thresholds."""
    estimator = ESTIMATORS[name]
    weighting = estimator.kind.on(fit, tuning)
    q = weighting.q(regime) if estimator.augmented else fit.centred[None]
    return PatientTerms(estimator, weighting.weights(regime, window), q + fit.centre, fit.units)


def recommended_arms(fit: Fit, regime: int) -> Ints:
    """Decisions × patients: the arm that the regime gives, or -1 where the patient faces no decision."""
    return fit.advised(regime)


def priced_terms(fit: Fit, name: str, analysis: Analysis, regime: Any, window: Ints | None = None) -> PatientTerms:
    """With who uses the treatment, if the analysis has a cost or a cap."""
    terms = patient_terms(fit, name, analysis.tuning, regime, window)
    return replace(terms, uses=fit.advised(regime) == 1) if analysis.choice.binds else terms

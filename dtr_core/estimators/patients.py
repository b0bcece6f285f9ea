"""An estimator patient by patient, for one regime or for one regime each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis, Tuning
from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Rows, Units, critical_value, welch_freedom
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators.interval import Interval, ends_toward_ipw, for_the_unrepresented
from dtr_core.estimators.names import ESTIMATORS, Estimator
from dtr_core.models import Fit
from dtr_core.result import Result

# Cochran's rule: a mean is near enough to normal from this many patients per unit of squared skewness.
_PATIENTS_PER_SKEW = 25


@dataclass(frozen=True, eq=False, repr=False)
class Score(Result):
    """A value with each patient's residual, so that the error of any contrast is that of a subtraction.

    `sides` holds the value and the ESS of each value that went into it: one, or the two of a difference.
    `loads` is the weight on each patient's outcome, and `tail` the count, squares and cubes of those outcomes' misses.
    `shrunk` is what the outcome models' fit took from each residual. `se` is the paper's, and `error` the answer's.
    `unborrowed` is the same score by IPW, where this one borrows. `further` widens a value's interval.
    """

    value: float
    residuals: Floats
    units: Units
    sides: tuple[tuple[float, float], ...]
    rows: Rows
    freedom: float = math.inf
    loads: Floats | float = 0.0
    tail: Floats = field(default_factory=lambda: np.zeros(3))
    shrunk: Floats | float = 0.0
    unborrowed: "Score | None" = None
    further: float = 0.0

    @cached_property
    def se(self) -> float:
        return self.units.error(self.residuals, self.rows)

    def __sub__(self, other: "Score") -> "Score":
        borrows = self.unborrowed or other.unborrowed
        return Score(
            self.value - other.value,
            self.residuals - other.residuals,
            self.units,
            self.sides + other.sides,
            self.rows,
            min(self.freedom, other.freedom),
            self.loads - other.loads,
            self.tail + other.tail,
            self.shrunk - other.shrunk,
            (self.unborrowed or self) - (other.unborrowed or other) if borrows else None,
        )

    def error(self, scale: Scale) -> float:
        """An arm that has missed a long tail looks precise, so then the arms' pooled variance sets a floor."""
        (count, squares, cubes) = self.tail
        se = self.units.error((self.residuals + self.shrunk) * self.units.stretch(self.loads, self.rows), self.rows)
        if scale.bounds[1] < math.inf or not squares > 0:
            return se
        if min(ess for _, ess in self.sides) >= _PATIENTS_PER_SKEW * count * (cubes / squares) ** 2 / squares:
            return se
        return max(se, math.sqrt(squares / count * np.sum(np.square(self.loads))) / len(self.residuals))

    @property
    def terms(self) -> Floats:
        """One number per patient, whose mean under any sampling weights is the value."""
        return self.value + self.residuals / self.units.weights_among(self.rows)

    @property
    def degrees(self) -> float:
        """The fewest of the clusters', the outcome model's, and Welch's for the effective samples."""
        sizes = np.maximum([ess for _, ess in self.sides], 2)
        return min(self.units.freedom_under(self.loads, self.rows), self.freedom, welch_freedom(sizes))

    def interval(self, scale: Scale) -> Interval:
        return mean_interval([self], scale)


def mean_interval(scores: Sequence[Score], scale: Scale, level: float = 0.975) -> Interval:
    """Of the mean of scores that share their patients, so averaging is credited with no gain in precision."""
    own = _own_interval(scores, scale, level)
    if not (plain := [score.unborrowed for score in scores if score.unborrowed]):
        return own
    other = _own_interval(plain, scale, level)
    low, high = ends_toward_ipw(own.value, (own.low, own.high), other.value, (other.low, other.high))
    return replace(own, limits=(float(low), float(high)))


def _own_interval(scores: Sequence[Score], scale: Scale, level: float) -> Interval:
    usable = [score for score in scores if np.isfinite(score.value)]
    if not usable:
        return Interval(np.nan, np.nan, scale=scale)
    value = float(np.mean([s.value for s in usable]))
    se = math.sqrt(np.mean([s.error(scale) ** 2 for s in usable]))
    sides = np.mean([score.sides for score in usable], axis=0)
    critical = critical_value(float(np.mean([score.degrees for score in usable])), level)
    if len(sides) == 1:
        further = float(np.mean([score.further for score in usable]))
        return Interval.of_value(value, se, sides[0, 1], scale, critical + further)
    (first, _), (second, _) = sides
    value += float((scale.clip(first) - first) - (scale.clip(second) - second))
    se = math.hypot(se, *(scale.hidden_error(*side) for side in sides))
    return Interval.of_difference(value, se, scale, critical)


@dataclass(frozen=True, eq=False)
class PatientTerms:
    """`weights` is W_t per step, and `q` is Q_1 … Y, or Y alone for a plain estimator.

    `uses` is stages × patients, where there is a cost or a cap: whether each is given the rule's `then`.
    `stretch` and `freedom` are the outcome models' `Fit.shrinkage`. They widen errors, and change no value.
    `unborrowed` is IPW's W_t, for an estimator that borrows.
    """

    estimator: Estimator
    weights: Floats
    q: Floats
    units: Units
    uses: Floats | None = None
    stretch: Floats | None = None
    freedom: float = math.inf
    unborrowed: Floats | None = None
    in_routine_care: bool = False

    def net(self, charge: float, rows: Rows = slice(None)) -> Score:
        """Less so much for each use."""
        score = self.score(rows)
        if not charge or self.uses is None:
            return score
        charges = charge * self.uses.sum(axis=0)[rows]
        mean = self.units.mean(charges, rows)
        misses = self.units.weights_among(rows) * (charges - mean)

        def charged(gross: Score) -> Score:
            return replace(gross, value=gross.value - mean, residuals=gross.residuals - misses)

        return replace(charged(score), unborrowed=score.unborrowed and charged(score.unborrowed))

    def where(self, chosen: Bools, other: "PatientTerms") -> "PatientTerms":
        """These terms for the chosen patients, and the other's for the rest."""
        weights = np.where(chosen, self.weights, other.weights)
        q = np.where(chosen, self.q, other.q)
        uses = None if self.uses is None or other.uses is None else np.where(chosen, self.uses, other.uses)
        unborrowed = None
        if self.unborrowed is not None and other.unborrowed is not None:
            unborrowed = np.where(chosen, self.unborrowed, other.unborrowed)
        return replace(self, weights=weights, q=q, uses=uses, unborrowed=unborrowed)

    def score(self, rows: Rows = slice(None)) -> Score:
        weights, q = (
            array[:, rows] if isinstance(rows, slice) else array.compress(rows, 1) for array in (self.weights, self.q)
        )
        if not weights[-1].any():
            return Score(np.nan, np.full(weights.shape[1], np.nan), self.units, ((np.nan, np.nan),), rows)
        sampled = self.units.weights_among(rows)
        if self.units.weights is not None:
            weights = weights * sampled
        mean_weight = weights[-1].mean() / np.mean(sampled)
        if self.estimator.normalised:
            weights = weights / weights.mean(axis=1, keepdims=True)
        shrunk: Floats | float = 0.0
        if self.estimator.augmented:
            misses = np.diff(q, axis=0)
            terms = sampled * q[0] + (weights * misses).sum(axis=0)
            missed = misses[-1]
            value = float(terms.mean())
            residuals = terms - sampled * value
            if self.stretch is not None:
                taken = misses * (self.stretch[:, rows] - 1)
                shrunk = (weights * taken).sum(axis=0)
                missed = missed + taken[-1]
        else:
            value = float((weights[-1] * q[-1]).mean())
            missed = q[-1] - value
            residuals = weights[-1] * missed if self.estimator.normalised else weights[-1] * q[-1] - sampled * value
        ess = float(weights[-1].sum() ** 2 / (weights[-1] @ weights[-1]))
        missed = missed[weights[-1] > 0]
        tail = np.array([len(missed), missed @ missed, (missed * missed) @ missed])
        plain = None
        if self.unborrowed is not None:
            plain = replace(self, weights=self.unborrowed, unborrowed=None).score(rows)
        sides = ((value, ess),)
        further = 0.0
        if self.estimator.is_a_weighted_mean and self.in_routine_care:
            further = float(for_the_unrepresented(mean_weight, ess))
        return Score(value, residuals, self.units, sides, rows, self.freedom, weights[-1], tail, shrunk, plain, further)


def patient_terms(fit: Fit, name: str, tuning: Tuning, regime: Any, window: Ints | None = None) -> PatientTerms:
    """`regime` is one place on the grid or one per patient, and `window` has one more axis, over the thresholds."""
    estimator = ESTIMATORS[name]
    weighting = estimator.kind.on(fit, tuning)
    q = weighting.q(regime) if estimator.augmented else fit.centred[None]
    stretch, freedom = fit.shrinkage if estimator.augmented else (None, math.inf)
    weights = weighting.weights(regime, window)
    unborrowed = None
    if estimator.baseline != name:
        unborrowed = ESTIMATORS[estimator.baseline].kind.on(fit, tuning).weights(regime, None)
    routine = not fit.analysis.is_randomised
    return PatientTerms(estimator, weights, q + fit.centre, fit.units, None, stretch, freedom, unborrowed, routine)


def observed_terms(fit: Fit, priced: bool = False) -> PatientTerms:
    """Care as it was given."""
    weights = np.ones(fit.n) if fit.observation_weights is None else fit.observation_weights
    uses = fit.uses(np.array([rule.received for rule in fit.rules])) if priced else None
    return PatientTerms(ESTIMATORS["nIPW"], weights[None], (fit.centred + fit.centre)[None], fit.units, uses)


def recommended_arms(fit: Fit, regime: int) -> Ints:
    """Decisions × patients: the arm that the regime gives, or -1 where the patient faces no decision."""
    return fit.advised(regime)


def priced_terms(fit: Fit, name: str, analysis: Analysis, regime: Any, window: Ints | None = None) -> PatientTerms:
    """With who uses the treatment, if the analysis has a cost or a cap."""
    terms = patient_terms(fit, name, analysis.tuning, regime, window)
    return replace(terms, uses=fit.uses(fit.advised(regime))) if analysis.choice.binds else terms

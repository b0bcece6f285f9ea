"""An estimator patient by patient, for one regime or for one regime each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtr_core.analysis import Tuning
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators.formulas import Weighting
from dtr_core.estimators.names import ESTIMATORS, Estimator
from dtr_core.grid import stage_positions
from dtr_core.models import Fit
from dtr_core.models.outcome import value_at


@dataclass(frozen=True, eq=False)
class Score:
    """A value with each patient's residual, so that the error of any contrast is that of a subtraction."""

    value: float
    residuals: Floats

    @property
    def se(self) -> float:
        return float(np.sqrt((self.residuals**2).sum()) / len(self.residuals))

    def __sub__(self, other: "Score") -> "Score":
        return Score(self.value - other.value, self.residuals - other.residuals)


@dataclass(frozen=True, eq=False)
class PatientTerms:
    """`weights` is W_t per step, and `q` is Q_1 … Y, or Y alone for a plain estimator."""

    estimator: Estimator
    weights: Floats
    q: Floats

    def score(self, rows: Bools | slice = slice(None)) -> Score:
        weights, q = self.weights[:, rows], self.q[:, rows]
        if not weights[-1].any():
            return Score(np.nan, np.full(weights.shape[1], np.nan))
        if self.estimator.normalised:
            weights = weights / weights.mean(axis=1, keepdims=True)
        terms = q[0] + (weights * np.diff(q, axis=0)).sum(axis=0) if self.estimator.augmented else weights[-1] * q[-1]
        value = float(terms.mean())
        is_ratio = self.estimator.normalised and not self.estimator.augmented
        return Score(value, weights[-1] * (q[-1] - value) if is_ratio else terms - value)


def patient_terms(fit: Fit, name: str, tuning: Tuning, regime: Any, window: Ints | None = None) -> PatientTerms:
    """`regime` is one place on the grid or one per patient, and `window` has one more axis, over the thresholds."""
    estimator, everyone = ESTIMATORS[name], np.arange(fit.n)
    windows = [None] * len(fit.rules) if window is None else fit.analysis.per_stage(window.T)
    stages = zip(
        fit.rules,
        Weighting(fit, estimator.kind, tuning).stage_weights,
        stage_positions(fit.rules, regime),
        windows,
        strict=True,
    )
    factors = [weights[rule.holds(place, widths).astype(int), everyone] for rule, weights, place, widths in stages]
    if fit.observation_weights is not None:
        factors.append(fit.observation_weights)
    q = [value_at(pieces, fit.rules, regime) for pieces in fit.chain.q] if estimator.augmented else [fit.centred]
    return PatientTerms(estimator, np.cumprod(factors, axis=0), np.array(q) + fit.centre)


def recommended_arms(fit: Fit, regime: int) -> Ints:
    """Stages × patients: the arm that the regime gives, or -1 where the patient is not eligible."""
    pairs = zip(fit.rules, stage_positions(fit.rules, regime), strict=True)
    return np.array([np.where(rule.received < 0, -1, np.take(rule.arms, rule.holds(place))) for rule, place in pairs])

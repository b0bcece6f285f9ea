"""Which adjustment columns a spline fits better than a straight line, by the BIC of either model of a stage."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from dtr_core.cohort import Cohort
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats
from dtr_core.models import logistic
from dtr_core.models.design import (
    PATIENTS_PER_COLUMN,
    Bent,
    Design,
    Factor,
    OutcomeDesign,
    bends,
    finer_bends,
    independent_part,
)

_Parts = Callable[[Cohort, str, Bools], Factor]


class _Model:
    """A regression of `target`, and the fall in its deviance that more columns would bring."""

    def __init__(self, design: Design, target: Any, rows: Bools, units: Units, terms: Sequence[Sequence[str]]) -> None:
        self.matrix = independent_part(design, rows)[0]
        self.target = target[rows]
        self.rows = rows
        self.units = units
        roomy = len(self.matrix) > PATIENTS_PER_COLUMN * self.matrix.shape[1]
        self.columns = {term[0] for term in terms if len(term) == 1 and roomy}

    def add(self, columns: Floats) -> None:
        self.matrix = np.vstack([self.matrix.T, columns[self.rows].T]).T

    def gains(self, candidates: dict[str, Floats]) -> dict[str, float]:
        """Each candidate's fall in deviance over what the BIC charges for it."""
        own = {
            name: columns if self.rows.all() else columns[self.rows]
            for name, columns in candidates.items()
            if name in self.columns
        }
        if not own:
            return {}
        residuals, weights = self._refit()
        every = np.vstack([columns.T for columns in own.values()]).T
        falls = dict.fromkeys(own, 0.0)
        charge = math.log(len(self.matrix)) * len(residuals)
        for residual, weight in zip(residuals, weights, strict=True):
            gram = logistic.weighted_gram(self.matrix, weight) + 1e-8 * np.eye(self.matrix.shape[1])
            apart = (every.T - np.linalg.solve(gram, self.matrix.T @ (every * weight[:, None])).T @ self.matrix.T).T
            ends = np.cumsum([columns.shape[1] for columns in own.values()])
            for name, part in zip(own, np.split(apart, ends[:-1], axis=1), strict=True):
                information = (part.T * weight) @ part + 1e-9 * weight.sum() * np.eye(part.shape[1])
                along = part @ np.linalg.solve(information, residual @ part)
                # Rows of one cluster repeat each other's evidence.
                repeats = max(self.units.design_effect(along * residual - along**2 * weight, self.rows), 1)
                falls[name] += self._exact(float(along @ residual), own[name], charge / len(residuals)) / repeats
        # Many columns for few patients inflate any fall.
        charge /= 1 - self.matrix.shape[1] / len(self.matrix)
        return {name: fall / (charge * own[name].shape[1]) for name, fall in falls.items()}

    def _refit(self) -> tuple[Floats, Floats]:
        """Scores and their variances, patient by patient, with one row per equation."""
        gram = self.matrix.T @ self.matrix
        residuals = self.target - self.matrix @ np.linalg.solve(
            gram + 1e-8 * np.eye(len(gram)), self.target @ self.matrix
        )
        variance = max(float(np.mean(residuals**2)), 1e-12 * float(np.var(self.target)), 1e-200)
        return residuals[None] / variance, np.full((1, len(residuals)), 1 / variance)

    def _exact(self, score: float, columns: Floats, charge: float) -> float:
        """From a score statistic to the fall in deviance."""
        n = len(self.matrix)
        return -n * math.log(max(1 - score / n, 1e-12))


class _TreatmentModel(_Model):
    fitted: logistic.Logistic | None = None

    def _fit(self, matrix: Floats) -> logistic.Logistic:
        start = self.fitted.coefficients if self.fitted else None
        return logistic.fit_logistic(matrix, self.target, int(self.target.max()) + 1, start, settled=0.1)

    def _refit(self) -> tuple[Floats, Floats]:
        self.fitted = self._fit(self.matrix)
        chances = np.exp(logistic.log_chances(self.matrix, self.fitted.coefficients))[1:]
        return (self.target == np.arange(1, len(chances) + 1)[:, None]) - chances, chances * (1 - chances)

    def _exact(self, score: float, columns: Floats, charge: float) -> float:
        """Only a close call is worth a fit."""
        assert self.fitted is not None
        if not 0.85 < score / (charge * columns.shape[1]) < 1.2:
            return score
        fall = self.fitted.deviance - self._fit(np.hstack([self.matrix, columns])).deviance
        return fall / self.fitted.coefficients.shape[1]


def bent_columns(
    cohort: Cohort, treatment_designs: Sequence[Design], outcome_designs: Sequence[OutcomeDesign], bent: Sequence[Bent]
) -> tuple[Bent, ...]:
    """Per stage, one step on from the curves that the designs have: from none to splines, or from those to finer ones.

    An earlier stage is judged on the outcome less the fitted effects of the later treatments.
    """
    target = cohort.measure.y_for_curves
    found = []
    target = target - np.nanmean(target)
    for index in reversed(range(len(cohort.decisions))):
        stage = cohort.analysis.stage[index]
        decision = cohort.decisions[index]
        design = outcome_designs[index]
        rows = decision.eligible & ~np.isnan(target)
        observed = design.under(decision.received)
        models = [_Model(observed, target, rows, cohort.units, stage.outcome_terms)] if rows.any() else []
        if not stage.probabilities:
            models.append(
                _TreatmentModel(
                    treatment_designs[index], decision.received, decision.eligible, cohort.units, stage.propensity_terms
                )
            )
        if any(bent):
            finer = _bend_while_it_helps(cohort, decision.eligible, models, bent[index], finer_bends)
            found.append({name: name in finer for name in bent[index]})
        else:
            chosen = _bend_while_it_helps(cohort, decision.eligible, models, cohort.frame, bends)
            found.append({name: False for name in cohort.frame if name in chosen})
        if index and rows.any():
            slopes = np.linalg.lstsq(observed.with_intercept().matrix[rows], target[rows])[0][1:]
            target = target - (observed.matrix - design.under(0).matrix) @ slopes * decision.eligible
    return tuple(reversed(found))


def _bend_while_it_helps(
    cohort: Cohort, rows: Bools, models: list[_Model], names: Iterable[str], parts_of: _Parts
) -> list[str]:
    candidates: dict[str, Floats] = {}
    for name in names:
        if any(name in model.columns for model in models) and (parts := parts_of(cohort, name, rows)):
            candidates[name] = np.zeros((cohort.n, len(parts)), order="F")
            candidates[name][rows] = np.transpose([(part - part.mean()) / (part.std() or 1) for _, part in parts])
    bent = []
    while gains := [(gain, name) for model in models for name, gain in model.gains(candidates).items() if gain > 1]:
        bent.append(max(gains)[1])
        columns = candidates.pop(bent[-1])
        for model in models:
            model.add(columns)
    return bent

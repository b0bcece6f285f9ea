"""A cut on the predicted outcome, from one model of all the arms in which treatment has no interactions."""

import dataclasses

import numpy as np
from scipy.special import expit, logit

from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import as_typed
from dtr_core.common import Floats
from dtr_core.search.cut_points import along
from dtr_core.search.found_rule import FoundRule
from dtr_core.search.patients import Patients
from dtr_core.search.points import few_columns, score_of
from dtr_core.search.training import Proposal, Terms, Training

WORDS = "a risk score"
ODDS = 0.5, 0.5
# A column stays in the score only if its slope is so many standard errors from none.
_CLEAR = 1.8


class _Model:
    """Logistic for a probability, and else least squares. The fit to all the patients only speeds each set's own."""

    def __init__(self, patients: Patients) -> None:
        fit = patients.fit
        self.width = len(patients.design.terms)
        self.logistic = isinstance(fit.scale, Probability)
        self.y = np.nan_to_num(patients.outcome)
        self.seen = ~np.isnan(patients.outcome) & patients.got.any(axis=0)
        self.counted = self.seen * patients.sampled
        self.x = np.column_stack([patients.design.matrix, np.ones(len(self.y)), patients.got[1:].T])
        self.ridge = np.diag([4.0 if self.logistic else 1e-3] * self.width + [1e-6] + [1e-3] * (len(patients.got) - 1))
        self.start: Floats = np.zeros(self.x.shape[1])
        noise: Floats = np.ones(len(self.y))
        if self.logistic:
            self.start[self.width] = logit(np.clip(self.y[self.seen].mean(), 1e-4, 1 - 1e-4))
            for _ in range(8):
                noise = (risk := self.predicted(self.start)) * (1 - risk)
                self.start = self._step(self.start, self.counted, (self.x.T * (noise * self.counted)) @ self.x)
        self.curvature = patients.by_fold(self.x, noise * self.counted, self.x)

    def predicted(self, slopes: Floats) -> Floats:
        return expit(self.x @ slopes) if self.logistic else self.x @ slopes

    def _step(self, slopes: Floats, rows: Floats, curvature: Floats) -> Floats:
        gradient = (rows * (self.y - self.predicted(slopes))) @ self.x - self.ridge @ slopes
        step = np.linalg.solve(curvature + self.ridge, gradient)
        return slopes + step / (max(np.abs(step).max(), 1) if self.logistic else 1)

    def fitted(self, training: Training) -> tuple[Floats, Floats]:
        """The slopes of the columns that clearly matter, and everyone's prediction under the control arm."""
        slopes = self.start
        rows = training.inside * self.counted
        curvature = training.summed(self.curvature)
        for _ in range(4 if self.logistic else 1):
            slopes = self._step(slopes, rows, curvature)
        noise = 1.0 if self.logistic else rows @ (self.y - self.x @ slopes) ** 2 / max(rows.sum() - len(slopes), 1)
        inverse = np.linalg.inv(curvature + self.ridge)
        slopes = slopes.copy()
        for _ in range(self.width - 1):
            spread = inverse.diagonal()[: self.width]
            sizes = np.where(spread > 0, slopes[: self.width] ** 2 / np.maximum(spread, 1e-300), np.inf)
            if sizes[least := sizes.argmin()] > _CLEAR**2 * noise:
                break
            slopes -= inverse[least] * slopes[least] / inverse[least, least]
            inverse -= np.outer(inverse[least], inverse[least]) / inverse[least, least]
            slopes[least] = inverse[least] = inverse[:, least] = 0
        slopes[self.width + 1 :] = 0
        return slopes[: self.width], self.x @ slopes


def propose(training: Training) -> Proposal | None:
    patients = training.patients
    design = training.patients.design
    if len(design.terms) < 2:
        return None
    model = design.kept.get("risk") or design.kept.setdefault("risk", _Model(patients))
    slopes, index = model.fitted(training)
    # One column alone is a cut, and is judged as one.
    if len({design.terms[place][0] for place in np.flatnonzero(slopes)}) < 2 or not np.ptp(index) > 0:
        return None

    def judged(index: Floats) -> tuple[Floats, float, Floats]:
        line = expit(index) if model.logistic else index
        line = (line - line.mean()) / max(line.std(), 1e-300)
        sums = [(patients.statistics @ (training.inside * line**power))[:, None] for power in (1, 2)]
        evidence, rises, centre = training.slopes(*sums)
        return line - centre, float(evidence[0]), rises[:, 0]

    def rule(terms: Terms) -> FoundRule | None:
        is_a_risk = model.logistic and patients.fit.analysis.outcome.sign < 0
        marker = score_of(patients, few_columns(design, slopes), "risk score" if is_a_risk else "prognostic score")
        points = np.where(marker.blank, np.nanmean(marker.values), marker.values)
        rise = np.cov(points, index)[0, 1] / points.var(ddof=1)
        level = index.mean() - rise * points.mean()
        if model.logistic and marker.score:
            risk = float(f"{level:.5g}"), float(f"{rise:.5g}")
            control = patients.fit.cohort.decisions[patients.stage].arms[patients.arms[0]]
            marker = dataclasses.replace(
                marker, score=marker.score.model_copy(update={"risk": risk, "under": as_typed(control)})
            )
        line, _, rises = judged(level + rise * points)
        return along(training, terms, "risk", marker, line, rises)

    return Proposal(judged(index)[1], rule)

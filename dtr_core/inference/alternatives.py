"""What the best rule is compared with: one treatment for everyone, care as observed, or any other regime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtr_core.analysis import Tuning
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, Score, patient_terms
from dtr_core.estimators.patients import PatientTerms
from dtr_core.inference.honest import HonestScores, Interval
from dtr_core.models import Fit

EVERYONE = "Everyone: "
ALIKE, OBSERVED, REGIME = "everyone alike", "as observed", "regime"


@dataclass(frozen=True)
class Comparison:
    """`gain` is the best rule's honest value less this alternative's value."""

    name: str
    kind: str
    value: Interval
    gain: Interval

    @property
    def treatment(self) -> str:
        return self.name.removeprefix(EVERYONE)

    def outcome_for_rule(self, sign: float) -> int:
        """1 if the rule is clearly better, -1 if clearly worse, else 0."""
        ends = sign * self.gain.low, sign * self.gain.high
        dust = 1e-9 * abs(self.value.value)
        return 1 if min(ends) > dust else -1 if max(ends) < -dust else 0


def _comparison(name: str, kind: str, terms: PatientTerms, honest: HonestScores) -> Comparison:
    return Comparison(name, kind, terms.score().interval(honest.scale), honest.less(terms))


def treating_alike(
    fit: Fit, estimator: str, tuning: Tuning, honest: HonestScores
) -> tuple[list[Comparison], list[Score]]:
    """With each one's own score, so that they can be compared with each other too."""
    terms = {name: patient_terms(static, estimator, tuning, 0) for name, static in fit.alike.items()}
    comparisons = [_comparison(f"{EVERYONE}{name}", ALIKE, each, honest) for name, each in terms.items()]
    return comparisons, [each.score() for each in terms.values()]


def care_as_observed(fit: Fit, honest: HonestScores) -> Comparison:
    weights = np.ones(fit.n) if fit.observation_weights is None else fit.observation_weights
    terms = PatientTerms(ESTIMATORS["nIPW"], weights[None], (fit.centred + fit.centre)[None], fit.units)
    return _comparison("Care as observed", OBSERVED, terms, honest)


def other_regime(fit: Fit, estimator: str, tuning: Tuning, honest: HonestScores, psi: Sequence[float]) -> Comparison:
    """Any thresholds, on the grid or off it. They are used exactly, with no window."""
    if len(psi) != len(fit.analysis.thresholds):
        raise AnalysisError(
            f"A regime needs {len(fit.analysis.thresholds)} thresholds here, and {len(psi)} were given."
        )
    parts = zip(fit.rules, fit.analysis.per_stage(list(psi)), strict=True)
    terms = patient_terms(fit.for_rules([rule.at(values) for rule, values in parts]), estimator, tuning, 0)
    return _comparison(f"Rule at {fit.cohort.wording.thresholds(psi)}", REGIME, terms, honest)

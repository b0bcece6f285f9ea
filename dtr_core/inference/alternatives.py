"""What the best rule is compared with: one treatment for everyone, care as observed, or any other regime."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtr_core.analysis import Tuning
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, patient_terms
from dtr_core.estimators.patients import PatientTerms
from dtr_core.inference.honest import HonestScores, Interval
from dtr_core.models import Fit

# Past this many sequences, only those made of the rule's own arms are listed.
_MOST_SEQUENCES = 16
ALIKE, OBSERVED, REGIME = "everyone alike", "as observed", "regime"


@dataclass(frozen=True)
class Comparison:
    """`gain` is the best rule's honest value less this alternative's value."""

    name: str
    kind: str
    value: Interval
    gain: Interval

    def outcome_for_rule(self, sign: float) -> int:
        """1 if the rule is clearly better, -1 if clearly worse, else 0."""
        ends = sign * self.gain.low, sign * self.gain.high
        dust = 1e-9 * abs(self.value.value)
        return 1 if min(ends) > dust else -1 if max(ends) < -dust else 0


def _comparison(name: str, kind: str, terms: PatientTerms, honest: HonestScores) -> Comparison:
    return Comparison(name, kind, terms.score().interval(honest.scale), honest.less(terms))


def treating_alike(fit: Fit, estimator: str, tuning: Tuning, honest: HonestScores) -> list[Comparison]:
    names = [fit.cohort.arm_names(stage) for stage in range(len(fit.rules))]
    if math.prod(map(len, names)) > _MOST_SEQUENCES:
        names = [stage[:2] for stage in names]
    comparisons = []
    for arms in itertools.product(*(range(len(stage)) for stage in names)):
        static = fit.for_rules([rule.always(arm) for rule, arm in zip(fit.rules, arms, strict=True)])
        name = " → ".join(stage[arm] for stage, arm in zip(names, arms, strict=True))
        terms = patient_terms(static, estimator, tuning, 0)
        comparisons.append(_comparison(f"Everyone: {name}", ALIKE, terms, honest))
    return comparisons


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

"""Inverse probability weights: only patients who followed the rule count."""

from dtr_core.analysis import Tuning
from dtr_core.common import Floats
from dtr_core.estimators.kinds.kind import Kind
from dtr_core.models import Fit


def follower_weight(fit: Fit, tuning: Tuning, stage: int, arm: int) -> Floats:
    model = fit.propensities[stage]
    return (model.received == arm) * model.inverse(model.of_received)


IPW = Kind("IPW", "counts only the patients who followed the rule", follower_weight, purpose="No borrowing")

"""Generalised compatibility weights: patients who departed from the rule keep a small share of weight."""

import math

import numpy as np

from dtr_core.analysis import Tuning
from dtr_core.common import Floats
from dtr_core.errors import AnalysisError
from dtr_core.estimators.kinds.ipw import follower_weight
from dtr_core.estimators.kinds.kind import Kind
from dtr_core.models import Fit


def borrowed_share(tuning: Tuning, n: int, n_stages: int) -> float:
    """ε, the share of each decision's weight that goes to patients who departed from the rule."""
    share = tuning.c * n**-tuning.k / n_stages
    if share >= 1:
        raise AnalysisError(
            f"With c = {tuning.c:g} and k = {tuning.k:g}, GCW would borrow all of the weight (ε = {share:.3g}, and it "
            f"must be below 1). Take c below {n_stages * n**tuning.k:.4g}, "
            f"or k above {math.log(tuning.c / n_stages, n):.3g}."
        )
    return share


def _weight(fit: Fit, tuning: Tuning, stage: int, arm: int) -> Floats:
    share = borrowed_share(tuning, fit.n, fit.analysis.n_decisions)
    model = fit.propensities[stage]
    departed = share * model.inverse(1 - model.chance_of(arm))
    return np.where(model.received == arm, (1 - share) * follower_weight(fit, tuning, stage, arm), departed)


GCW = Kind(
    "GCW",
    "gives a little weight to everyone who departed from the rule",
    _weight,
    ("c", "k"),
    purpose="Borrow from all",
)

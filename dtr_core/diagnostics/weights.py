"""Who counts, and how much, under one regime."""

from dataclasses import dataclass

import pandas as pd

from dtr_core.common import Bools, Floats
from dtr_core.estimators import ESTIMATORS, Surface, WindowTable, patient_terms, recommended_arms
from dtr_core.models import Fit


@dataclass(frozen=True, eq=False)
class RegimeWeights:
    """`weights` is W_T scaled to mean 1. `followed` marks those treated as the exact rule says at every stage."""

    weights: Floats
    followed: Bools

    @property
    def fully(self) -> Bools:
        return self.followed & (self.weights > 0)

    @property
    def partly(self) -> Bools:
        return ~self.followed & (self.weights > 0)

    @property
    def borrowed_share(self) -> float:
        return float(self.weights[self.partly].sum() / len(self.weights))

    def counts(self) -> dict[str, int]:
        return {
            "Count fully": int(self.fully.sum()),
            "Count partly": int(self.partly.sum()),
            "Do not count": int((self.weights == 0).sum()),
        }


def regime_weights(fit: Fit, surface: Surface, regime: int) -> RegimeWeights:
    plain = ESTIMATORS[surface.estimator].kind.name
    weights = patient_terms(fit, plain, surface.analysis.tuning, regime, surface.window[regime]).weights[-1]
    followed = (recommended_arms(fit, regime) == [rule.received for rule in fit.rules]).all(axis=0)
    return RegimeWeights(weights / (weights.mean() or 1), followed)


def window_losses(table: WindowTable, surface: Surface, regime: int) -> pd.DataFrame:
    """One row per candidate window, with the parts of its loss."""
    analysis = surface.analysis
    rows = table.allowed(analysis)
    deltas = {f"delta_{i + 1}": t.windows[table.candidates[rows, i]] for i, t in enumerate(analysis.thresholds)}
    variance, penalty = table.variance[rows, regime], analysis.tuning.lambda_bias * table.bias[rows, regime] ** 2
    chosen = (table.candidates[rows] == surface.window[regime]).all(axis=1)
    figures = {"variance": variance, "bias_penalty": penalty, "loss": variance + penalty, "chosen": chosen}
    return pd.DataFrame({**deltas, "value": table.value[rows, regime], "ess": table.ess[rows, regime], **figures})

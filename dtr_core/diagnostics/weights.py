"""Who counts, and how much, under one regime."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.common import Bools, Floats
from dtr_core.estimators import ESTIMATORS, Surface, WindowTable, patient_terms
from dtr_core.estimators.surface import window_widths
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
    followed = fit.followed(regime)
    return RegimeWeights(weights / (weights.mean() or 1), followed)


@dataclass(frozen=True, eq=False)
class WindowLosses:
    """One entry per candidate window of one regime. `deltas` is windows × thresholds."""

    estimator: str
    deltas: Floats
    variance: Floats
    bias_penalty: Floats
    chosen: int

    @property
    def loss(self) -> Floats:
        return self.variance + self.bias_penalty

    def to_frame(self) -> pd.DataFrame:
        deltas = {f"delta_{number}": column for number, column in enumerate(self.deltas.T, start=1)}
        parts = {"variance": self.variance, "bias_penalty": self.bias_penalty, "loss": self.loss}
        chosen = np.arange(len(self.deltas)) == self.chosen
        return pd.DataFrame({"estimator": self.estimator, **deltas, **parts, "chosen": chosen})


def window_losses(table: WindowTable, surface: Surface, regime: int) -> WindowLosses:
    analysis, rows = surface.analysis, table.allowed(surface.analysis)
    return WindowLosses(
        surface.estimator,
        window_widths(analysis, table.candidates[rows]),
        table.variance[rows, regime],
        analysis.tuning.lambda_bias * table.bias[rows, regime] ** 2,
        int((table.candidates[rows] == surface.window[regime]).all(axis=1).argmax()),
    )

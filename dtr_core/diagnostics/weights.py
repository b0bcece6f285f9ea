"""Who counts, and how much, under one regime."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis.text import as_typed
from dtr_core.common import Bools, Floats
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, Surface, WindowTable, patient_terms
from dtr_core.estimators.surface import window_widths
from dtr_core.models import Fit
from dtr_core.timing.visit_fit import VisitFit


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
    weights = weights * fit.units.weights_among()
    followed = fit.followed(regime)
    return RegimeWeights(weights / (weights.mean() or 1), followed)


def weight_table(fit: Fit, surface: Surface, psi: Sequence[float] | None = None) -> pd.DataFrame:
    """A row per patient, or per patient and visit, under these thresholds or else the best regime.

    The chances are as truncated, so that a follower's IPW weight is one over their product.
    """
    steps = _weights_at(fit, surface, surface.analysis.regimes(surface.best) if psi is None else psi)
    rows = fit.choices.cohort.frame.index.to_numpy()
    treatment = [1 / model.inverse(model.of_received) for model in fit.propensities]
    staying = [np.where(model.received >= 0, 1 / model.inverse(model.chances[:, 1]), 1.0) for model in fit.stayings]
    chances: dict[str, Floats] = {
        f"chance_at_stage_{stage}": own for stage, own in enumerate(treatment, start=1) if len(treatment) > 1
    }
    chances["chance_of_treatment"] = np.prod(treatment, axis=0)
    chances["chance_of_staying"] = np.prod([np.ones(len(rows)), *staying], axis=0)
    if (sampled := fit.choices.units.sampled) is not None:
        chances["sampling_weight"] = sampled
    if not isinstance(fit, VisitFit):
        return pd.DataFrame({"row": rows, **chances, "weight": steps[-1]})
    patient, visit = np.nonzero(fit.panel.here.T)
    period = fit.panel.row[visit, patient]
    whose = {"row": rows[period], "patient": _identifiers(fit)[patient], "visit": visit}
    return pd.DataFrame(
        whose | {name: own[period] for name, own in chances.items()} | {"weight": steps[visit, patient]}
    )


def _weights_at(fit: Fit, surface: Surface, psi: Any) -> Floats:
    """Steps × patients. Thresholds off the grid are used exactly."""
    analysis = surface.analysis
    kind = ESTIMATORS[surface.estimator].kind
    if len(psi) != len(analysis.shape):
        raise AnalysisError(f"A regime needs {len(analysis.shape)} thresholds here, and {len(psi)} were given.")
    regime = analysis.nearest_regime(psi)
    if np.allclose(analysis.regimes(regime), psi, rtol=1e-12, atol=0):
        return kind.on(fit, analysis.tuning).weights(regime, surface.window[regime])
    if kind.windowed:
        nearest = ", ".join(f"{cut:.10g}" for cut in analysis.regimes(regime))
        raise AnalysisError(f"{surface.estimator} has windows only for regimes on the grid. The nearest is {nearest}.")
    parts = zip(fit.rules, analysis.per_stage(list(psi)), strict=True)
    return kind.on(fit.for_rules([rule.at(cuts) for rule, cuts in parts]), analysis.tuning).weights(0, None)


def _identifiers(fit: VisitFit) -> Any:
    origin = fit.cohort.account.origin
    column = origin.table.find(fit.panel.spec.patient)
    values = np.asarray(origin.table.as_identifiers.get(column, origin.table.frame[column]))
    return pd.Series([as_typed(value) for value in values[origin.first]]).to_numpy()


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
    analysis = surface.analysis
    rows = table.allowed(surface.analysis)
    return WindowLosses(
        surface.estimator,
        window_widths(analysis, table.candidates[rows]),
        table.variance[rows, regime],
        analysis.tuning.lambda_bias * table.bias[rows, regime] ** 2,
        int((table.candidates[rows] == surface.window[regime]).all(axis=1).argmax()),
    )

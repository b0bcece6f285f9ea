"""The probability of each treatment, or of an observed outcome, given the history."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import Logit, MNLogit

from dtr_core.analysis.text import level_key
from dtr_core.common import Floats, Ints
from dtr_core.errors import AnalysisError, ModelError
from dtr_core.models.design import Design, independent_columns
from dtr_core.models.learners import trained

# On standardised columns, a standard error this large means that the likelihood has no maximum.
_RUNAWAY_ERROR = 100.0


@dataclass(frozen=True, eq=False)
class Propensity:
    """`chances` is patients × arms, before truncation. Patients with `received` -1 are outside this model."""

    chances: Floats
    received: Ints
    floor: float
    names: tuple[str, ...] = ()
    coefficients: Floats | None = None
    errors: Floats | None = None

    @property
    def of_received(self) -> Floats:
        own = self.chances[np.arange(len(self.received)), self.received]
        return np.where(self.received >= 0, own, 1.0)

    @property
    def n_truncated(self) -> int:
        return int((self.of_received < self.floor).sum())

    def inverse(self, chance: Floats) -> Floats:
        return 1 / np.maximum(chance, max(self.floor, 1e-300))

    def table(self, arm_names: list[str]) -> pd.DataFrame | None:
        """A logistic model's log odds ratios against the first arm, per unit of each column."""
        if self.coefficients is None or self.errors is None:
            return None
        rows = [
            (arm, name, self.coefficients[i, j], self.errors[i, j])
            for j, arm in enumerate(arm_names[1:])
            for i, name in enumerate(self.names)
        ]
        return pd.DataFrame(rows, columns=["Log odds of", "Term", "Coefficient", "Standard error"])


def known_chances(given: dict[str, float], arms: tuple[Any, ...], n: int, stage: int) -> Floats:
    """Scaled to the arms that are present: leaving out an arm raises the chances of the others."""
    by_key = {level_key(arm): chance for arm, chance in given.items()}
    if absent := [level_key(arm) for arm in arms if level_key(arm) not in by_key]:
        raise AnalysisError(f"Stage {stage} gives no probability for arm “{absent[0]}”. Add one for every arm.")
    chances = np.array([by_key[level_key(arm)] for arm in arms])
    return np.tile(chances / chances.sum(), (n, 1))


def fit_logistic(design: Design, received: Ints, n_arms: int, floor: float, what: str) -> Propensity:
    rows, full = received >= 0, design.with_intercept()
    kept = independent_columns(full.matrix[rows])
    matrix, names = full.matrix[:, kept], tuple(full.names[i] for i in kept)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = (Logit if n_arms == 2 else MNLogit)(received[rows], matrix[rows], check_rank=False, hasconst=True)
        try:
            result = model.fit(disp=False, maxiter=50)
            coefficients, errors = (np.reshape(array, (len(kept), -1)) for array in (result.params, result.bse))
            sound = result.mle_retvals["converged"] and (errors < _RUNAWAY_ERROR).all()
        except (np.linalg.LinAlgError, ValueError):
            coefficients, sound = np.zeros((len(kept), 1)), False
        if not sound:
            raise ModelError(_separation_message(what, names, coefficients))
        predicted = result.predict(matrix)
    chances = np.column_stack([1 - predicted, predicted]) if n_arms == 2 else predicted
    scales = full.scales[kept, None]
    return Propensity(chances, received, floor, names, coefficients / scales, errors / scales)


def _separation_message(what: str, names: tuple[str, ...], coefficients: Floats) -> str:
    sizes = np.nan_to_num(np.abs(coefficients[1:])).max(axis=1)
    culprit = f"“{names[1 + sizes.argmax()]}”" if sizes.any() else "some column"
    return (
        f"The model of {what} does not converge: {culprit} separates the patients, that is, predicts it perfectly "
        "for some of them. Remove that column, group its rare categories, or choose the penalised learner."
    )


def cross_fit(learner: Any, design: Design, received: Ints, n_arms: int, floor: float, folds: Ints) -> Propensity:
    features = design.matrix if design.names else design.with_intercept().matrix
    chances = np.zeros((len(received), n_arms))
    for fold in np.unique(folds):
        train, held_out = (folds != fold) & (received >= 0), folds == fold
        model = trained(learner, features[train], received[train])
        chances[np.ix_(held_out, np.unique(received[train]))] = model.predict_proba(features[held_out])
    propensity = Propensity(chances, received, floor)
    if not (np.maximum(propensity.of_received, floor) > 0).all():
        raise ModelError("The learner gives some patients no chance of the treatment they got. Set a truncation.")
    return propensity

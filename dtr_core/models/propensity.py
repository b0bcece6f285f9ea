"""The probability of each treatment, or of an observed outcome, given the history."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.cohort.branches import Branches, Path
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.models import logistic
from dtr_core.models.design import BEND, PATIENTS_PER_COLUMN, Design, independent_part
from dtr_core.models.training import predicted_chances

# A chance below this is the limit of a fit that has no maximum: the patient could not have had that arm.
NO_CHANCE = 1e-4
_RARE = 0.05
_FEWEST_WITH_A_CHOICE = 0.05


@dataclass(frozen=True, eq=False)
class Propensity:
    """`chances` is patients × arms, before truncation. Patients with `received` -1 are outside this model."""

    chances: Floats
    received: Ints
    floor: float
    names: tuple[str, ...] = ()
    coefficients: Floats | None = None
    errors: Floats | None = None
    scales: Floats | float = 1.0
    # Patients × arms, where each branch has its own.
    options: Bools | None = None
    # Each branch's own model, without its patients.
    by_branch: tuple[tuple[Path, "Propensity"], ...] = ()

    @property
    def least_chance(self) -> Floats:
        """Of the rule's two arms, or of a branch's options. It is 1 outside the model."""
        chances = self.chances[:, :2] if self.options is None else np.where(self.options, self.chances, 1.0)
        return np.where(self.received >= 0, chances.min(axis=1), 1.0)

    def chance_of(self, arm: Any) -> Floats:
        """`arm` is one for all, or each patient's own."""
        return self.chances[np.arange(len(self.received)), arm] if np.ndim(arm) else self.chances[:, arm]

    @property
    def precision(self) -> Floats:
        """Of each patient's doubly robust scores, which are as noisy as their chances are uneven."""
        return (self.received >= 0) / self.inverse(self.chances).sum(axis=1)

    @property
    def crowded(self) -> bool:
        """With so many columns for its patients, a model tells the arms apart whatever choice they had."""
        return int((self.received >= 0).sum()) < PATIENTS_PER_COLUMN * len(self.names)

    @property
    def weights(self) -> Floats:
        """For a model of staying: 0 for those who left, and 1 outside it."""
        return (self.received != 0) * self.inverse(self.of_received)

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


def fit_logistic(design: Design, received: Ints, n_arms: int, floor: float, units: Units) -> Propensity:
    rows = received >= 0
    matrix, kept = independent_part(design, rows)
    counts = np.bincount(received[rows], minlength=n_arms) + 0.5
    # Where one value is rare, as a missing outcome is, starting from its share saves several steps.
    start = np.log(counts[None, 1:] / counts[0]) if counts.min() < _RARE * counts.sum() else None
    result = logistic.fit_logistic(matrix, received[rows], n_arms, start, weights=units.weights_among(rows))
    chances = np.full((len(rows), n_arms), 1 / n_arms)
    chances[rows] = np.exp(logistic.log_chances(matrix, result.coefficients)).T
    names = tuple(("Intercept", *design.names)[i] for i in kept)
    scales = np.append(1, design.scales)[kept, None]
    return Propensity(chances, received, floor, names, result.coefficients / scales, result.errors / scales, scales)


def fit_by_branch(branches: Branches, n_arms: int, fitted: Callable[[Ints, int], Propensity]) -> Propensity:
    """`fitted` takes each patient's place among one branch's options, or -1, and the count of those."""
    chances = np.full((len(branches.given), n_arms), 1 / n_arms)
    models = []
    for place, path in enumerate(branches.paths):
        if len(path.options) < 2:
            continue
        rows = branches.of_patient == place
        if len(np.unique(branches.given[rows])) < len(path.options):
            raise ModelError("A branch lacks one of its options in this resample.")
        model = fitted(np.where(rows, np.searchsorted(path.options, branches.given), -1), len(path.options))
        chances[rows] = 0
        chances[np.ix_(rows, path.options)] = model.chances[rows]
        models.append((path, replace(model, chances=np.empty((0, len(path.options))), received=np.empty(0, int))))
    received = np.where(branches.decides, branches.given, -1)
    if len(branches.paths) == 1:
        return replace(model, options=branches.options(n_arms))
    return Propensity(
        chances, received, model.floor, model.names, options=branches.options(n_arms), by_branch=tuple(models)
    )


def require_a_choice(model: Propensity, what: str) -> None:
    """A crowded model says nothing of choice, and is left for the checks to report."""
    had_one = model.least_chance[model.received >= 0] >= NO_CHANCE
    if had_one.mean() >= _FEWEST_WITH_A_CHOICE or model.crowded:
        return
    culprit = "the known probabilities leave"
    if model.coefficients is not None and len(model.names) > 1:
        sizes = np.abs(model.coefficients * model.scales)[1:].max(axis=1)
        column = model.names[1 + sizes.argmax()].partition(BEND)[0]
        culprit = f"“{column}” separates the arms, alone or with other columns, and leaves"
    raise ModelError(
        f"Almost nobody had a real choice of {what}: {culprit} no like patients to compare. Remove any column that "
        "only records the treatment. With many columns for few patients, choose the penalised learner."
    )


def cross_fit(
    learner: Any, design: Design, received: Ints, n_arms: int, floor: float, folds: Ints, weights: Floats | None
) -> Propensity:
    features = design if design.names else design.with_intercept()
    chances = np.zeros((len(received), n_arms))
    for fold in np.unique(folds):
        train = (folds != fold) & (received >= 0)
        held_out = folds == fold
        seen = np.unique(received[train])
        # A rare arm may be absent from a resample's other folds, and one arm alone needs no model.
        predicted = predicted_chances(learner, features, train, received, held_out, weights) if len(seen) > 1 else 1
        chances[np.ix_(held_out, seen)] = predicted
    propensity = Propensity(chances, received, floor)
    if not (np.maximum(propensity.of_received, floor) > 0).all():
        raise ModelError("The learner gives some patients no chance of the treatment they got. Set a truncation.")
    return propensity

"""scikit-learn learners, and the folds that cross-fit them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import number_of
from dtr_core.cohort.units import Units
from dtr_core.common import Floats, Ints
from dtr_core.errors import ModelError

_TUNING_FOLDS = 4
_INVERSE_PENALTIES = np.logspace(-4, 1, 6)


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A learner that the analysis names, as against the caller's own."""

    model: Any


def offers(learner: Any, method: str) -> bool:
    """A stack that is left to choose its final model hides its methods until it is fitted, as does what holds it."""
    parts = [learner, *learner.get_params().values()] if hasattr(learner, "get_params") else []
    stacks = [type(part) for part in parts if getattr(part, "final_estimator", "") is None]
    return any(hasattr(each, method) for each in (learner, *stacks))


@dataclass(frozen=True, eq=False)
class Learners:
    """A classifier for the propensity, and any learner for the outcome. None means the plain regression."""

    propensity: Any = None
    outcome: Any = None

    def __post_init__(self) -> None:
        for learner, method, role in (
            (self.propensity, "predict_proba", "propensity"),
            (self.outcome, "predict", "outcome"),
        ):
            if isinstance(learner, type):
                raise ModelError(
                    f"The {role} learner should be an instance. Write {learner.__name__}(), with brackets."
                )
            if not (learner is None or isinstance(learner, BuiltIn)) and not (
                hasattr(learner, "fit") and offers(learner, method)
            ):
                raise ModelError(f"The {role} learner needs the methods fit and {method}, as in scikit-learn.")

    @property
    def in_use(self) -> bool:
        return self.propensity is not None or self.outcome is not None

    def or_those_of(self, analysis: Analysis) -> "Learners":
        models = analysis.models
        seed = analysis.tuning.seed % 2**32
        return Learners(
            _named(models.propensity, seed, classify=True) if self.propensity is None else self.propensity,
            _named(models.outcome, seed, classify=False) if self.outcome is None else self.outcome,
        )


@dataclass
class TunedLogistic:
    """Ridge logistic regression, with the penalty that predicts best in cross-validation.

    Multiplying the weights is the same as dividing the penalty, whose parameter scikit-learn renames in 1.10.
    """

    seed: int
    model: Any = None
    inverse_penalty: float = 1.0

    def fit(self, features: Floats, target: Ints, sample_weight: Floats | None = None) -> "TunedLogistic":
        from sklearn.linear_model import LogisticRegression

        # A patient drawn twice must not be tested on their own copy, which would favour no penalty at all.
        patient = np.unique(np.column_stack([features, target]), axis=0, return_inverse=True)[1].ravel()
        folds = np.random.default_rng(self.seed).permutation(patient.max() + 1)[patient] % _TUNING_FOLDS
        weights = np.ones(len(target)) if sample_weight is None else sample_weight
        losses = np.zeros(len(_INVERSE_PENALTIES))
        for fold in np.unique(folds):
            train = folds != fold
            test = (folds == fold) & np.isin(target, target[folds != fold])
            if len(np.unique(target[train])) < 2 or not test.any():
                continue
            model = LogisticRegression(solver="newton-cholesky", warm_start=True)
            for position, inverse in enumerate(_INVERSE_PENALTIES):
                model.fit(features[train], target[train], inverse * weights[train])
                chances = model.predict_proba(features[test])
                losses[position] -= weights[test] @ np.log(chances[model.classes_ == target[test, None]] + 1e-15)
        # With too few distinct rows to test on, there is little to overfit either.
        self.inverse_penalty = _INVERSE_PENALTIES[losses.argmin()] if patient.max() >= 4 * _TUNING_FOLDS else 1.0
        self.model = LogisticRegression(solver="newton-cholesky").fit(features, target, self.inverse_penalty * weights)
        return self

    def predict_proba(self, features: Floats) -> Floats:
        return self.model.predict_proba(features)


def _named(name: str, seed: int, classify: bool) -> BuiltIn | None:
    return None if name in ("logistic", "linear") else BuiltIn(_model(name, seed, classify))


def _model(name: str, seed: int, classify: bool) -> Any:
    # scikit-learn takes a second to import, and most analyses never need it.
    from sklearn import ensemble, linear_model

    if name == "penalised":
        return TunedLogistic(seed) if classify else linear_model.RidgeCV(np.logspace(-3, 5, 17))
    if name == "forest":
        forest = ensemble.RandomForestClassifier if classify else ensemble.RandomForestRegressor
        return forest(n_estimators=100, min_samples_leaf=20 if classify else 5, random_state=seed)
    boosting = ensemble.HistGradientBoostingClassifier if classify else ensemble.HistGradientBoostingRegressor
    # A rough propensity gives wild weights, so the classifier learns slowly.
    return boosting(max_depth=3, learning_rate=0.04 if classify else 0.1, early_stopping=False, random_state=seed)


def folds_with_every_arm(
    strata: Ints, n_folds: int, seed: int, units: Units | None = None, optional: int = 0, order: Ints | None = None
) -> Ints:
    """`strata` has each stage's arms (negative for none), then `optional` rows that are only spread evenly."""
    groups = [row == arm for row in strata[: len(strata) - optional] for arm in np.unique(row[row >= 0])]
    folds = (units or Units(strata.shape[1])).folds(strata, n_folds, seed, order)
    smallest = min(map(np.sum, groups))
    if smallest < n_folds or any(len(np.unique(folds[group])) < 2 for group in groups):
        raise ModelError(
            f"The smallest arm has {number_of(smallest, 'patient')}, too few to be in each of {n_folds} folds. "
            "Use fewer folds, leave that arm out, or use the plain regressions."
        )
    return folds

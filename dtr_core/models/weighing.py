"""Getting `sample_weight` to every model within a caller's learner. It imports scikit-learn, which is slow."""

from functools import cache
from typing import Any

from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from dtr_core.errors import ModelError

# These hand the weights to the models in these parameters, so their own signature says nothing.
_HOLDERS = {
    (GridSearchCV, RandomizedSearchCV, CalibratedClassifierCV): ("estimator",),
    (StackingClassifier, StackingRegressor): ("estimators", "final_estimator"),
    (VotingClassifier, VotingRegressor): ("estimators",),
    (TransformedTargetRegressor,): ("regressor",),
}


def taking_weights(learner: Any) -> Any:
    """The same learner, whose fit takes `sample_weight` and gives it to each model. The caller's own is not changed."""
    if isinstance(learner, Pipeline):
        *earlier, (name, last) = learner.steps
        steps = [*earlier, (name, taking_weights(last))]
        kind: Any = type(learner)
        return _weighted_pipeline(kind)(**learner.get_params(deep=False) | {"steps": steps})
    for kinds, parameters in _HOLDERS.items():
        if isinstance(learner, kinds):
            return clone(learner).set_params(**{name: _held(getattr(learner, name)) for name in parameters})
    if has_fit_parameter(learner, "sample_weight"):
        return learner
    raise ModelError(
        f"{type(learner).__name__} takes no sample_weight, which any learner needs with sampling weights, and a "
        "classifier with several stages or missing outcomes. Give one that does, or use the plain regression."
    )


def _held(models: Any) -> Any:
    """One model, or a list of named ones. None is the holder's default, and "drop" leaves a model out."""
    if isinstance(models, list):
        return [(name, _held(model)) for name, model in models]
    return models if models in (None, "drop") else taking_weights(models)


@cache
def _weighted_pipeline(kind: Any) -> type:
    """A pipeline wants its last step's name before `sample_weight`. A stack or a search's scorer knows no such name."""

    class WeightedPipeline(kind):
        def fit(self, features: Any, target: Any, sample_weight: Any = None) -> Any:
            return super().fit(features, target, **{f"{self.steps[-1][0]}__sample_weight": sample_weight})

    WeightedPipeline.__name__ = kind.__name__  # For messages.
    return WeightedPipeline

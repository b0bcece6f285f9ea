"""Design matrices, and the propensity and outcome models."""

from dtr_core.models.fit import Fit, fit_models
from dtr_core.models.learners import Learners

__all__ = ["Fit", "Learners", "fit_models"]

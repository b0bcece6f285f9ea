"""Boundary compatibility weights: IPW's weights, also for patients who missed a threshold by less than a window."""

from dtr_core.estimators.kinds.ipw import follower_weight
from dtr_core.estimators.kinds.kind import Kind

BCW = Kind(
    "BCW",
    "also counts the patients who just missed a threshold",
    follower_weight,
    ("lambda_bias",),
    windowed=True,
    purpose="Borrow near misses",
)

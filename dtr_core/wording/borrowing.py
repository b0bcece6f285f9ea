"""What borrowing buys and what it costs, at one regime."""

import math

from dtr_core.diagnostics.weights import RegimeWeights
from dtr_core.estimators import Surface


def price_of_borrowing(own: Surface, baseline: Surface, regime: int, weights: RegimeWeights) -> str:
    """`baseline` is the IPW estimator of the same form, and `weights` are those of `own`."""
    if not math.isfinite(own.value[regime]):
        return "No patient followed this rule, so it has no estimate."
    if not weights.partly.any():
        counted = f"{int(weights.fully.sum()):,} of {len(weights.weights):,}"
        return f"Nothing is borrowed here. Only the patients who followed the rule count: {counted}."
    if not math.isfinite(baseline.value[regime]):
        return "No patient followed this rule, so its estimate rests wholly on patients who were treated otherwise."
    error = own.se[regime] / baseline.se[regime] - 1 if baseline.se[regime] > 0 else math.inf
    worth = f"the patients are worth {own.ess[regime]:,.0f} instead of {baseline.ess[regime]:,.0f}"
    if error <= -0.005:
        buys = f"Borrowing buys precision: {worth}, and the standard error is {-error:.0%} smaller."
    else:
        buys = f"Borrowing buys no precision here: {worth}, but the standard error is no smaller."
    shift = own.scale.change(own.value[regime] - baseline.value[regime], own.se[regime], "+")
    price = f"those borrowed were treated otherwise, and move the estimate by {shift}"
    return f"{buys} The price is bias: {price}. The interval is stretched to allow for it."

"""How strong an unmeasured confounder would have to be to explain a claim away.

VanderWeele and Ding (2017), as in the R package EValue.
"""

import math
from dataclasses import dataclass

import numpy as np

from dtr_core.common import Bools
from dtr_core.diagnostics.other_way import Lead


def e_value(first: float, second: float) -> float:
    """Of two risks: how strongly, as a risk ratio, a factor must go with both treatment and outcome."""
    ratio = max(first, second) / min(first, second)
    return ratio + math.sqrt(ratio * (ratio - 1))


@dataclass(frozen=True)
class Confounding:
    """`of_limit` is for the interval's end that is nearer to no effect. `share` is of the patients whom it is over."""

    e_value: float
    of_limit: float
    share: float = 1.0


def confounding_of(risks: tuple[float, float], margin: float, lead: Lead | None) -> Confounding | None:
    """`risks` are those of all patients under the leader and its rival. A `lead` says whom the two treat otherwise.

    Patients who get the same under both add to both risks alike, and would only dilute the ratio.
    """
    first, second = risks
    share = 1.0
    if lead and (changed := _changed(lead)) is not None and not changed.all():
        units = lead.fit.units
        share = float(units.mean(changed))
        own, rivals = (
            float(units.mean(side.terms_in(lead.fit, lead.estimator, lead.analysis).score().terms[changed], changed))
            for side in (lead.leader, lead.rival)
        )
        # The honest gain all falls on these patients. Their own figure flatters, and stands in only where it must.
        first = rivals + (first - second) / share
        first, second = first if 0 < first < 1 else own, rivals
    if not (min(first, second) > 0 and max(first, second) <= 1):
        return None
    middle = (first + second) / 2
    half = max(abs(first - second) - margin / share, 0) / 2
    return Confounding(e_value(first, second), e_value(middle + half, middle - half), share)


def _changed(lead: Lead) -> Bools | None:
    """Past one decision, whom a rule changes depends on courses that they never took."""
    fit = lead.fit
    if lead.analysis.n_decisions > 1 or lead.analysis.visits:
        return None
    received = fit.rules[0].received
    first, second = (
        received if (way := side.way_in(fit)) is None else way.advised(side.regime)[0]
        for side in (lead.leader, lead.rival)
    )
    changed = np.asarray(first != second)
    return changed if changed.any() else None

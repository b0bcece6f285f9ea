"""The spread of the weights, for every regime."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.common import Floats, Ints
from dtr_core.estimators import ESTIMATORS, Surface
from dtr_core.models import Fit

SPREADS = {"99th − 1st percentile": (0.01, 0.99), "95th − 5th percentile": (0.05, 0.95), "Largest − smallest": (0, 1)}


@dataclass(frozen=True, eq=False)
class WeightSpread:
    """`spreads` has one row per entry of SPREADS, and one column per regime in `regimes`."""

    regimes: Ints
    spreads: Floats

    def to_frame(self, surface: Surface) -> pd.DataFrame:
        psi = {f"psi_{i}": column for i, column in enumerate(surface.analysis.regimes(self.regimes).T, start=1)}
        return pd.DataFrame({"estimator": surface.estimator, **psi, **dict(zip(SPREADS, self.spreads, strict=True))})


def weight_spread(fit: Fit, surface: Surface) -> WeightSpread:
    weighting = ESTIMATORS[surface.estimator].kind.on(fit, surface.analysis.tuning)
    shares = np.array(list(SPREADS.values())).ravel()
    regimes, ends = weighting.spread(np.flatnonzero(np.isfinite(surface.value)), surface.window, shares)
    return WeightSpread(regimes, (ends[:, 1::2] - ends[:, ::2]).T / surface.mean_weight[regimes])

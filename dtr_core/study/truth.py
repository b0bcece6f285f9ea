"""What is known about a simulation, and fresh data sets from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.cohort import Cohort, build_cohort
from dtr_core.common import Floats
from dtr_core.files import table_from_frame
from dtr_core.simulations import SIMULATIONS, Simulation
from dtr_core.timing import fit_study

_NEW_PATIENTS = 10_000


@dataclass(frozen=True, eq=False)
class Truth:
    """`optimally_treated` is, per regime, the share of new patients whom it treats as the optimal regime does."""

    surface: Floats
    optimum: int
    optimally_treated: Floats


def draw_cohort(simulation: Simulation, analysis: Analysis, n: int, seed: list[int]) -> Cohort:
    return build_cohort(analysis, table_from_frame(simulation.draw(n, np.random.default_rng(seed)), simulation.title))


@cache
def truth_of(name: str) -> Truth:
    simulation = SIMULATIONS[name]
    analysis = simulation.analysis
    surface = simulation.true_value(analysis.regimes())
    optimum = int((analysis.outcome.sign * surface).argmax())
    return Truth(surface, optimum, fit_study(draw_cohort(simulation, analysis, _NEW_PATIENTS, [0])).agreement(optimum))

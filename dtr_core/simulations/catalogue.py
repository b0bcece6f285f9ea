"""The simulations, and the true value of any of their regimes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from dtr_core.analysis import Analysis, bundled_analysis
from dtr_core.common import Floats
from dtr_core.simulations import simulation_3
from dtr_core.simulations.examples import EXAMPLES


@dataclass(frozen=True)
class Simulation:
    title: str
    analysis_name: str
    draw: Callable[[int, np.random.Generator], pd.DataFrame]
    true_value: Callable[[Floats], Floats]
    yes_no: bool = False

    @cached_property
    def analysis(self) -> Analysis:
        return bundled_analysis(self.analysis_name)


def _draw_two_stages(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x1 = rng.normal(450, 150, n)
    a1 = rng.binomial(1, expit(2 - 0.006 * x1))
    x2 = rng.normal(1.25 * x1, 60)
    a2 = rng.binomial(1, expit(0.8 - 0.004 * x2))
    y = rng.normal(400 + 1.6 * x1, 60) - a1 * (x1 - 350) - a2 * (2 * x2 - 900)
    return pd.DataFrame({"x1": x1, "a1": a1, "x2": x2, "a2": a2, "y": y})


def _mean_excess_below(cut: Floats, mean: float, sd: float, level: float) -> Floats:
    """E[(X − level)·1(X ≤ cut)] for a normal X."""
    z = (cut - mean) / sd
    return (mean - level) * ndtr(z) - sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _value_two_stages(psi: Floats) -> Floats:
    first = _mean_excess_below(psi[..., 0], 450, 150, 350)
    second = _mean_excess_below(psi[..., 1], 1.25 * 450, np.hypot(1.25 * 150, 60), 450)
    return 400 + 1.6 * 450 - first - 2 * second


def _draw_one_stage(n: int, rng: np.random.Generator, effect: float) -> pd.DataFrame:
    x1 = rng.normal(450, 150, n)
    x2 = rng.normal(50, 20, n)
    a = rng.binomial(1, expit(-4.5 + 0.005 * x1 + 0.02 * x2))
    benefit = effect * (100 * np.exp(-(((x1 - 350) / 75) ** 2)) - 30)
    return pd.DataFrame({"x1": x1, "x2": x2, "a": a, "y": rng.normal(x1 + 2 * x2 + benefit * a, 20)})


def _value_one_stage(psi: Floats, effect: float) -> Floats:
    # The bump in the benefit times the density of x1 is again a normal density, scaled.
    bump = 75**2 / 2
    spread = 150**2
    centre = (350 * spread + 450 * bump) / (bump + spread)
    variance = bump * spread / (bump + spread)
    mass = np.sqrt(variance / spread) * np.exp(-(100**2) / (2 * (bump + spread)))
    benefit = 100 * mass * ndtr((psi[..., 0] - centre) / np.sqrt(variance)) - 30 * ndtr((psi[..., 0] - 450) / 150)
    return 450 + 2 * 50 + effect * benefit * ndtr((psi[..., 1] - 50) / 20)


def _one_stage(title: str, effect: float) -> Simulation:
    return Simulation(title, "sim2", partial(_draw_one_stage, effect=effect), partial(_value_one_stage, effect=effect))


SIMULATIONS = {
    "sim1": Simulation("Simulation 1", "sim1", _draw_two_stages, _value_two_stages),
    "sim2": _one_stage("Simulation 2", 1.0),
    "sim3": Simulation("Simulation 3", "sim3", simulation_3.draw, simulation_3.true_risk, yes_no=True),
}
NO_EFFECT = _one_stage("Simulation 2, no effect", 0.0)


def true_surface(analysis: Analysis) -> Floats | None:
    """The true value of each regime, if the analysis asks a simulation's own question on any grid."""
    source = analysis.data.source
    known = SIMULATIONS.get(source) or EXAMPLES.get(source)
    if known is None or known.true_value is None:
        return None
    own = known.analysis if isinstance(known, Simulation) else bundled_analysis(source)
    return known.true_value(analysis.regimes()) if _question(analysis) == _question(own) else None


def _question(analysis: Analysis) -> object:
    rules = [
        (s.treatment, s.then, s.otherwise, s.when, s.eligible, [(t.column, t.op) for t in s.threshold])
        for s in analysis.stage
    ]
    measured = analysis.outcome.columns, analysis.harm_shares
    return analysis.data.keep, analysis.data.order, measured, analysis.visits, rules

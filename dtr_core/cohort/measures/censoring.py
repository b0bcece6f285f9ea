"""The chance of still being followed, and each patient's follow-up as one unbiased number.

statsmodels' Cox model loops over the distinct times in Python, which a slider and a bootstrap cannot wait for. Here
every sum over a risk set is a cumulative sum over the sorted patients.
"""

from dataclasses import dataclass

import numpy as np

from dtr_core.analysis.round_numbers import round_down
from dtr_core.common import Bools, Floats, Ints

# On standardised columns it matters only where a column predicts censoring perfectly.
_PENALTY = 0.01
# With a Cox model, the mean outcome of those still followed is taken as constant over this many stretches of time.
_STRETCHES = 32
_LOST_PER_COLUMN = 10
# With few losses the BIC charges less than a test at 5% would.
_LEAST_CHARGE = 3.84


@dataclass(frozen=True, eq=False)
class Censoring:
    """A patient is still followed after `times[j - 1]` with chance exp(−hazard[j] · risk)."""

    times: Floats
    hazard: Floats
    risk: Floats

    def steps_before(self, moments: Floats) -> Ints:
        return np.searchsorted(self.times, moments)

    def chance(self, steps: Ints | int) -> Floats:
        """Of outlasting so many of the censoring times."""
        return np.exp(-np.minimum(self.hazard[steps] * self.risk, 30))


def fit_censoring(time: Floats, lost: Bools, covariates: Floats | None, sampled: Floats | None = None) -> Censoring:
    """Kaplan–Meier, or Cox with `covariates`. At a tie, those who were not lost leave the risk set first."""
    order = np.lexsort([lost, time])
    times, counts = np.unique(time[lost], return_counts=True)
    first = np.searchsorted(time[order], times, "right") - counts
    weights = np.ones(len(time)) if sampled is None else sampled
    losses = np.bincount(np.searchsorted(times, time[lost]), weights[lost], len(times)).astype(float)
    risk = np.ones(len(time))
    if covariates is not None and covariates.size and len(times):
        slopes = _cox(covariates[order], lost[order], weights[order], first, losses)
        risk = np.exp((covariates - covariates.mean(axis=0)) @ slopes)
    at_risk = _from_each_on(weights[order])[first]
    # With equal risks this is Kaplan–Meier's step exactly, however many share a time.
    steps = -np.log(np.maximum(1 - losses / at_risk, 1e-300)) * at_risk / _from_each_on((weights * risk)[order])[first]
    return Censoring(times, np.append(0, np.cumsum(steps)), risk)


def columns_for_censoring(time: Floats, lost: Bools, named: Floats, offered: Floats) -> list[int]:
    """Those of `offered` that improve the BIC of a Cox model on `named`, by their score tests, the best first."""
    chosen: list[int] = []
    charge = max(np.log(max(lost.sum(), 1)), _LEAST_CHARGE)
    while len(chosen) < min(lost.sum() // _LOST_PER_COLUMN, offered.shape[1]):
        x = np.column_stack([named, offered[:, chosen]])
        model = fit_censoring(time, lost, x)
        # Kaplan–Meier's last step is endless where all who remain are lost, so no step counts for more than one loss.
        hazard = np.append(0, np.cumsum(-np.expm1(-np.diff(model.hazard))))
        expected = hazard[model.steps_before(time) + lost] * model.risk
        x = np.column_stack([np.ones(len(time)), x])
        apart = offered - x @ np.linalg.lstsq((x.T * expected) @ x, (x.T * expected) @ offered)[0]
        scores = ((lost - expected) @ apart) ** 2 / (expected @ apart**2 + 1e-9)
        scores[chosen] = 0
        if scores.max() <= charge:
            break
        chosen.append(int(scores.argmax()))
    return chosen


def _from_each_on(values: Floats | Ints) -> Floats:
    return np.cumsum(values[::-1], axis=0, dtype=float)[::-1]


def _cox(x: Floats, lost: Bools, weights: Floats, first: Ints, counts: Floats) -> Floats:
    """Breslow's partial likelihood by Newton's method. `first` is where each time's risk set starts."""
    x, slopes = x - x.mean(axis=0), np.zeros(x.shape[1])
    for _ in range(50):
        risk = weights * np.exp(x @ slopes)
        totals = _from_each_on(risk)[first]
        means = _from_each_on(x * risk[:, None])[first] / totals[:, None]
        exposure = risk * np.cumsum(np.bincount(first, counts / totals, len(x)))
        score = weights[lost] @ x[lost] - counts @ means - _PENALTY * slopes
        information = (x.T * exposure) @ x - (means.T * counts) @ means + _PENALTY * np.eye(len(slopes))
        step = np.linalg.solve(information, score)
        slopes += step / max(np.abs(x @ step).max() / 5, 1)
        if step @ score < 1e-8:
            break
    return slopes


def unbiased_outcomes(time: Floats, known: Bools, y: Floats, model: Censoring, sampled: Floats | None = None) -> Floats:
    """Y* of one arm. `time` is cut at the horizon, and whoever is not `known` was lost at their time."""
    if known.all():
        return y
    passed = model.steps_before(time)
    weights = known / model.chance(passed)
    # The mean outcome of those followed past each censoring time.
    counted = weights if sampled is None else weights * sampled
    sums = [_from_each_on(np.bincount(passed, part, len(model.times) + 1))[1:] for part in (counted * y, counted)]
    later = sums[0] / np.maximum(sums[1], 1e-300)
    # Each time at risk costs later · (1/G after − 1/G before), and being lost repays later / G after.
    own = np.minimum(passed, len(later) - 1)
    if np.ptp(model.risk) == 0:
        inverse = np.exp(np.minimum(model.hazard * model.risk[0], 30))
        paid = np.append(0, np.cumsum(later * np.diff(inverse)))[passed]
    else:
        edges = np.unique(np.linspace(0, len(later), _STRETCHES + 1).astype(int))
        later = np.repeat(later[(edges[:-1] + edges[1:] - 1) // 2], np.diff(edges))
        paid = np.zeros(len(time))
        before = np.ones(len(time))
        for edge in edges[1:]:
            after = 1 / model.chance(np.minimum(passed, edge))
            paid = paid + later[edge - 1] * (after - before)
            before = after
    return weights * y - paid + ~known * later[own] / model.chance(passed)


def round_horizon(time: Floats, censored: Bools) -> float:
    """A round time up to which two thirds of the patients could be followed, and a third are still event-free."""
    known = np.isfinite(time) & (time >= 0)
    time = time[known]
    censored = censored[known]
    if not (time > 0).any():
        return 1.0
    latest = [np.percentile(time[time > 0], 90)]
    for ended, left in ((censored, 2 / 3), (~censored, 1 / 3)):
        model = fit_censoring(time, ended, None)
        latest += model.times[model.hazard[1:] > -np.log(left)][:1].tolist()
    return round_down(float(min(latest) or time.max()))

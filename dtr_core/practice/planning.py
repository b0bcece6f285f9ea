"""The size of the trial that would settle a rule."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from dtr_core.arguments import checked
from dtr_core.common import Z_95, Floats
from dtr_core.errors import AnalysisError
from dtr_core.practice.evidence import Evidence
from dtr_core.practice.frozen import FrozenRule
from dtr_core.result import Result
from dtr_core.wording.withheld import WITHHELD

_TRIALS = 40_000
# No trial has been nearly so large.
_MOST_PATIENTS = 1_000_000
_POWERS = np.arange(10, 100) / 100


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """The size of the trial that would settle a rule.

    `to_frame()` is `curve`, the patients that are needed for each power, and `plot()` draws it.

    Attributes
    ----------
    patients : int
        How many are needed for this `power`.
    gain : float
        The gain that is planned on: over today's rule or else the closest rival, in the better direction.

    Examples
    --------
    >>> rule = dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze()
    >>> dtr_core.plan(rule, gain=5).patients > dtr_core.plan(rule, gain=10).patients
    True
    """

    patients: int
    power: float
    gain: float
    curve: pd.DataFrame
    text: str


def honest_gain(rule: FrozenRule) -> float:
    """In the better direction."""
    if rule.evidence is None:
        raise AnalysisError("A plan needs to know how much patients' outcomes vary. Test this rule on a study first.")
    if rule.evidence.finding.startswith(WITHHELD):
        raise AnalysisError(f"No plan can rest on this study yet. {rule.evidence.finding}")
    sign = rule.fixed.outcome.sign
    return sign * rule.evidence.against(sign, rule.wording.scale)[1].value


@checked()
def plan(rule: FrozenRule, power: float = 0.8, gain: float | None = None) -> Plan:
    """Size a trial in which the rule clearly beats today's rule, or else every way of treating everyone alike.

    Parameters
    ----------
    rule : FrozenRule
        As from an answer's `freeze()`, or `load_rule`.
    power : float, default 0.8
        The chance that the trial confirms the rule, from 0.1 to 0.99.
    gain : float, optional
        The true gain, in the outcome's unit, and a fraction for a risk. By default it is the honest one.

    Returns
    -------
    Plan

    Examples
    --------
    >>> rule = dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze()
    >>> dtr_core.plan(rule, power=0.9).patients > dtr_core.plan(rule).patients
    True
    """
    honest = honest_gain(rule)
    scale = rule.wording.scale
    sign = rule.fixed.outcome.sign
    assert rule.evidence is not None
    if not (isinstance(power, Real) and 0.1 <= power <= 0.99):
        raise AnalysisError(f"The power should lie from 0.1 to 0.99, such as 0.8, but it is {power}.")
    if gain is not None and not (isinstance(gain, Real) and 0 < gain < min(scale.bounds[1] - scale.bounds[0], 1e100)):
        raise AnalysisError(f"The gain should be a possible one above 0, such as 0.02 for a risk, but it is {gain}.")
    if gain is None and not honest > 0:
        raise AnalysisError("The study saw no gain from this rule to plan on. Give a gain that would be worth having.")
    if rule.fixed.choice.max_share < 1:
        raise AnalysisError("A plan cannot be made for a rule under a cap, whose rival is a lottery. Remove the cap.")
    gain = honest if gain is None else float(gain)
    seen, spread = _gains_seen(rule.evidence, sign)
    too_small = AnalysisError(
        f"No trial could confirm a gain as small as {scale.change(gain, gain / 2)}: it would take over a million "
        "patients. Give a gain that would be worth having."
    )
    if gain < max(1e-3 * math.sqrt(spread.diagonal().min() / _MOST_PATIENTS), 1e-100):
        raise too_small
    needed = _patients_needed(gain, seen, rule.evidence.portrait.patients, spread)
    # A model of p columns absorbs p/n of the gain that it does not predict, which takes 2p patients to make up.
    needed += 2 * sum(len(stage.outcome_terms) + len(stage.arms) for stage in rule.fixed.stage)
    patients = max(math.ceil(np.quantile(needed, power)), 20)
    if patients > _MOST_PATIENTS:
        raise too_small
    design = "a trial with equal chances of each arm"
    if rule.fixed.visits or rule.evidence.rivals_today:
        design = "a study like this one"
    elif rule.fixed.by_branch and len(rule.fixed.stage) > 1:
        design += " in each branch"
    over = f" over {rule.evidence.against(sign, scale)[0]}" if rule.evidence.rivals_today else ""
    text = (
        f"If the rule improves {scale.noun} by {scale.change(gain, gain / 2)}{over}, then {design} needs about "
        f"{patients:,} patients to confirm it {power:.0%} of the time."
    )
    curve = pd.DataFrame({"patients": np.ceil(np.quantile(needed, _POWERS)), "power": _POWERS})
    return Plan(patients, power, gain, curve, text)


def _gains_seen(evidence: Evidence, sign: float) -> tuple[Floats, Floats]:
    """Over each rival that the rule must beat, with their covariance per patient."""
    if evidence.today and evidence.rivals_today and evidence.today.gain:
        value, low, high = evidence.today.gain
        error = min(value - low, high - value) / Z_95  # A search moves the better end out.
        return np.array([sign * value]), np.array([[evidence.portrait.patients * error**2]])
    known = [index for index, each in enumerate(evidence.gains) if each.gain]
    if not known:
        raise AnalysisError("The study could compare this rule with no treatment. Test it on a larger one first.")
    seen = np.array([sign * (evidence.gains[index].gain or (0,))[0] for index in known])
    return seen, np.array(evidence.portrait.spread)[np.ix_(known, known)]


def _patients_needed(gain: float, seen: Floats, patients: int, spread: Floats) -> Floats:
    """For each of many trials, the size from which every comparison is clear.

    `gain` is over the best arm. Tied arms seem apart by chance, and a plan that counted on that would be too small.
    So each is taken to trail by a standard error less than so many `patients` have `seen`.
    """
    best = seen.argmin()
    (sizes, axes) = np.linalg.eigh(spread)
    errors = np.sqrt((spread.diagonal() + spread[best, best] - 2 * spread[best]).clip(0) / patients)
    gains = gain + (seen - seen[best] - errors).clip(0)
    luck = np.random.default_rng(0).standard_normal((_TRIALS, len(seen))) @ (axes * np.sqrt(sizes.clip(0))).T
    return np.maximum(((Z_95 * np.sqrt(spread.diagonal()) - luck) / gains).max(axis=1), 0) ** 2

"""Who benefits, for one decision: the rule's groups, the benefit along its leading column, and whether it varies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.cohort.units import critical_value
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators import ESTIMATORS, Interval, patient_terms
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.models import Fit

_BINS = 6
_FEWEST_UNSEEN = 5
# Two patients each help to predict the other, which can double the variance of an average over the folds.
_OVERLAP = math.sqrt(2)


@dataclass(frozen=True)
class Group:
    """Those whom the rule gives `arm`, with their own figures. `effect` is `treated` less `control`.

    A group that was cut on the same patients flatters its figures. `unseen` is the same effect among the patients to
    whom rules that had not seen them gave this arm. The group's intervals are stretched by the difference.
    """

    arm: str
    patients: int
    outcomes: dict[str, Interval]
    treated: str
    control: str
    effect: Interval
    unseen: Interval | None = None
    # Of all the patients, under any sampling weights.
    share: float = math.nan

    @property
    def text(self) -> str:
        return f"{self.treated} against {self.control}: {self.effect.change()} ({self.effect.ends('+')})"

    def better_arm(self, sign: float) -> str | None:
        """Another arm that these patients did better on, if there is one."""
        best = max(self.outcomes, key=lambda arm: sign * self.outcomes[arm].value, default=self.arm)
        return None if best == self.arm else best

    def summary(self) -> dict[str, Any]:
        return {
            "arm": self.arm,
            "patients": self.patients,
            "outcomes": {arm: found.summary() for arm, found in self.outcomes.items()},
            "effect": {"of": self.treated, "against": self.control, **self.effect.summary()},
            "effect_in_unseen_patients": self.unseen and self.unseen.summary(),
        }


class ArmScores:
    """Each patient's doubly robust score under each arm, and the same with the misses that errors are made from."""

    def __init__(self, fit: Fit, estimator: str) -> None:
        name = ESTIMATORS[estimator].baseline
        tuning = fit.analysis.tuning
        scores = [patient_terms(static, name, tuning, 0).score() for static in fit.alike.values()]
        self.fit = fit
        self.names = list(fit.alike)
        self.freedom = min(fit.units.freedom, scores[0].freedom)
        self.values = np.array([score.terms for score in scores])
        self.sampled = fit.units.weights_among()
        self.widened = self.values + np.array([score.shrunk + np.zeros(fit.n) for score in scores]) / self.sampled
        self.loads = np.array([score.loads + np.zeros(fit.n) for score in scores])

    def _mean(self, mix: Floats, members: Bools) -> tuple[float, Floats]:
        """Of a mix of the arms over some patients, with everyone's residual."""
        counted = members * self.sampled
        value = float(mix @ self.values @ counted / counted.sum())
        return value, (mix @ self.widened - value) * counted / counted.mean()

    def _ess(self, arm: int, members: Bools) -> float:
        loads = self.loads[arm] * members
        return float(loads.sum() ** 2 / max(loads @ loads, 1e-300))

    def _critical(self, arms: list[int], sets: list[Bools]) -> float:
        patients = min(np.mean([self._ess(arm, each) for each in sets]) for arm in arms)
        clusters = min(self.fit.units.freedom_under(self.loads[arm] * sets[-1]) for arm in arms)
        return critical_value(min(self.freedom, clusters, patients - 1))

    def effect(self, treated: int, control: int, sets: list[Bools], widening: float = 1.0) -> Interval:
        """Averaged over several versions of one group, with no credit for the averaging."""
        mix = np.eye(len(self.names))[treated] - np.eye(len(self.names))[control]
        scale = self.fit.scale
        values, residuals = zip(*(self._mean(mix, members) for members in sets), strict=True)
        se = widening * math.sqrt(np.mean([self.fit.units.error(each) ** 2 for each in residuals]))
        hidden = [
            scale.hidden_error(self.fit.units.mean(self.values[arm][sets[-1]], sets[-1]), self._ess(arm, sets[-1]))
            for arm in (treated, control)
        ]
        return Interval.of_difference(
            float(np.mean(values)), math.hypot(se, *hidden), scale, self._critical([treated, control], sets)
        )

    def optimism(self, members: Bools, versions: list[Bools]) -> Floats:
        """Per arm, how much further it stands from the others in a group than in its `versions` on unseen patients."""

        def apart(rows: Bools) -> Floats:
            means = self.fit.units.mean(self.values[:, rows], rows)
            return means - means.mean()

        return apart(members) - (np.mean(list(map(apart, versions)), axis=0) if versions else 0)

    def outcome(self, arm: int, members: Bools) -> Interval:
        value, residuals = self._mean(np.eye(len(self.names))[arm], members)
        critical = self._critical([arm], [members])
        return Interval.of_value(
            value, self.fit.units.error(residuals), self._ess(arm, members), self.fit.scale, critical
        )


def groups_of(scores: ArmScores, given: Ints, unseen: Ints | None = None) -> tuple[Group, ...]:
    """`given` is each patient's arm under the rule. `unseen` has a row of arms for each pass of the honest value."""
    arms = np.unique(given[given >= 0]).tolist()
    control = scores.fit.cohort.control
    reference = control if control in arms or len(arms) == 1 else arms[0]
    others = [arm for arm in arms if arm != reference] or [1 - min(reference, 1)]
    scale = scores.fit.scale
    groups = []
    for arm in sorted(arms, key=lambda arm: arm == reference):
        members = given == arm
        treated = arm if arm != reference else max(others, key=lambda each: (given == each).sum())
        versions = [] if unseen is None else [each for each in unseen == arm if each.sum() >= _FEWEST_UNSEEN]
        outcomes = [scores.outcome(each, members) for each in range(len(scores.names))]
        effect = scores.effect(treated, reference, [members])
        if unseen is not None:
            optimism = scores.optimism(members, versions)
            outcomes = [own.stretched(-by, scale.bounds) for own, by in zip(outcomes, optimism, strict=True)]
            effect = effect.stretched(optimism[reference] - optimism[treated], scale.change_bounds)
        groups.append(
            Group(
                arm=scores.names[arm],
                patients=int(members.sum()),
                outcomes=dict(zip(scores.names, outcomes, strict=True)),
                treated=scores.names[treated],
                control=scores.names[reference],
                effect=effect,
                unseen=scores.effect(treated, reference, versions, _OVERLAP) if versions else None,
                share=float(scores.fit.units.mean(members)),
            )
        )
    return tuple(groups)


def benefit_along(
    scores: ArmScores, values: Floats, arms: tuple[int, int], bins: int = _BINS, ranks: Floats | None = None
) -> pd.DataFrame:
    """One arm's effect against another, in groups of patients along a column. `ranks` may sort them instead."""
    present = ~np.isnan(values) & (scores.fit.rules[0].received >= 0)
    distinct = np.unique(values[present])
    shares = np.arange(1, bins) / bins
    edges = distinct[1:] if len(distinct) <= bins else np.unique(np.quantile(values[present], shares))
    group = np.where(present, np.searchsorted(edges, values, "right"), -1)
    unseen = group if ranks is None else np.where(present, np.searchsorted(shares, ranks, "right"), -1)
    rows = []
    for each in np.unique(group[present]):
        if (members := unseen == each).sum() > 1:
            found = scores.effect(*arms, [members])
            rows.append((np.median(values[group == each]), int(members.sum()), found.value, found.low, found.high))
    return pd.DataFrame(rows, columns=["at", "patients", "effect", "low", "high"]).replace([np.inf, -np.inf], np.nan)


def variation_margin(scores: ArmScores, honest: HonestScores) -> float:
    """Above zero, what was predicted of unseen patients clearly goes with their scores. It is in standard errors."""
    fit = scores.fit
    expected = honest.expected
    assert expected is not None
    weights = fit.propensities[0].precision * scores.sampled
    centre = (scores.values @ weights / weights.sum())[:, None]
    products, widened = ((expected * (each - centre)).sum(axis=0) for each in (scores.values, scores.widened))
    error = max(_OVERLAP * fit.units.error(widened), 1e-300)
    return fit.analysis.outcome.sign * float(products.mean()) / error - critical_value(scores.freedom, 0.95)

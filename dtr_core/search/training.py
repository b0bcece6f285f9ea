"""One set of patients to learn a rule from, and the evidence that it holds for a group's own effect."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from dtr_core.common import Bools, Floats
from dtr_core.search.found_rule import FoundRule
from dtr_core.search.patients import Patients

# The prior variance of an effect, as a share of one patient's score's.
PRIOR = 0.03
# A group's variance is its own but for this share, so that one with no events cannot look certain.
POOLED = 0.15


class Terms(NamedTuple):
    """What a rule must respect: each arm's cost, whether it is capped, the cap, and the smallest leaf's share."""

    costs: Floats
    capped: Bools
    cap: float
    smallest: float
    # Cuts go where the value is highest, and not where the step is likeliest.
    by_value: bool
    # Whether a line may be cut twice, which makes a tree.
    ladders: bool


class Proposal(NamedTuple):
    """`evidence` is the log of a shape's likelihood, averaged over its candidates, over that of one effect for all."""

    evidence: float
    rule: Callable[[Terms], FoundRule | None]


@dataclass(frozen=True, eq=False)
class Training:
    patients: Patients
    folds: Sequence[int]

    def summed(self, by_fold: Floats) -> Floats:
        return sum((by_fold[fold] for fold in self.folds[1:]), by_fold[self.folds[0]])

    @cached_property
    def inside(self) -> Floats:
        return 1.0 * (
            np.isin(np.arange(self.patients.n_folds), self.folds)[self.patients.folds] & self.patients.eligible
        )

    @cached_property
    def represented(self) -> Floats:
        """Those inside, by their sampling weights. Values, shares and caps are the population's."""
        return self.inside * self.patients.sampled

    @cached_property
    def weights(self) -> Floats:
        return self.inside * self.patients.weights

    @cached_property
    def totals(self) -> Floats:
        return self.patients.statistics @ self.inside

    @cached_property
    def mean(self) -> Floats:
        """Of the contrasts."""
        return self.totals[2:] / self.totals[0]

    @property
    def variance(self) -> float:
        return max(float(self.totals[1] / self.totals[0]), 1e-300)

    @cached_property
    def smallest(self) -> float:
        """The share of the patients at which a leaf is likely to hold enough of each arm."""
        return min(1.25 * self.patients.leaf / self.patients.got.sum(axis=1).min(), 0.5)

    def centred(self, sums: Floats) -> Floats:
        """From sums of the statistics to weights, variances, and departures from the mean in SDs of one score."""
        shape = (-1, *[1] * (sums.ndim - 1))
        scale = sums.dtype.type(self.variance)
        variance = (1 - POOLED) / scale * sums[1:2] + POOLED * sums[:1]
        departures = (sums[2:] - self.mean.astype(sums.dtype).reshape(shape) * sums[:1]) / np.sqrt(scale)
        return np.concatenate([sums[:1], variance, departures])

    def evidence(self, groups: Floats) -> Floats:
        """That each group has an effect of its own, from `centred` sums. A group that is too small has none."""
        size = np.maximum(groups[0], 0)
        prior = PRIOR * size
        found = np.square(groups[2:]).sum(axis=0) / np.maximum(groups[1], 1e-3)
        found *= prior / (2 + 2 * prior)
        found -= (len(groups) - 2) / 2 * np.log1p(prior)
        if len(groups) > 3:
            found = np.logaddexp(found, self._one_arm_stands_out(groups, prior * (len(groups) - 2))) - math.log(2)
        found[size < 0.999 * self.smallest * float(self.totals[0])] = -1e9
        return found

    def _one_arm_stands_out(self, groups: Floats, prior: Floats) -> Floats:
        """Of several arms, it is as likely that one suits a group, and the rest are as usual, as that all differ."""
        basis = self.patients.basis / np.linalg.norm(self.patients.basis, axis=1, keepdims=True)
        leads = np.tensordot(basis.astype(groups.dtype), groups[2:], 1)
        leads *= np.sqrt(prior / (1 + prior) / np.maximum(groups[1], 1e-3))
        each = leads**2 / 2 + log_ndtr(leads)
        top = each.max(axis=0)
        return top + np.log(2 * np.exp(each - top).mean(axis=0)) - np.log1p(prior) / 2

    def refund(self, groups: int) -> float:
        """Departures from the mean add up to nothing, so one group's effect is no new figure, and is not charged."""
        return len(self.mean) / 2 * float(np.log1p(PRIOR * self.totals[0] / groups))

    @cached_property
    def sides(self) -> tuple[Floats, Floats, Floats]:
        """The centred sums of everyone, of those who pass each test, and of those who fail it."""
        passing = self.centred(self.summed(self.patients.one_test))
        everyone = self.centred(self.totals[:, None]).astype(np.float32)
        return everyone, passing, everyone - passing

    @cached_property
    def quadrants(self) -> list[tuple[Floats, Floats]]:
        """The sums and the evidence of those who pass both tests, the first alone, and neither."""
        _, passing, failing = self.sides
        both = self.centred(self.summed(self.patients.two_tests))
        first = passing[:, :, None] - both
        neither = failing[:, None, :] - first
        return [(sums, self.evidence(sums)) for sums in (both, first, neither)]

    def slopes(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """From the statistics' sums over lines and their squares: evidence, shrunken slopes and the lines' means."""
        centre = first[0] / self.totals[0]
        spread = np.maximum(second[0] - centre * first[0], 1e-12)
        robust = second[1] - 2 * centre * first[1] + centre**2 * self.totals[1]
        products = first[2:] - self.mean[:, None] * first[0]
        prior = PRIOR * self.totals[0]
        squares = (products**2).sum(axis=0) / ((1 - POOLED) * robust + POOLED * self.variance * spread)
        evidence = squares * prior / (2 + 2 * prior) - len(products) / 2 * np.log1p(prior)
        return evidence, products / spread * prior / (1 + prior), centre


def averaged(evidence: Floats, prior: Floats) -> float:
    """The log of the likelihood, averaged over candidates with these shares of the prior."""
    top = float(evidence.max(initial=-1e9))
    return top + float(np.log(np.sum(np.exp(np.maximum(evidence - top, -60)) * prior) + 1e-30))

"""Several values compared in all their pairs, so that where all tie, any is called worse in 5% of studies.

The critical value is the 95th percentile of the largest standardised difference, under the values' own covariance.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.special import fdtrc, ndtr

from dtr_core.analysis.scales import Scale
from dtr_core.common import Floats
from dtr_core.estimators import Interval, Score
from dtr_core.estimators.patients import mean_interval

_DRAWS = 20_000


def paired(first: Score, second: Score) -> Score:
    """The difference. Where the two share patients it rests on the rest alone, who may be very few."""
    difference = first - second
    if not np.any(first.loads * second.loads):
        return difference
    apart = [np.where(other.loads == 0, own.loads, 0) for own, other in ((first, second), (second, first))]
    sizes = [loads.sum() ** 2 / max(loads @ loads, 1e-300) for loads in apart]
    sides = tuple((value, size or ess) for (value, ess), size in zip(difference.sides, sizes, strict=True))
    return replace(difference, sides=sides)


@dataclass(frozen=True, eq=False)
class AllPairs:
    scores: Sequence[Score]
    scale: Scale
    sign: float

    @cached_property
    def _covariance(self) -> Floats:
        units = self.scores[0].units
        pairs = itertools.combinations(self.scores, 2)
        stretch = reduce(np.maximum, (units.stretch(first.loads - second.loads) for first, second in pairs))
        return units.covariance(np.array([(score.residuals + score.shrunk) * stretch for score in self.scores]))

    @cached_property
    def _level(self) -> float:
        """The one-sided level at which each pair is judged."""
        if len(self.scores) == 2:
            return 0.975
        sizes, axes = np.linalg.eigh(self._covariance)
        # The symmetric root is the same whatever signs the eigenvectors come with.
        draws = (
            (axes * np.sqrt(sizes.clip(0))) @ axes.T @ np.random.default_rng(0).standard_normal((len(sizes), _DRAWS))
        )
        largest = np.zeros(_DRAWS)
        own = self._covariance.diagonal()
        for first, second in itertools.combinations(range(len(own)), 2):
            variance = own[first] + own[second] - 2 * self._covariance[first, second]
            if variance > 1e-12 * own.max():
                np.maximum(largest, np.abs(draws[first] - draws[second]) / np.sqrt(variance), out=largest)
        return max(float(ndtr(np.quantile(largest, 0.95))), 0.975)

    def difference(self, first: int, second: int, together: bool = False) -> Interval:
        """With its own 95% interval, or with one of those that hold `together` for all pairs."""
        score = paired(self.scores[first], self.scores[second])
        return mean_interval([score], self.scale, self._level) if together else score.interval(self.scale)

    def _beats(self, first: int, second: int, together: bool) -> bool:
        return self.difference(first, second, together).times(self.sign).low > 1e-9 * abs(self.scores[first].value)

    @cached_property
    def among_best(self) -> list[bool]:
        """Those that no other clearly beats. One that beats each of the others needs no allowance, and stands alone."""
        ranked = sorted(range(len(self.scores)), key=lambda place: -self.sign * self.scores[place].value)
        if all(self._beats(ranked[0], other, False) for other in ranked[1:]):
            return [place == ranked[0] for place in range(len(ranked))]
        return [
            not any(self._beats(b, place, False) and self._beats(b, place, True) for b in ranked[: ranked.index(place)])
            for place in range(len(ranked))
        ]

    def p_value(self, freedom: int) -> float:
        """Wald's test that all are equal. Strategies share their paths, so `freedom` is below their number."""
        contrasts = np.eye(len(self.scores)) - 1 / len(self.scores)
        sizes, axes = np.linalg.eigh(contrasts @ self._covariance @ contrasts)
        kept = np.flatnonzero(sizes > 1e-10 * sizes.max())[-freedom:]
        if not len(kept):
            return 1.0
        along = axes[:, kept].T @ [score.value for score in self.scores]
        ratio = (along**2 / sizes[kept]).mean()
        if self.scores[0].units.freedom == math.inf:
            return float(fdtrc(len(kept), min((score - self.scores[0]).degrees for score in self.scores[1:]), ratio))
        # The covariance rests on the clusters behind each contrast, which may be few. Hotelling's T² allows for that.
        pairs = itertools.starmap(paired, itertools.combinations(self.scores, 2))
        degrees = max(float(np.mean([pair.degrees for pair in pairs])), len(kept))
        left = degrees - len(kept) + 1
        return float(fdtrc(len(kept), left, ratio * left / degrees))

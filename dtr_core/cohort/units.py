"""What is independent: a patient, or a cluster of them. It deals folds, draws resamples and sums residuals.

It also holds any sampling weights. A residual has its patient's weight in it already, so an error needs no more.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from dtr_core.analysis.text import number_of
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError, ModelError

# Numbers in one block of counts, and in one table of regimes × resamples. The second is sized for the CPU's cache.
_COUNTS_AT_ONCE = 2**24
_TABLE_AT_ONCE = 2**20
_WORTH_A_PASS = 64
_FEW_CLUSTERS = 20
# A cluster that makes up an arm alone has no residual to stretch.
_MOST_LEVERAGE = 0.9
Rows = Bools | slice


def critical_value(freedom: float, level: float = 0.975) -> float:
    return float(stdtrit(max(freedom, 1), level) if freedom < math.inf else ndtri(level))


def welch_freedom(sizes: Floats) -> float:
    """Of a mean, or of a difference between means, from the effective number behind each."""
    return float(np.sum(1 / sizes) ** 2 / np.sum(1 / sizes**2 / (sizes - 1)))


@dataclass(frozen=True, eq=False)
class Units:
    """Every patient is independent."""

    n: int
    # Sampling weights, on any scale.
    sampled: Floats | None = field(default=None, kw_only=True)
    noun: ClassVar[str] = "patients"
    # How many the honest value needs.
    fewest: ClassVar[int] = 20

    @property
    def count(self) -> int:
        return self.n

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a standard error, before any are spent on a model."""
        return math.inf

    def freedom_under(self, loads: Floats | float, rows: Rows = slice(None)) -> float:
        """The same for an estimate that puts these signed weights on the outcomes of `rows`."""
        return self.freedom

    def stretch(self, loads: Floats | float, rows: Rows = slice(None)) -> Floats | float:
        """What undoes the shrinking of a cluster's residuals by its own part in such an estimate."""
        return 1.0

    @property
    def critical(self) -> float:
        """Standard errors to each end of a 95% interval."""
        return critical_value(self.freedom)

    @property
    def cautions(self) -> list[str]:
        return []

    @property
    def summary(self) -> str:
        return "No patient seems to appear twice."

    @property
    def methods(self) -> str:
        """What a paper's methods should say of it."""
        return ""

    @cached_property
    def weights(self) -> Floats | None:
        """The sampling weights with a mean of 1."""
        return None if self.sampled is None else self.sampled / self.sampled.mean()

    def weights_among(self, rows: Any = slice(None)) -> Floats | float:
        """The same within these rows, or just 1 where there are none."""
        return 1.0 if self.sampled is None else self.sampled[rows] / self.sampled[rows].mean()

    def mean(self, values: Any, rows: Any = slice(None)) -> Any:
        """In the population that was sampled. The last axis of `values` runs over these rows."""
        return np.mean(values if self.sampled is None else values * self.weights_among(rows), axis=-1)

    def weighed(self, counts: Any, power: int = 1) -> Any:
        """Columns of counts, with each patient counted by a power of their sampling weight. None is everyone once."""
        if self.weights is None:
            return counts
        factors = self.weights[:, None] ** power
        if counts is None:
            return factors
        return sparse.csc_array(counts * factors) if sparse.issparse(counts) else counts * factors

    def _sampled_at(self, rows: Any) -> Floats | None:
        return None if self.sampled is None else self.sampled[rows]

    def take(self, rows: Any) -> "Units":
        return Units(len(np.arange(self.n)[rows]), sampled=self._sampled_at(rows))

    def repeated(self, patients: Ints) -> "Units":
        """The units of a table that has these patients' rows."""
        if len(patients) == self.n:
            return self
        return Clusters.of(self.to_patients(np.arange(self.count))[patients], "patient", self._sampled_at(patients))

    def to_patients(self, values: Any) -> Any:
        """From one row per unit to one per patient."""
        return values

    def error(self, residuals: Floats, rows: Rows = slice(None)) -> float:
        """The standard error of a mean over `rows`, from their residuals."""
        return float(np.sqrt(residuals @ residuals) / len(residuals))

    def covariance(self, residuals: Floats) -> Floats:
        """Of several means, from a row of residuals for each."""
        return residuals @ residuals.T / self.n**2

    def design_effect(self, residuals: Floats, rows: Rows = slice(None)) -> float:
        """The variance of that mean, over what it would be for independent patients."""
        alone = float(residuals @ residuals) / len(residuals) ** 2
        return self.error(residuals, rows) ** 2 / alone if alone > 0 else 1.0

    def squares(self, of_patients: Callable[[], Floats], of_groups: Callable[[Any], Floats], n_regimes: int) -> Floats:
        """n² times the variance, for every regime.

        `of_patients()` is the sum of the squared residuals. `of_groups(members)` is, for a matrix of patients ×
        groups, each group's sum of residuals along the last axis.
        """
        return of_patients()

    def resamples(
        self, resamples: int, seed: int | list[int], n_regimes: int = 1, order: Ints | None = None
    ) -> Iterator[Floats]:
        """Blocks of patients × resamples, holding how often each is drawn. The blocks' size changes no resample."""
        # Freeing one large block makes glibc keep later ones, where it would give back and refault every table.
        np.empty(2 * _TABLE_AT_ONCE)
        rng = np.random.default_rng(seed)
        count = self.count
        places = slice(None) if order is None else np.argsort(order)
        # A block that fits in the memory just freed is quicker, until it is too narrow to pay for its pass.
        reused = max(2 * _TABLE_AT_ONCE // self.n, _WORTH_A_PASS)
        widest = max(min(reused, _COUNTS_AT_ONCE // self.n, _TABLE_AT_ONCE // n_regimes), 1)
        block = math.ceil(resamples / max(math.ceil(resamples / widest), 1)) or 1
        for start in range(0, resamples, block):
            counts = np.empty((min(block, resamples - start), count), np.uint8)
            for row in counts:
                row[:] = np.bincount(rng.integers(count, size=count), minlength=count)
            yield self.to_patients(np.ascontiguousarray(counts.T)[places]).astype(float)

    def ordered_by(self, keys: Any) -> Ints:
        """The units, by the sums of their patients' keys. Each row of `keys` breaks the ties of the one before."""
        sums = np.zeros((self.count, len(keys)), keys.dtype)
        np.add.at(sums, self.to_patients(np.arange(self.count)), keys.T)
        return np.lexsort(sums.T[::-1])

    def require_enough(self) -> None:
        """For the honest value, which chooses a rule on some of them and judges it on the rest."""
        if self.count < self.fewest:
            raise DataError(
                f"This study is too small: choosing a rule and judging it needs at least {self.fewest} {self.noun}, "
                f"and there are {self.count}. Include more."
            )

    def dealt(self, order: Ints, n_folds: int, seed: list[int]) -> Ints:
        """Each patient's fold, from a shuffle of the units in this order."""
        folds = np.empty(self.count, int)
        folds[order] = np.random.default_rng(seed).permutation(self.count) % n_folds
        return self.to_patients(folds)

    def folds(self, strata: Ints, n_folds: int, seed: int, order: Ints | None = None) -> Ints:
        """Folds for cross-fitting, each with its share of every stratum. `strata` has one row per grouping."""
        if order is not None:
            return Units(self.n).folds(strata[:, order], n_folds, seed)[np.argsort(order)]
        rng = np.random.default_rng([seed, 1])
        groups = [row == arm for row in strata for arm in np.unique(row[row >= 0])]
        # Dealing evens out the leading row exactly and the others nearly, so let each row lead in turn.
        for attempt in range(10 * len(strata)):
            folds = _dealt(np.roll(strata, attempt, axis=0), n_folds, rng)
            if all(len(np.unique(folds[group])) == min(n_folds, group.sum()) for group in groups):
                break
        return folds


def _dealt(strata: Ints, n_folds: int, rng: np.random.Generator) -> Ints:
    """Like cards, one stratum after another."""
    order = np.lexsort([rng.permutation(strata.shape[1]), *strata[::-1]])
    folds = np.empty(len(order), int)
    folds[order] = np.arange(len(order)) % n_folds
    return folds


@dataclass(frozen=True, eq=False)
class Clusters(Units):
    """`codes` numbers each patient's cluster from 0, with none skipped."""

    codes: Ints
    name: str
    noun = "clusters"
    fewest = 3

    @classmethod
    def of(cls, labels: Ints, name: str, sampled: Floats | None = None) -> "Clusters":
        return cls(len(labels), np.unique(labels, return_inverse=True)[1], name, sampled=sampled)

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def freedom(self) -> float:
        return self.count - 1

    def _shares(self, loads: Floats | float, rows: Rows) -> Floats:
        """Sides × clusters: each one's share of the weight that is added, and of any that is subtracted."""
        codes = self.codes[rows]
        signed = np.broadcast_to(loads, codes.shape)
        totals = np.array([np.bincount(codes, (sign * signed).clip(0), self.count) for sign in (1, -1)])
        totals = totals[totals.sum(axis=1) > 0]
        return totals / totals.sum(axis=1, keepdims=True)

    def freedom_under(self, loads: Floats | float, rows: Rows = slice(None)) -> float:
        """Where whole clusters share a treatment, an arm may rest on a few of them."""
        shares = self._shares(loads, rows)
        if not len(shares):
            return self.freedom
        return min(self.freedom, welch_freedom(np.maximum(1 / np.sum(shares**2, axis=1), 2)))

    def stretch(self, loads: Floats | float, rows: Rows = slice(None)) -> Floats | float:
        """Bell and McCaffrey's correction (CR2), as far as it passes the G/(G − 1) that every error has."""
        leverage = self._shares(loads, rows).max(axis=0, initial=0).clip(1 / self.count, _MOST_LEVERAGE)
        return np.sqrt((1 - 1 / self.count) / (1 - leverage))[self.codes[rows]]

    @property
    def cautions(self) -> list[str]:
        said = (
            f"{self.name} has only {number_of(self.count, 'cluster')}. With under {_FEW_CLUSTERS}, intervals are "
            f"rough. If each cluster holds both treatments, adjust for {self.name} instead."
        )
        return [said] * (self.count < _FEW_CLUSTERS)

    @property
    def summary(self) -> str:
        return f"The rows are grouped into {self.count:,} clusters by {self.name}."

    @property
    def methods(self) -> str:
        return (
            f"Rows were grouped into {self.count:,} clusters by {self.name}. Folds and resamples took whole clusters, "
            f"standard errors were cluster-robust, and intervals used t with {self.count - 1:,} degrees of freedom."
        )

    def take(self, rows: Any) -> "Clusters":
        return Clusters.of(self.codes[rows], self.name, self._sampled_at(rows))

    def to_patients(self, values: Any) -> Any:
        return values[self.codes]

    def error(self, residuals: Floats, rows: Rows = slice(None)) -> float:
        codes = self.codes[rows]
        sums = np.bincount(codes, residuals)
        count = np.count_nonzero(np.bincount(codes))
        return float(np.sqrt(count / (count - 1) * (sums @ sums)) / len(residuals)) if count > 1 else math.inf

    def covariance(self, residuals: Floats) -> Floats:
        sums = np.array([np.bincount(self.codes, each) for each in residuals])
        return sums @ sums.T / self.n**2 * self.count / (self.count - 1)

    def squares(self, of_patients: Callable[[], Floats], of_groups: Callable[[Any], Floats], n_regimes: int) -> Floats:
        members = sparse.csc_array((np.ones(self.n), (np.arange(self.n), self.codes)))
        step = max(_TABLE_AT_ONCE // n_regimes, 1)
        total = np.zeros(1)
        for start in range(0, self.count, step):
            sums = of_groups(members[:, start : start + step])
            total = total + np.vecdot(sums, sums)[..., None]
        return total * self.count / (self.count - 1)

    def folds(self, strata: Ints, n_folds: int, seed: int, order: Ints | None = None) -> Ints:
        if self.count < n_folds:
            raise ModelError(
                f"{self.name} has {number_of(self.count, 'cluster')}, too few for {n_folds} folds. "
                "Use fewer folds, or the plain regressions."
            )
        first_rows = np.unique(self.codes, return_index=True)[1]
        return self.to_patients(Units(self.count).folds(strata[:, first_rows], n_folds, seed, order))

"""What every search of one decision shares: each patient's scores, the candidate columns, and sums by fold."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dtr_core.analysis import Analysis
from dtr_core.common import Floats, Ints
from dtr_core.models import Fit
from dtr_core.search.facing import Facing
from dtr_core.search.markers import FEW_VALUES, Marker

# Shapes are judged on this many cuts of each column, and the best one's cuts are then refined.
_COARSE_CUTS = 11
_ROWS_AT_ONCE = 8192
MOST_BLANK = 0.1
_COMMON_LEVEL = 0.08
_SKEWED = 0.75
_BULK = (0.15, 0.85)


class Patients:
    """Arms are counted in `arms`, whose entries place them in the cohort. A higher score is always a better outcome.

    `contrasts` holds the scores as orthonormal differences between the arms, and `basis` turns them back into arms.
    """

    def __init__(self, fit: Fit, analysis: Analysis, folds: Ints, facing: Facing) -> None:
        assert analysis.search is not None
        self.fit = fit
        self.spec = analysis.search
        self.stage = facing.stage
        self.arms = list(facing.arms)
        self.leaf = analysis.search.leaf if analysis.search.shapes else 2
        self._sign = analysis.outcome.sign
        received = fit.cohort.decisions[facing.stage].received[facing.rows]
        self.eligible = received >= 0
        self.got = np.array([received == arm for arm in self.arms])
        self.outcome = fit.sample.y[facing.rows]
        self.basis = np.linalg.qr(np.eye(len(self.arms)) - 1 / len(self.arms))[0][:, :-1]
        self._hold(facing.scores)
        # A score is as noisy as its patient's chances are uneven.
        model = fit.propensities[facing.stage]
        self.sampled = fit.units.weights_among(facing.rows)
        self.weights = (
            self.sampled * self.eligible / model.inverse(model.chances[facing.rows][:, self.arms]).sum(axis=1)
        )
        self.weights /= self.weights[self.eligible].mean()
        misses = self.weights * (self.contrasts - (self.contrasts @ self.weights / self.weights.sum())[:, None])
        in_cohort = np.zeros((len(misses), fit.n))
        in_cohort[:, facing.rows] = misses
        clustering = max(np.mean([fit.units.design_effect(each) for each in in_cohort]), 1)
        self.squares = (misses**2).mean(axis=0) * clustering
        self.folds = folds[facing.rows]
        self.n_folds = int(folds.max()) + 1
        self.rows = [np.flatnonzero((self.folds == fold) & self.eligible) for fold in range(self.n_folds)]
        candidates = {name: fit.cohort.candidates[name][facing.rows] for name in facing.columns}
        candidates = {name: values for name, values in candidates.items() if not pd.isna(values).all()}
        self.categories = {
            n: c.remove_unused_categories() for n, c in candidates.items() if isinstance(c, pd.Categorical)
        }
        self.numbers = [Marker(n, values) for n, values in candidates.items() if n not in self.categories]
        # A pair or a tree may also ask for one common level of a category.
        self.markers = self.numbers + [
            Marker(name, np.where(values.codes < 0, np.nan, values.codes == code), level=level)
            for name, values in self.categories.items()
            for code, level in enumerate(values.categories.tolist())
            if (values.codes == code).mean() >= _COMMON_LEVEL
        ]

    def _hold(self, scores: Floats) -> None:
        self.scores = self._sign * (scores - scores.mean(axis=0)) * self.eligible
        self.contrasts = self.basis.T @ self.scores

    def rescored(self, scores: Floats) -> "Patients":
        """Under another rule for the later stages. That hardly moves the scores' variances, which are kept."""
        other = copy.copy(self)
        other._hold(scores)
        for name in ("statistics", "one_test", "two_tests", "line_sums"):
            vars(other).pop(name, None)
        if "design" in vars(self):
            other.design = copy.copy(self.design)
            other.design.kept = {name: each for name, each in self.design.kept.items() if name == "risk"}
        return other

    @cached_property
    def statistics(self) -> Floats:
        """What is summed over any group: its weight, its variance, and its weighted contrasts."""
        return np.vstack([self.weights, self.squares, self.weights * self.contrasts])

    def by_fold(self, left: Floats, weights: Floats, right: Floats) -> Floats:
        """Folds × columns of `left` × columns of `right`: their weighted products."""
        return np.array([(left[rows].T * weights[rows]) @ right[rows] for rows in self.rows])

    @cached_property
    def tests(self) -> tuple[Ints, Ints, Floats]:
        """The coarse tests: each one's marker, its cut, and its share of the prior. Every column has an equal share."""
        found = []
        names = [marker.name for marker in self.markers]
        for index, marker in enumerate(self.markers):
            passing = marker.passing(1.0 * self.eligible, high=True) / self.eligible.sum()
            shares = np.linspace(0, passing.max(), _COARSE_CUTS + 2)[1:-1]
            possible = np.flatnonzero((passing > 0) & (passing < 1))
            cuts: Any = (
                np.unique(possible[np.abs(passing[possible] - shares[:, None]).argmin(axis=1)]) if len(possible) else []
            )
            found += [(index, cut, 1 / len(cuts) / len(set(names)) / names.count(marker.name)) for cut in cuts]
        owner, cuts, prior = np.reshape(found, (-1, 3)).T
        return owner.astype(int), cuts.astype(int), prior

    def _passes(self, rows: Ints) -> Floats:
        owner, cuts, _ = self.tests
        bins = np.array([np.where(marker.blank[rows], 0, marker.bins[rows]) for marker in self.markers], np.int16)
        return (bins[owner] > cuts[:, None].astype(np.int16)).astype(np.float32)

    def _summed(self, product: Any) -> Floats:
        found = []
        for fold in self.rows:
            parts = np.array_split(fold, -(-len(fold) // _ROWS_AT_ONCE) or 1)
            found.append(
                sum(product(self._passes(rows), self.statistics[:, rows].astype(np.float32)) for rows in parts)
            )
        return np.array(found)

    @cached_property
    def one_test(self) -> Floats:
        """Folds × statistics × tests: the sums over those who pass."""
        return self._summed(lambda passes, statistics: statistics @ passes.T)

    @cached_property
    def two_tests(self) -> Floats:
        """Folds × statistics × tests × tests: the sums over those who pass both."""
        scored = self._summed(lambda passes, statistics: _in_pairs(passes, statistics[2:]))
        return np.concatenate([self._two_tests_unscored, scored], axis=1)

    @cached_property
    def _two_tests_unscored(self) -> Floats:
        return self._summed(lambda passes, statistics: _in_pairs(passes, statistics[:2]))

    @cached_property
    def lines(self) -> Floats:
        """Patients × (markers as they are, and then as normal scores), along which a benefit may run straight."""
        filled = [np.where(m.blank, np.nanmedian(m.values), m.values) for m in self.numbers]
        lines = np.array([*filled, *map(_normal_scores, filled)]).T
        return (lines - lines.mean(axis=0)) / np.maximum(lines.std(axis=0), 1e-300)

    @cached_property
    def line_sums(self) -> Floats:
        """Folds × powers of a line (1 and 2) × statistics × lines."""
        return np.stack(
            [self.by_fold(self.statistics.T, 1.0 * self.eligible, self.lines**power) for power in (1, 2)], 1
        )

    @cached_property
    def design(self) -> "Design":
        return Design(self)


class Design:
    """The columns that a score may use, standardised. `terms` names each one's column, and its level if it has one.

    A score is blank wherever one of its columns is, so columns with many blanks stay out.
    """

    def __init__(self, patients: Patients) -> None:
        order = patients.fit.analysis.data.order
        columns: dict[tuple[str, int | None], Floats] = {}
        self.levels: dict[str, list[Any]] = {}
        for marker in (marker for marker in patients.numbers if marker.blank.mean() <= MOST_BLANK):
            columns[marker.name, None] = marker.values
            self.levels |= {marker.name: list(order[marker.name])} if marker.name in order else {}
        for name, values in patients.categories.items():
            if values.isna().mean() <= MOST_BLANK:
                self.levels[name] = list(values.categories)
                usual = np.bincount(values.codes + 1)[1:].argmax()
                for code in (code for code in range(len(values.categories)) if code != usual):
                    columns[name, code] = np.where(values.codes < 0, np.nan, values.codes == code)
        self.terms: list[tuple[str, int | None]] = [term for term, values in columns.items() if np.nanstd(values) > 0]
        self.raw = np.array([columns[term] for term in self.terms]).reshape(len(self.terms), len(patients.weights))
        self.spread = np.nanstd(self.raw, axis=1)
        self.matrix = np.ascontiguousarray(np.nan_to_num((self.raw.T - np.nanmean(self.raw, axis=1)) / self.spread))
        self.correlation = self.matrix.T @ self.matrix / len(self.matrix)
        self.kept: dict[str, Any] = {}

    @cached_property
    def tamed(self) -> tuple[Floats, Floats]:
        """The matrix with skewed columns as normal scores, and what a unit of each is worth there, tails aside.

        A long tail would otherwise settle the slope, though a rule's cut falls among the ordinary patients.
        """
        matrix = self.matrix.copy()
        worth = np.ones(len(self.terms))
        for place, column in enumerate(self.matrix.T):
            if abs(np.mean(column * column * column)) > _SKEWED and len(np.unique(column)) > FEW_VALUES:
                normal = _normal_scores(column)
                normal = (normal - normal.mean()) / normal.std()
                if (width := np.ptp(np.quantile(column, _BULK))) > 0:
                    matrix[:, place] = normal
                    worth[place] = np.ptp(np.quantile(normal, _BULK)) / width
        return matrix, worth


def _in_pairs(passes: Floats, statistics: Floats) -> Floats:
    return np.array([(passes * each) @ passes.T for each in statistics])


def _normal_scores(values: Floats) -> Floats:
    return ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))

"""The best rule on one or two of many columns, from each patient's doubly robust score of the gain from `then`."""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dtr_core.analysis import Analysis, Threshold
from dtr_core.cohort.suggestions import round_grid
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators import patient_terms
from dtr_core.models import Fit

_TAIL, _STEPS = 3, 28
_FEW_VALUES = 12


class Test(NamedTuple):
    """The column is at least its cut of this index or, if not `high`, below it. A blank fails either."""

    column: str
    cut: int
    high: bool


class FoundRule(NamedTuple):
    tests: tuple[Test, ...]
    any_of: bool = False


def axis_for(column: str, values: Floats) -> Threshold:
    present = values[~np.isnan(values)]
    few = len(present) and not (present % 1).any() and np.ptp(present) < _FEW_VALUES
    start, stop, step = (float(present.min()), float(present.max()), 1.0) if few else round_grid(values, _TAIL, _STEPS)
    return Threshold(column=column, op=">=", start=start, stop=stop, step=step)


@dataclass
class _Best:
    """The best rule so far for each training set."""

    gain: Floats
    rule: list[Any]

    def offer(self, gains: Floats, describe: Any) -> None:
        """`gains` is training sets × rules, and `describe` gives a rule from its place."""
        places = gains.argmax(axis=1)
        tops = gains[np.arange(len(gains)), places]
        for index in np.flatnonzero(tops > self.gain):
            self.gain[index], self.rule[index] = tops[index], describe(int(places[index]))


class ColumnSearch:
    def __init__(self, fit: Fit, analysis: Analysis) -> None:
        assert analysis.search is not None
        self._fit, self._size, self._cap = fit, analysis.search.size, analysis.choice.max_share
        self._eligible, self.columns = fit.rules[0].received >= 0, list(fit.cohort.candidates)
        otherwise, then = (
            patient_terms(static, "nAIPW", analysis.tuning, 0).score() for static in list(fit.alike.values())[:2]
        )
        self.effects = (then.value - otherwise.value + then.residuals - otherwise.residuals) * self._eligible
        self.gains = analysis.outcome.sign * self.effects - analysis.choice.cost * self._eligible
        self.axes = {name: axis_for(name, values[self._eligible]) for name, values in fit.cohort.candidates.items()}
        # A patient's bin is the number of cuts at or below their value, and a blank has the bin after the last.
        self._bins = {
            name: np.where(
                np.isnan(values), self.axes[name].size + 1, np.searchsorted(self.axes[name].axis, values, "right")
            )
            for name, values in fit.cohort.candidates.items()
        }
        # A second column must add more than the best of so many useless ones would by chance.
        self._hurdle = math.sqrt(2 * math.log(20 * max(len(self.columns) - 1, 1)))

    def holds(self, rule: FoundRule) -> Bools:
        tests = [
            ((self._bins[name] > cut) == high) & (self._bins[name] <= self.axes[name].size)
            for name, cut, high in rule.tests
        ]
        return (np.any(tests, axis=0) if rule.any_of else np.all(tests, axis=0)) & self._eligible

    def best_rules(self, folds: Ints) -> list[FoundRule]:
        """One for each training set: the first fold, the first two, and so on up to all of them."""
        sets = int(folds.max()) + 1
        singles, pairs = (_Best(np.full(sets, -np.inf), [None] * sets) for _ in range(2))
        room = self._cap * np.cumsum(np.bincount(folds)) + 1e-9
        for names in itertools.chain(*(itertools.combinations(self.columns, size + 1) for size in range(self._size))):
            gains = self._sums(names, folds, sets, self.gains)
            shape = gains.shape[1:]
            gains = gains.reshape(sets, -1)
            if self._cap < 1:
                treated = self._sums(names, folds, sets, 1.0 * self._eligible).reshape(sets, -1)
                # Where nothing meets the cap, the rule that comes nearest stands in.
                gains = np.where(treated <= room[:, None], gains, -1e200 * treated)
            (pairs if len(names) > 1 else singles).offer(gains, lambda place, n=names, s=shape: self._rule(n, s, place))
        choices = enumerate(zip(singles.rule, pairs.rule, strict=True))
        return [
            two if two and (singles.gain[i] < -1e199 or self._earns(two, one, folds <= i)) else one
            for i, (one, two) in choices
        ]

    def _sums(self, names: tuple[str, ...], folds: Ints, sets: int, weights: Floats) -> Floats:
        """Training sets × (all, any) × one axis per column, which holds its low tests and then its high ones."""
        sizes, cells = [self.axes[name].size + 2 for name in names], folds
        for name, size in zip(names, sizes, strict=True):
            cells = cells * size + self._bins[name]
        table = np.bincount(cells, weights, sets * math.prod(sizes)).reshape(sets, *sizes).cumsum(axis=0)
        tests = [_tests(size) for size in sizes]
        if len(names) == 1:
            return (table @ tests[0].T)[:, None]
        both = tests[0] @ table @ tests[1].T
        either = (table.sum(axis=2) @ tests[0].T)[:, :, None] + (table.sum(axis=1) @ tests[1].T)[:, None] - both
        return np.stack([both, either], axis=1)

    def _rule(self, names: tuple[str, ...], shape: tuple[int, ...], place: int) -> FoundRule:
        any_of, *places = map(int, np.unravel_index(place, shape))
        parts = (divmod(index, self.axes[name].size) for name, index in zip(names, places, strict=True))
        return FoundRule(
            tuple(Test(name, cut, bool(high)) for name, (high, cut) in zip(names, parts, strict=True)), bool(any_of)
        )

    def _earns(self, two: FoundRule, one: FoundRule, rows: Bools) -> bool:
        added = ((1.0 * self.holds(two) - self.holds(one)) * self.gains)[rows]
        noise = math.sqrt(added @ added * max(self._fit.units.design_effect(added - added.mean(), rows), 1))
        return bool(added.sum() > self._hurdle * noise)

    def thresholds(self, rule: FoundRule) -> list[Threshold]:
        """The axes that hold this rule. Among whole numbers, "at most 2" reads better than "below 3"."""
        found = []
        for name, _, high in rule.tests:
            axis = self.axes[name]
            whole = axis.step == 1 and not np.nan_to_num(self._fit.cohort.candidates[name] % 1).any()
            lowest = axis.start > np.nanmin(self._fit.cohort.candidates[name])
            found.append(
                axis if high else axis.replace(op="<=", start=axis.start - lowest) if whole else axis.replace(op="<")
            )
        return found


@cache
def _tests(bins: int) -> Floats:
    """Tests × bins: which bins pass each low test, and then each high one. The last bin is the blanks'."""
    high = np.arange(bins) > np.arange(bins - 2)[:, None]
    return 1.0 * np.vstack([~high, high]) * (np.arange(bins) < bins - 1)


def findable_gain(fit: Fit, analysis: Analysis) -> float:
    """Six standard errors of the gain from a rule that changes the treatment of half the patients."""
    gains = ColumnSearch(fit, analysis).gains
    return 6 * fit.units.error(gains - gains.mean()) / math.sqrt(2)

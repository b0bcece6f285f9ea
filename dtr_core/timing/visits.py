"""One rule at every visit: weights and corrections as sums over each patient's boxes of regimes."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.common import Bools, Floats, Ints
from dtr_core.grid.boxes import Boxes
from dtr_core.grid.sums import Window
from dtr_core.timing.stage_spread import sample_of_regimes
from dtr_core.timing.visit_fit import VisitFit
from dtr_core.timing.weighting import DecisionWeight

_NUMBERS_AT_ONCE = 2**17
# Percentiles take a pass over patients × visits for each regime, and get about this many numbers in all.
_SPREAD_BUDGET = 3_000_000


@dataclass(frozen=True, eq=False)
class _Paths:
    """Boxes with their weights, as visits × boxes. `on` is the exact rule's advice, where outcome models need it."""

    boxes: Boxes
    weights: Floats
    on: Ints | None


@dataclass(frozen=True, eq=False)
class VisitWeighting:
    fit: VisitFit
    weight: DecisionWeight
    _paths: dict[int, dict[bool, tuple[Any, _Paths]]] = field(default_factory=dict)

    @property
    def n_steps(self) -> int:
        return len(self.fit.panel.row)

    @cached_property
    def _factors(self) -> Floats:
        """Arms × visits × patients: the weight where that arm is advised."""
        arms = range(self.fit.propensities[0].chances.shape[1])
        return np.array([self.fit.panel.spread(self.weight(0, arm), 1.0) for arm in arms])

    @cached_property
    def _borrows(self) -> bool:
        """Whether a departure from the rule keeps any weight, so that later tests still matter."""
        return bool((self._factors.min(axis=0)[self.fit.decides] > 0).any())

    @cached_property
    def least_weight(self) -> float:
        # A product of many departures can be below the rounding error of the sums, and is then no weight at all.
        smallest = np.where(self._factors > 0, self._factors, np.inf).min(axis=0, where=self.fit.decides, initial=1.0)
        return max(float(smallest.prod(axis=0).min()), 1e-7)

    def _weights(self, holds: Bools, patient: Ints | slice) -> Floats:
        advised, binds = self.fit.advice(holds, patient, lasting=False)
        weights = np.empty(advised.shape)
        running = np.ones(advised.shape[1])
        whose = np.arange(self.fit.n)[patient]
        for visit, factors in enumerate(self._factors.swapaxes(0, 1)):
            running = running * self.fit.staying[visit, patient]
            if binds[visit].any():
                running = running * np.where(binds[visit], factors[advised[visit], whose], 1.0)
            weights[visit] = running
        return weights

    def paths(self, window: Window | None, augmented: bool) -> _Paths:
        kept = self._paths.setdefault(threading.get_ident(), {})  # Threads work on different windows.
        if True in kept and kept[True][0] == window:
            return kept[True][1]
        if augmented not in kept or kept[augmented][0] != window:
            kept[augmented] = window, self._traced(window[0] if window and any(window[0]) else None, augmented)
        return kept[augmented][1]

    def _traced(self, widths: Sequence[int] | None, augmented: bool) -> _Paths:
        fit = self.fit
        moved = None if widths is None else fit.entries(widths)
        boxes = fit.traced(moved, augmented, self._borrows)
        weights = self._weights(fit.holds(fit.exact_entries if moved is None else moved, boxes), boxes.patient)
        return _Paths(boxes, weights, fit.advice_in(boxes) if augmented else None)

    def strips(self, count: int) -> list[tuple[None, int]]:
        return [(None, math.prod(self.fit.shape))]

    def sums(self, counts: Floats | None, strip: None = None) -> "VisitSums":
        return VisitSums(self, counts)

    def weights(self, regime: Any, window: Ints | None) -> Floats:
        return self._weights(self.fit.holds_at(regime, window), slice(None))

    def q(self, regime: Any) -> Floats:
        fit = self.fit
        everyone = slice(None)
        on = fit.advice(fit.holds_at(regime), everyone, lasting=True)[0]
        q = [(fit.features(t, everyone, on[t]).T * slopes[regime]).sum(axis=1) for t, slopes in enumerate(fit.slopes)]
        return np.vstack([np.where(fit.panel.here, q, fit.centred), fit.centred])

    def spread(self, regimes: Ints, windows: Ints, shares: Floats) -> tuple[Ints, Floats]:
        regimes = sample_of_regimes(regimes, max(_SPREAD_BUDGET // self.fit.panel.row.size, 20))
        ends = [np.quantile(self.weights(regime, windows[regime])[-1], shares) for regime in regimes]
        return regimes, np.reshape(ends, (-1, len(shares)))


class VisitSums:
    def __init__(self, weighting: VisitWeighting, counts: Floats | None) -> None:
        self._weighting = weighting
        self._fit = weighting.fit
        self._counts = counts
        self.patients = np.array([self._fit.n], float) if counts is None else counts.sum(axis=0)

    def total(self, step: int, window: Window | None) -> Floats:
        paths = self._weighting.paths(window, augmented=False)
        return paths.boxes.sums(paths.weights[step - 1 : step], self._counts)[:, 0]

    def moment(self, of_weight: int, of_outcome: int, window: Window | None) -> Floats:
        paths = self._weighting.paths(window, augmented=False)
        values = paths.weights[-1:] ** of_weight * self._fit.centred[paths.boxes.patient] ** of_outcome
        return paths.boxes.sums(values, self._counts)[:, 0]

    def _terms(self, step: int, paths: _Paths, which: Ints) -> tuple[Floats, Floats]:
        """A step's correction for these boxes, as features × boxes and the features' regimes × coefficients."""
        assert paths.on is not None
        fit = self._fit
        patient = paths.boxes.patient[which]
        last = len(paths.weights)
        features = [fit.features(step, patient, paths.on[step, which])] if step < last else []
        slopes = [fit.slopes[step]] if step < last else []
        if step:
            outcome = (fit.centred[patient] * fit.panel.closes[step - 1, patient])[None]
            features += [outcome, fit.features(step - 1, patient, paths.on[step - 1, which])]
            slopes += [np.ones((math.prod(fit.shape), 1)), -fit.slopes[step - 1]]
        return np.vstack(features) * (paths.weights[step - 1, which] if step else 1), np.hstack(slopes)

    def _live(self, step: int, paths: _Paths) -> Bools:
        everyone = np.ones(len(paths.boxes.patient), bool)
        return (paths.weights[step - 1] > 0) & self._fit.panel.here[step - 1, paths.boxes.patient] if step else everyone

    def correction(self, step: int, window: Window | None) -> Floats:
        paths = self._weighting.paths(window, augmented=True)
        which = np.flatnonzero(self._live(step, paths))
        features, slopes = self._terms(step, paths, which)
        sums = paths.boxes.sums(features, self._counts, which)
        return np.einsum("rfc,rf->rc", sums, slopes)

    def augmented_squares(self, scales: Sequence[Floats], window: Window | None) -> Floats:
        """Squares do not add up corner by corner, so each box's terms are multiplied out over the regimes in it."""
        paths = self._weighting.paths(window, augmented=True)
        size = math.prod(self._fit.shape)
        boxes = paths.boxes
        steps = np.sum([self._live(step, paths) for step in range(len(scales))], axis=0)
        squares = np.zeros(size)
        row = size // boxes.shape[0]
        for length in np.unique(steps):
            # Boxes that last equally long and lie alike along the first axis go together.
            alike = np.flatnonzero(steps == length)
            alike = alike[np.argsort(np.where(boxes.low[0, alike], boxes.low[0, alike], -boxes.high[0, alike]))]
            for batch in np.array_split(alike, math.ceil(len(alike) / 8192)):
                terms = [self._terms(step, paths, batch) for step in range(length)]
                features = np.vstack([each for each, _ in terms]).T
                if self._counts is not None:  # One column, of squared sampling weights.
                    features = features * np.sqrt(self._counts[boxes.patient[batch]])
                slopes = np.hstack([each * scale for (_, each), scale in zip(terms, scales, strict=False)]).T
                step = max(_NUMBERS_AT_ONCE // size, 16)
                for start in range(0, len(batch), step):
                    part = boxes.take(batch[start : start + step])
                    first = range(part.low[0].min(), part.high[0].max())
                    regimes = slice(first.start * row, first.stop * row)
                    values = features[start : start + step] @ slopes[:, regimes]
                    values *= part.covering(first)
                    squares[regimes] += np.einsum("br,br->r", values, values)
        return squares[:, None]

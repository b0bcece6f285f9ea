"""Trees by branch, over stages. Each patient's weights and predictions are written out for every regime."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.common import Floats, Ints
from dtr_core.grid import dense, stage_positions
from dtr_core.grid.sums import Window
from dtr_core.grid.tree import Tree
from dtr_core.models import Fit
from dtr_core.timing.stage_spread import sample_of_regimes
from dtr_core.timing.stages import StageWeighting
from dtr_core.timing.weighting import DecisionWeight

_SPREAD_BUDGET = 3_000_000


@dataclass(frozen=True, eq=False)
class BranchWeighting:
    """Arrays have an axis for each stage's grid, of size 1 where it does not matter, and then the patients."""

    fit: Fit
    weight: DecisionWeight
    windowed: bool
    _counted: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def _advice(self) -> list[Ints]:
        return [dense.advice_table(self.fit.rules, stage) for stage in range(len(self.fit.rules))]

    @cached_property
    def _by_arm(self) -> list[Floats]:
        """Per stage, arms × patients: the weight where that arm is advised. The last row is for no advice."""
        found = []
        for stage, decision in enumerate(self.fit.cohort.decisions):
            weights = [*(self.weight(stage, arm) for arm in range(len(decision.arms))), np.ones(self.fit.n)]
            found.append(np.where(self.fit.rules[stage].received >= 0, weights, 1.0))
        return found

    def _weighted_as(self, stage: int, position: Any, window: Any) -> Ints:
        """The arm advised or, for a patient whom the window counts, their own."""
        rule = self.fit.rules[stage]
        advice = rule.advice(position)
        if self.windowed and window is not None and isinstance(rule, Tree):
            return np.where(rule.counts(position, window) & (advice >= 0), rule.received, advice)
        return advice

    def _table(self, stage: int, window: Window | None) -> Ints:
        if not (self.windowed and window and any(window[stage])):
            return self._advice[stage]
        key = stage, tuple(window[stage])
        if (found := self._counted.get(key)) is None:
            position = dense.every_position(self.fit.rules, stage)
            found = self._counted[key] = self._weighted_as(stage, position, window[stage]).astype(np.int8)
        return found

    def _cumulative(self, arms: Sequence[Ints], rows: slice, steps: int | None = None) -> list[Floats]:
        found: list[Floats] = []
        for stage, advised in enumerate(arms):
            if steps is not None and len(found) >= steps:
                break
            by_arm = self._by_arm[stage][:, rows]
            factor = by_arm[advised[..., rows], np.arange(by_arm.shape[1])]
            found.append(found[-1] * factor if found else factor)
            for staying in self.fit.stayings_after(stage):
                found.append(found[-1] * staying.weights[rows])
        return found

    def cumulative(self, rows: slice, window: Window | None, steps: int | None = None) -> list[Floats]:
        """W_t, for at least the first so many steps."""
        return self._cumulative([self._table(stage, window) for stage in range(len(self.fit.rules))], rows, steps)

    @cached_property
    def _models(self) -> list[tuple[Any, list[Floats], Floats]]:
        """Per step: the step, its design under each arm and then as observed, and its coefficients."""
        fit, models = self.fit, []  # type: ignore[var-annotated]
        for position, step in reversed(list(enumerate(fit.steps))):
            solver, kept = fit.solver(position, step)
            coefficients = dense.summed(fit.rules, lambda rows: self._chain(models, rows)[0], solver)
            arms = range(len(fit.cohort.decisions[step.stage].arms)) if len(step.under) > 1 else ()
            designs = [*(fit.sample.outcome_designs[step.stage].under(arm) for arm in arms), step.observed]
            models.insert(0, (step, [design.with_intercept().matrix[:, kept] for design in designs], coefficients))
        return models

    def _chain(self, models: Sequence[tuple[Any, list[Floats], Floats]], rows: slice) -> list[Floats]:
        chain = [self.fit.centred[rows].reshape(*[1] * len(self.fit.rules), -1)]
        for step, designs, coefficients in reversed(models):
            *by_arm, own = (coefficients @ design[rows].T for design in designs)
            for arm, predicted in enumerate(by_arm):
                own = np.where(self._advice[step.stage][..., rows] == arm, predicted, own)
            chain.insert(0, own if step.predicted[rows].all() else np.where(step.predicted[rows], own, chain[0]))
        return chain

    def correction(self, step: int, rows: slice, window: Window | None) -> Floats:
        """Q_1 for step 0, and else W_t·(Q_{t+1} − Q_t)."""
        if not step:
            return self._chain(self._models, rows)[0]
        own, later, *_ = self._chain(self._models[step - 1 :], rows)
        return self.cumulative(rows, window, step)[step - 1] * (later - own)

    @cached_property
    def least_weight(self) -> float:
        factors = [*self._by_arm, *(staying.weights for staying in self.fit.stayings)]
        return math.prod(float(each[each > 0].min()) for each in factors)

    @property
    def n_steps(self) -> int:
        return len(self.fit.rules) + len(self.fit.stayings)

    def strips(self, count: int) -> list[tuple[None, int]]:
        return [(None, math.prod(rule.size for rule in self.fit.rules))]

    def sums(self, counts: Floats | None, strip: None = None) -> "BranchSums":
        return BranchSums(self, counts)

    def weights(self, regime: Any, window: Ints | None) -> Floats:
        rules = self.fit.rules
        windows = [None] * len(rules) if window is None else self.fit.analysis.per_stage(window.T)
        places = enumerate(stage_positions(rules, regime))
        return np.array(self._cumulative([self._weighted_as(s, place, windows[s]) for s, place in places], slice(None)))

    def q(self, regime: Any) -> Floats:
        found: Any = 0.0
        for each in np.unique(regime):
            found = np.where(regime == each, StageWeighting(self.fit.fixed_at(each), self.weight, False).q(0), found)
        return found

    def spread(self, regimes: Ints, windows: Ints, shares: Floats) -> tuple[Ints, Floats]:
        regimes = sample_of_regimes(regimes, max(_SPREAD_BUDGET // self.fit.n, 20))
        ends = [np.quantile(self.weights(regime, windows[regime])[-1], shares) for regime in regimes]
        return regimes, np.reshape(ends, (-1, len(shares)))


class BranchSums:
    def __init__(self, weighting: BranchWeighting, counts: Any) -> None:
        self._weighting = weighting
        self._counts = counts.tocsr() if hasattr(counts, "tocsr") else counts
        self.patients = np.array([weighting.fit.n], float) if counts is None else counts.sum(axis=0)

    def _of(self, terms: Callable[[slice], Floats]) -> Floats:
        rules = self._weighting.fit.rules
        sums = dense.summed(rules, terms, self._counts)
        return np.broadcast_to(sums, (*(rule.size for rule in rules), sums.shape[-1]))

    def total(self, step: int, window: Window | None) -> Floats:
        return self._of(lambda rows: self._weighting.cumulative(rows, window, step)[step - 1])

    def moment(self, of_weight: int, of_outcome: int, window: Window | None) -> Floats:
        outcome = self._weighting.fit.centred**of_outcome
        return self._of(lambda rows: self._weighting.cumulative(rows, window)[-1] ** of_weight * outcome[rows])

    def correction(self, step: int, window: Window | None) -> Floats:
        return self._of(lambda rows: self._weighting.correction(step, rows, window))

    def augmented_squares(self, scales: Sequence[Floats], window: Window | None) -> Floats:
        def squares(rows: slice) -> Floats:
            return np.square(
                sum(scale * self._weighting.correction(step, rows, window) for step, scale in enumerate(scales))
            )

        return self._of(squares)

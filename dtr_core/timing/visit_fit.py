"""The models of a study with visits: of treatment, of staying, and of the outcome at each visit.

What a rule advises is left to `one_move` and `moves`.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.analysis import Visits
from dtr_core.analysis.moves import routes_of
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.units import Units
from dtr_core.cohort.visits import VISIT_NUMBER, VisitCohort
from dtr_core.common import Bools, Floats, Ints
from dtr_core.grid import Rule, stage_positions
from dtr_core.grid.boxes import Boxes
from dtr_core.models import Fit
from dtr_core.models.design import Design, OutcomeDesign, design_of, independent_columns, joined
from dtr_core.models.fit import Paths
from dtr_core.models.outcome import stretch_of
from dtr_core.models.propensity import Propensity, fit_logistic


@dataclass(frozen=True, eq=False)
class Panel:
    """Who was where. `row` and the properties are visits × patients, and `row` places each in the fit of periods."""

    spec: Visits
    measure: Measure
    units: Units
    row: Ints
    on_by_row: Ints
    staying_design: Design

    @cached_property
    def here(self) -> Bools:
        return self.row >= 0

    def spread(self, by_row: Any, absent: Any) -> Any:
        return np.where(self.here, by_row[..., self.row], absent)

    @cached_property
    def on(self) -> Ints:
        """The treatment given, counted as the periods' arms are."""
        return self.spread(self.on_by_row, 0)

    @cached_property
    def held(self) -> Ints:
        """That of the visit before."""
        return np.vstack([np.zeros_like(self.on[:1]), self.on[:-1]])

    @cached_property
    def closes(self) -> Bools:
        return self.here & ~np.vstack([self.here[1:], np.zeros_like(self.here[:1])])

    @cached_property
    def leaves(self) -> Bools:
        return self.closes & ~self.measure.seen


@dataclass(frozen=True, eq=False, repr=False)
class VisitFit(Fit):
    """`periods` is an ordinary fit whose rows are the periods. `staying` holds each period's weight for staying.

    It has a rule for each move, over the periods. There, `received` is 1 where the move was made, and -1 where it was
    not open.
    """

    periods: Fit
    panel: Panel
    staying: Floats

    @property
    def choices(self) -> Fit:
        return self.periods

    @property
    def units(self) -> Units:
        return self.panel.units

    @property
    def follow_up_methods(self) -> str:
        spec = self.panel.spec
        return (
            f"The rule was applied in each of {spec.count} periods of length {spec.every:g}, with last values carried "
            f"forward. {self._treatment_models} pooled over the periods and held the visit's number, and the "
            "outcome model was fitted backwards for each period."
            + " Loss to follow-up was weighted for by a pooled logistic model that also held the treatment."
            * bool(self.stayings)
        )

    @property
    def _treatment_models(self) -> str:
        by_held = self.analysis.goes_by_treatment_held
        return "A treatment model for each treatment held was" if by_held else "One treatment model was"

    @cached_property
    def unsupported(self) -> None:
        """A move that nobody made is refused when the visits are read."""

    @property
    def effort(self) -> int:
        return 4 * len(self.panel.row)

    @cached_property
    def centre(self) -> float:
        return float(np.nanmean(self.panel.measure.y))

    @cached_property
    def centred(self) -> Floats:
        return np.nan_to_num(self.panel.measure.y - self.centre)

    @cached_property
    def observation_weights(self) -> Floats:
        return self.staying.prod(axis=0)

    def stayings_after(self, stage: int) -> list[Propensity]:
        return list(self.stayings)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for rule in self.rules for size in rule.shape)

    @cached_property
    def decides(self) -> Bools:
        return self.panel.spread(self.propensities[0].received >= 0, False)

    @cached_property
    def tested(self) -> Bools:
        """Moves × visits × patients."""
        return np.array([self.panel.spread(rule.received >= 0, False) for rule in self.rules])

    def entries(self, widths: Sequence[int] | None) -> Ints:
        """Axes × visits × patients, over all the moves."""
        axes = [(rule, axis) for rule in self.rules for axis in range(len(rule.shape))]
        pairs = zip(axes, widths or [0] * len(axes), strict=True)
        return np.array([rule.entry(axis, width) for (rule, axis), width in pairs], np.int32)[:, self.panel.row]

    @cached_property
    def exact_entries(self) -> Ints:
        return self.entries(None)

    def holds(self, entries: Ints, boxes: Boxes, visits: slice = slice(None)) -> Bools:
        """Moves × visits × boxes."""
        found = []
        first = 0
        for rule, tested in zip(self.rules, self.tested, strict=True):
            inside = np.True_
            for axis, up in enumerate(rule.rising, first):
                entry = entries[axis, visits].take(boxes.patient, axis=1)
                inside = inside & (entry <= boxes.low[axis] if up else entry >= boxes.low[axis])
            found.append((inside != rule.any_of) & tested[visits].take(boxes.patient, axis=1))
            first += len(rule.shape)
        return np.array(found)

    def holds_at(self, regime: Any, window: Ints | None = None) -> Bools:
        """Moves × visits × patients, under one regime and window, or one each."""
        row = self.panel.row
        patient = np.zeros(len(self.panel.on_by_row), int)
        patient[row[self.panel.here]] = np.nonzero(self.panel.here)[1]
        places = stage_positions(self.rules, regime if np.ndim(regime) == 0 else regime[patient])
        widths: Any = [None] * len(places)
        if window is not None:
            widths = self.analysis.per_stage(window if window.ndim == 1 else window[patient].T)
        moves = zip(self.rules, places, widths, strict=True)
        return np.array([rule.holds(place, width)[row] for rule, place, width in moves]) & self.tested

    def advice(self, holds: Bools, patient: Ints | slice, lasting: bool) -> tuple[Ints, Bools]:
        """Visits × these patients: the treatment that the rule gives, and where that binds. Elsewhere it is theirs.

        Where one move is made once, advice that was not taken is `lasting` for the outcome models.
        """
        raise NotImplementedError

    def traced(self, entries: Ints | None, augmented: bool, borrows: bool) -> Boxes:
        """Boxes within which the weights are alike, and the outcome models too if it is `augmented`.

        `entries` are those of a window. Unless the estimator `borrows`, nothing after a departure counts.
        """
        raise NotImplementedError

    def advised_at(self, visit: int) -> tuple[Boxes, Ints]:
        """Boxes that this visit's advice tells apart, with that advice."""
        raise NotImplementedError

    def boxes_along(self, wanted: Ints) -> Boxes:
        """Boxes that either get this advice at every visit, or do not."""
        raise NotImplementedError

    def advised(self, regime: int) -> Ints:
        advised, binds = self.advice(self.holds_at(regime), slice(None), lasting=True)
        return np.where(binds, advised, -1)

    def agrees(self, regime: int) -> Bools:
        return self.advice(self.holds_at(regime), slice(None), lasting=False)[0] == self.panel.on

    def followed(self, regime: int, moment: float = math.inf) -> Bools:
        visits = np.arange(len(self.panel.row)) * self.panel.spec.every <= moment * (1 + 1e-9)
        return np.asarray(self.agrees(regime)[visits].all(axis=0))

    def treatments(self, name: str) -> tuple[str, ...]:
        return (name,)

    def treated(self, regime: int) -> tuple[dict[str, int], ...]:
        first = self.advised(regime)[0]
        names = self.periods.cohort.arm_names(0)
        arms = [arm for arm in reversed(range(len(names))) if len(names) == 2 or (first == arm).any()]
        return ({f"{names[arm]} at the first visit": int((first == arm).sum()) for arm in arms},)

    def agreement(self, regime: int) -> Floats:
        wanted = self.advice(self.holds_at(regime), slice(None), lasting=True)[0]
        boxes = self.boxes_along(wanted)
        same = (self.advice_in(boxes) == wanted[:, boxes.patient]).all(axis=0)
        return boxes.sums(1.0 * same[None]).ravel() / self.n

    def advice_in(self, boxes: Boxes) -> Ints:
        """Visits × boxes, by the exact rule."""
        return self.advice(self.holds(self.exact_entries, boxes), boxes.patient, lasting=True)[0]

    def paths(self, regime: int) -> Paths:
        panel = self.panel
        following = ~so_far(~self.agrees(regime)) & panel.here
        lengths = panel.here.sum(axis=0)
        # Long paths show the most: some that followed the rule throughout, and some that did not.
        kept_to_it = following.sum(axis=0) == lengths
        order = np.argsort(-(lengths + np.minimum(self.decides.sum(axis=0), 4) * panel.on.any(axis=0)), kind="stable")
        shown = np.concatenate([order[kept_to_it[order]][:3], order[~kept_to_it[order]][:3]])
        markers = panel.spread(np.vstack([rule.values for rule in self.rules]), np.nan)[..., shown]
        counts = panel.here.sum(axis=1), following.sum(axis=1)
        shares = self._shares(1.0 * panel.here), self._shares(self._weights_on_arrival(regime) * following)
        return Paths(markers, panel.on[:, shown] > 0, kept_to_it[shown], *counts, *shares)

    def _weights_on_arrival(self, regime: int) -> Floats:
        """For having been treated as one was, through each visit, and for having stayed until it."""
        (model,) = self.propensities
        binds = self.advice(self.holds_at(regime), slice(None), lasting=False)[1]
        weights = np.where(binds, self.panel.spread(model.inverse(model.of_received), 1.0), 1.0)
        weights[1:] *= self.staying[:-1]
        return weights.cumprod(axis=0)

    def _shares(self, weights: Floats) -> Floats:
        """Treatments × visits."""
        arms = range(self.propensities[0].chances.shape[1])
        weights = weights * self.units.weights_among()
        sums = np.array([(weights * (self.panel.on == arm)).sum(axis=1) for arm in arms])
        return sums / np.where(sums.any(axis=0), sums.sum(axis=0), np.nan)

    def features(self, visit: int, patient: Ints | slice, on: Ints) -> Floats:
        """Columns × patients of a visit's outcome model, and zero for whoever is not there."""
        design = self.sample.outcome_designs[0]
        rows = self.panel.row[visit, patient]
        base, effects = (part.matrix.T.take(rows, axis=1) for part in (design.base, design.effects))
        given = [on == arm for arm in range(1, len(design.arm_names))]
        return np.vstack([np.ones(len(rows)), base, *given, *(effects * each for each in given)]) * (rows >= 0)

    def _solution(self, visit: int) -> tuple[Floats, Floats]:
        """What each patient's target adds to each of a visit's coefficients, and their leverages."""
        key = "visit", visit, int(self.panel.leaves[visit].sum())  # At a shorter follow-up, the last visit loses fewer.
        if key not in self.sample.solved:
            matrix = (self.features(visit, slice(None), self.panel.on[visit]) * ~self.panel.leaves[visit]).T
            kept = independent_columns(matrix)
            solver = np.zeros_like(matrix)
            weighed = (matrix[:, kept].T * self.units.weights_among()).T
            solver[:, kept] = weighed @ np.linalg.inv(matrix[:, kept].T @ weighed)
            self.sample.solved[key] = solver, np.einsum("ij,ij->i", solver, matrix)
        return self.sample.solved[key]

    @cached_property
    def shrinkage(self) -> tuple[Floats, float]:
        leverages = np.array([self._solution(visit)[1] for visit in range(len(self.panel.row))])
        return stretch_of(leverages), max(self.n - float(leverages[0].sum()), 1)

    @cached_property
    def slopes(self) -> Floats:
        """Visits × regimes × columns: least squares backwards, whose coefficients are sums over the boxes."""
        panel = self.panel
        found: list[Floats] = []
        for visit in reversed(range(len(panel.row))):
            solver = self._solution(visit)[0]
            slopes = np.tile((self.centred * panel.closes[visit]) @ solver, (math.prod(self.shape), 1))
            if found:
                boxes, advised = self.advised_at(visit + 1)
                later = boxes.sums(self.features(visit + 1, boxes.patient, advised), solver)
                slopes += np.einsum("rfc,rf->rc", later, found[-1])
            found.append(slopes)
        return np.array(found[::-1])

    @cached_property
    def alike(self) -> dict[str, Fit]:
        """A move is always made, or never, where both sides of its rule lead the same way."""
        ones = [rule.at([0.0] * len(rule.shape)) for rule in self.rules]
        return {
            name: self.for_rules([dataclasses.replace(one, arms=(int(m in route),) * 2) for m, one in enumerate(ones)])
            for name, route in zip(self.cohort.wording.ways, routes_of(self.analysis.stage), strict=True)
        }

    def refit(self, rows: Ints) -> "VisitFit":
        panel = self.panel
        old = self.panel.row[:, rows]
        taken = old[old >= 0]
        row = np.full(old.shape, -1)
        row[old >= 0] = np.arange(len(taken))
        parts = (
            panel.measure.take(rows),
            panel.units.take(rows),
            row,
            panel.on_by_row[taken],
            panel.staying_design.take(taken),
        )
        rules = [rule.take(taken) for rule in self.rules]
        outcome = self.sample.outcome_designs[0].take(taken)
        return self._with_staying(self.cohort, self.periods.refit(taken), Panel(panel.spec, *parts), rules, outcome)

    def risk_by(self, moment: float) -> "VisitFit":
        count = round(moment / self.panel.spec.every)
        measure = self.panel.measure.risk_by(moment)
        if measure is self.panel.measure:
            return self
        panel = dataclasses.replace(self.panel, measure=measure, row=self.panel.row[:count])
        return dataclasses.replace(self, panel=panel, staying=np.vstack([self.staying[: count - 1], np.ones(self.n)]))

    @cached_property
    def with_curves(self) -> "Fit | None":
        curved = self.periods.with_curves
        cohort = dataclasses.replace(self.cohort, analysis=self._with_models(curves=self.analysis.models.more_curves))
        return curved and self.of(cohort, curved, self.panel.row).for_rules(self.rules)

    def outcome_table(self, stage: int, regime: int) -> None:
        """There is one for each visit, and none of them means much by itself."""

    @classmethod
    def of(cls, cohort: Any, periods: Fit, row: Ints) -> "VisitFit":
        """The periods' own designs cover only those who face a decision, and these models need every period."""
        inner = periods.cohort
        (stage,) = cohort.analysis.decisions
        (bent,) = periods.sample.bent
        every = np.ones(inner.n, bool)
        on = inner.frame[stage.treatment].array.codes.astype(np.int8)
        visit = np.zeros(inner.n)
        held = np.zeros_like(on)
        visit[row[row >= 0]] = np.nonzero(row >= 0)[0]
        later = row[1:] >= 0
        held[row[1:][later]] = on[row[:-1][later]]
        names = inner.arm_names(0)
        history = [_indicators(held, names, "After")] * cohort.analysis.goes_by_treatment_held
        base = joined([design_of(inner, stage.outcome_terms, every, bent), *history])
        own = periods.sample.outcome_designs[0]
        outcome = OutcomeDesign(base, design_of(inner, stage.effect_terms, every), own.arm_names, own.arm_keys)
        # Known chances leave the treatment model no terms, and staying still needs some.
        past = design_of(inner, stage.outcome_terms if stage.probabilities else stage.propensity_terms, every, bent)
        time = Design(visit[:, None] / len(row), (VISIT_NUMBER,), np.array([float(len(row))]))
        design = joined([past, time, _indicators(on, names, "On"), *history])
        panel = Panel(cohort.analysis.visits, cohort.measure, cohort.units, row, on, design)
        periods, rules = cls._moves(cohort, periods, held, on)
        return cls._with_staying(cohort, periods, panel, rules, outcome)

    @classmethod
    def _moves(cls, cohort: VisitCohort, periods: Fit, held: Ints, on: Ints) -> tuple[Fit, Sequence[Rule]]:
        """The periods' fit, and a rule for each move."""
        return periods, periods.rules

    @classmethod
    def _with_staying(
        cls, cohort: Any, periods: Fit, panel: Panel, rules: Sequence[Rule], outcome: OutcomeDesign
    ) -> "VisitFit":
        """One model for leaving between periods, and one for lacking the outcome in the last."""
        staying = np.ones(panel.row.shape)
        models = []
        last = np.arange(len(panel.row))[:, None] == len(panel.row) - 1
        had_event = panel.closes & panel.measure.seen  # Before the last period, only an event gives an outcome.
        for may_leave in (panel.here & ~last & ~had_event, panel.here & last):
            if (may_leave & panel.leaves).any():
                stayed = np.full(len(panel.on_by_row), -1)
                stayed[panel.row[may_leave]] = ~panel.leaves[may_leave]
                models.append(
                    fit_logistic(panel.staying_design, stayed, 2, periods.propensities[0].floor, periods.units)
                )
                staying *= panel.spread(models[-1].weights, 1.0)
        sample = dataclasses.replace(periods.sample, rules=tuple(rules), outcome_designs=(outcome,))
        return cls(cohort, periods.learners, sample, periods.propensities, tuple(models), periods, panel, staying)


def _indicators(arms: Ints, names: Sequence[str], word: str) -> Design:
    others = np.arange(1, len(names))
    return Design(1.0 * (arms[:, None] == others), tuple(f"{word} {name}" for name in names[1:]), np.ones(len(others)))


def so_far(flags: Bools) -> Bools:
    """Row by row, which is many times quicker than NumPy's accumulate down a wide array."""
    flags = flags.copy()
    for visit in range(1, len(flags)):
        flags[visit] |= flags[visit - 1]
    return flags

"""A default, tried the other way: the leading comparison is computed again, and paired on the same patients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.cohort.units import critical_value
from dtr_core.common import Ints
from dtr_core.errors import DataError, DtrError
from dtr_core.estimators import Interval, Score, Surface
from dtr_core.estimators.patients import PatientTerms, observed_terms, priced_terms
from dtr_core.models import Fit

# One-sided, since only a shift towards another recommendation counts.
_BY_CHANCE = 0.05
# A bias of so many standard errors leaves a 95% interval covering 92% of the time.
TOLERABLE_BIAS = 0.5


class Moved(NamedTuple):
    """A figure that the other way clearly moves by enough to spoil its interval."""

    # The name of what it is the value of, or None for the leading comparison.
    under: str | None
    as_run: Interval
    otherwise: Interval


@dataclass(frozen=True)
class Tried:
    """`gain` is the leading comparison under the choice that `label` names, and `as_run` under the default.

    `undone` says that a claim does not survive that choice, whether or not the two differ beyond chance.
    """

    label: str
    compared: str
    as_run: Interval
    gain: Interval
    beyond_chance: bool
    moved: Moved | None = None
    undone: bool = False

    @property
    def changes_the_conclusion(self) -> bool:
        return self.undone or (self.beyond_chance and self.gain.side != self.as_run.side)

    @property
    def decides(self) -> bool:
        """Whether the choice between the two decides the recommendation, or a figure that is shown with it."""
        return self.changes_the_conclusion or self.moved is not None

    def figures(self, as_run: str, otherwise: str) -> str:
        moved = self.moved
        if moved and moved.under and not self.changes_the_conclusion:
            first, second = (f"{each.amount()} ({each.ends()})" for each in (moved.as_run, moved.otherwise))
            return f"With {moved.under}, {moved.as_run.scale.noun} is {first} {as_run}, and {second} {otherwise}."
        first, second = (f"{each.change()} ({each.ends('+')})" for each in (self.as_run, self.gain))
        return f"The effect of {self.compared} is {first} {as_run}, and {second} {otherwise}."

    def summary(self) -> dict[str, object]:
        return {"choice": self.label, **self.gain.summary(), "decides": self.decides}


@dataclass(frozen=True, eq=False)
class Contender:
    """One side of a comparison. `way_in` puts it on any fit of the study, and gives None for care as observed."""

    name: str
    way_in: Callable[[Fit], Fit | None]
    regime: int = 0
    window: Ints | None = None
    # Whether it is the study's own rule, as against a way of treating that was named.
    is_the_rule: bool = False

    @classmethod
    def best_of(cls, surface: Surface) -> "Contender":
        return cls("the rule", lambda fit: fit, surface.best, surface.window[surface.best], True)

    @classmethod
    def alike(cls, name: str) -> "Contender":
        def way_in(fit: Fit) -> Fit:
            if name not in fit.alike:
                raise DataError(f"No patient is left who had {name}.")
            return fit.alike[name]

        return cls(name, way_in)

    def terms_in(self, fit: Fit, estimator: str, analysis: Analysis) -> PatientTerms:
        if (way := self.way_in(fit)) is None:
            return observed_terms(fit, analysis.choice.binds)
        return priced_terms(way, estimator, analysis, self.regime, self.window)


CARE_AS_OBSERVED = Contender("care as observed", lambda fit: None)


@dataclass(frozen=True, eq=False)
class Lead:
    """The comparison that a result rests on: `leader` less `rival`, net of any cost.

    Where the leader was chosen from a surface, `honest` is its gain without the flattery of having been chosen.
    `named` are the sides that the user named, and `promising` says that a rule is put forward though it is unproven.
    """

    fit: Fit
    analysis: Analysis
    estimator: str
    leader: Contender
    rival: Contender
    honest: Interval | None = None
    named: tuple[Contender, ...] = field(default=(), kw_only=True)
    promising: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, fit: Fit, surface: Surface) -> "Lead":
        """Without an answer to go by: a fixed rule against the best arm, or else the two best arms."""
        analysis = surface.analysis
        best, second, *_ = map(Contender.alike, _ranked(fit, surface.estimator, analysis) * 2)
        if analysis.n_regimes == 1 and not any(stage.is_open for stage in analysis.stage):
            return cls(fit, analysis, surface.estimator, Contender.best_of(surface), best)
        return cls(fit, analysis, surface.estimator, best, second)

    @property
    def compared(self) -> str:
        names = self.leader.name, self.rival.name
        return " against ".join(f"“{name}”" if ", then " in name else name for name in names)

    @property
    def shows_a_difference(self) -> bool:
        """Whether anything would be called better: in this comparison, or of the best arm against another."""
        if self.as_run.side or self.promising:
            return True
        ranked = _ranked(self.fit, self.estimator, self.analysis)
        best = replace(self, leader=Contender.alike(ranked[0]), honest=None)
        return any(replace(best, rival=Contender.alike(name)).as_run.side for name in ranked[1:])

    def without_cost(self) -> "Lead":
        if not self.analysis.choice.cost:
            return self
        free = self.analysis.choice.replace(cost=0.0, shares_of_cost={})
        gross = replace(self, analysis=self.analysis.model_copy(update={"choice": free}), honest=None)
        return replace(gross, honest=self._unflattered(gross.as_run)) if self.honest else gross

    def score_in(self, fit: Fit) -> Score:
        charge = self.analysis.outcome.sign * self.analysis.choice.cost
        first, second = (each.terms_in(fit, self.estimator, self.analysis) for each in (self.leader, self.rival))
        return first.net(charge) - second.net(charge)

    @cached_property
    def _as_run(self) -> Score:
        return self.score_in(self.fit)

    @cached_property
    def as_run(self) -> Interval:
        return self.honest or self._as_run.interval(self.fit.scale)

    def tried(self, label: str, refit: Callable[[], Fit], tries: int = 1) -> Tried | None:
        """None where the other way cannot be computed. `tries` counts the alternatives that share one check."""
        try:
            other = refit()
            score = self.score_in(other)
        except DtrError:
            return None
        if not math.isfinite(score.value + self._as_run.value):
            return None
        beyond_chance = _differ((self.fit, self._as_run), (other, score), _BY_CHANCE / tries)
        return Tried(label, self.compared, self.as_run, self._unflattered(score.interval(other.scale)), beyond_chance)

    def tried_for_bias(self, label: str, refit: Callable[[], Fit]) -> Tried | None:
        """For a way that estimates the same things with more care, so that any figure which it moves is biased."""
        try:
            other = refit()
        except DtrError:
            return None
        tried = self.tried(label, lambda: other)
        return tried and replace(tried, moved=self.moved_in(other))

    def moved_in(self, other: Fit, only: Contender | None = None) -> Moved | None:
        """The figure that is most biased for its error: of the comparison and each value, or of `only` one value."""
        found = []
        for under, before, after in self._figures(other, only):
            error = max(before.error(self.fit.scale), 1e-300)
            if _differ((self.fit, before), (other, after), _BY_CHANCE, TOLERABLE_BIAS * error):
                moved = Moved(under, before.interval(self.fit.scale), after.interval(other.scale))
                found.append((abs(after.value - before.value) / error, moved))
        return max(found, key=lambda each: each[0])[1] if found else None

    def _figures(self, other: Fit, only: Contender | None) -> Iterator[tuple[str | None, Score, Score]]:
        shown = [self.leader, self.rival, *(Contender.alike(name) for name in self.fit.alike if name in other.alike)]
        if only is None:
            yield None, self._as_run, self.score_in(other)
        for each in [only] if only else {each.name: each for each in shown}.values():
            before, after = (each.terms_in(fit, self.estimator, self.analysis).score() for fit in (self.fit, other))
            yield each.name, before, after

    def _unflattered(self, gain: Interval) -> Interval:
        """A chosen rule is flattered about as much the other way as it is as run."""
        if self.honest is None:
            return gain
        plain = self._as_run.interval(self.fit.scale)
        value = gain.value + self.honest.value - plain.value
        widening = gain.se / plain.se if plain.se else 1.0
        low, high = (value + widening * (end - self.honest.value) for end in (self.honest.low, self.honest.high))
        return replace(gain, value=value, se=widening * self.honest.se, limits=(low, high))


def _ranked(fit: Fit, estimator: str, analysis: Analysis) -> list[str]:
    """The ways of treating everyone alike, from the best. Those that have no value come last."""
    values = {name: priced_terms(way, estimator, analysis, 0).score().value for name, way in fit.alike.items()}
    return sorted(values, key=lambda name: np.nan_to_num(-analysis.outcome.sign * values[name], nan=np.inf))


def _differ(first: tuple[Fit, Score], second: tuple[Fit, Score], by_chance: float, by: float = 0.0) -> bool:
    """Whether the two lie clearly more than `by` apart."""
    one, other = first[1], second[1]
    critical = critical_value(min(one.degrees, other.degrees), 1 - by_chance)
    return bool(abs(one.value - other.value) - by > max(critical * paired_error(first, second), 1e-6 * other.se))


def paired_error(first: tuple[Fit, Score], second: tuple[Fit, Score]) -> float:
    """Of the difference between two fits' scores. One of the fits may hold only some of the other's patients."""
    (part, of_part), (whole, of_whole) = sorted([first, second], key=lambda pair: pair[0].n)
    places = whole.cohort.account.origin.patient[part.cohort.account.origin.first]
    difference = of_whole.residuals + of_whole.shrunk
    difference[places] -= (of_part.residuals + of_part.shrunk) * whole.n / part.n
    return whole.units.error(difference)

"""The outcome with each weighed harm counted in. It is seen only where all of them are."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dtr_core.analysis import Outcome, Wording
from dtr_core.cohort.measures.measure import Measure
from dtr_core.common import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Net(Measure):
    """`parts` is the outcome and then the harms, of which `shares` are added. All but Y is the outcome's own."""

    parts: tuple[Measure, ...]
    shares: tuple[float, ...]

    @classmethod
    def of(cls, parts: Sequence[Measure], shares: Sequence[float]) -> Self:
        own = parts[0]
        values = np.where(np.all([part.seen for part in parts], axis=0), own.values, np.nan)
        return cls(own.column, values, tuple(parts), tuple(shares))

    def _each(self, changed: Callable[[Measure], Measure]) -> Self:
        return self.of(list(map(changed, self.parts)), self.shares)

    @property
    def own(self) -> Measure:
        return self.parts[0]

    @cached_property
    def y(self) -> Floats:
        return np.array([1.0, *self.shares]) @ np.array([part.y for part in self.parts])

    def weighing(self, shares: Sequence[float]) -> Self:
        return dataclasses.replace(self, shares=tuple(shares))

    def take(self, rows: Any) -> Self:
        return self._each(lambda part: part.take(rows))

    def without(self, rows: Bools) -> Self:
        return self._each(lambda part: part.without(rows))

    def sampled_by(self, weights: Floats | None) -> Self:
        return self._each(lambda part: part.sampled_by(weights))

    def among(self, received: Sequence[Ints], names: Sequence[Sequence[str]]) -> Self:
        return self._each(lambda part: part.among(received, names))

    def adjusted(self, covariates: Floats) -> Self:
        return self._each(lambda part: part.adjusted(covariates))

    def offering(self, columns: Floats, names: tuple[str, ...]) -> Self:
        return self._each(lambda part: part.offering(columns, names))

    def as_in(self, spec: Outcome) -> Self:
        return self.of([self.own.as_in(spec), *self.parts[1:]], self.shares)

    @property
    def blanks(self) -> dict[str, Bools]:
        return {column: rows for part in self.parts for column, rows in part.blanks.items()}

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        return tuple(dict.fromkeys(term for part in self.parts for term in part.terms))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for part in self.parts for note in part.notes)

    @property
    def cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for part in self.parts for caution in part.cautions))

    @property
    def y_for_curves(self) -> Floats:
        """So that moving a weight changes no model."""
        return self.own.y_for_curves

    @property
    def records(self) -> list[Floats]:
        return self.own.records

    @property
    def yes_no(self) -> bool:
        return self.own.yes_no

    @property
    def events(self) -> tuple[Bools, Bools] | None:
        return self.own.events

    @property
    def ended(self) -> Bools:
        return self.own.ended

    @property
    def lost(self) -> Bools:
        return self.own.lost

    @property
    def cut_short(self) -> Bools:
        return self.own.cut_short

    @property
    def longest_horizon(self) -> float | None:
        return self.own.longest_horizon

    def chance_of_staying(self, stayed: Ints, covariates: Floats) -> Floats | None:
        return self.own.chance_of_staying(stayed, covariates)

    def require_spread(self) -> None:
        self.own.require_spread()

    def crude(self, rows: Bools, wording: Wording) -> dict[str, float]:
        return self.own.crude(rows, wording)

    def story(self, patient: int, wording: Wording) -> str:
        return self.own.story(patient, wording)

    def methods(self, wording: Wording) -> str:
        return self.own.methods(wording)

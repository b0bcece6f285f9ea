"""An outcome that is a time to an event, which some patients were not followed long enough to see."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dtr_core.analysis import Analysis, Outcome, Wording
from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort.measures.censoring import Censoring, columns_for_censoring, fit_censoring, unbiased_outcomes
from dtr_core.cohort.measures.measure import Measure
from dtr_core.cohort.measures.statuses import CENSORED, COMPETING, EVENT, read_status
from dtr_core.cohort.measures.times import read_time
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError, ModelError
from dtr_core.files import Table

_POORLY_FOLLOWED = 0.1


@dataclass(frozen=True, eq=False)
class FollowUp(Measure):
    """`values` holds how follow-up ended, and `arms` each patient's sequence of arms, named by `arm_names`."""

    time: Floats
    spec: Outcome
    read_notes: tuple[str, ...] = ()
    arms: Ints | None = None
    arm_names: tuple[str, ...] = ()
    covariates: Floats | None = None
    # The columns that each arm's model of censoring may take as well, and their names.
    offered: Floats | None = None
    offered_names: tuple[str, ...] = ()
    # Where there are dates, that of each patient's entry, in days since 1970.
    entered: Floats | None = None
    weights: Floats | None = None

    @classmethod
    def read(cls, table: Table, analysis: Analysis, included: Bools) -> "FollowUp":
        time, entered, notes = read_time(table, analysis, included)
        status, note = read_status(table, analysis, included, time)
        return cls(analysis.outcome.column, status, time, analysis.outcome, (note, *notes), entered=entered)

    @property
    def horizon(self) -> float:
        assert self.spec.horizon is not None
        return self.spec.horizon

    @property
    def notes(self) -> tuple[str, ...]:
        return self.read_notes

    @property
    def seen(self) -> Bools:
        return ~np.isnan(self.values + self.time)

    @property
    def records(self) -> list[Floats]:
        return [self.values, self.time]

    @property
    def blanks(self) -> dict[str, Bools]:
        return {self.column: np.isnan(self.values), str(self.spec.time): np.isnan(self.time)}

    @property
    def yes_no(self) -> bool:
        return False

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        return self.spec.censoring_terms

    @property
    def ended(self) -> Bools:
        return self.seen & (self.values != CENSORED)

    @property
    def cut_short(self) -> Bools:
        return self.seen & (self.values == CENSORED)

    @property
    def _known(self) -> Bools:
        return self.ended | (self.seen & (self.time >= self.horizon))

    @property
    def lost(self) -> Bools:
        return self.seen & ~self._known

    @property
    def events(self) -> tuple[Bools, Bools]:
        had = self.seen & (self.values == EVENT) & (self.time <= self.horizon)
        return had, self._known & ~had

    def take(self, rows: Any) -> Self:
        names = ("values", "time", "arms", "covariates", "offered", "entered", "weights")
        parts = {name: getattr(self, name) for name in names}
        return dataclasses.replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    def among(self, received: Sequence[Ints], names: Sequence[Sequence[str]]) -> Self:
        shape = [len(stage) + 1 for stage in names]
        used, arms = np.unique(np.ravel_multi_index([given + 1 for given in received], shape), return_inverse=True)
        labels = [
            " → ".join(stage[arm - 1] for stage, arm in zip(names, each, strict=True) if arm) or "no decision"
            for each in zip(*np.unravel_index(used, shape), strict=True)
        ]
        return dataclasses.replace(self, arms=arms, arm_names=tuple(labels))

    def sampled_by(self, weights: Floats | None) -> Self:
        return dataclasses.replace(self, weights=weights)

    def _weights_of(self, rows: Any) -> Floats | None:
        return None if self.weights is None else self.weights[rows]

    def adjusted(self, covariates: Floats) -> Self:
        return dataclasses.replace(self, covariates=covariates)

    def offering(self, columns: Floats, names: tuple[str, ...]) -> Self:
        return dataclasses.replace(self, offered=columns, offered_names=names)

    def as_in(self, spec: Outcome) -> Self:
        return dataclasses.replace(self, spec=spec)

    def require_spread(self) -> None:
        if not (self.seen & (self.values == EVENT)).any():
            raise DataError(f"No included patient has the event in “{self.column}”. Check which value marks it.")

    def _groups(self) -> Iterator[tuple[str, Ints]]:
        seen = self.seen
        for arm, name in enumerate(self.arm_names):
            if len(rows := np.flatnonzero(seen & (self.arms == arm))):
                yield name, rows

    def _reach(self, rows: Ints) -> float:
        """An arm whose last patient had an event is known for all time."""
        last = self.time[rows].max()
        return float(last) if (self.values[rows][self.time[rows] == last] == CENSORED).any() else np.inf

    @property
    def secrets(self) -> list[tuple[Floats, float]]:
        return [(self.time, 0.95), (np.where(self.seen, self.values == EVENT, np.nan), 0.75)]

    @property
    def late_events(self) -> int:
        return int(((self.values == EVENT) & (self.time > self.horizon)).sum())

    @property
    def longest_horizon(self) -> float:
        return min(float(self.time[self.seen].max()), *(self._reach(rows) for _, rows in self._groups()))

    def _named(self, rows: Ints) -> Floats:
        return np.empty((len(rows), 0)) if self.covariates is None else self.covariates[rows]

    @cached_property
    def _chosen(self) -> dict[str, list[int]]:
        """By arm, the offered columns that its model of censoring takes."""
        if self.offered is None:
            return {}
        return {
            name: columns_for_censoring(self.time[rows], self.lost[rows], self._named(rows), self.offered[rows])
            for name, rows in self._groups()
        }

    @cached_property
    def _models(self) -> list[tuple[str, Ints, Censoring]]:
        models = []
        lost = ~self._known
        for name, rows in self._groups():
            if (reach := self._reach(rows)) < self.horizon:
                raise ModelError(
                    f"No patient given {name} was followed to the horizon of {self.horizon:,.10g}: “{self.spec.time}” "
                    f"ends at {reach:,.10g} for them. Choose a horizon of at most that."
                )
            covariates = self._named(rows)
            if self.offered is not None:
                covariates = np.column_stack([covariates, self.offered[rows][:, self._chosen[name]]])
            models.append((name, rows, fit_censoring(self.time[rows], lost[rows], covariates, self._weights_of(rows))))
        return models

    @cached_property
    def y(self) -> Floats:
        cut = np.minimum(self.time, self.horizon)
        known = self._known
        found = np.full(len(self.time), np.nan)
        plain = 1.0 * self.events[0] if self.spec.measure == "risk" else cut
        for _, rows, model in self._models:
            found[rows] = unbiased_outcomes(cut[rows], known[rows], plain[rows], model, self._weights_of(rows))
        return found

    @property
    def y_for_curves(self) -> Floats:
        """Events less those expected over all of follow-up, so that moving the horizon changes no treatment model."""
        found = np.full(len(self.time), np.nan)
        had = self.values == EVENT
        for _, rows in self._groups():
            model = fit_censoring(self.time[rows], had[rows], None)
            found[rows] = had[rows] - model.hazard[model.steps_before(self.time[rows])]
        return found

    def chance_of_staying(self, stayed: Ints, covariates: Floats) -> Floats | None:
        """An early event leaves less time in which to be lost, which a logistic model would not know."""
        rows = stayed >= 0
        if np.isnan(self.time[stayed == 0]).any():
            return None
        time = np.nan_to_num(self.time[rows], nan=np.inf)
        chances = np.ones(len(stayed))
        model = fit_censoring(time, stayed[rows] == 0, covariates[rows], self._weights_of(rows))
        # Those who were lost get their chance of lasting the whole wait, for the checks to see.
        chances[rows] = model.chance(np.where(stayed[rows] == 0, len(model.times), model.steps_before(time)))
        return chances

    @property
    def cautions(self) -> list[str]:
        found = []
        open_ended = self.time >= self.horizon
        for name, rows, model in self._models:
            chances = model.chance(len(model.times))
            if (poor := float((chances < _POORLY_FOLLOWED).mean())) > 0.05 or (
                chances[open_ended[rows]] < _POORLY_FOLLOWED
            ).any():
                found.append(
                    f"For {f'{poor:.0%} of the' if poor < 1 else 'the'} patients given {name}, the chance of "
                    "being followed to the horizon is under "
                    f"{_POORLY_FOLLOWED:.0%}, so a few stand in for many. Choose a shorter horizon."
                )
        return found

    def methods(self, wording: Wording) -> str:
        terms = join_words([" × ".join(map(wording.name, term)) for term in self.terms])
        chosen = [
            f"{join_words([self.offered_names[place] for place in places]) or 'none'} under {arm}"
            for arm, places in self._chosen.items()
        ]
        return (
            f"Follow-up was censored before the horizon for {number_of(self.lost.sum(), 'patient')}. Each "
            "patient's follow-up was turned into one unbiased outcome by augmented inverse probability of censoring "
            f"weights, from {f'a Cox model on {terms}' if terms else 'a Kaplan–Meier curve'} within each arm."
            + f" Baseline columns joined that in a Cox model where they improved its BIC: {'; '.join(chosen)}."
            * bool(chosen)
            + " Competing events ruled the event out." * bool(self.spec.competing)
        )

    def crude(self, rows: Bools, wording: Wording) -> dict[str, float]:
        rows = rows & self.seen
        early = self.time <= self.horizon
        return {
            "events": int((rows & self.events[0]).sum()),
            "competing": int((rows & early & (self.values == COMPETING)).sum()),
            "lost": int((rows & ~self._known).sum()),
            "later_events": int((rows & ~early & (self.values == EVENT)).sum()),
            "median_follow_up": float(np.median(self.time[rows])) if rows.any() else np.nan,
        }

    def story(self, patient: int, wording: Wording) -> str:
        if not self.seen[patient]:
            return "has no known follow-up"
        ending = ("was last seen event-free", "had the event", "had a competing event")[int(self.values[patient])]
        return f"{ending} after {f'{self.time[patient]:,.4g} {wording.time_unit}'.strip()}"

    def moments(self, count: int) -> list[float]:
        return np.linspace(0, self.horizon, count + 1)[1:].tolist()

    def risk_by(self, moment: float) -> Self:
        return self.as_in(self.spec.replace(horizon=moment, measure="risk"))

    def at_risk(self, moment: float) -> Bools:
        return self.time >= moment

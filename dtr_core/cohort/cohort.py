"""The patients of one analysis, as checked arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.text import fold, level_key, reads_as_no
from dtr_core.cohort.branches import Branches
from dtr_core.cohort.doubts import Doubt
from dtr_core.cohort.exclusions import Exclusion
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.row_keys import Keys, row_keys
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.files import Table
from dtr_core.screening.repeats import Repeats, find_repeats

_SMALL_ARM = 5


@dataclass(frozen=True, eq=False)
class Decision:
    """One stage's treatments. Arm 0 is the rule's `otherwise`, arm 1 its `then`, and -1 means not eligible.

    `known` holds the declared chances, as patients × arms.
    """

    arms: tuple[Any, ...]
    received: Ints
    known: Floats | None = None
    # A branch with one option has no decision, so its patients count as not eligible.
    branches: Branches | None = None

    @property
    def given(self) -> Ints:
        return self.branches.given if self.branches else self.received

    @property
    def eligible(self) -> Bools:
        return self.received >= 0


@dataclass(frozen=True, eq=False)
class Staying:
    """Who was still there `after` so many decisions: 1 stayed, 0 left, and -1 could not have left here.

    `terms` predict that, together with the whole history unless `terms_alone`.
    """

    after: int
    stayed: Ints
    terms: tuple[tuple[str, ...], ...]
    terms_alone: bool

    def take(self, rows: Ints) -> "Staying":
        return replace(self, stayed=self.stayed[rows])


@dataclass(frozen=True)
class Attendance:
    """How many of a group have an outcome, before any is left out for lacking one."""

    group: str
    patients: int
    outcomes: int

    @property
    def share_lost(self) -> float:
        return 1 - self.outcomes / self.patients


@dataclass(frozen=True, eq=False)
class Origin:
    """The table behind a cohort, for the checks that look beyond the columns in use.

    `patient` places each of the table's rows in the cohort, or is -1. `first` is each patient's first row.
    """

    table: Table
    patient: Ints
    first: Ints

    @classmethod
    def of_rows(cls, table: Table, kept: Bools) -> "Origin":
        return cls(table, np.where(kept, np.cumsum(kept) - 1, -1), np.flatnonzero(kept))

    @property
    def rows_read(self) -> int:
        return self.table.rows_read or len(self.patient)

    @property
    def kept(self) -> Bools:
        return self.patient >= 0


@dataclass(frozen=True, eq=False)
class Account:
    """Where the rows came from, and what became of them."""

    source: str
    notes: tuple[str, ...]
    n_read: int
    exclusions: tuple[Exclusion, ...]
    attendance: tuple[Attendance, ...]
    origin: Origin
    # What is counted, where that is not the file's rows.
    noun: str = ""
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True, eq=False)
class Cohort:
    """`frame` holds the columns in use, under the analysis's names, indexed by row number in the file."""

    analysis: Analysis
    frame: pd.DataFrame
    measure: Measure
    units: Units
    decisions: tuple[Decision, ...]
    stayings: tuple[Staying, ...]
    account: Account
    # The columns of a search for the rule, as numbers or as categories.
    candidates: dict[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def source(self) -> str:
        return self.account.source

    @property
    def notes(self) -> tuple[str, ...]:
        return self.account.notes

    @property
    def counted(self) -> str:
        return self.account.noun or "rows"

    @property
    def n_read(self) -> int:
        return self.account.n_read

    @property
    def exclusions(self) -> tuple[Exclusion, ...]:
        return self.account.exclusions

    @property
    def n(self) -> int:
        return self.units.n

    @property
    def outcome(self) -> Floats:
        return self.measure.y

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The frame's columns. Asking pandas for one costs more than a model's use of it."""
        return {str(name): values.array for name, values in self.frame.items()}

    @cached_property
    def yes_no(self) -> bool:
        return self.measure.yes_no

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.analysis, self.yes_no)

    @cached_property
    def repeats(self) -> Repeats | None:
        analysis = self.analysis
        table = self.account.origin.table
        if analysis.data.cluster or analysis.data.count or analysis.visits:
            return None
        last = [table.find(analysis.stage[0].treatment), table.find(analysis.outcome.columns[-1])]
        others = [name for name in dict.fromkeys(map(table.find, self.frame)) if name not in last]
        return find_repeats(table, self.account.origin.kept, others + last)

    @cached_property
    def row_keys(self) -> Keys:
        """A score that a search made is left out, so that the search and its answer deal the same folds."""
        columns = [
            values.array
            for name, values in self.frame.items()
            if not (self.wording.score(name) or self.wording.membership(name))
        ]
        return row_keys(
            [*(np.asarray(c) if c.dtype.kind == "f" else c for c in columns), *self.measure.records], self.n
        )

    @cached_property
    def dealing_order(self) -> Ints:
        """The independent units, in an order that the order of the file's rows has no part in."""
        return self.units.ordered_by(self.row_keys)

    def marker(self, column: str) -> Floats:
        """A rule's column as numbers, even where the models take it as categories."""
        if self.frame[column].dtype.kind == "f":
            return self.frame[column].to_numpy()
        return self.account.origin.table.numbers(column, "a threshold")[self.account.origin.first]

    def as_stored(self, column: str) -> pd.Series:
        """An ordered category as its levels, where the frame holds its ranks."""
        values = self.frame[column]
        order = self.analysis.data.order
        levels = next((each for name, each in order.items() if fold(name) == fold(column)), None)
        if levels is None or values.dtype.kind != "f":
            return values
        return pd.Series(pd.Categorical.from_codes(values.fillna(0).astype(int) - 1, list(levels)), values.index)

    def charged(self, stage: int) -> Bools:
        """Per arm, whether a cost and a cap apply to it. One more entry, for -1, is never charged."""
        if self.analysis.visits:
            return np.array([False, True, False])
        keys = set(map(level_key, self.analysis.charged[stage]))
        return np.array([*(level_key(arm) in keys for arm in self.decisions[stage].arms), False])

    def prices(self, stage: int) -> Floats:
        """The same, as each arm's share of the cost."""
        shares = {level_key(arm): share for arm, share in self.analysis.choice.shares_of_cost.items()}
        if not shares:
            return 1.0 * self.charged(stage)
        return np.array([*(shares.get(level_key(arm), 0.0) for arm in self.decisions[stage].arms), 0.0])

    @cached_property
    def control(self) -> int:
        """The first decision's control arm: the one named, the one that reads as such, or else `otherwise`."""
        stage = self.analysis.stage[0]
        arms = self.decisions[0].arms
        if stage.control is not None:
            return next((i for i, arm in enumerate(arms) if level_key(arm) == level_key(stage.control)), 0)
        named = [
            i for i, arm in enumerate(arms) if reads_as_no(arm) or reads_as_no(self.arm_names(0)[i].split(" = ")[-1])
        ]
        return named[0] if len(named) == 1 and len(arms) > 2 and not self.analysis.visits else 0

    def compared(self, stage: int) -> list[tuple[Bools, int, int]]:
        """The patients among whom two arms are set against each other, with those arms."""
        decision = self.decisions[stage]
        if not (self.analysis.by_branch and decision.branches):
            return [(decision.eligible, 0, 1)]
        paths = enumerate(decision.branches.paths)
        return [
            (decision.branches.of_patient == place, p.options[0], arm) for place, p in paths for arm in p.options[1:]
        ]

    def arm_names(self, stage: int) -> list[str]:
        return [self.wording.arm(stage, arm) for arm in self.decisions[stage].arms]

    @property
    def doubts(self) -> list[Doubt]:
        return [doubt for doubt in self.account.doubts if not self.analysis.data.vouches_for(doubt.column or "")]

    @cached_property
    def warnings(self) -> list[str]:
        return [doubt.text for doubt in self.doubts] + self.units.cautions + self.measure.cautions + self._small_arms()

    def _small_arms(self) -> list[str]:
        """An arm of a few patients is most often a typing error."""
        found = []
        for stage, decision in enumerate(self.decisions):
            for arm, name in enumerate(self.arm_names(stage)):
                if len(rows := self.frame.index[decision.given == arm]) < _SMALL_ARM:
                    found.append(
                        f"Only {len(rows)} in all got “{name}” at stage {stage + 1}, the first in row {rows[0]}. "
                        "It is analysed as an arm of its own. If it is a typing error, correct it."
                    )
        return found

    def arm_sizes(self) -> pd.DataFrame:
        rows = []
        for stage, decision in enumerate(self.decisions):
            sizes = [(name, int((decision.given == arm).sum())) for arm, name in enumerate(self.arm_names(stage))]
            left = sum(int((staying.stayed == 0).sum()) for staying in self.stayings if staying.after <= stage)
            others = [("Not eligible", int((decision.given < 0).sum()) - left), ("Had left the study", left)]
            rows += [(str(stage + 1), name, size) for name, size in sizes + others if size]
        return pd.DataFrame(rows, columns=["Stage", "Treatment", "Patients"])

    def flow(self) -> pd.DataFrame:
        """Rows read, rows left out with each reason and by first treatment, and rows kept."""
        left = self.n_read
        rows = [{"Step": "Rows read", "Rows left out": 0, "Rows remaining": self.n_read, "By arm": ""}]
        for exclusion in self.exclusions:
            left -= exclusion.rows
            by_arm = ", ".join(f"{arm}: {count:,}" for arm, count in exclusion.by_arm.items())
            rows.append(
                {"Step": exclusion.reason, "Rows left out": exclusion.rows, "Rows remaining": left, "By arm": by_arm}
            )
        table = pd.DataFrame(rows)
        return table.replace("Rows read", f"{self.counted.capitalize()} read").rename(
            columns=lambda name: name.replace("Rows", self.counted.capitalize())
        )

"""An outcome that is a number, or yes or no."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dtr_core.analysis import Analysis, Outcome, Wording
from dtr_core.analysis.text import level_key
from dtr_core.cohort.columns import level_names, level_position
from dtr_core.cohort.measures.statuses import only_marks_events
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.screening.roles import statuses_of

_YES_AND_NO = {"yes": "no", "true": "false", "y": "n"}


@dataclass(frozen=True, eq=False)
class Measure:
    """`values` has one entry per row, and a gap where the outcome was not seen.

    The members after `y` do nothing here. They are where an outcome that unfolds in time differs.
    """

    column: str
    values: Floats
    doubts: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)
    remarks: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    @classmethod
    def read(cls, table: Table, analysis: Analysis, included: Bools) -> "Measure":
        column = analysis.outcome.column
        doubts = [
            f"“{column}” looks like a follow-up time, with “{status}” saying how it ended. If some patients were still "
            "well when last seen, its average misleads: analyse it as a time to an event (time under [outcome])."
            for status in statuses_of(table, table.find(column))[:1]
        ]
        if table.frame[table.find(column)].hasnans and only_marks_events(table.categories(column)[included], analysis):
            note = f"“{column}” holds only the event and blanks, so a blank is read as no event."
            return cls(column, 1.0 * table.frame[table.find(column)].notna().to_numpy(), remarks=(note,))
        return cls(column, _read_values(table, analysis, included), doubts=tuple(doubts))

    @property
    def seen(self) -> Bools:
        return ~np.isnan(self.values)

    @property
    def records(self) -> list[Floats]:
        """What was recorded of each patient, whatever the horizon."""
        return [self.values]

    @property
    def blanks(self) -> dict[str, Bools]:
        """By column, the rows whose outcome it leaves unknown."""
        return {self.column: ~self.seen}

    @property
    def yes_no(self) -> bool:
        return bool(np.isin(self.values[self.seen], (0, 1)).all())

    @property
    def events(self) -> tuple[Bools, Bools] | None:
        """Who had the event, and who did not. None if the outcome is no matter of events."""
        return (self.values == 1, self.values == 0) if self.yes_no else None

    def take(self, rows: Any) -> Self:
        return dataclasses.replace(self, values=self.values[rows])

    def without(self, rows: Bools) -> Self:
        """With the outcomes of these rows unseen."""
        return dataclasses.replace(self, values=np.where(rows, np.nan, self.values))

    def require_spread(self) -> None:
        seen = self.values[self.seen]
        if len(seen) == 0 or seen.min() == seen.max():
            raise DataError(
                f"The outcome “{self.column}” is blank or the same for every patient, so no rule can be "
                "better than another. Choose another outcome, or include more patients."
            )

    @property
    def y(self) -> Floats:
        """One number per patient, whose mean is the value."""
        return self.values

    @property
    def y_for_curves(self) -> Floats:
        return self.y

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        """What it needs the columns of, to be given through `adjusted`."""
        return ()

    def adjusted(self, covariates: Floats) -> Self:
        return self

    def offering(self, columns: Floats, names: tuple[str, ...]) -> Self:
        """With columns that a model of censoring may choose from."""
        return self

    @property
    def own(self) -> "Measure":
        """The outcome without any harm."""
        return self

    def weighing(self, shares: Sequence[float]) -> Self:
        """With other weights on the same harms."""
        return self

    def sampled_by(self, weights: Floats | None) -> Self:
        """With the sampling weights, for any model of its own."""
        return self

    def among(self, received: Sequence[Ints], names: Sequence[Sequence[str]]) -> Self:
        """Once each stage's arms are known."""
        return self

    def as_in(self, spec: Outcome) -> Self:
        """The same rows at another horizon."""
        return self

    @property
    def ended(self) -> Bools:
        """Who may lack a later treatment because an event came first."""
        return np.zeros(len(self.values), bool)

    @property
    def lost(self) -> Bools:
        """Who was censored before the time that counts."""
        return np.zeros(len(self.values), bool)

    @property
    def cut_short(self) -> Bools:
        """Who may lack a later treatment because follow-up ended first."""
        return np.zeros(len(self.values), bool)

    def chance_of_staying(self, stayed: Ints, covariates: Floats) -> Floats | None:
        """None leaves it to the usual model."""
        return None

    @property
    def secrets(self) -> list[tuple[Floats, float]]:
        """What else no earlier column can tell, each with the share of its variance that would give it away."""
        return []

    @property
    def late_events(self) -> int:
        """Those that came after the time that counts."""
        return 0

    @property
    def last_event_period(self) -> int:
        """Over visits, the periods of follow-up that would take in every event."""
        return 0

    @property
    def longest_horizon(self) -> float | None:
        return None

    def moments(self, count: int) -> list[float]:
        """About so many times at which the risk can be given, ending with the whole of follow-up."""
        return []

    def risk_by(self, moment: float) -> Self:
        return self

    def at_risk(self, moment: float) -> Bools:
        return self.seen

    @property
    def notes(self) -> tuple[str, ...]:
        return self.remarks

    def crude(self, rows: Bools, wording: Wording) -> dict[str, float]:
        """What these patients show before any model."""
        values = self.values[rows & self.seen]
        blank = {"no_outcome": int((rows & ~self.seen).sum())}
        if self.yes_no:
            return {"events": int(values.sum()), **blank}
        figures = (values.mean(), values.min(), values.max()) if len(values) else (np.nan,) * 3
        return dict(zip(("mean", "lowest", "highest"), map(float, figures), strict=True)) | blank

    def story(self, patient: int, wording: Wording) -> str:
        """What became of one patient, to end a sentence about them."""
        if not self.seen[patient]:
            return "has no outcome"
        if wording.yes_no:
            return "had the event" if self.values[patient] else "did not have the event"
        rounded = float(f"{self.values[patient]:.6g}")
        return f"ended with {wording.name(self.column)} at {wording.amount(self.column, rounded)}"

    @property
    def cautions(self) -> list[str]:
        return list(self.doubts)

    def methods(self, wording: Wording) -> str:
        return ""


def _read_values(table: Table, analysis: Analysis, included: Bools) -> Floats:
    """The outcome as numbers, with a yes/no outcome as 1 and 0."""
    name = table.find(analysis.outcome.column)
    event = analysis.outcome.event
    if event is None and (table.is_numeric(name) or name in table.doubtful_numbers or name in table.as_numbers):
        return table.numbers(name, "the outcome")
    values = table.categories(name)
    present = values[included].remove_unused_categories()
    keys = {level_key(level) for level in present.categories}
    if event is None:
        event = next((yes for yes, no in _YES_AND_NO.items() if keys == {yes, no}), None)
    if len(keys) > 2:
        rarest = present.value_counts().idxmin()
        raise DataError(
            f"The outcome “{name}” must be numbers or have two values, and it has {len(keys):,}, such as “{rarest}” "
            f"in row {table.frame.index[included & (values == rarest)][0]}. "
            "If that means unknown, read it as missing (under “Prepare the file”, or [data.missing]). "
            "Otherwise correct it, make a yes/no column from it, or choose another column."
        )
    if event is None:
        raise DataError(
            f"The outcome “{name}” is text ({', '.join(level_names(present))}). "
            "Say which value is the event (event under [outcome])."
        )
    return np.where(values.codes < 0, np.nan, values.codes == level_position(values, event, name))

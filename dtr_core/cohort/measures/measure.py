"""An outcome that is a number, or yes or no."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import level_key
from dtr_core.cohort.columns import level_names, level_position
from dtr_core.cohort.table import Table
from dtr_core.common import Bools, Floats
from dtr_core.errors import DataError

_YES_AND_NO = {"yes": "no", "true": "false", "y": "n"}


@dataclass(frozen=True, eq=False)
class Measure:
    """`values` has one entry per row, and a gap where the outcome was not seen."""

    column: str
    values: Floats

    @classmethod
    def read(cls, table: Table, analysis: Analysis, included: Bools) -> "Measure":
        return cls(analysis.outcome.column, _read_values(table, analysis, included))

    @property
    def seen(self) -> Bools:
        return ~np.isnan(self.values)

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


def _read_values(table: Table, analysis: Analysis, included: Bools) -> Floats:
    """The outcome as numbers, with a yes/no outcome as 1 and 0."""
    name, event = table.find(analysis.outcome.column), analysis.outcome.event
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
            f"in row {table.frame.index[included & (values == rarest)][0]}. Correct it, or choose another column."
        )
    if event is None:
        raise DataError(
            f"The outcome “{name}” is text ({', '.join(level_names(present))}). "
            "Say which value is the event (event under [outcome])."
        )
    return np.where(values.codes < 0, np.nan, values.codes == level_position(values, event, name))

"""An event that may fall in any period of follow-up."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dtr_core.analysis import Wording
from dtr_core.cohort.measures.measure import Measure
from dtr_core.common import Bools, Ints


@dataclass(frozen=True, eq=False)
class EventsByPeriod(Measure):
    """`lengths` is each patient's number of periods. An event falls in the last of them."""

    lengths: Ints
    count: int
    every: float
    ever: Bools
    competed: Bools
    periods_to_last_event: int = 0

    @property
    def last_event_period(self) -> int:
        return self.periods_to_last_event

    @property
    def late_events(self) -> int:
        return int((self.ever & (self.values != 1)).sum())

    def take(self, rows: Any) -> Self:
        parts = {name: getattr(self, name)[rows] for name in ("values", "lengths", "ever", "competed")}
        return dataclasses.replace(self, **parts)

    def crude(self, rows: Bools, wording: Wording) -> dict[str, float]:
        return {
            "events": int((rows & (self.values == 1)).sum()),
            "competing": int((rows & self.competed).sum()),
            "lost": int((rows & ~self.seen).sum()),
            "later_events": int((rows & self.ever & (self.values != 1)).sum()),
            "median_periods": float(np.median(self.lengths[rows])) if rows.any() else np.nan,
        }

    def story(self, patient: int, wording: Wording) -> str:
        if self.values[patient] == 1 or self.competed[patient]:
            return f"had {'a competing' if self.competed[patient] else 'the'} event in period {self.lengths[patient]}"
        return f"{'was event-free through' if self.seen[patient] else 'left after'} period {self.lengths[patient]}"

    def moments(self, count: int) -> list[float]:
        return (np.unique(np.linspace(0, self.count, min(count, self.count) + 1).round())[1:] * self.every).tolist()

    def risk_by(self, moment: float) -> Self:
        """Leaving in the last period loses no outcome."""
        count = round(moment / self.every)
        if count == self.count:
            return self
        had = (self.values == 1) & (self.lengths <= count)
        values = np.where(self.seen | (self.lengths >= count), had, np.nan)
        return dataclasses.replace(self, values=values, lengths=np.minimum(self.lengths, count), count=count)

    def at_risk(self, moment: float) -> Bools:
        return (self.lengths > round(moment / self.every)) | (
            (self.lengths == self.count) & (self.values == 0) & ~self.competed
        )

"""What a check finds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from dtr_core.analysis import Analysis
from dtr_core.diagnostics.other_way import Tried
from dtr_core.screening import Finding

TITLES = {
    "rows_lost": "Rows lost to blanks",
    "balance": "Balance between the arms",
    "straight_lines": "Straight lines",
    "repeated_rows": "Repeated rows",
    "known_chances": "Known chances",
    "overlap": "Choice of treatment",
    "follow_up": "Follow-up",
    "few_events": "Events",
    "later_columns": "Columns from before treatment",
    "odd_values": "Codes for unknown",
    "shared_treatment": "Groups that share a treatment",
    "records": "How follow-up is recorded",
    "support": "Patients on each path",
    "blanks": "Values that were not recorded",
    "drop_out": "Who left the study",
    "event_code": "Which value is the event",
    "goal": "Which way is better",
    "followers": "Patients who followed the rule",
    "horizon": "Earlier and later times",
    "threshold_range": "The thresholds' range",
    "direction": "The rule's direction",
}


@dataclass(frozen=True)
class Fix:
    """A remedy that is a setting: what to call it, and the analysis with it applied."""

    label: str
    analysis: Analysis


@dataclass(frozen=True)
class Check:
    """Only a failed check is ever serious, or has a remedy. `vouched` is what it found in confirmed columns."""

    name: str
    passed: bool
    serious: bool
    finding: str
    remedy: str = ""
    fix: Fix | None = None
    # The column that names the patient, where the rows may be visits.
    patient: str | None = None
    other_fix: Fix | None = None
    vouched: str = ""
    # What screening found, where the check rests on that.
    columns: tuple[Finding, ...] = ()
    # The leading comparison with the default that it is about tried the other way.
    tried: tuple[Tried, ...] = ()
    # What must be said with any recommendation, though it does not withhold one.
    caveat: str = ""
    # Where a question is about several columns, the answers that hold for one of them alone.
    partial_fixes: tuple[Fix, ...] = ()

    @classmethod
    def passing(cls, name: str, finding: str, fix: Fix | None = None) -> "Check":
        return cls(name, True, False, finding, fix=fix)

    @classmethod
    def failing(cls, name: str, finding: str, remedy: str, fix: Fix | None = None, serious: bool = True) -> "Check":
        return cls(name, False, bool(serious), finding, remedy, fix)

    @property
    def fixes(self) -> list[Fix]:
        return [fix for fix in (self.fix, self.other_fix, *self.partial_fixes) if fix]

    def with_fixes(self, changed: Callable[[Fix], Fix]) -> "Check":
        return replace(
            self,
            fix=self.fix and changed(self.fix),
            other_fix=self.other_fix and changed(self.other_fix),
            partial_fixes=tuple(map(changed, self.partial_fixes)),
        )

    @property
    def note(self) -> str:
        """What the reader should know although it does not fail the check."""
        return self.vouched or self.caveat * self.passed

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def text(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()

    def summary(self) -> dict[str, Any]:
        found = {"name": self.name, "passed": self.passed, "serious": self.serious, "text": self.text}
        return found | ({"other_ways": [each.summary() for each in self.tried]} if self.tried else {})


def confirming(analysis: Analysis, label: str, columns: Iterable[str]) -> Fix:
    return Fix(label, analysis.replace(data=analysis.data.replace(confirmed=[*analysis.data.confirmed, *columns])))

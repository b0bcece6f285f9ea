"""The account of every row that is left out."""

from dataclasses import dataclass

import numpy as np

from dtr_core.analysis import Condition, Wording, limits
from dtr_core.cohort import columns
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files import Table


@dataclass(frozen=True)
class Exclusion:
    """Rows left out for one reason. A row counts under the first reason that applies."""

    reason: str
    rows: int
    by_arm: dict[str, int]
    # The column whose blank cost an included patient their row.
    blank: str | None = None


class Sieve:
    """Drops rows, and counts each one under its reason and its first treatment."""

    def __init__(self, table: Table, wording: Wording) -> None:
        self.kept = np.ones(len(table.frame), bool)
        self.exclusions: list[Exclusion] = []
        self._table = table
        self._wording = wording
        self._arms = table.categories(wording.analysis.stage[0].treatment)

    def drop(self, rows: Bools, reason: str, blank: str | None = None) -> None:
        rows = rows & self.kept
        if not rows.any():
            return
        arms = self._arms.categories
        counts = np.bincount(self._arms.codes[rows].astype(int) % (len(arms) + 1))  # A blank's code, -1, comes last.
        by_arm = {
            self._wording.arm(0, arms[code]) if code < len(arms) else "blank": int(counts[code])
            for code in np.flatnonzero(counts)[: limits.LEVELS].tolist()
        }
        self.exclusions.append(Exclusion(reason, int(rows.sum()), by_arm, blank))
        self.kept &= ~rows
        if not self.kept.any():
            raise DataError(f"No patient is left after this step: {reason}. Loosen it, or leave that column out.")

    def drop_blank(self, rows: Bools, column: str) -> None:
        self.drop(rows, f"{self._wording.name(column)} is blank", column)

    def include(self, condition: Condition) -> None:
        met, blank = columns.meets(self._table, condition)
        if self._wording.analysis.data.blanks == "keep" and condition.op in ("!=", "not in"):
            met = met | blank  # A blank is then a level of its own, and not the one named.
        self.drop(blank & ~met, f"{self._wording.name(condition.column)} is blank")
        self.drop(~met, f"Fails “{self._wording.condition(condition)}”")

"""The paths that patients took through the decisions, with their crude outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dtr_core.analysis.text import fold
from dtr_core.cohort import Cohort
from dtr_core.cohort.strategies import branches_at
from dtr_core.common import Bools
from dtr_core.diagnostics.read_back import crude_figures

Kind = Literal["start", "treatment", "learned", "nothing"]


@dataclass(frozen=True)
class Step:
    """A treatment that was given, or something that was learned, with all that followed it.

    `outcome` is the average, or the share with the event, before any model.
    """

    kind: Kind
    label: str
    patients: int
    outcome: float
    following: tuple["Step", ...] = ()

    def paths(self) -> Iterator[tuple["Step", ...]]:
        """From each step that follows this one, to the end."""
        for step in self.following:
            yield from ((step, *rest) for rest in (step.paths() if step.following else [()]))


def design_of(cohort: Cohort) -> Step:
    wording = cohort.wording
    stages = cohort.analysis.stage
    branches = [branches_at(cohort, stage) for stage in range(len(stages))]
    origin = cohort.account.origin

    def crude(rows: Bools) -> float:
        figures = crude_figures(cohort, rows)
        if "mean" in figures:
            return figures["mean"]
        if "weighted_share" in figures:
            return figures["weighted_share"]
        known = rows.sum() - figures.get("no_outcome", 0)
        return figures["events"] / known if known else np.nan

    def step(kind: Kind, label: str, rows: Bools, following: list[Step]) -> Step:
        return Step(kind, label, int(rows.sum()), crude(rows), tuple(following))

    def from_stage(stage: int, rows: Bools) -> list[Step]:
        if stage == len(stages):
            return []
        told = {fold(name) for each in stages[:stage] for name in (each.treatment, *each.branch_columns)}
        return learned(stage, [name for name in stages[stage].branch_columns if fold(name) not in told], rows)

    def learned(stage: int, columns: list[str], rows: Bools) -> list[Step]:
        if not columns:
            return treated(stage, rows)
        column, *others = columns
        values = origin.table.categories(column)
        codes = values.codes[origin.first]
        if (codes[rows] < 0).all():
            return learned(stage, others, rows)
        found = []
        for code in np.unique(codes[rows]).tolist():
            level = "blank" if code < 0 else wording.level(column, values.categories[code])
            members = rows & (codes == code)
            found.append(step("learned", f"{wording.name(column)}: {level}", members, learned(stage, others, members)))
        return found

    def treated(stage: int, rows: Bools) -> list[Step]:
        given = branches[stage].given
        names = cohort.arm_names(stage)
        if (given[rows] < 0).all() and not any((later.given[rows] >= 0).any() for later in branches[stage:]):
            return []
        found = []
        for arm in np.unique(given[rows]).tolist():
            members = rows & (given == arm)
            following = from_stage(stage + 1, members)
            found.append(
                step("treatment", names[arm], members, following)
                if arm >= 0
                else step("nothing", "No decision", members, following)
            )
        return found

    everyone = np.ones(cohort.n, bool)
    return step("start", "All patients", everyone, from_stage(0, everyone))

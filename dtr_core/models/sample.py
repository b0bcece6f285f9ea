"""The arrays that models are fitted to: the cohort's, or a resample of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dtr_core.cohort import Cohort
from dtr_core.cohort.branches import Branches
from dtr_core.cohort.cohort import Staying
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.units import Units
from dtr_core.common import Floats, Ints
from dtr_core.grid import Rule, rules_of
from dtr_core.models.curves import bent_columns
from dtr_core.models.design import Bent, BranchOutcomeDesign, Design, OutcomeDesign, design_of, joined, level_column
from dtr_core.models.learners import folds_with_every_arm

# From straight lines to splines is one step, and on to finer ones another.
_STEPS = {False: 0, True: 1, "fine": 2}


@dataclass(frozen=True, eq=False)
class Exit:
    """A point at which patients can be lost. `design` predicts who stays, and `history` what follows for them."""

    staying: Staying
    design: Design
    history: Design

    def take(self, rows: Ints) -> "Exit":
        return Exit(self.staying.take(rows), self.design.take(rows), self.history.take(rows))


@dataclass(frozen=True, eq=False)
class Sample:
    """`known` holds each stage's declared chances, and `bent` its columns that enter as splines.

    `solved` keeps the outcome models' designs and solutions, which hold whatever the rules and the outcome are.
    """

    measure: Measure
    units: Units
    rules: tuple[Rule, ...]
    known: tuple[Floats | None, ...]
    treatment_designs: tuple[Design, ...]
    outcome_designs: tuple[OutcomeDesign, ...]
    exits: tuple[Exit, ...]
    folds: Ints
    bent: tuple[Bent, ...]
    branches: tuple[Branches | None, ...] = ()
    solved: dict[object, Any] = field(default_factory=dict)

    @property
    def y(self) -> Floats:
        return self.measure.y

    def take(self, rows: Ints) -> "Sample":
        exits = (point.take(rows) for point in self.exits)
        # A patient drawn twice keeps one fold, so a learner is never tested on its own training rows.
        return Sample(
            self.measure.take(rows),
            self.units.take(rows),
            tuple(rule.take(rows) for rule in self.rules),
            tuple(None if chances is None else chances[rows] for chances in self.known),
            tuple(design.take(rows) for design in self.treatment_designs),
            tuple(design.take(rows) for design in self.outcome_designs),
            tuple(point for point in exits if (point.staying.stayed == 0).any()),
            self.folds[rows],
            self.bent,
            tuple(each and each.take(rows) for each in self.branches),
        )


def sample_of(cohort: Cohort, cross_fitted: bool, bent: tuple[Bent, ...] | None = None) -> Sample:
    """`bent` overrides the analysis's own choice of curves."""
    analysis = cohort.analysis
    steps = _STEPS[analysis.models.curves] if bent is None else 0
    bent = bent or tuple({} for _ in cohort.decisions)
    designs = _stage_designs(cohort, bent)
    for _ in range(steps):
        if (further := bent_columns(cohort, *designs, bent)) == bent:
            break
        bent = further
        designs = _stage_designs(cohort, bent)
    exits = tuple(_exit(cohort, staying, *designs, bent, cross_fitted) for staying in cohort.stayings)
    folds = np.zeros(cohort.n, int)
    if cross_fitted:
        strata = [*(decision.received for decision in cohort.decisions), *(1 - s.stayed for s in cohort.stayings)]
        folds = folds_with_every_arm(
            np.array(strata),
            analysis.models.folds,
            analysis.tuning.seed,
            cohort.units,
            len(exits),
            cohort.dealing_order,
        )
    branches = tuple(decision.branches for decision in cohort.decisions)
    known = tuple(decision.known for decision in cohort.decisions)
    return Sample(cohort.measure, cohort.units, rules_of(cohort), known, *designs, exits, folds, bent, branches)


def _stage_designs(cohort: Cohort, bent: tuple[Bent, ...]) -> tuple[tuple[Design, ...], tuple[OutcomeDesign, ...]]:
    treatment = []
    outcome = []
    for index, (stage, decision) in enumerate(zip(cohort.analysis.stage, cohort.decisions, strict=True)):
        rows = decision.eligible
        modelled = not stage.probabilities
        treatment.append(design_of(cohort, stage.propensity_terms * modelled, rows, bent[index] if modelled else {}))
        alike = modelled and stage.outcome_terms == stage.propensity_terms
        base = treatment[-1] if alike else design_of(cohort, stage.outcome_terms, rows, bent[index])
        effects = design_of(cohort, stage.effect_terms, rows)
        keys = tuple(level_column(stage.treatment, arm) for arm in decision.arms)
        shared = OutcomeDesign(base, effects, tuple(cohort.arm_names(index)), keys)
        outcome.append(BranchOutcomeDesign.of(cohort, index, shared) if cohort.analysis.by_branch else shared)
    return tuple(treatment), tuple(outcome)


def _exit(
    cohort: Cohort,
    staying: Staying,
    treatment_designs: tuple[Design, ...],
    outcome_designs: tuple[OutcomeDesign, ...],
    bent: tuple[Bent, ...],
    cross_fitted: bool,
) -> Exit:
    """Its history is every column that an earlier model uses, with who was eligible and what they got."""
    curved = {name: finer for own in bent for name, finer in own.items() if (name,) in staying.terms}
    named = design_of(cohort, staying.terms, staying.stayed >= 0, curved)
    # A regression would only drop the repeats again, and they double its work. To a forest they count.
    pairs = zip(treatment_designs[: staying.after], outcome_designs, strict=False)
    parts = [named, *(own for own, outcome in pairs if cross_fitted or own is not outcome.base)]
    for index, decision in enumerate(cohort.decisions[: staying.after]):
        parts.append(outcome_designs[index].under(decision.received))
        if not decision.eligible.all():
            parts.append(
                Design(decision.eligible[:, None].astype(float), (f"Eligible at stage {index + 1}",), np.ones(1))
            )
    history = joined(parts)
    return Exit(staying, named if staying.terms_alone else history, history)

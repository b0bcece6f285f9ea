"""A cohort with its models: all that the estimators need."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, limits
from dtr_core.analysis.scales import Scale
from dtr_core.cohort import Cohort
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.units import Units
from dtr_core.common import Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.grid import Rule, rules_of
from dtr_core.models import outcome, propensity
from dtr_core.models.design import Design, OutcomeDesign, design_of, joined
from dtr_core.models.learners import Learners, folds_with_every_arm
from dtr_core.models.propensity import Propensity

# Learners can give a probability of exactly 0, so they are truncated unless the analysis says otherwise.
_LEARNER_FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class Sample:
    """The arrays that models are fitted to: the cohort's, or a resample of them."""

    measure: Measure
    units: Units
    rules: tuple[Rule, ...]
    treatment_designs: tuple[Design, ...]
    outcome_designs: tuple[OutcomeDesign, ...]
    observation_design: Design | None
    history: Design | None
    folds: Ints

    @property
    def y(self) -> Floats:
        return self.measure.y

    def take(self, rows: Ints) -> "Sample":
        # A patient drawn twice keeps one fold, so a learner is never tested on its own training rows.
        return Sample(
            self.measure.take(rows),
            self.units.take(rows),
            tuple(rule.take(rows) for rule in self.rules),
            tuple(design.take(rows) for design in self.treatment_designs),
            tuple(design.take(rows) for design in self.outcome_designs),
            self.observation_design and self.observation_design.take(rows),
            self.history and self.history.take(rows),
            self.folds[rows],
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome models are fitted when an augmented estimator first asks for them."""

    cohort: Cohort
    learners: Learners
    sample: Sample
    propensities: tuple[Propensity, ...]
    observation: Propensity | None

    @property
    def analysis(self) -> Analysis:
        return self.cohort.analysis

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self.sample.rules

    @property
    def n(self) -> int:
        return self.units.n

    @property
    def units(self) -> Units:
        return self.sample.units

    @property
    def scale(self) -> Scale:
        return self.cohort.wording.scale

    @cached_property
    def centre(self) -> float:
        return float(np.nanmean(self.sample.y))

    @cached_property
    def centred(self) -> Floats:
        """The outcome less its mean, which keeps sums of squares accurate. Zero where it is missing."""
        return np.nan_to_num(self.sample.y - self.centre)

    @cached_property
    def observation_weights(self) -> Floats | None:
        model = self.observation
        return None if model is None else model.received * model.inverse(model.chances[:, 1])

    @property
    def steps(self) -> list[outcome.Step]:
        history = None if self.observation is None else self.sample.history
        return outcome.chain_steps(self.rules, self.sample.outcome_designs, history, ~np.isnan(self.sample.y))

    @cached_property
    def chain(self) -> outcome.OutcomeChain:
        if self.learners.outcome is None:
            return outcome.fit_linear_chain(self.steps, self.rules, self.centred)
        return outcome.fit_learner_chain(
            self.learners.outcome, self.steps, self.rules, self.centred, self.centre, self.sample.folds
        )

    def refit(self, rows: Ints) -> "Fit":
        return _fit(self.cohort, self.learners, self.sample.take(rows))

    def for_rules(self, rules: Sequence[Rule]) -> "Fit":
        """The same patients and propensities under other rules."""
        return dataclasses.replace(self, sample=dataclasses.replace(self.sample, rules=tuple(rules)))

    def outcome_table(self, stage: int, regime: int) -> pd.DataFrame | None:
        """A stage's least-squares model, given that later stages follow this regime."""
        if self.learners.outcome is not None:
            return None
        step = self.steps[stage]
        target = outcome.value_at(self.chain.q[stage + 1], self.rules, regime) + self.centre
        result, kept = outcome.least_squares(step, target)
        design = step.observed.with_intercept()
        return pd.DataFrame(
            {
                "Term": [design.names[column] for column in kept],
                "Coefficient": result.params / design.scales[kept],
                "Standard error": result.bse / design.scales[kept],
            }
        )


def fit_models(cohort: Cohort, learners: Learners | None = None) -> Fit:
    analysis = cohort.analysis
    limits.require_at_most(
        cohort.n * 3 ** len(analysis.stage),
        limits.PATIENT_STATES,
        "patients × 3 to the power of stages",
        "Use a sample.",
    )
    learners = (learners or Learners()).or_those_of(analysis)
    treatment_designs, outcome_designs = [], []
    for index, (stage, decision) in enumerate(zip(analysis.stage, cohort.decisions, strict=True)):
        rows = decision.eligible
        treatment_designs.append(design_of(cohort, () if stage.probabilities else stage.propensity_terms, rows))
        base, effects = (design_of(cohort, terms, rows) for terms in (stage.outcome_terms, stage.effect_terms))
        outcome_designs.append(OutcomeDesign(base, effects, tuple(cohort.arm_names(index))))
    strata = [decision.received for decision in cohort.decisions]
    observation_design = history = None
    if np.isnan(cohort.outcome).any():
        named = design_of(cohort, analysis.outcome.missing_terms or (), np.ones(cohort.n, bool))
        history = _whole_history(cohort, [named, *treatment_designs], outcome_designs)
        observation_design = history if analysis.outcome.missing_terms is None else named
        strata.append(np.isnan(cohort.outcome).astype(int))
    folds = np.zeros(cohort.n, int)
    if learners.propensity is not None or learners.outcome is not None:
        folds = folds_with_every_arm(
            np.array(strata),
            analysis.models.folds,
            analysis.tuning.seed,
            cohort.units,
            len(strata) - len(analysis.stage),
        )
    designs = tuple(treatment_designs), tuple(outcome_designs), observation_design, history
    return _fit(cohort, learners, Sample(cohort.measure, cohort.units, rules_of(cohort), *designs, folds))


def _whole_history(cohort: Cohort, plain: list[Design], outcome_designs: list[OutcomeDesign]) -> Design:
    """Every column that some model uses, with who was eligible and what they got."""
    parts = list(plain)
    for number, (decision, design) in enumerate(zip(cohort.decisions, outcome_designs, strict=True), start=1):
        parts.append(design.under(decision.received))
        if not decision.eligible.all():
            parts.append(Design(decision.eligible[:, None].astype(float), (f"Eligible at stage {number}",), np.ones(1)))
    return joined(parts)


def _fit(cohort: Cohort, learners: Learners, sample: Sample) -> Fit:
    floor = cohort.analysis.models.truncate
    if floor is None:
        floor = 0.0 if learners.propensity is None else _LEARNER_FLOOR

    def modelled(design: Design, received: Ints, n_arms: int, what: str) -> Propensity:
        if learners.propensity is None:
            return propensity.fit_logistic(design, received, n_arms, floor, what)
        return propensity.cross_fit(learners.propensity, design, received, n_arms, floor, sample.folds)

    models = []
    for index, (stage, rule) in enumerate(zip(cohort.analysis.stage, sample.rules, strict=True)):
        arms = cohort.decisions[index].arms
        if len(np.unique(rule.received[rule.received >= 0])) < len(arms):
            raise ModelError(f"An arm of stage {index + 1} has no patients in this resample.")
        if stage.probabilities:
            chances = propensity.known_chances(stage.probabilities, arms, len(sample.y), index + 1)
            models.append(Propensity(chances, rule.received, floor))
        else:
            what = f"the treatment at stage {index + 1}"
            models.append(modelled(sample.treatment_designs[index], rule.received, len(arms), what))
    observed = ~np.isnan(sample.y)
    if not observed.any():
        raise ModelError("No outcome is observed in this resample.")
    observation = None
    if sample.observation_design is not None and not observed.all():
        observation = modelled(sample.observation_design, observed.astype(int), 2, "having an outcome")
    return Fit(cohort, learners, sample, tuple(models), observation)

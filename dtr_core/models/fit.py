"""A cohort with its models: all that the estimators need."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Outcome, limits
from dtr_core.analysis.scales import Scale
from dtr_core.analysis.sections import Harm
from dtr_core.cohort import Cohort
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.strategies import embedded_strategies
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.grid import GridSums, Piece, Rule, dense, stage_positions
from dtr_core.grid.building import fixed_rule
from dtr_core.grid.tree import BranchTrees, Tree
from dtr_core.models import outcome, propensity
from dtr_core.models.curves import bent_columns
from dtr_core.models.design import Design, design_of
from dtr_core.models.learners import Learners
from dtr_core.models.propensity import Propensity
from dtr_core.models.sample import Sample, sample_of
from dtr_core.policy import Policy
from dtr_core.result import Result

# Learners can give a probability of exactly 0, so they are truncated unless the analysis says otherwise.
_LEARNER_FLOOR = 0.01
# Past this many sequences of arms, only those made of the rule's own arms are compared.
_MOST_SEQUENCES = 16


@dataclass(frozen=True, eq=False)
class Paths:
    """A few patients over their visits, and at each visit how many are there and how many still follow a regime.

    `markers` is thresholds × visits × patients, and `on` visits × patients.
    `observed` and `under_rule` are treatments × visits: the shares on each, of those who have had no event.
    """

    markers: Floats
    on: Bools
    followed: Bools
    present: Ints
    following: Ints
    observed: Floats
    under_rule: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The patients with their models. Those of the outcome are fitted when an augmented estimator first asks for them.

    `to_frame()` has the balance of each column between the arms, before and after weighting, and `plot()` draws it.

    Attributes
    ----------
    n : int
        The number of patients.
    propensities, stayings : tuple of Propensity
        The models of treatment, one for each stage, and of staying, one for each of the sample's exits.

    Examples
    --------
    >>> dtr_core.fit(dtr_core.bundled_analysis("sim2")).n
    1000
    """

    cohort: Cohort
    learners: Learners
    sample: Sample
    propensities: tuple[Propensity, ...]
    stayings: tuple[Propensity, ...]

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
    def ipw_surfaces(self) -> dict[str, Any]:
        """By estimator, the surfaces that no tuning changes. GCW's intervals need them at each move of a slider."""
        return {}

    @property
    def observation(self) -> Propensity | None:
        """The model of having an outcome."""
        return next(iter(self.stayings_after(len(self.rules) - 1)), None)

    def stayings_after(self, stage: int) -> list[Propensity]:
        pairs = zip(self.sample.exits, self.stayings, strict=True)
        return [model for point, model in pairs if point.staying.after == stage + 1]

    @cached_property
    def observation_weights(self) -> Floats | None:
        """One over the chance of staying to the end, for those who did."""
        return np.prod([model.weights for model in self.stayings], axis=0) if self.stayings else None

    @property
    def steps(self) -> list[outcome.Step]:
        return outcome.chain_steps(self.sample)

    @cached_property
    def chain(self) -> outcome.OutcomeChain:
        if self.is_dense:  # Its weighting fits the regimes' chains itself, with the solutions that this one leaves.
            return self.fixed_at(0).chain
        if self.learners.outcome is None:
            return outcome.fit_linear_chain(self.steps, self.rules, self.centred, self.sample.solved)
        return outcome.fit_learner_chain(
            self.learners.outcome, self.steps, self.rules, self.centred, self.centre, self.sample.folds
        )

    @property
    def is_dense(self) -> bool:
        """Whether its grid has trees by branch, which corners cannot sum."""
        return any(isinstance(rule, BranchTrees) for rule in self.rules)

    def solver(self, position: int, step: outcome.Step) -> tuple[Floats, Ints]:
        """The least squares of the step at this place in the chain, whatever its target."""
        if position not in self.sample.solved:
            self.sample.solved[position] = outcome.least_squares(step)
        return self.sample.solved[position]

    def fixed_at(self, regime: int) -> "Fit":
        pairs = zip(self.rules, stage_positions(self.rules, regime), strict=True)
        return self.for_rules([rule.always(rule.advice(place)) for rule, place in pairs])

    def following(self, strategy: Policy) -> "Fit":
        """A stage for which the strategy has no rules keeps its own."""
        own = enumerate(zip(strategy.stages, self.analysis.stage, self.rules, strict=True))
        return self.for_rules(
            [fixed_rule(self.cohort, s, rules) if rules or stage.is_open else rule for s, (rules, stage, rule) in own]
        )

    @cached_property
    def unsupported(self) -> Bools | None:
        """Per regime, whether it sends a patient to an option that their branch never had. None if none does."""
        branched = [(stage, each) for stage, each in enumerate(self.sample.branches) if each]
        lacking = [
            (s, b) for s, b in branched if any(len(p.options) < len(self.cohort.decisions[s].arms) for p in b.paths)
        ]
        if not (lacking or self.analysis.by_branch):
            return None
        advice = [dense.advice_table(self.rules, stage) for stage in range(len(self.rules))]
        options = {stage: each.options(len(self.cohort.decisions[stage].arms) + 1) for stage, each in branched}
        for stage, each in branched:  # With no rule for their branch, only those who had no choice are provided for.
            options[stage][:, -1] = ~each.decides
            options[stage][each.of_patient < 0] = True

        def stranded(rows: slice) -> Floats:
            following = np.True_
            found = np.False_
            for stage, (rule, arms) in enumerate(zip(self.rules, advice, strict=True)):
                received = rule.received[rows]
                advised = arms[..., rows]
                if stage in options:
                    found = found | (following & ~options[stage][rows][np.arange(len(received)), advised])
                following = following & ((advised == received) | (received < 0))
            return np.broadcast_to(found, np.shape(following))

        gaps = dense.summed(self.rules, stranded).ravel() > 0
        return gaps if gaps.any() else None

    @property
    def shrinkage(self) -> tuple[Floats | None, float]:
        """What undoes the shrinking of each residual by its own fit, as steps × patients; and the freedom left."""
        if self.learners.outcome is not None:  # Their predictions come from other patients.
            return None, math.inf
        solved = self.sample.solved
        if "shrinkage" not in solved:
            leverages = []
            spare = []
            for position, step in enumerate(self.steps):
                solver, kept = self.solver(position, step)
                leverages.append(np.einsum("ij,ij->i", solver, step.observed.with_intercept().matrix[:, kept]))
                spare.append(int(step.fitted.sum()) - len(kept))
            solved["shrinkage"] = outcome.stretch_of(np.array(leverages)), min(spare)
        return solved["shrinkage"]

    @property
    def choices(self) -> "Fit":
        """The fit whose rows are the decisions, for whatever looks at the treatment models."""
        return self

    @property
    def follow_up_methods(self) -> str:
        return "Missing outcomes were weighted for by a model of being observed." * (self.observation is not None)

    @property
    def effort(self) -> int:
        """Roughly how many times a sum over the grid costs that of one stage."""
        return 1

    def advised(self, regime: Any) -> Ints:
        """Decisions × patients: the arm that the regime gives, or -1 where the patient faces no decision."""
        pairs = zip(self.rules, stage_positions(self.rules, regime), strict=True)
        return np.array([np.where(rule.received < 0, -1, rule.advice(place)) for rule, place in pairs])

    def uses(self, arms: Ints) -> Floats:
        """Decisions × patients: how much of the cost, and of the cap, these arms take."""
        return np.array([self.cohort.prices(stage)[given] for stage, given in enumerate(arms)])

    def followed(self, regime: int, moment: float = math.inf) -> Bools:
        """Who was treated as the regime says. Stages have no times, so all of them count at every moment."""
        return (self.advised(regime) == [rule.received for rule in self.rules]).all(axis=0)

    def shares(self, counts: Floats | None = None) -> Floats:
        """Stages × regimes × columns of `counts`: the share of the patients who are given the rule's `then`."""
        counts = self.units.weighed(counts)
        sums = GridSums(self.rules, counts)
        found = []
        for stage, rule in enumerate(self.rules):
            charged = np.outer(self.cohort.prices(stage), rule.received >= 0)
            if isinstance(rule, Tree):
                return rule.sums(charged[: rule.n_arms], counts)[None] / sums.patients
            given = charged[None, list(rule.arms)]
            found.append(sums.of(Piece.by_state(given, stage, len(self.rules))) / sums.patients)
        return np.array(np.broadcast_arrays(*found)).reshape(len(found), -1, len(sums.patients))

    def agreement(self, regime: int) -> Floats:
        """Per regime, the share of patients whom it treats as this one does."""
        rules = self.rules
        values = np.ones(1)
        if self.analysis.by_branch:
            alike = [(dense.advice_table(rules, s) == own) | (own < 0) for s, own in enumerate(self.advised(regime))]
            return dense.summed(rules, lambda rows: math.prod(each[..., rows] for each in alike)).ravel() / self.n
        if isinstance(tree := rules[0], Tree):
            return tree.sums(1.0 * (np.arange(tree.n_arms)[:, None] == tree.advice(regime))).ravel() / self.n
        for stage, (rule, place) in enumerate(zip(rules, stage_positions(rules, regime), strict=True)):
            holds = rule.holds(place)
            values = values * Piece.by_state(np.array([[~holds, holds]], float), stage, len(rules)).values
        return GridSums(rules).of(Piece(values)).ravel() / self.n

    def paths(self, regime: int) -> Paths | None:
        return None

    def treatments(self, name: str) -> tuple[str, ...]:
        """What one way of treating everyone alike gives, stage by stage."""
        if self.analysis.by_branch:
            given = enumerate(self.strategies[name].stages)
            return tuple(
                " or ".join(dict.fromkeys(self.cohort.wording.arm(s, r.tree) for r in rules)) for s, rules in given
            )
        return tuple(self.cohort.arm_names(stage)[rule.arms[0]] for stage, rule in enumerate(self.alike[name].rules))

    def treated(self, regime: int) -> tuple[dict[str, int], ...]:
        """Per stage, how many patients the regime gives each of its treatments."""
        if self.analysis.by_branch:
            return self._treated_along_paths(regime)
        return tuple(
            {self.cohort.arm_names(index)[arm]: int((given == arm).sum()) for arm in reversed(range(len(stage.arms)))}
            for index, (stage, given) in enumerate(zip(self.analysis.stage, self.advised(regime), strict=True))
        )

    def _treated_along_paths(self, regime: int) -> tuple[dict[str, int], ...]:
        """A later stage counts only those who followed the rule until then."""
        found = []
        following = np.ones(self.n, bool)
        for stage, (rule, given) in enumerate(zip(self.rules, self.advised(regime), strict=True)):
            counts = {
                name: int((following & (given == arm)).sum()) for arm, name in enumerate(self.cohort.arm_names(stage))
            }
            found.append({name: count for name, count in counts.items() if count})
            following &= given == rule.received
        return tuple(found)

    def risk_by(self, moment: float) -> "Fit":
        return dataclasses.replace(
            self, sample=dataclasses.replace(self.sample, measure=self.sample.measure.risk_by(moment))
        )

    def refit(self, rows: Ints) -> "Fit":
        return _fit(self.cohort, self.learners, self.sample.take(rows))

    def measuring(self, spec: Outcome, harms: tuple[Harm, ...] | None = None) -> "Fit":
        """The same patients and treatment models at another horizon, or with other weights on the same harms."""
        harms = self.analysis.harm if harms is None else harms
        if (spec, harms) == (self.analysis.outcome, self.analysis.harm):
            return self
        analysis = self.analysis.model_copy(update={"outcome": spec, "harm": harms})
        measure = self.sample.measure if spec == self.analysis.outcome else self.sample.measure.as_in(spec)
        return self.with_measure(measure.weighing(list(analysis.harm_shares.values())), analysis)

    def with_measure(self, measure: Measure, analysis: Analysis) -> "Fit":
        """It must be seen for the same patients."""
        cohort = dataclasses.replace(self.cohort, analysis=analysis, measure=measure)
        return dataclasses.replace(self, cohort=cohort, sample=dataclasses.replace(self.sample, measure=measure))

    def for_rules(self, rules: Sequence[Rule]) -> "Fit":
        """The same patients and propensities under other rules."""
        return dataclasses.replace(self, sample=dataclasses.replace(self.sample, rules=tuple(rules)))

    @cached_property
    def alike(self) -> dict[str, "Fit"]:
        """Each way of treating everyone alike, by name, as a grid of one regime."""
        if self.analysis.by_branch:
            return {name: self.under(strategy) for name, strategy in self.strategies.items()}
        names = [self.cohort.arm_names(stage) for stage in range(len(self.rules))]
        if math.prod(map(len, names)) > _MOST_SEQUENCES:
            names = [stage[:2] for stage in names]
        sequences = {
            " → ".join(stage[arm] for stage, arm in zip(names, arms, strict=True)): self.for_rules(
                [rule.always(arm) for rule, arm in zip(self.rules, arms, strict=True)]
            )
            for arms in itertools.product(*(range(len(stage)) for stage in names))
        }
        return {name: way for name, way in sequences.items() if way.unsupported is None}

    @cached_property
    def strategies(self) -> dict[str, Policy]:
        """Those that the study embeds, by name."""
        return {self.cohort.wording.strategy(each): each for each in embedded_strategies(self.cohort)}

    def under(self, strategy: Policy) -> "Fit":
        return self.for_rules([fixed_rule(self.cohort, stage, rules) for stage, rules in enumerate(strategy.stages)])

    def outcome_table(self, stage: int, regime: int) -> pd.DataFrame | None:
        """A stage's least-squares model, given that later stages follow this regime."""
        if self.learners.outcome is not None:
            return None
        if self.is_dense:
            return self.fixed_at(regime).outcome_table(stage, 0)
        from statsmodels.regression.linear_model import WLS  # It takes a second to import.

        position, step = next((i, step) for i, step in enumerate(self.steps) if step.stage == stage)
        target = outcome.value_at(self.chain.q[position + 1], self.rules, regime) + self.centre
        design = step.observed.with_intercept()
        kept = outcome.least_squares(step)[1]
        weights = self.units.weights_among(step.fitted)
        model = WLS(target[step.fitted], design.matrix[step.fitted][:, kept], weights, hasconst=True)
        result = model.fit(cov_type="nonrobust" if step.weights is None else "HC1")
        return pd.DataFrame(
            {
                "Term": [design.names[column] for column in kept],
                "Coefficient": result.params / design.scales[kept],
                "Standard error": result.bse / design.scales[kept],
            }
        )

    def with_fewer_terms(self, analysis: Analysis) -> "Fit":
        """The same patients, and the same curves of the columns that are left."""
        cohort = dataclasses.replace(self.cohort, analysis=analysis)
        left = [{name for term in (*s.propensity_terms, *s.outcome_terms) for name in term} for s in analysis.stage]
        pairs = zip(self.sample.bent, left, strict=True)
        bent = tuple({name: finer for name, finer in own.items() if name in names} for own, names in pairs)
        return _fit(cohort, self.learners, sample_of(cohort, self.learners.in_use, bent))

    def with_drop_out_columns(self) -> "Fit":
        """The fit that `drop_out = true` would give."""
        return self.with_measure(_offering_baseline(self.cohort), self._with_models(drop_out=True))

    def _with_models(self, **changes: object) -> Analysis:
        return self.analysis.model_copy(update={"models": self.analysis.models.replace(**changes)})

    @cached_property
    def with_curves(self) -> "Fit | None":
        """The fit that the next setting of `curves` would give, or None if that would bend nothing more."""
        sample = self.sample
        models = self.analysis.models
        if models.curves == "fine" or (models.curves and not any(sample.bent)):
            return None
        bent = bent_columns(self.cohort, sample.treatment_designs, sample.outcome_designs, sample.bent)
        if bent == sample.bent:
            return None
        cohort = dataclasses.replace(self.cohort, analysis=self._with_models(curves=models.more_curves))
        return _fit(cohort, self.learners, sample_of(cohort, self.learners.in_use, bent))


def fit_models(cohort: Cohort, learners: Learners | None = None) -> Fit:
    states = cohort.n * 3 ** len(cohort.analysis.stage)
    limits.require_at_most(states, limits.PATIENT_STATES, "patients × 3 to the power of stages", "Use a sample.")
    if terms := cohort.measure.terms:
        adjusted = cohort.measure.adjusted(design_of(cohort, terms, cohort.measure.seen).matrix)
        cohort = dataclasses.replace(cohort, measure=adjusted)
    if cohort.analysis.models.drop_out and cohort.analysis.outcome.time:
        cohort = dataclasses.replace(cohort, measure=_offering_baseline(cohort))
    learners = (learners or Learners()).or_those_of(cohort.analysis)
    return _fit(cohort, learners, sample_of(cohort, learners.in_use))


def _offering_baseline(cohort: Cohort) -> Measure:
    """What the first decision's models adjust for was known of everyone before any could leave."""
    stage = cohort.analysis.stage[0]
    terms = [*stage.outcome_terms, *stage.propensity_terms * (not stage.probabilities)]
    design = design_of(cohort, list(dict.fromkeys(terms)), cohort.decisions[0].eligible)
    return cohort.measure.offering(design.matrix, design.names)


def _fit(cohort: Cohort, learners: Learners, sample: Sample) -> Fit:
    floor = cohort.analysis.models.truncate
    if floor is None:
        floor = 0.0 if learners.propensity is None else _LEARNER_FLOOR

    def modelled(design: Design, received: Ints, n_arms: int) -> Propensity:
        if learners.propensity is None:
            return propensity.fit_logistic(design, received, n_arms, floor, sample.units)
        return propensity.cross_fit(
            learners.propensity, design, received, n_arms, floor, sample.folds, sample.units.weights
        )

    models = []
    for index, (rule, known) in enumerate(zip(sample.rules, sample.known, strict=True)):
        n_arms = len(cohort.decisions[index].arms)
        design = sample.treatment_designs[index]
        branches = sample.branches[index] if cohort.analysis.by_branch else None
        if not (branches or ((rule.received == 0).any() and (rule.received == 1).any())):
            raise ModelError(f"An arm of stage {index + 1} has no patients in this resample.")
        if known is not None:
            models.append(
                Propensity(known, rule.received, floor, options=branches.options(n_arms) if branches else None)
            )
        elif branches:
            models.append(propensity.fit_by_branch(branches, n_arms, partial(modelled, design)))
        else:
            models.append(modelled(design, rule.received, n_arms))
        propensity.require_a_choice(models[-1], f"treatment{cohort.wording.at_stage(index)}")
    if not sample.measure.seen.any():
        raise ModelError("No outcome is observed in this resample.")
    stayings = []
    for point in sample.exits:
        stayed = point.staying.stayed
        between_stages = point.staying.after < len(sample.rules)
        chance = sample.measure.chance_of_staying(stayed, point.design.matrix) if between_stages else None
        stayings.append(
            modelled(point.design, stayed, 2)
            if chance is None
            else Propensity(np.column_stack([1 - chance, chance]), stayed, floor)
        )
    fit = Fit(cohort, learners, sample, tuple(models), tuple(stayings))
    _ = fit.centre  # So that an outcome that cannot be made is refused here.
    return fit

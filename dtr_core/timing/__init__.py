"""When decisions fall: at a few stages, or at every visit. Nothing above this package asks which."""

import math
from dataclasses import replace

from dtr_core.analysis import Analysis, limits
from dtr_core.cohort import Cohort
from dtr_core.cohort.start import rebuilt
from dtr_core.cohort.visits import VisitCohort
from dtr_core.errors import AnalysisError
from dtr_core.grid import rules_of
from dtr_core.grid.tree import Tree
from dtr_core.models import Fit, Learners, fit_models
from dtr_core.timing.branches import BranchWeighting
from dtr_core.timing.moves import MovesFit
from dtr_core.timing.one_move import OneMoveFit
from dtr_core.timing.stages import StageWeighting
from dtr_core.timing.trees import TreeWeighting
from dtr_core.timing.visit_fit import VisitFit
from dtr_core.timing.visits import VisitWeighting
from dtr_core.timing.weighting import DecisionWeight, Weighting

__all__ = ["Weighting", "fit_study", "refit_rules", "refit_study", "refit_terms", "weighting_of"]


def fit_study(cohort: Cohort, learners: Learners | None = None) -> Fit:
    if not isinstance(cohort, VisitCohort):
        return fit_models(cohort, learners)
    if learners and learners.outcome is not None:
        raise AnalysisError("[visits] cannot be used with an outcome learner. Leave out outcome_learner.")
    kind = MovesFit if cohort.analysis.goes_by_treatment_held else OneMoveFit
    return kind.of(cohort, fit_models(cohort.periods, learners), cohort.row)


def weighting_of(fit: Fit, weight: DecisionWeight, windowed: bool) -> Weighting:
    if fit.is_dense:
        if fit.learners.outcome is not None:
            raise AnalysisError("Rules by branch cannot be used with an outcome learner. Leave out outcome_learner.")
        regimes = math.prod(rule.size for rule in fit.rules)
        remedy = "With branches or trees over stages, use a larger step or a shorter range."
        limits.require_at_most(regimes * fit.n, limits.PATIENT_REGIMES, "patients × regimes", remedy)
        return BranchWeighting(fit, weight, windowed)
    if isinstance(rule := fit.rules[0], Tree):
        return TreeWeighting(fit, rule, weight, windowed)
    return VisitWeighting(fit, weight) if isinstance(fit, VisitFit) else StageWeighting(fit, weight, windowed)


def refit_study(fit: Fit, analysis: Analysis) -> Fit:
    return fit_study(rebuilt(fit.cohort, analysis), fit.learners)


def refit_terms(fit: Fit, analysis: Analysis) -> Fit:
    """For an analysis that differs only in having fewer terms."""
    return refit_study(fit, analysis) if isinstance(fit, VisitFit) else fit.with_fewer_terms(analysis)


def refit_rules(fit: Fit, cohort: Cohort) -> Fit:
    """The same patients and terms under another rule, which keeps the models unless it counts the arms otherwise."""
    same_arms = [decision.arms for decision in cohort.decisions] == [decision.arms for decision in fit.cohort.decisions]
    if isinstance(cohort, VisitCohort) or not same_arms or cohort.n != fit.n:
        return fit_study(cohort, fit.learners)
    return replace(fit, cohort=replace(cohort, measure=fit.cohort.measure)).for_rules(rules_of(cohort))

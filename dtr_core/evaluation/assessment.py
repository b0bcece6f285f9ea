"""What the figures say and what the checks find, before any words. Every result takes its checks from here."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from dtr_core.analysis.scales import Probability
from dtr_core.common import Progress, no_progress
from dtr_core.diagnostics.checks import Check, merged, run_checks
from dtr_core.diagnostics.checks.threshold_range import threshold_range
from dtr_core.diagnostics.other_way import Contender, Lead
from dtr_core.errors import AnalysisError, DtrError, ModelError
from dtr_core.estimators import DEFAULT_ESTIMATOR, ESTIMATORS, Surface, compute_surfaces
from dtr_core.evaluation.comparisons import RANDOM, TODAY, Comparison, picking_at_random, todays_rule, treating_alike
from dtr_core.evaluation.direction_check import direction
from dtr_core.evaluation.gain_bound import Tailoring, survey
from dtr_core.evaluation.harms import harm_checks, outcome_fits
from dtr_core.evaluation.heterogeneity import Benefit, searched_regime, who_benefits
from dtr_core.evaluation.honest import honest_scores
from dtr_core.evaluation.learners import searching_learner
from dtr_core.evaluation.sequential import HonestScores, deal_folds
from dtr_core.evaluation.sides import contender
from dtr_core.evaluation.verdict import ArmLeads, RuleWins, Ruling, StayPut, against_today, decide
from dtr_core.models import Fit
from dtr_core.search import AnySearcher, searcher_of

_OF_THE_GRID = ("direction", "threshold_range")


@dataclass(frozen=True, eq=False)
class Assessment:
    """`comparisons` are all the alternatives to the rule, and `rivals` those that it must beat.

    `fits` has the outcome alone, and then each harm.
    """

    surface: Surface
    searcher: AnySearcher | None
    scores: HonestScores
    comparisons: tuple[Comparison, ...]
    rivals: Sequence[Comparison]
    ruling: Ruling
    lead: Lead
    tailoring: Tailoring
    benefit: Benefit | None
    fits: Sequence[Fit]
    checks: tuple[Check, ...]


def assess(
    fit: Fit, surface: Surface, progress: Progress = no_progress, searcher: AnySearcher | None = None
) -> Assessment:
    """`searcher` is the search that has just found this rule, which then need not run again."""
    analysis = surface.analysis
    estimator = surface.estimator
    _ = surface.best  # A grid with no regime to choose is refused before any work.
    if fit.scale.factor == Probability.factor and (cost := analysis.choice.cost) >= 1:
        raise AnalysisError(f"A cost of {cost:g} is {100 * cost:g} percentage points. For two points, give 0.02.")
    fits = outcome_fits(fit)
    if analysis.search:
        searcher = searcher or searcher_of(fit, analysis, deal_folds(fit, analysis.tuning.seed))
        if analysis.search.shapes:
            surface = dataclasses.replace(surface, chosen=searched_regime(searcher, fit))
    first = searching_learner(searcher, estimator) if searcher else None
    scores = honest_scores(fit, surface, progress, first)
    progress(1)

    alike, own_scores = treating_alike(fit, estimator, analysis, scores)
    by_lot = [picking_at_random(fit, estimator, analysis, scores)] if analysis.choice.max_share < 1 else []
    ruling = decide(fit, surface, alike, own_scores, by_lot)
    comparisons = rivals = [*alike, *by_lot]
    if today := todays_rule(fit, estimator, analysis, scores):
        comparisons = [*comparisons, today[0]]
        # Today's rule is no option if it breaks the cap, so the question is then only where to move.
        if today[0].share_over_cap is None:
            ruling = against_today(ruling, surface, alike, own_scores, *today)
            rivals = [today[0]]

    tailoring = survey(fit, surface)
    benefit = who_benefits(fit, surface, scores, searcher)
    lead = dataclasses.replace(_lead_of(ruling, fit, surface), promising=bool(benefit and benefit.calls_for_a_rule))
    checks = _all_checks(surface, lead, tailoring, fits)
    return Assessment(
        surface, searcher, scores, tuple(comparisons), rivals, ruling, lead, tailoring, benefit, fits, checks
    )


def _lead_of(ruling: Ruling, fit: Fit, surface: Surface) -> Lead:
    """Under a cap the rule's rival is a lottery among the arms, so their own comparison stands in."""
    rule = Contender.best_of(surface)
    if isinstance(ruling, RuleWins) and ruling.rival.kind != RANDOM:
        leader, rival, honest = rule, ruling.rival, ruling.rival.gain
    elif isinstance(ruling, StayPut):
        leader, rival, honest = dataclasses.replace(rule, is_the_rule=False), ruling.today, ruling.today.gain
    elif isinstance(ruling, ArmLeads):
        leader, rival, honest = Contender.alike(ruling.leader.treatment), ruling.rival, None
    else:
        return Lead.of(fit, surface)
    analysis = surface.analysis
    if rival.kind != TODAY:
        return Lead(fit, analysis, surface.estimator, leader, Contender.alike(rival.treatment), honest)
    today = contender(fit, analysis.today)
    return Lead(fit, analysis, surface.estimator, leader, today, honest, named=(today,))


def _all_checks(surface: Surface, lead: Lead, tailoring: Tailoring | None, fits: Sequence[Fit]) -> tuple[Check, ...]:
    fit = lead.fit
    of_grid = direction(fit, surface, tailoring) if tailoring else None, threshold_range(fit)
    return merged([*run_checks(fit, surface, lead), *filter(None, of_grid), *harm_checks(lead, fits[1:])])


def judging(names: Sequence[str]) -> str:
    """Of several estimators, the one to check by: the answer's own, unless none of them has an outcome model."""
    return DEFAULT_ESTIMATOR if any(ESTIMATORS[name].augmented for name in names) else names[0]


def checks_of(fit: Fit, estimator: str = DEFAULT_ESTIMATOR, searcher: AnySearcher | None = None) -> tuple[Check, ...]:
    """The checks of the study's answer, for a result that does not go as far. They take no borrowing."""
    name = ESTIMATORS[estimator].baseline
    try:
        surface = compute_surfaces(fit, [name])[name]
    except ModelError:  # The outcome model has too many columns, and the plain estimators need none.
        surface = compute_surfaces(fit, ["nIPW"])["nIPW"]
    try:
        return assess(fit, surface, searcher=searcher).checks
    except DtrError:  # Values can be had where no rule can be chosen, as in a study of under 20 patients.
        surface = dataclasses.replace(surface, chosen=0)
        return _all_checks(surface, Lead.of(fit, surface), None, outcome_fits(fit))


def beside_the_grid(checks: Sequence[Check]) -> list[Check]:
    """A fault in the grid's range or direction says nothing against comparing arms, or rules that were named."""
    return [check for check in checks if check.name not in _OF_THE_GRID]

"""Whether each path through the stages, and each move over visits, has patients enough to be valued."""

import numpy as np

from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.other_way import Lead
from dtr_core.estimators import Surface
from dtr_core.timing.moves import MovesFit
from dtr_core.timing.visit_fit import VisitFit, so_far

_FEWEST = 5
_TOLD = 3
# So many would have moved at the first visit, going by the second, that none is no accident.
_EXPECTED_AT_FIRST = 20


def support(lead: Lead, surface: Surface | None = None) -> Check | None:
    """It is serious only where what leads rests on such a path, and on no model that other branches share."""
    fit = lead.fit
    cohort = lead.fit.cohort
    if isinstance(fit, VisitFit) and (unmade := _no_move_at_first(fit)):
        return unmade
    if isinstance(fit, MovesFit):
        found = [_of_moves(fit, surface.best, "the best rule")] if surface else []
        found += [_of_moves(way, 0, each.name) for each in lead.named if isinstance(way := each.way_in(fit), MovesFit)]
        return min(found, key=lambda check: check.passed, default=None)
    if not any(decision.branches for decision in cohort.decisions) or (way := lead.leader.way_in(fit)) is None:
        return None
    advised = way.advised(lead.leader.regime)
    following = np.ones(cohort.n, bool)
    thin: list[tuple[bool, int, str]] = []
    never: list[str] = []
    for stage, decision in enumerate(cohort.decisions):
        for place, path in enumerate(decision.branches.paths if decision.branches else ()):
            members = decision.branches.of_patient == place  # type: ignore[union-attr]
            where = cohort.wording.branch(stage, path.where)
            for arm, name in enumerate(cohort.arm_names(stage)):
                words = f"{name} {where}".rstrip()
                count = int((members & (decision.given == arm) & cohort.measure.seen).sum())
                if arm not in path.options:
                    never += [words] * (not fit.analysis.by_branch)
                elif count < _FEWEST and len(path.options) > 1:
                    thin.append((not (members & following & (advised[stage] == arm)).any(), count, words))
        following &= advised[stage] == decision.received
    unvalued = f" Nobody had {join_words(never[:_TOLD], 'or')}, so no rule or strategy is valued on that." * bool(never)
    if not thin:
        return Check.passing("support", f"Every path that was taken has at least {_FEWEST} patients.{unvalued}")
    thin.sort()
    leads = not thin[0][0] and fit.analysis.by_branch
    told = [f"{count} had {words}" for _, count, words in thin[:_TOLD]]
    opening = "What leads rests on a path with very few patients" if leads else "Some paths have very few patients"
    finding = f"{opening}: {'; '.join(told[:1] if leads else told)}.{unvalued}"
    return Check.failing(
        "support", finding, "Its value is rough. Include more patients, or merge rare options.", serious=leads
    )


def _no_move_at_first(fit: VisitFit) -> Check | None:
    """Where everyone is entered on the same treatment, the first visit holds no decision."""
    panel, spec = fit.panel, fit.panel.spec
    if spec.count < 2 or panel.on[0].any() or (panel.on[1] > 0).sum() < _EXPECTED_AT_FIRST:
        return None
    held = fit.periods.cohort.arm_names(0)[0]
    later = fit.analysis.replace(visits=spec.replace(new_users=True, count=spec.count - 1))
    return Check.failing(
        "support",
        f"Everyone had {held} at their first visit, so no rule that moves there can be valued.",
        "Begin the decisions at the second visit (new_users under [visits], with one period fewer).",
        None if spec.new_users else Fix("Begin at the second visit", later),
    )


def _of_moves(fit: MovesFit, regime: int, name: str) -> Check:
    """A move back to a treatment that the patient had left is counted apart, since clinicians may never make it."""
    panel = fit.panel
    names = fit.periods.cohort.arm_names(0)
    advised = fit.advised(regime)
    followed = np.vstack([np.ones((1, fit.n), bool), ~so_far(~fit.agrees(regime))[:-1]])
    if len(fit.ends) == 1 and not ((panel.held == 1) & (panel.on == 0) & panel.here).any():
        once = fit.analysis.replace(visits=panel.spec.replace(rule="start"))
        return Check.failing(
            "support",
            f"Nobody went from {names[1]} to {names[0]}, so a rule that does cannot be valued.",
            'These figures leave such patients as they were. Judge the one move alone (rule = "start").',
            Fix("Judge the one move alone", once),
        )
    told = []
    lacking = []
    for source, target in [*fit.ends, *[(1, 0)] * (len(fit.ends) == 1)]:
        again = so_far((panel.held == target) & panel.here) & (target != 0)
        for when, word in ((~again, ""), (again, " again")):
            here = fit.decides & (panel.held == source) & when
            made = int((here & (panel.on == target)).any(axis=0).sum())
            called_for = int((here & followed & (advised == target)).any(axis=0).sum())
            said = f"{made:,} went from {names[source]} to {names[target]}{word}"
            told += [said] * bool(made or called_for)
            lacking += [f"{said}, where {name} calls for that in {called_for:,}"] * (
                made < _FEWEST <= called_for - made
            )
    if not lacking:
        return Check.passing("support", f"Of the patients, {'; '.join(told)}.")
    remedy = 'The data say next to nothing about that move. Remove it, or judge one move alone (rule = "start").'
    return Check.failing("support", f"Of the patients, {'; '.join(lacking)}.", remedy)

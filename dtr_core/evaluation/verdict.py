"""Which recommendation holds: a rule, one treatment for everyone, or neither. `wording` puts it into words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.diagnostics.checks import Check, worst_first
from dtr_core.estimators import Interval, Score, Surface
from dtr_core.evaluation.all_pairs import AllPairs, paired
from dtr_core.evaluation.comparisons import OVER_CAP, RANDOM, Comparison
from dtr_core.evaluation.heterogeneity import Benefit
from dtr_core.evaluation.sequential import Borderline, HonestScores
from dtr_core.models import Fit

# Standard errors between no effect and one that a study finds four times in five.
_FOR_POWER = 2.8
_MOST_GROWTH = 50


@dataclass(frozen=True)
class FailedCheck:
    check: Check


@dataclass(frozen=True)
class NothingToCompare:
    """Too few patients followed any one treatment throughout."""


@dataclass(frozen=True)
class RuleWins:
    """`affected` counts the patients whom the rule treats otherwise than its closest rival."""

    rival: Comparison
    affected: int
    control: Comparison | None = None


@dataclass(frozen=True)
class ArmLeads:
    """`lead` is the leader less its rival.

    `standing` is "best" if it clearly beats every other arm, "scarce" if it does but is over the cap, else "unclear".
    """

    standing: Literal["best", "scarce", "unclear"]
    leader: Comparison
    rival: Comparison
    lead: Interval
    beaten: tuple[Comparison, ...] = ()
    # The control arm and the lead over it, where it is neither the leader nor its rival.
    control: tuple[Comparison, Interval] | None = None


@dataclass(frozen=True)
class StayPut:
    """Nothing is clearly better than today's rule."""

    today: Comparison
    is_the_best: bool = False


Standing = Literal["recommended", "promising", "unsupported"]
Ruling = FailedCheck | NothingToCompare | RuleWins | ArmLeads | StayPut


@dataclass(frozen=True)
class Verdict:
    """The one decision, of which the recommendation's kind, `clear_gain` and the rule's standing are views.

    `rival` is what the rule does least well against, whatever the ruling.
    """

    ruling: Ruling
    standing: Standing
    rival: Comparison | None
    borderline: Borderline = None

    @classmethod
    def of(
        cls,
        ruling: Ruling,
        checks: Sequence[Check],
        rivals: Sequence[Comparison],
        benefit: Benefit | None,
        honest: HonestScores,
        analysis: Analysis,
        strategy: str = "",
    ) -> "Verdict":
        """A serious failed check overrules whatever the figures say. With no threshold, the rule is this `strategy`."""
        sign = analysis.outcome.sign
        rivals = [each for each in rivals if each.kind != OVER_CAP and np.isfinite(each.gain.value)]
        closest = min(rivals, key=lambda each: (each.outcome_for_rule(sign), sign * each.gain.value), default=None)
        if serious := [check for check in worst_first(checks) if check.serious]:
            return cls(FailedCheck(serious[0]), "unsupported", closest)
        if not analysis.thresholds:
            wins = isinstance(ruling, ArmLeads) and ruling.standing == "best" and ruling.leader.treatment == strategy
            return cls(ruling, "recommended" if wins else "unsupported", closest)
        if isinstance(ruling, RuleWins):
            return cls(ruling, "recommended", closest, honest.borderline)
        beaten = closest is not None and closest.outcome_for_rule(sign) == -1
        promising = isinstance(ruling, ArmLeads) and benefit is not None and benefit.calls_for_a_rule and not beaten
        return cls(ruling, "promising" if promising else "unsupported", closest, honest.borderline)

    @property
    def kind(self) -> Literal["rule", "everyone", "undecided"]:
        if isinstance(self.ruling, RuleWins):
            return "rule"
        return "everyone" if isinstance(self.ruling, ArmLeads) and self.ruling.standing == "best" else "undecided"


def decide(
    fit: Fit,
    surface: Surface,
    alike: Sequence[Comparison],
    scores: Sequence[Score],
    by_lot: Sequence[Comparison],
) -> Ruling:
    """`alike` and `scores` have an entry for each way of treating all alike. `by_lot` is the rival under a cap."""
    sign = surface.analysis.outcome.sign
    known = [(c, s) for c, s in zip(alike, scores, strict=True) if np.isfinite(c.gain.value + s.value)]
    if len(known) < 2:
        return NothingToCompare()
    control = (
        alike[fit.cohort.control]
        if fit.analysis.n_decisions == 1
        and not fit.analysis.visits
        and len(alike) > 2
        and not surface.analysis.stage[0].branch_columns
        else None
    )
    known.sort(key=lambda pair: -sign * pair[1].value)
    rivals = [*(c for c, _ in known if c.kind != OVER_CAP), *by_lot]
    if surface.analysis.thresholds and all(c.outcome_for_rule(sign) == 1 for c in rivals):
        closest = min(by_lot or rivals, key=lambda c: sign * c.gain.value)
        given = fit.advised(surface.best)
        differs = fit.uses(given) if closest.kind == RANDOM else given != fit.alike[closest.treatment].advised(0)
        return RuleWins(closest, int(differs.any(axis=0).sum()), None if control is closest else control)
    (leader, own), *others = known
    leads = [(c, paired(own, score).interval(fit.scale)) for c, score in others]
    rival, lead = min(leads, key=lambda pair: pair[1].times(sign).low)
    beside = {c.name: (c, each) for c, each in leads}.get(control.name) if control else None
    if len(known) == len(alike) and leader.hardly_followed is None and lead.times(sign).low > 1e-9 * abs(own.value):
        third = None if control is leads[0][0] else beside
        return ArmLeads("scarce" if leader.kind == OVER_CAP else "best", leader, *leads[0], (), third)
    among_best = AllPairs([score for _, score in known], fit.scale, sign).among_best
    beaten = tuple(c for (c, _), stays in zip(known, among_best, strict=True) if not stays and c is not rival)
    return ArmLeads("unclear", leader, rival, lead, beaten, None if control is rival else beside)


def against_today(
    ruling: Ruling,
    surface: Surface,
    alike: Sequence[Comparison],
    scores: Sequence[Score],
    today: Comparison,
    own: Score,
) -> Ruling:
    """Whether to move: to one treatment for all if that is the best and clearly gains, or else to the rule."""
    analysis = surface.analysis
    sign = analysis.outcome.sign
    if isinstance(ruling, ArmLeads) and ruling.standing == "best":
        score = next(score for each, score in zip(alike, scores, strict=True) if each is ruling.leader)
        if (lead := paired(score, own).interval(surface.scale)).times(sign).low > 1e-9 * abs(own.value):
            return ArmLeads("best", ruling.leader, today, lead)
    if today.outcome_for_rule(sign) < 1:
        leads = isinstance(ruling, ArmLeads) and ruling.leader.treatment == today.treatment and not analysis.thresholds
        return StayPut(today, leads or analysis.today == tuple(analysis.regimes(surface.best)))
    if analysis.thresholds:
        return RuleWins(today, 0)
    # The leader's honest gain allows for its luck in leading, so it need not beat the other strategies.
    return ArmLeads("best", ruling.leader, today, today.gain) if isinstance(ruling, ArmLeads) else StayPut(today)


def patients_to_settle(ahead: Interval, n: int) -> float | None:
    """For 80% power, if the difference seen is the true one. None where that is beyond any real study."""
    growth = (_FOR_POWER * ahead.se / ahead.value) ** 2 if ahead.value > 0 else math.inf
    return growth * n if growth <= _MOST_GROWTH else None

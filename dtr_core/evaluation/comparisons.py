"""What the best rule is compared with: one treatment for everyone, care as observed, or any other regime."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.common import Floats
from dtr_core.diagnostics.checks.followers import FEWEST_OVER_VISITS
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, Interval, Score, Surface
from dtr_core.estimators.choice import within_cap
from dtr_core.estimators.patients import PatientTerms, mean_interval, observed_terms, priced_terms
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.evaluation.sides import Side, at_cuts
from dtr_core.models import Fit

OVER_CAP = "over the cap"
RANDOM = "at random"
TODAY = "today"
EVERYONE = "Everyone: "
_TODAY = "Today: "
ALIKE = "everyone alike"
OBSERVED = "as observed"
REGIME = "regime"


def in_sequence(treatment: str) -> str:
    """A way of treating everyone over several stages is named with arrows, and read out without them."""
    if ", then " in treatment:  # A strategy's name is a phrase of its own.
        return f"“{treatment}”"
    arms = treatment.split(" → ")
    return f"{arms[0]} throughout" if len(arms) > 1 and len(set(arms)) == 1 else " followed by ".join(arms)


def for_everyone(treatment: str) -> str:
    return f"{in_sequence(treatment)} for everyone"


@dataclass(frozen=True)
class Comparison:
    """`gain` is the best rule's honest value less this alternative's value, both net of any cost."""

    name: str
    kind: str
    value: Interval
    gain: Interval
    # Over visits, the effective sample of an alternative that so few followed that its interval cannot be trusted.
    hardly_followed: float | None = None
    # Of today's rule, the share whom it treats, if that breaks the cap.
    share_over_cap: float | None = None

    @property
    def treatment(self) -> str:
        return self.name.removeprefix(EVERYONE).removeprefix(_TODAY * (self.kind == TODAY))

    @property
    def phrase(self) -> str:
        if self.kind == RANDOM:
            return "picking as many at random"
        if self.kind == TODAY:
            return f"today's practice ({self.treatment})"
        return for_everyone(self.treatment)

    def outcome_for_rule(self, sign: float) -> int:
        """1 if the rule is clearly better, -1 if clearly worse, else 0."""
        ends = sign * self.gain.low, sign * self.gain.high
        dust = 1e-9 * abs(self.value.value)
        return 1 if min(ends) > dust else -1 if max(ends) < -dust else 0


def _comparison(name: str, kind: str, terms: PatientTerms, honest: HonestScores) -> Comparison:
    return Comparison(name, kind, terms.score().interval(honest.scale), honest.less(terms))


def _marked_if_hardly_followed(comparison: Comparison, score: Score) -> Comparison:
    ess = float(np.nan_to_num(score.sides[0][1]))
    return replace(comparison, hardly_followed=ess) if ess < FEWEST_OVER_VISITS else comparison


def treating_alike(
    fit: Fit, estimator: str, analysis: Analysis, honest: HonestScores
) -> tuple[list[Comparison], list[Score]]:
    """With each one's own score net of cost, so that they can be compared with each other too."""
    comparisons = []
    scores = []
    for name, static in fit.alike.items():
        terms = priced_terms(static, estimator, analysis, 0)
        possible = share_over_cap(terms, analysis) is None
        comparisons.append(_comparison(f"{EVERYONE}{name}", ALIKE if possible else OVER_CAP, terms, honest))
        scores.append(terms.net(honest.charge))
        if analysis.visits:
            comparisons[-1] = _marked_if_hardly_followed(comparisons[-1], scores[-1])
    return comparisons, scores


def picking_at_random(fit: Fit, estimator: str, analysis: Analysis, honest: HonestScores) -> Comparison:
    """At each stage, the rule's own share of the patients gets its `then`, by lot."""
    ways = [static for static in fit.alike.values() if all(rule.arms[0] < 2 for rule in static.rules)]
    terms = [priced_terms(static, estimator, analysis, 0) for static in ways]
    if len(fit.rules) == 1 and fit.cohort.charged(0).tolist() != [i == 1 for i in range(len(fit.alike) + 1)]:
        # The hardest rival: the best of the scarce arms, and the best of the others.
        every = [priced_terms(static, estimator, analysis, 0) for static in fit.alike.values()]
        ranked = np.argsort([-analysis.outcome.sign * each.score().value for each in every])
        pair = [next((arm for arm in ranked if fit.cohort.charged(0)[arm] == scarce), 0) for scarce in (False, True)]
        terms = [every[arm] for arm in pair]
    thens = np.array([[rule.arms[0] == 1 for rule in static.rules] for static in ways])
    eligible = np.array([fit.units.mean(rule.received >= 0) for rule in fit.rules])

    def mixed(shares: Floats, scores: list[Score]) -> Score:
        chances = np.minimum(shares / eligible, 1)
        mix = np.where(thens, chances, 1 - chances).prod(axis=1)
        value, ess = mix @ np.array([score.sides[0] for score in scores])
        return replace(
            scores[0],
            value=float(mix @ [s.value for s in scores]),
            residuals=mix @ np.array([s.residuals for s in scores]),
            sides=((value, ess),),
            loads=mix @ np.array([s.loads for s in scores]),
            shrunk=mix @ np.array([s.shrunk for s in scores]),
            unborrowed=scores[0].unborrowed and mixed(shares, [s.unborrowed or s for s in scores]),
        )

    pairs = zip(honest.net, honest.shares, strict=True)
    gains = [own - mixed(shares, [each.net(honest.charge, own.rows) for each in terms]) for own, shares in pairs]
    value = mixed(honest.shares.mean(axis=0), [each.score() for each in terms]).interval(honest.scale)
    return Comparison("The same share, picked at random", RANDOM, value, mean_interval(gains, honest.scale))


def rivals_of(fit: Fit, surface: Surface, honest: HonestScores) -> list[Comparison]:
    """What a rule must clearly beat: each way of treating everyone alike within the cap, and a lottery under it.

    Where there is a rule today, and it is within the cap, it is that alone.
    """
    analysis = surface.analysis
    if (today := todays_rule(fit, surface.estimator, analysis, honest)) and today[0].share_over_cap is None:
        return [today[0]]
    found = [each for each in treating_alike(fit, surface.estimator, analysis, honest)[0] if each.kind == ALIKE]
    if analysis.choice.max_share < 1:
        found.append(picking_at_random(fit, surface.estimator, analysis, honest))
    return [each for each in found if np.isfinite(each.gain.value)]


def todays_rule(fit: Fit, estimator: str, analysis: Analysis, honest: HonestScores) -> tuple[Comparison, Score] | None:
    """With its own score, net of cost."""
    if (today := analysis.today) is None:
        return None
    side = Side.of(fit, today)
    terms = side.terms(estimator, analysis)
    if not np.isfinite(terms.score().value):
        raise AnalysisError("No patient followed today's rule, so nothing can be compared with it. Check its cuts.")
    comparison = _comparison(f"{_TODAY}{side.name}", TODAY, terms, honest)
    return replace(comparison, share_over_cap=share_over_cap(terms, analysis)), terms.net(honest.charge)


def share_over_cap(terms: PatientTerms, analysis: Analysis) -> float | None:
    """The largest share who are treated at any stage, or None if that is within the cap."""
    if terms.uses is None or within_cap(shares := terms.units.mean(terms.uses), analysis.choice.max_share):
        return None
    return float(shares.max())


def care_as_observed(fit: Fit, honest: HonestScores) -> Comparison:
    return _comparison("Care as observed", OBSERVED, observed_terms(fit, bool(honest.charge)), honest)


def lead_over_care(fit: Fit, surface: Surface, treatment: str) -> Interval:
    terms = priced_terms(fit.alike[treatment], surface.estimator, surface.analysis, 0)
    return (terms.score() - observed_terms(fit).score()).interval(fit.scale)


def other_regime(
    fit: Fit, estimator: str, analysis: Analysis, honest: HonestScores, psi: Sequence[float]
) -> Comparison:
    terms = priced_terms(at_cuts(fit, psi), estimator, analysis, 0)
    return _comparison(f"Rule at {fit.cohort.wording.thresholds(psi)}", REGIME, terms, honest)


@dataclass(frozen=True)
class Unadjusted:
    """A trial's plain difference between two arms, beside the same from the models."""

    names: tuple[str, str]
    crude: Interval
    adjusted: Interval

    def summary(self) -> dict[str, Any]:
        return {"arms": list(self.names), **self.crude.summary(), "adjusted": self.adjusted.summary()}


def unadjusted(fit: Fit, estimator: str, analysis: Analysis, leading: Sequence[str]) -> Unadjusted | None:
    """Of the `leading` arms if both are arms, and else of the rule's own."""
    if not analysis.is_randomised or analysis.n_decisions > 1 or analysis.visits or analysis.stage[0].branch_columns:
        return None
    names = list(fit.alike)
    (decision,) = fit.cohort.decisions
    first, second = (names.index(name) for name in leading) if set(leading) <= set(names) else (1, 0)
    chances = np.ones((fit.n, len(names))) if decision.known is None else np.maximum(decision.known, 1e-300)
    crude = []
    adjusted = []
    for arm in (first, second):
        weights = ((decision.received == arm) / chances[:, arm] + ~decision.eligible) * fit.cohort.measure.seen
        crude.append(
            PatientTerms(ESTIMATORS["nIPW"], weights[None], (fit.centred + fit.centre)[None], fit.units).score()
        )
        adjusted.append(priced_terms(fit.alike[names[arm]], estimator, analysis, 0).score())
    differences = ((one - other).interval(fit.scale) for one, other in (crude, adjusted))
    return Unadjusted((names[first], names[second]), *differences)

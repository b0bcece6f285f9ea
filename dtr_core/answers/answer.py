"""The answer to the clinician's question: which rule, how sure, and is it better than treating everyone alike?"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.scales import Probability
from dtr_core.answers.strategies import Strategies, compare_strategies
from dtr_core.answers.what_if import Outcomes, WhatIf
from dtr_core.common import Progress, no_progress, part_of
from dtr_core.diagnostics.checks import Check
from dtr_core.diagnostics.other_way import Lead, Tried
from dtr_core.diagnostics.read_back import ReadBack, read_back
from dtr_core.estimators import ESTIMATORS, Interval, Surface
from dtr_core.evaluation.assessment import assess
from dtr_core.evaluation.by_risk import ByRisk, benefit_by_risk
from dtr_core.evaluation.comparisons import (
    ALIKE,
    RANDOM,
    Comparison,
    Unadjusted,
    care_as_observed,
    other_regime,
    unadjusted,
)
from dtr_core.evaluation.e_value import Confounding, confounding_of
from dtr_core.evaluation.groups import Group
from dtr_core.evaluation.heterogeneity import Benefit
from dtr_core.evaluation.near_best import NearBest, near_best
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.evaluation.sides import AS_OBSERVED, Way, untreated_arm
from dtr_core.evaluation.verdict import (
    ArmLeads,
    FailedCheck,
    RuleWins,
    Standing,
    StayPut,
    Verdict,
)
from dtr_core.models import Fit
from dtr_core.policy import COMPARE
from dtr_core.practice import FrozenRule, freeze
from dtr_core.practice.study_summary import Portrait, own_strategy
from dtr_core.result import Result
from dtr_core.search import AnySearcher, Searcher
from dtr_core.simulations.provenance import notice_for
from dtr_core.wording import recommendation as sentences
from dtr_core.wording.headline import Headline, headline
from dtr_core.wording.notes import cautions
from dtr_core.wording.recommendation import Recommendation
from dtr_core.wording.withheld import why_withheld


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Result):
    """The best rule, how sure it is, and what is recommended.

    `plot()` draws the rule's gain over each alternative, and `to_frame()` has a row for each.

    Attributes
    ----------
    headline : Headline
        A short `heading`, and at most two `sentences`.
    recommendation : Recommendation
        What to do, which need not be the rule. Its `text` says so in words.
    rule : str
        The best rule in words. `psi` holds its thresholds.
    honest : Interval
        What the rule can be expected to deliver. `peak` is its value on the patients that chose it, which flatters.
    treated : tuple of dict
        Per stage, how many patients the rule gives each of its treatments.
    checks : tuple of Check
        The checks of the data and the models. `cautions` has what must be read with the answer.
    apart : tuple of WhatIf
        Where there are harms, or a rule of today, the leading comparisons with each outcome apart.
    by_risk : ByRisk or None
        For one decision and an event, the benefit in each quarter of risk. Its `text` says it in words.
    strategies : Strategies or None
        Where there is no threshold, all the strategies compared. The rule is then the one that leads.

    Examples
    --------
    >>> answer = dtr_core.best_rule(dtr_core.bundled_analysis("sim2"))
    >>> answer.psi, answer.standing
    ([430.0, 80.0], 'recommended')
    """

    surface: Surface
    wording: Wording
    treated: tuple[dict[str, int], ...]
    scores: HonestScores
    comparisons: tuple[Comparison, ...]
    near_best: NearBest
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    judgement: Verdict
    recommendation: Recommendation
    unadjusted: Unadjusted | None = None
    read_back: ReadBack | None = None
    benefit: Benefit | None = None
    portrait: Portrait | None = None
    source: str = ""
    apart: tuple[WhatIf, ...] = ()
    strategies: Strategies | None = None
    by_risk: ByRisk | None = None
    headline: Headline = dataclasses.field(default=Headline("", ()), kw_only=True)
    # The same as `apart` for the rule itself, whether or not that is recommended.
    rule_apart: str = ""
    sensitivity: Confounding | None = None

    def freeze(self) -> FrozenRule:
        """The rule with its cuts fixed, and its evidence."""
        return freeze(self)

    @property
    def withheld(self) -> bool:
        return isinstance(self.judgement.ruling, FailedCheck)

    @property
    def standing(self) -> Standing:
        return self.judgement.standing

    @property
    def varies(self) -> bool | None:
        """Whether the benefit differs between patients. None unless there is one decision."""
        return self.benefit.varies if self.benefit else None

    @property
    def groups(self) -> tuple[Group, ...]:
        """None where a group did better on another of the rule's arms, since the rule is then one in name only."""
        groups = self.benefit.groups if self.benefit else ()
        if not groups or self.analysis.choice.binds:
            return groups
        arms = {self.wording.arm(0, arm) for arm in self.analysis.stage[0].arms}
        better = {group.better_arm(self.analysis.outcome.sign) for group in groups} - {None}
        return () if better & arms or (better and self.analysis.search) else groups

    @property
    def other_ways(self) -> tuple[Tried, ...]:
        """The leading comparison under each default that was tried the other way."""
        return tuple(each for check in self.checks for each in check.tried)

    @property
    def groups_title(self) -> str:
        what = {"recommended": "the rule", "promising": "the promising rule"}.get(self.standing)
        whose = what or "the best rule found, which is not recommended"
        if self.withheld:
            whose = "the best rule found, in figures that cannot be trusted yet"
        return f"The groups of {whose}" if self.groups else f"The alternatives to {whose}"

    @property
    def cautions(self) -> tuple[str, ...]:
        """The notes, and the checks that mean that the weights or the rows cannot be trusted."""
        return (*self.notes, *(c.text for c in self.checks if c.serious or (c.name == "overlap" and not c.passed)))

    @property
    def in_full(self) -> list[str]:
        """The recommendation, and what else is said of its leading comparison."""
        paragraphs = self.recommendation.text, self.in_plain_words, self.beside_unadjusted, self.confounding
        return list(filter(None, paragraphs))

    @property
    def in_plain_words(self) -> str:
        """The leading comparison, as counts of patients or of days."""
        found = self.recommendation
        scale = self.scores.scale
        if not found.lead:
            return ""
        said = scale.contrast(found.names, found.lead, found.kind != "undecided" and not self.scores.charge)
        if found.control:
            name, value, clear = found.control
            said += (
                f" {scale.contrast((found.names[0], name), (found.lead[0], value), clear and not self.scores.charge)}"
            )
        return said.strip()

    @property
    def beside_unadjusted(self) -> str:
        found = self.unadjusted
        return sentences.unadjusted(found.names, found.crude, found.adjusted) if found else ""

    @property
    def e_value(self) -> float | None:
        """Of a claimed effect on a probability, in routine care, among the patients whose treatment it changes."""
        return self.sensitivity.e_value if self.sensitivity else None

    @property
    def e_value_of_limit(self) -> float | None:
        """The same for the end of its interval that is nearer to no effect."""
        return self.sensitivity.of_limit if self.sensitivity else None

    @property
    def confounding(self) -> str:
        """The E-value in plain words."""
        return sentences.confounding(self.sensitivity) if self.sensitivity else ""

    @property
    def analysis(self) -> Analysis:
        return self.surface.analysis

    @property
    def psi(self) -> list[float]:
        return self.analysis.regimes(self.surface.best).tolist()

    @property
    def rule(self) -> str:
        return self.wording.rule(self.psi)

    @property
    def peak(self) -> Interval:
        return self.surface.interval(self.surface.best)

    @property
    def honest(self) -> Interval:
        return self.scores.value

    @property
    def who_is_treated(self) -> str:
        return sentences.who_is_treated(self.treated, self.analysis.by_branch)

    @property
    def expectation(self) -> str:
        return sentences.expectation(self.honest, self.peak, bool(self.analysis.thresholds))

    @property
    def clear_gain(self) -> bool:
        return self.judgement.kind == "rule"

    @property
    def rival(self) -> Comparison | None:
        """The way of treating everyone alike that the rule does least well against."""
        return self.judgement.rival

    @property
    def verdict(self) -> str:
        if self.strategies:
            return why_withheld(self.checks) if self.withheld else self.strategies.text
        return sentences.against_its_rival(self.judgement, self.analysis.outcome.sign, bool(self.scores.charge))

    def with_regimes(self, fit: Fit, regimes: Sequence[Sequence[float]]) -> "Answer":
        added = (other_regime(fit, self.surface.estimator, self.analysis, self.scores, psi) for psi in regimes)
        return dataclasses.replace(self, comparisons=(*self.comparisons, *added))

    def advice(self, stage: int, values: Sequence[float]) -> tuple[str, float]:
        """The treatment for a patient with these values, and the share of resampled best rules that agree."""
        spec = self.analysis.stage[stage]
        regimes = self.analysis.regimes(np.array([self.surface.best, *self.near_best.optima]))
        cuts = self.analysis.per_stage(regimes.T)[stage]
        given = spec.gives([COMPARE[t.op](x, cut) for t, x, cut in zip(spec.thresholds, values, cuts, strict=True)])
        return self.wording.arm(stage, spec.arms[given[0]]), float((given[1:] == given[0]).mean())

    def comparison_table(self) -> pd.DataFrame:
        rows = [(c.name, c.value.value, c.value.se, c.gain.value, c.gain.low, c.gain.high) for c in self.comparisons]
        headings = ["Alternative", "Its value", "Standard error", "Rule less alternative", "95% from", "95% to"]
        return pd.DataFrame(rows, columns=headings)

    def summary(self) -> dict[str, Any]:
        return {
            "headline": self.headline.text,
            "recommendation": self.recommendation.summary(),
            "checks": [check.summary() for check in self.checks],
            "in_plain_words": self.in_plain_words,
            "e_value": self.e_value,
            "e_value_of_limit": self.e_value_of_limit,
            "unadjusted": self.unadjusted and self.unadjusted.summary(),
            **({"columns_chosen": self.scores.chosen} if self.scores.chosen else {}),
            "read_back": self.read_back and self.read_back.summary(),
            "varies": self.varies,
            "groups": [group.summary() for group in self.groups],
            **({"apart": [each.summary() for each in self.apart]} if self.apart else {}),
            **({"by_risk": self.by_risk.summary()} if self.by_risk else {}),
            "standing": self.standing,
            "estimator": self.surface.estimator,
            "psi": self.psi,
            "rule": self.rule,
            "treated": list(self.treated),
            "peak": {"value": self.peak.value, "se": self.peak.se},
            "honest": self.honest.summary(),
            "verdict": self.verdict,
            "clear_gain": self.clear_gain,
            "near_best_share": float(self.near_best.region.mean()),
            "near_best_loss": self.near_best.hidden_loss,
            "warnings": list(self.cautions),
        }


def find_answer(
    fit: Fit, surface: Surface, progress: Progress = no_progress, searcher: AnySearcher | None = None
) -> Answer:
    """`searcher` is the search that has just found this rule, which then need not run again."""
    reached = 0.7 if surface.analysis.search else 0.3
    found = assess(fit, surface, part_of(progress, 0, reached), searcher)
    surface, scores, benefit, checks = found.surface, found.scores, found.benefit, found.checks
    analysis = surface.analysis
    estimator = surface.estimator
    verdict = Verdict.of(found.ruling, checks, found.rivals, benefit, scores, analysis, own_strategy(fit))

    at_most = found.searcher.findable_gain if isinstance(found.searcher, Searcher) else found.tailoring.at_most
    comparisons = (*found.comparisons, care_as_observed(fit, scores))
    recommendation = sentences.recommend(
        fit, surface, verdict, benefit, checks, scores.value.value, at_most, comparisons
    )
    failed = isinstance(verdict.ruling, FailedCheck)
    outcomes = None if failed else Outcomes(found.fits, ESTIMATORS[estimator].baseline, fit, analysis, checks)
    apart = _each_outcome_apart(outcomes, fit, surface, verdict) if outcomes else ()
    told = [recommendation.middle, *(each.text for each in apart)]
    notice = notice_for(fit.cohort.source)
    recommendation = dataclasses.replace(recommendation, middle=" ".join(filter(None, told)), notice=notice)
    recommendation = sentences.naming_unweighed_harms(recommendation, fit.cohort.wording)
    has_strategies = len(fit.alike) > 1 and not analysis.thresholds
    return Answer(
        headline=headline(fit, surface, verdict, benefit, checks, comparisons)._replace(notice=notice),
        apart=apart,
        rule_apart=_rule_apart(outcomes, surface, verdict, apart) if outcomes and apart else "",
        by_risk=benefit_by_risk(outcomes.fits[0], estimator) if outcomes else None,
        surface=surface,
        wording=fit.cohort.wording,
        treated=fit.treated(surface.best),
        scores=dataclasses.replace(scores, expected=None, given=None),
        comparisons=comparisons,
        near_best=near_best(fit, surface, part_of(progress, reached, 1)),
        checks=checks,
        notes=(*(check.note for check in checks if check.note), *cautions(fit, surface)),
        judgement=verdict,
        recommendation=recommendation,
        unadjusted=unadjusted(fit, estimator, analysis, recommendation.names),
        read_back=read_back(fit.cohort),
        benefit=benefit,
        portrait=Portrait.of(fit, surface.best),
        source=fit.cohort.source,
        strategies=compare_strategies(fit, checks, estimator, analysis) if has_strategies else None,
        sensitivity=_confounding(fit, verdict, recommendation, found.lead),
    )


def _confounding(fit: Fit, verdict: Verdict, recommendation: Recommendation, lead: Lead) -> Confounding | None:
    """Only of a claimed effect on a probability, in routine care. A lottery changes nobody in particular."""
    claimed = recommendation.kind != "undecided" and not lead.analysis.is_randomised
    if not (claimed and recommendation.lead and isinstance(fit.scale, Probability)):
        return None
    by_lot = isinstance(verdict.ruling, RuleWins) and verdict.ruling.rival.kind == RANDOM
    return confounding_of(recommendation.lead, recommendation.margin, None if by_lot else lead)


def _each_outcome_apart(outcomes: Outcomes, fit: Fit, surface: Surface, verdict: Verdict) -> tuple[WhatIf, ...]:
    """What leads against its rival or, of the arms of one decision, each against the control."""
    analysis = surface.analysis
    ruling = verdict.ruling
    if not analysis.harm and analysis.today is None:
        return ()
    psi = analysis.regimes(surface.best).tolist()
    today = analysis.today
    if (
        isinstance(ruling, ArmLeads)
        and today is None
        and analysis.n_decisions == 1
        and not analysis.stage[0].branch_columns
    ):
        control = fit.cohort.arm_names(0)[untreated_arm(fit)] if not analysis.visits else next(iter(fit.alike))
        return tuple(outcomes.changes(Way(arm), Way(control)) for arm in fit.alike if arm != control)
    if isinstance(ruling, ArmLeads):
        old = Way(ruling.rival.treatment) if today is None else today
        return (outcomes.changes(Way(ruling.leader.treatment), old),)
    if today is None:
        today = AS_OBSERVED
        if isinstance(ruling, RuleWins) and ruling.rival.kind == ALIKE:
            today = Way(ruling.rival.treatment)
    if isinstance(ruling, StayPut) and ruling.is_the_best:
        return ()
    return (outcomes.changes(Way(name) if not psi and (name := own_strategy(fit)) else psi, today, picked=True),)


def _rule_apart(outcomes: Outcomes, surface: Surface, verdict: Verdict, apart: Sequence[WhatIf]) -> str:
    analysis = surface.analysis
    if apart[0].picked or not analysis.thresholds:
        return " ".join(each.text for each in apart)
    rival = Way(verdict.rival.treatment) if verdict.rival and verdict.rival.kind == ALIKE else AS_OBSERVED
    old = rival if analysis.today is None else analysis.today
    return outcomes.changes(analysis.regimes(surface.best).tolist(), old, picked=True).text

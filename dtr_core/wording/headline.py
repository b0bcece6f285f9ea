"""The first screen: a short heading, and two sentences on how sure that is and on the best rule found.

It says nothing that the recommendation's full text does not.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from dtr_core.analysis import Wording
from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.checks import Check
from dtr_core.estimators import Interval, Surface
from dtr_core.evaluation.comparisons import ALIKE, TODAY, Comparison, in_sequence, lead_over_care
from dtr_core.evaluation.heterogeneity import Benefit
from dtr_core.evaluation.verdict import ArmLeads, FailedCheck, NothingToCompare, RuleWins, StayPut, Verdict
from dtr_core.models import Fit
from dtr_core.wording.effects import effect_in_words
from dtr_core.wording.withheld import WITHHELD

# One arm for everyone does not lead where a promising rule gives another to this share of the patients.
_LARGE_GROUP = 0.2
_LONGEST_NAMES = 60
_NEXT_SENTENCE = re.compile(r"\. (?=[A-Z][a-z]+\b)(?=(?:[^“”]*“[^“”]*”)*[^“”]*$)(\w)")


class Headline(NamedTuple):
    heading: str
    sentences: tuple[str, ...]
    # What must be read before the heading, where the patients are simulated.
    notice: str = ""

    @property
    def text(self) -> str:
        return " ".join((self.notice, f"{self.heading}.", *self.sentences)).lstrip()


def headline(
    fit: Fit,
    surface: Surface,
    verdict: Verdict,
    benefit: Benefit | None,
    checks: Sequence[Check],
    comparisons: Sequence[Comparison],
) -> Headline:
    ruling = verdict.ruling
    if isinstance(ruling, FailedCheck):
        return Headline(WITHHELD, (ruling.check.finding, ruling.check.remedy))
    wording = Wording(surface.analysis, fit.cohort.yes_no)
    psi = surface.analysis.regimes(surface.best)
    rule = _best_rule(wording, psi, verdict)
    if isinstance(ruling, NothingToCompare):
        return Headline("Undecided", ("Too few patients followed one treatment throughout to compare with.", rule))
    if isinstance(ruling, RuleWins):
        heading, evidence = _rule_wins(ruling, verdict, comparisons[-1], bool(fit.analysis.visits))
    elif isinstance(ruling, StayPut):
        heading, evidence = _stay_put(ruling, surface.analysis.outcome.sign)
    elif ruling.standing == "best":
        heading, evidence = _everyone(fit, surface, ruling, verdict, benefit)
    elif ruling.standing == "scarce":
        heading = "Undecided on whom to treat"
        evidence = f"{_against(ruling.rival.treatment, ruling.leader.treatment, ruling.lead)}, but it is capped"
    elif fit.analysis.visits:
        heading, evidence = _undecided_over_visits(comparisons, surface.analysis.outcome.sign)
    else:
        heading, evidence = _undecided(fit, ruling)
    if verdict.kind != "undecided":
        heading += f", if {wording.unweighed_harms} counts for nothing" * bool(wording.unweighed_harms)
        caveats = [check for check in checks if check.caveat]
        evidence += "".join(f", but {check.caveat}" for check in caveats if not check.passed)
        evidence += "".join(f"; {as_a_clause(check.caveat.partition('. ')[0])}" for check in caveats if check.passed)
    evidence = _under_constraints(evidence, wording, todays_excess(comparisons))
    if not surface.analysis.thresholds and isinstance(ruling, ArmLeads):
        rule = _strategy(fit, ruling)
    if verdict.kind == "everyone" and _has_strategies(fit) and surface.analysis.thresholds:
        assert isinstance(ruling, ArmLeads)
        evidence = f"{_strategy(fit, ruling).removesuffix('.')}; {as_a_clause(evidence)}."
    rule_first = (
        isinstance(ruling, RuleWins)
        or (verdict.kind == "everyone" and not surface.analysis.thresholds)
        or (fit.analysis.visits and isinstance(ruling, ArmLeads) and ruling.standing == "unclear")
    )
    sentences = (rule, evidence) if rule_first else (evidence, rule)
    return Headline(heading, tuple(filter(None, sentences)))


def as_a_clause(sentences: str) -> str:
    """Sentences that open with words of ours, run into one. A full stop within a label stays."""
    joined = _NEXT_SENTENCE.sub(lambda found: f"; {found[1].lower()}", sentences)
    return joined[0].lower() + joined[1:].removesuffix(".")


def _best_rule(wording: Wording, psi: Any, verdict: Verdict) -> str:
    order = wording.rule(psi)
    if verdict.standing == "recommended":
        return f"{order[0]}{as_a_clause(order)[1:]}."
    described = wording.regime(psi)
    rule = as_a_clause(described)
    if order.startswith("Give ") and described != order:  # The description then opens with an arm's name.
        rule = order[len("Give ")] + rule[1:]
    if isinstance(verdict.ruling, StayPut) and verdict.ruling.is_the_best:
        return f"That is: {rule}."
    if verdict.standing == "promising":
        return f"The best rule found is promising but unproven: {rule}."
    if verdict.kind == "everyone":
        return f"The best rule found is not shown to do better, so it is not recommended: {rule}."
    return f"The best rule found is unproven: {rule}."


def _effect(difference: Interval) -> str:
    if difference.side:
        return effect_in_words(difference)
    scale = difference.scale
    lower, higher = (scale.digits(abs(end), difference.uncertainty) for end in (difference.low, difference.high))
    return (
        f"seems to {'raise' if difference.value > 0 else 'lower'} {scale.noun} by "
        f"{difference.times(difference.value).change('')}, but that could be chance (95% interval {lower} lower to "
        f"{higher} higher)"
    )


def _against(rival: str, subject: str, difference: Interval) -> str:
    return f"Against {in_sequence(rival)}, {in_sequence(subject)} {_effect(difference)}"


def _unseen_against(rival: str, subject: str, gain: Interval, sign: float) -> str:
    """A rule that was chosen as the best can still trail, since it is judged on patients whom it had not seen."""
    judged = " in patients it was not chosen on" * (sign * gain.value < 0)
    return _against(rival + judged, subject, gain)


def on_balance(change: Interval, costed: bool) -> str:
    opening = "On balance, with the cost counted in" if costed else "On balance"
    return f"{opening}, that {_effect(change)}."


def _rule_wins(ruling: RuleWins, verdict: Verdict, observed: Comparison, over_visits: bool) -> tuple[str, str]:
    heading = "Move from today's practice to this rule" if ruling.rival.kind == TODAY else "Treat by this rule"
    leads_with_care = over_visits and ruling.rival.kind != TODAY and observed.gain.side
    rival, gain = ("care as observed", observed.gain) if leads_with_care else (ruling.rival.phrase, ruling.rival.gain)
    only_just = ", which is only just clear" * (verdict.borderline == "gain")
    return heading, f"Against {rival}, it {effect_in_words(gain)}{only_just}"


def _stay_put(ruling: StayPut, sign: float) -> tuple[str, str]:
    if ruling.is_the_best:
        return "No reason to move", "Nothing did better than today's practice in these data"
    return "No clear reason to move", _unseen_against(
        ruling.today.phrase, "the best rule found", ruling.today.gain, sign
    )


def who_may_lose(verdict: Verdict, benefit: Benefit | None, arm: str) -> tuple[float, str] | None:
    """The share to whom a promising rule gives another arm, and those arms, if the share is large."""
    others = [group for group in benefit.groups if group.arm != arm] if benefit else []
    share = sum(group.share for group in others)
    if verdict.standing != "promising" or share < _LARGE_GROUP:
        return None
    return share, join_words([group.arm for group in others], "or")


def _everyone(
    fit: Fit, surface: Surface, ruling: ArmLeads, verdict: Verdict, benefit: Benefit | None
) -> tuple[str, str]:
    leader = ruling.leader.treatment
    heading = "Choose one strategy for everyone" if _has_strategies(fit) else f"Choose {ruling.leader.phrase}"
    if losing := who_may_lose(verdict, benefit, leader):
        heading = f"On average {leader} is better, but about {losing[0]:.0%} may do better on {losing[1]}"
    subject = "the leading strategy" if _has_strategies(fit) else leader
    if ruling.rival.kind == TODAY:
        to = "one strategy for everyone" if _has_strategies(fit) else ruling.leader.phrase
        heading = heading if losing else f"Move from today's practice to {to}"
        return heading, _against(ruling.rival.phrase, subject, ruling.lead)
    if ruling.rival.hardly_followed is not None:
        return heading, _against("care as observed", subject, lead_over_care(fit, surface, leader))
    rival = in_sequence(ruling.rival.treatment)
    if len(fit.alike) > 2:
        rival = "the next best" + f" ({rival})" * (not _has_strategies(fit))
    return heading, _against(rival, subject, ruling.lead)


def _undecided(fit: Fit, ruling: ArmLeads) -> tuple[str, str]:
    leader, rival = (in_sequence(each.treatment) for each in (ruling.leader, ruling.rival))
    left = len(fit.alike) - len(ruling.beaten)
    some = f"{left if ruling.beaten else 'any'} of the {len(fit.alike)}"
    if _has_strategies(fit):
        heading = f"Undecided: {some} strategies could be the best"
        return heading, _against("its closest rival", "the leading strategy", ruling.lead)
    heading = f"Undecided between {leader} and {rival}"
    if left > 2 or len(leader + rival) > _LONGEST_NAMES:
        heading = f"Undecided: {some} could be the best"
    beaten = join_words([f"“{in_sequence(each.treatment)}”" for each in ruling.beaten])
    worse = f"; {beaten} {'are' if len(ruling.beaten) > 1 else 'is'} clearly worse" * bool(beaten)
    return heading, _against(ruling.rival.treatment, ruling.leader.treatment, ruling.lead) + worse


def _undecided_over_visits(comparisons: Sequence[Comparison], sign: float) -> tuple[str, str]:
    """Hardly anyone is treated one way for years, so it leads with care as observed, which is the last comparison."""
    gain = comparisons[-1].gain
    evidence = _unseen_against("care as observed", "it", gain, sign)
    rivals = [c for c in comparisons if c.kind == ALIKE and c.hardly_followed is None and c.outcome_for_rule(sign) < 1]
    rival = min(rivals, key=lambda each: sign * each.gain.value, default=None)
    if rival and rival.outcome_for_rule(sign) < 0:
        return "Undecided", f"{evidence}, and {rival.treatment} does better"
    if gain.times(sign).low <= 0:
        ahead = rival is not None and sign * rival.gain.value < 0
        return "Undecided", f"{evidence}, and {rival.treatment} may do better" if rival and ahead else evidence
    other = rival.treatment if rival else "treating everyone alike"
    return "Better than care as observed, but not proven best", f"{evidence}, but it is not shown to beat {other}"


def _has_strategies(fit: Fit) -> bool:
    analysis = fit.analysis
    return analysis.by_branch and bool(analysis.n_decisions > 1 or analysis.stage[0].branch_columns)


def _strategy(fit: Fit, ruling: ArmLeads) -> str:
    if not _has_strategies(fit):
        return ""
    path = as_a_clause(fit.cohort.wording.path(fit.strategies[ruling.leader.treatment]))
    return f"The leading strategy{', which is unproven,' * (ruling.standing != 'best')} is: {path}."


def todays_excess(comparisons: Sequence[Comparison]) -> str:
    """A clause, where today's rule breaks the cap."""
    for each in comparisons:
        if each.share_over_cap is not None:
            return f"{each.phrase} treats {each.share_over_cap:.0%}, which breaks the cap, so it cannot stay"
    return ""


def _under_constraints(evidence: str, wording: Wording, excess: str) -> str:
    choice = wording.analysis.choice
    limits = [f"net of the cost of {wording.then}"] * bool(choice.cost)
    limits += [f"with at most {100 * choice.max_share:.3g}% given {wording.then}"] * (choice.max_share < 1)
    clauses = [evidence]
    if limits:
        clauses.append(f"that is {join_words(limits)}")
    if excess:
        clauses.append(excess)
    return f"{'; '.join(clauses)}."

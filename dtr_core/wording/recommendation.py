"""All that an answer says to a clinician. What holds is decided in `evaluation.verdict`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from dtr_core.analysis import Choice, Wording
from dtr_core.analysis.scales import Scale, decimals_for
from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.checks import Check
from dtr_core.estimators import Interval, Surface
from dtr_core.evaluation.comparisons import RANDOM, TODAY, Comparison, in_sequence, lead_over_care
from dtr_core.evaluation.e_value import Confounding
from dtr_core.evaluation.heterogeneity import Benefit
from dtr_core.evaluation.verdict import (
    ArmLeads,
    FailedCheck,
    NothingToCompare,
    RuleWins,
    StayPut,
    Verdict,
    patients_to_settle,
)
from dtr_core.models import Fit
from dtr_core.wording import over_visits
from dtr_core.wording.effects import change_in_words, effect_in_words
from dtr_core.wording.headline import todays_excess, who_may_lose
from dtr_core.wording.withheld import WITHHELD

ASSUMPTIONS = (
    "Everything that influenced both the choice of treatment and the outcome is among the adjustment columns. "
    "In routine data this cannot be checked.",
    "Every kind of patient had a real chance of getting each treatment.",
    "The model of who was treated is about right or, for a doubly robust estimator, the model of the outcome is.",
    "Patients left out for a missing value are like those who stayed in, and one patient's treatment does not "
    "affect another's outcome.",
    "The patients to be treated resemble those in the data.",
)
_NAMED = 2
DISCLAIMER = "This is a research tool, not treatment advice."


def assumptions(randomised: bool) -> tuple[str, ...]:
    return ("Treatment was decided by chance, as stated.", *ASSUMPTIONS[3:]) if randomised else ASSUMPTIONS


@dataclass(frozen=True)
class Recommendation:
    """`order` is the first sentence and `reason` the second. `arms` holds each stage's treatment, under `everyone`.

    `lead` is the leading comparison: the value of what is recommended, or of the leader, and that of its rival.
    `control` is the control arm's name and value and whether the lead over it is clear, if it is a third arm.
    `middle` says that the benefit varies, where no rule is proven.
    """

    kind: Literal["rule", "everyone", "undecided"]
    order: str
    reason: str
    arms: tuple[str, ...] = ()
    lead: tuple[float, float] | None = None
    names: tuple[str, str] = ("", "")
    at_most: float | None = None
    control: tuple[str, float, bool] | None = None
    middle: str = ""
    # From the leading comparison's estimate to the end of its interval that is nearer to no effect.
    margin: float = 0.0
    # Another deal of the folds could change whether a rule is recommended, or is promising.
    borderline: bool = False
    # It follows the order at once, where the patients are simulated.
    notice: str = ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, (self.order, self.notice, self.reason, self.middle)))

    def summary(self) -> dict[str, Any]:
        return {"kind": self.kind, "text": self.text, "at_most": self.at_most, "borderline": self.borderline}


def _naming_constraints(found: Recommendation, fit: Fit, choice: Choice) -> Recommendation:
    if not choice.binds:
        return found
    limits = Wording(fit.analysis.model_copy(update={"choice": choice}), fit.cohort.yes_no).constraints
    reason = f"Net of cost: {_clause(found.reason)}" if choice.cost else found.reason
    return replace(found, reason=f"{reason.removesuffix('.')}; this {join_words(limits)}.")


def recommend(
    fit: Fit,
    surface: Surface,
    verdict: Verdict,
    benefit: Benefit | None,
    checks: Sequence[Check],
    honest: float,
    at_most: float | None,
    comparisons: Sequence[Comparison],
) -> Recommendation:
    """`at_most` bounds what tailoring could gain or, after a search, is the gain that it would usually have found."""
    ruling = verdict.ruling
    if isinstance(ruling, FailedCheck):
        order = f"{WITHHELD}: {_clause(ruling.check.finding)}"
        return Recommendation(verdict.kind, order, ruling.check.remedy)
    if isinstance(ruling, NothingToCompare):
        order = "Undecided: too few patients followed one treatment throughout to compare anything with."
        return Recommendation(verdict.kind, order, "Include more patients, or analyse fewer decisions.")
    if isinstance(ruling, StayPut) or ruling.rival.kind == TODAY:
        found = _whether_to_move(fit, surface, verdict, ruling, honest)
    else:
        found = (
            _rule(fit, surface, ruling, honest) if isinstance(ruling, RuleWins) else _arm(fit, verdict, ruling, at_most)
        )
        found = _over_visits(found, fit, surface, ruling, comparisons) if fit.analysis.visits else found
    found = _naming_who_may_lose(found, verdict, benefit)
    found = _naming_constraints(found, fit, surface.analysis.choice)
    if excess := todays_excess(comparisons):
        found = replace(found, reason=f"{found.reason} {excess[0].upper()}{excess[1:]}.")
    if verdict.kind == "rule":
        found = replace(found, reason=f"{fit.cohort.wording.scores} {found.reason}".strip())
    # The caveat of a failed check goes into the first sentence, and that of a passed one after the second.
    caveats = [check for check in checks if check.caveat and verdict.kind != "undecided"]
    for check in (check for check in caveats if not check.passed):
        found = replace(found, order=f"{found.order.removesuffix('.')}, but {check.caveat}.")
    middle = [
        found.middle,
        *(check.note for check in caveats),
        _who_benefits(fit, surface, verdict, benefit),
        _borderline(verdict),
    ]
    return replace(found, middle=" ".join(filter(None, middle)), borderline=verdict.borderline is not None)


def naming_unweighed_harms(found: Recommendation, wording: Wording) -> Recommendation:
    names = wording.unweighed_harms
    if not names or found.kind == "undecided":
        return found
    outcome = wording.name(wording.analysis.outcome.column)
    return replace(found, order=f"{found.order} This goes by “{outcome}”, and gives no weight to {names}.")


def _naming_who_may_lose(found: Recommendation, verdict: Verdict, benefit: Benefit | None) -> Recommendation:
    """One arm for everyone does not lead where a promising rule gives another to a large group."""
    if not (found.arms and (losing := who_may_lose(verdict, benefit, found.arms[0]))):
        return found
    share, arms = losing
    order = f"On average {found.arms[0]} is better, but about {share:.0%} of patients may do better on {arms}."
    return replace(found, order=order)


def _whether_to_move(
    fit: Fit, surface: Surface, verdict: Verdict, ruling: RuleWins | ArmLeads | StayPut, honest: float
) -> Recommendation:
    psi = surface.analysis.regimes(surface.best)
    if isinstance(ruling, StayPut):
        best = _clause(fit.cohort.wording.regime(psi)).removesuffix(".")
        reason = f"The best rule found ({best}) {change_in_words(ruling.today.gain)}."
        if ruling.is_the_best:
            reason = "It is itself the best rule found."
        return Recommendation(
            verdict.kind,
            f"Undecided: nothing is clearly better than {ruling.today.phrase}, so the data give no reason to move.",
            reason,
        )
    if isinstance(ruling, RuleWins):
        order = fit.cohort.wording.rule(psi)
        lead = ruling.rival.gain
        value = honest
        name = "the rule"
    else:
        order = f"Choose {ruling.leader.phrase}."
        lead = ruling.lead
        value = ruling.leader.value.value
        name = ruling.leader.treatment
    return Recommendation(
        verdict.kind,
        f"Move from {ruling.rival.phrase}. {order}",
        f"That {effect_in_words(lead)}.",
        arms=fit.treatments(name) if verdict.kind == "everyone" else (),
        lead=(value, ruling.rival.value.value),
        names=(name, "today's practice"),
        margin=_margin(lead),
    )


def _over_visits(
    found: Recommendation, fit: Fit, surface: Surface, ruling: RuleWins | ArmLeads, comparisons: Sequence[Comparison]
) -> Recommendation:
    """Care as observed is the last of the comparisons."""
    observed = comparisons[-1]
    sign = surface.analysis.outcome.sign
    found = replace(found, middle=over_visits.hardly_followed(comparisons))
    if isinstance(ruling, RuleWins):
        beside = f"against {ruling.rival.phrase} it {effect_in_words(ruling.rival.gain)}"
        beside = f" And {beside}." * (ruling.rival.hardly_followed is None)
        return replace(found, reason=over_visits.against_care(observed.gain) + beside)
    if found.kind == "everyone":
        lead = lead_over_care(fit, surface, ruling.leader.treatment)
        beside = found.reason * (ruling.rival.hardly_followed is None)
        return replace(found, reason=f"{over_visits.against_care(lead)} {beside}".strip())
    rule = fit.cohort.wording.regime(surface.analysis.regimes(surface.best))
    order, reason = over_visits.undecided(
        re.sub(r"\. (\w)", lambda next_: f"; {next_[1].lower()}", rule), observed.gain, comparisons, sign
    )
    figures = observed.value.value + observed.gain.value, observed.value.value
    names = "the rule", "care as observed"
    return replace(found, order=order, reason=reason, lead=figures, names=names, control=None, at_most=None)


def _arm(fit: Fit, verdict: Verdict, ruling: ArmLeads, at_most: float | None) -> Recommendation:
    leader = ruling.leader
    rival = ruling.rival
    worded = {"best": _everyone, "scarce": _rationed, "unclear": _undecided}[ruling.standing]
    order, reason = worded(fit, ruling, _tailoring(fit, at_most))
    control = None
    if ruling.control:
        arm, lead = ruling.control
        reason += f" Against the control, {arm.treatment}, {leader.treatment} {effect_in_words(lead)}."
        control = arm.treatment, arm.value.value, bool(lead.side)
    could_search = not (fit.analysis.thresholds or fit.analysis.search) and fit.analysis.stage[-1].outcome_terms
    return Recommendation(
        verdict.kind,
        order,
        reason,
        middle="This suits nothing to the patient. A search may find who should get what." * bool(could_search),
        arms=fit.treatments(leader.treatment) if verdict.kind == "everyone" else (),
        lead=(leader.value.value, rival.value.value),
        names=(leader.treatment, rival.treatment),
        at_most=at_most,
        control=control,
        margin=_margin(ruling.lead),
    )


def _margin(difference: Interval) -> float:
    return difference.value - difference.low if difference.value > 0 else difference.high - difference.value


def _borderline(verdict: Verdict) -> str:
    if verdict.borderline == "variation":
        return "Whether the benefit differs between patients is borderline."
    side = "only just clear" if verdict.kind == "rule" else "just short of clear"
    return f"This is borderline: the rule's gain is {side}." * bool(verdict.borderline)


def _who_benefits(fit: Fit, surface: Surface, verdict: Verdict, benefit: Benefit | None) -> str:
    """The middle answer: that the benefit varies where no rule is proven, or that part of a rule is unproven."""
    wording = fit.cohort.wording
    if benefit is None:
        return ""
    if verdict.kind == "rule":
        groups = benefit.groups if len(fit.alike) > 2 else ()
        unproven = [g.arm for g in groups if g.arm == g.treated and not g.effect.side]
        if not unproven:
            return ""
        return f"For those who get it, {join_words(unproven, 'or')} is not shown to beat {groups[0].control}."
    if not benefit.varies:
        return ""
    said = _how_it_varies(fit, benefit)
    if verdict.standing == "promising":
        rule = wording.regime(surface.analysis.regimes(surface.best))
        return f"{said}. This rule is promising but unproven, so test it before use: {rule} {wording.scores}".strip()
    return f"{said}, but no group was seen to do better on another treatment. {wording.scores}".strip()


def _how_it_varies(fit: Fit, benefit: Benefit) -> str:
    wording = fit.cohort.wording
    (stage,) = fit.analysis.stage
    effects = benefit.curve.effect.to_numpy()
    if len(stage.thresholds) > 1 or benefit.shape == "categories" or len(effects) < 2:
        return f"The benefit differs by {join_words(list(dict.fromkeys(map(wording.name, stage.rule_columns))))}"
    rises = fit.analysis.outcome.sign * np.polyfit(np.arange(len(effects)), effects, 1)[0] > 0
    along = f"{'the ' * bool(wording.score(benefit.column))}{wording.name(benefit.column)}"
    against = f" over {benefit.arms[1]}" * (len(fit.alike) > 2)
    return f"The benefit of {benefit.arms[0]}{against} {'rises' if rises else 'falls'} with {along}"


def _clause(sentence: str) -> str:
    """A finding opens with a word of ours, never with a label."""
    return sentence[0].lower() + sentence[1:]


def rounded_up(amount: float, scale: Scale) -> str:
    """A bound stays a bound when it is rounded."""
    step = 10.0 ** -decimals_for(amount * scale.factor) / scale.factor
    return scale.change(math.ceil(amount / step - 1e-9) * step, amount) if amount > 0 else "0"


def _tailoring(fit: Fit, at_most: float | None) -> str:
    wording = fit.cohort.wording
    search = fit.analysis.search
    columns = join_words(list(dict.fromkeys(wording.name(t.column) for t in fit.analysis.thresholds)))
    if at_most is None and not search:
        return f", and no rule that was tried on {columns} is clearly better" * bool(columns)
    if at_most is None:
        return ", and the search found no rule that is clearly better"
    if search:
        return (
            f", and a search of {len(search.columns)} column{'s' * (len(search.columns) > 1)} found no rule that is "
            f"clearly better (a gain of {rounded_up(at_most, fit.scale)} would be found four times in five, and a "
            "smaller one could have been missed)"
        )
    return f", and tailoring by {columns}, in either direction, gains at most {rounded_up(at_most, fit.scale)}"


def _rule(fit: Fit, surface: Surface, ruling: RuleWins, honest: float) -> Recommendation:
    rival = ruling.rival
    control = ruling.control
    if surface.analysis.n_decisions == 1:
        counts = join_words([f"{arm} to {count:,}" for arm, count in fit.treated(surface.best)[0].items()])
        whom = f"Among these patients that gives {counts}"
    elif rival.kind == RANDOM:
        whom = f"That treats {ruling.affected:,} of these {fit.n:,} patients"
    elif surface.analysis.by_branch:  # Whom it treats otherwise later on depends on paths that they never took.
        whom = "That suits the treatment to the patient"
    else:
        whom = f"For {ruling.affected:,} of these {fit.n:,} patients that differs from {in_sequence(rival.treatment)}"
    third = f" Against the control, {control.treatment}, it {effect_in_words(control.gain)}." if control else ""
    return Recommendation(
        "rule",
        fit.cohort.wording.rule(surface.analysis.regimes(surface.best)),
        f"{whom}, and against {rival.phrase} it {effect_in_words(rival.gain)}.{third}",
        lead=(honest, rival.value.value),
        names=("the rule", "picking at random" if rival.kind == RANDOM else rival.treatment),
        control=(control.treatment, control.value.value, True) if control else None,
        margin=_margin(rival.gain),
    )


def _everyone(fit: Fit, found: ArmLeads, tailoring: str) -> tuple[str, str]:
    order = f"Choose {found.leader.phrase}."
    if fit.analysis.by_branch and (fit.analysis.n_decisions > 1 or fit.analysis.stage[0].branch_columns):
        order = f"Choose one strategy for everyone. {fit.cohort.wording.path(fit.strategies[found.leader.treatment])}"
    return (
        order,
        f"Against {in_sequence(found.rival.treatment)} it {effect_in_words(found.lead)}{tailoring}.",
    )


def _rationed(fit: Fit, found: ArmLeads, tailoring: str) -> tuple[str, str]:
    return (
        f"Undecided on whom to treat: {found.leader.treatment} is better than {found.rival.treatment}, but there is "
        "not enough for everyone and no rule is clearly better than picking patients at random.",
        f"It {effect_in_words(found.lead)}{tailoring}.",
    )


def _undecided(fit: Fit, found: ArmLeads, tailoring: str) -> tuple[str, str]:
    scale = fit.scale
    ahead = found.lead.times(fit.analysis.outcome.sign)
    leader = in_sequence(found.leader.treatment)
    better, worse = (scale.digits(abs(end), ahead.uncertainty) for end in (ahead.high, ahead.low))
    rival, *beaten = [in_sequence(each.treatment) for each in (found.rival, *found.beaten)]
    named = join_words(beaten) if len(beaten) <= _NAMED else f"{len(beaten)} of the {len(fit.alike)} strategies"
    ruled_out = f" (though {named} {'are' if len(beaten) > 1 else 'is'} clearly worse)" * bool(beaten)
    if needed := patients_to_settle(ahead, fit.n):
        remedy = (
            f"if the lead of {scale.change(ahead.value, ahead.uncertainty)} is real, about {_round_up(needed):,} "
            "patients would show it four times in five"
        )
    else:
        remedy = f"about {_round_up(4 * fit.n):,} patients would halve that range"
    if fit.units.count < fit.n:
        remedy = remedy.replace(" patients would", f" patients, in more {fit.units.noun} of the same size, would")
    left = len(fit.alike) - len(beaten)
    opening = f"neither {leader} nor {rival} is clearly better"
    if fit.analysis.by_branch and left > 2:
        opening = f"{left} of the {len(fit.alike)} could be the best, and {leader} leads"
    than = f" than {rival}" * (rival not in opening)
    return (
        f"Undecided: {opening}{ruled_out}{tailoring}.",
        f"In {scale.noun}, the data rule out that {leader} is better{than} by more than "
        f"{f'{better} {scale.change_unit}'.rstrip()} or worse by more than {worse}; {remedy}.",
    )


def _round_up(count: float) -> int:
    step = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / step) * step


def unadjusted(names: tuple[str, str], crude: Interval, adjusted: Interval) -> str:
    return (
        f"{names[0]} against {names[1]}: {crude.change()} ({crude.ends('+')}) unadjusted, and "
        f"{adjusted.change()} ({adjusted.ends('+')}) adjusted."
    )


def confounding(found: Confounding) -> str:
    among = ""
    if found.share < 1:
        among = f" among the {found.share:.0%} whose treatment changes"
    return (
        f"Without randomisation, an unmeasured factor could explain away the difference between the arms{among}. It "
        f"would have to be {found.e_value:.2f} times as common in one arm, and make the outcome {found.e_value:.2f} "
        f"times as likely (the E-value). At {found.of_limit:.2f} for both, the difference would no longer be clear."
    )


def who_is_treated(treated: Sequence[dict[str, int]], along_paths: bool = False) -> str:
    stages = [join_words([f"{arm} to {count:,}" for arm, count in stage.items()]) for stage in treated]
    if len(stages) > 1:
        stages = [f"{text} at stage {number}" for number, text in enumerate(stages, start=1)]
    counted = " A later stage counts only those who had followed it so far, and had a choice." * along_paths
    return f"Among these patients it gives {'; '.join(stages)}.{counted * (len(stages) > 1)}"


def expectation(honest: Interval, peak: Interval, on_a_grid: bool = True) -> str:
    if not on_a_grid:
        return (
            f"Under the strategy that leads, {honest.scale.noun} is about {honest.amount()} (95% interval "
            f"{honest.ends()}), once the luck of leading is allowed for."
        )
    return (
        f"Under the rule at the peak, {honest.scale.noun} is about {honest.amount()} (95% interval "
        f"{honest.ends()}). The peak itself shows {honest.scale.amount(peak.value, honest.uncertainty)}, "
        "but a peak tends to flatter."
    )


def against_its_rival(verdict: Verdict, sign: float, costed: bool) -> str:
    rival = verdict.rival
    if rival is None:
        return "No clear gain: too few patients followed a single treatment throughout to compare the rule with."
    if isinstance(verdict.ruling, FailedCheck):
        opening = "No clear gain can be claimed while a serious check fails"
    elif rival.kind == TODAY:
        opening = (
            "The rule does better than today's"
            if rival.outcome_for_rule(sign) == 1
            else "No rule is clearly better than today's"
        )
    elif verdict.kind == "rule":
        opening = "The rule does better than treating everyone alike"
    elif rival.outcome_for_rule(sign) == -1:
        opening = "No clear gain, and the rule does worse than treating everyone alike"
    else:
        opening = "No clear gain over treating everyone alike"
    gain = rival.gain
    return (
        f"{opening}: against {rival.phrase}, it changes {gain.scale.noun} by {gain.change()} (95% interval "
        f"{gain.ends('+')}; {'higher' if sign > 0 else 'lower'} is better{', and the cost is counted in' * costed})."
    )


def what_the_search_found(
    verdict: Verdict, columns: Sequence[str], searched: int, varies: bool, could_miss: str
) -> str:
    """`columns` are the names of those in the rule, out of so many that were `searched`."""
    named = join_words(columns)
    if isinstance(verdict.ruling, FailedCheck):
        return f"Undecided: the search says nothing while a serious check fails ({verdict.ruling.check.title})."
    if verdict.kind == "rule":
        verb = "say" if len(columns) > 1 else "says"
        return f"Of {searched} column{'s' * (searched > 1)}, {named} best {verb} whom to treat."
    opening = f"None of the {searched} columns clearly says" if searched > 1 else f"{named} does not clearly say"
    if not could_miss:
        return f"{opening} whom to treat. A modest gain could have been missed."
    if varies:
        opening = f"The benefit differs by {named}, but no rule is proven to say"
    return (
        f"{opening} whom to treat. A rule that gains {could_miss} would be found four times in five, and a smaller "
        "gain could have been missed."
    )

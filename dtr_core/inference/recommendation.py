"""The one recommendation: a rule, one treatment for everyone, or undecided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dtr_core.analysis import Choice
from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.checks import Check
from dtr_core.estimators import Interval, Score, Surface
from dtr_core.inference.alternatives import OVER_CAP, RANDOM, Comparison
from dtr_core.models import Fit

# Standard errors between no effect and one that a study finds four times in five.
_FOR_POWER = 2.8
_MOST_GROWTH = 50


@dataclass(frozen=True)
class Recommendation:
    """`order` is the first sentence and `reason` the second. `arms` holds each stage's treatment, under `everyone`.

    `lead` is the leading comparison: the value of what is recommended, or of the leader, and that of its rival.
    """

    kind: Literal["rule", "everyone", "undecided"]
    order: str
    reason: str
    arms: tuple[str, ...] = ()
    lead: tuple[float, float] | None = None
    names: tuple[str, str] = ("", "")

    @property
    def text(self) -> str:
        return f"{self.order} {self.reason}"

    def summary(self) -> dict[str, str]:
        return {"kind": self.kind, "text": self.text}


def naming_constraints(found: Recommendation, fit: Fit, choice: Choice) -> Recommendation:
    then = fit.cohort.wording.then
    if found.lead is None or not choice.binds:
        return found
    cost = f"{choice.cost * fit.scale.factor:.10g} {fit.scale.change_unit}".rstrip()
    limits = [f"counts each use of {then} as a cost of {cost}"] * bool(choice.cost)
    limits += [f"allows {then} for at most {100 * choice.max_share:.3g}% of patients"] * (choice.max_share < 1)
    return replace(found, reason=f"{found.reason.removesuffix('.')}; this {join_words(limits)}.")


def recommend(
    fit: Fit,
    surface: Surface,
    alike: Sequence[Comparison],
    scores: Sequence[Score],
    by_lot: Sequence[Comparison],
    checks: Sequence[Check],
    honest: float,
) -> Recommendation:
    """`alike` and `scores` have an entry for each way of treating all alike. `by_lot` is the rival under a cap."""
    # With too few events nothing else can be judged, unless lost rows are why they are few.
    if serious := sorted((c for c in checks if c.serious), key=lambda c: c.name not in ("rows_lost", "few_events")):
        return Recommendation(
            "undecided", f"Undecided, because a serious check failed: {_clause(serious[0].finding)}", serious[0].remedy
        )
    sign = surface.analysis.outcome.sign
    known = [(c, s) for c, s in zip(alike, scores, strict=True) if np.isfinite(c.gain.value + s.value)]
    if len(known) < 2:
        order = "Undecided: too few patients followed one treatment throughout to compare anything with."
        return Recommendation("undecided", order, "Include more patients, or analyse fewer decisions.")
    known.sort(key=lambda pair: -sign * pair[1].value)
    rivals = [*(c for c, _ in known if c.kind != OVER_CAP), *by_lot]
    if all(c.outcome_for_rule(sign) == 1 for c in rivals):
        return _rule(fit, surface, min(by_lot or rivals, key=lambda c: sign * c.gain.value), honest)
    (leader, own), *others = known
    leads = [(c, (own - score).interval(fit.scale)) for c, score in others]
    rival, lead = min(leads, key=lambda pair: pair[1].times(sign).low)
    if len(known) == len(alike) and lead.times(sign).low > 1e-9 * abs(own.value):
        return (
            _rationed(fit, leader, *leads[0], by_lot[0])
            if leader.kind == OVER_CAP
            else _everyone(fit, leader, *leads[0])
        )
    return _undecided(
        fit,
        leader,
        rival,
        lead,
        by_lot[0] if leader.kind == OVER_CAP else leader,
        [c.treatment for c, each in leads if each.times(sign).low > 0],
    )


def _clause(sentence: str) -> str:
    """A finding opens with a word of ours, never with a label."""
    return sentence[0].lower() + sentence[1:]


def _effect(difference: Interval) -> str:
    """Such as "raises the average CD4 by 32 cells (95% interval 17 to 47)"."""
    size, scale = difference.times(difference.value), difference.scale
    ends = " to ".join(scale.digits(end, size.uncertainty) for end in (size.low, size.high))
    return f"{'raises' if difference.value > 0 else 'lowers'} {scale.noun} by {size.change('')} (95% interval {ends})"


def _tailoring(fit: Fit, leader: Comparison) -> str:
    gain, wording = leader.gain.times(fit.analysis.outcome.sign), fit.cohort.wording
    columns = join_words(list(dict.fromkeys(wording.name(t.column) for t in fit.analysis.thresholds)))
    search = fit.analysis.search
    subject = f"the rule that a search of {len(search.columns)} columns finds" if search else f"tailoring by {columns}"
    most = fit.scale.change(gain.high, gain.uncertainty)
    return f"{subject} " + (f"gains at most {most}" if gain.high > 1e-9 * abs(leader.value.value) else "showed no gain")


def _rule(fit: Fit, surface: Surface, rival: Comparison, honest: float) -> Recommendation:
    given = fit.advised(surface.best)
    if rival.kind == RANDOM:
        whom = f"treats {int((given == 1).any(axis=0).sum()):,}"
    else:
        whom = f"changes the treatment of {int((given != fit.alike[rival.treatment].advised(0)).any(axis=0).sum()):,}"
    return Recommendation(
        "rule",
        fit.cohort.wording.rule(surface.analysis.regimes(surface.best)),
        f"That {whom} of these {fit.n:,} patients, and against {rival.phrase} it {_effect(rival.gain)}.",
        lead=(honest, rival.value.value),
        names=("the rule", "picking at random" if rival.kind == RANDOM else rival.treatment),
    )


def _everyone(fit: Fit, leader: Comparison, rival: Comparison, lead: Interval) -> Recommendation:
    return Recommendation(
        "everyone",
        f"Choose {leader.treatment} for everyone.",
        f"Against {rival.treatment} it {_effect(lead)}, and {_tailoring(fit, leader)}.",
        fit.treatments(leader.treatment),
        (leader.value.value, rival.value.value),
        (leader.treatment, rival.treatment),
    )


def _rationed(fit: Fit, leader: Comparison, rival: Comparison, lead: Interval, by_lot: Comparison) -> Recommendation:
    return Recommendation(
        "undecided",
        f"Undecided on whom to treat: {leader.treatment} is better than {rival.treatment}, but there is not enough "
        "for everyone and no rule is clearly better than picking patients at random.",
        f"It {_effect(lead)}, and {_tailoring(fit, by_lot)}.",
        lead=(leader.value.value, rival.value.value),
        names=(leader.treatment, rival.treatment),
    )


def _undecided(
    fit: Fit, leader: Comparison, rival: Comparison, lead: Interval, untailored: Comparison, beaten: list[str]
) -> Recommendation:
    scale, ahead = fit.scale, lead.times(fit.analysis.outcome.sign)
    better, worse = (scale.digits(abs(end), ahead.uncertainty) for end in (ahead.high, ahead.low))
    ruled_out = f" (though {join_words(beaten)} {'are' if len(beaten) > 1 else 'is'} clearly worse)" * bool(beaten)
    growth = (_FOR_POWER * ahead.se / ahead.value) ** 2 if ahead.value > 0 else math.inf
    if growth <= _MOST_GROWTH:
        remedy = f"about {_round_up(growth * fit.n):,} patients would settle a difference of the size seen"
    else:
        remedy = f"about {_round_up(4 * fit.n):,} patients would halve that range"
    return Recommendation(
        "undecided",
        f"Undecided: neither {leader.treatment} nor {rival.treatment} is clearly better{ruled_out}, and "
        f"{_tailoring(fit, untailored)}.",
        f"In {scale.noun}, the data rule out that {leader.treatment} is better by more than "
        f"{f'{better} {scale.change_unit}'.rstrip()} or worse by more than {worse}; {remedy}.",
        lead=(leader.value.value, rival.value.value),
        names=(leader.treatment, rival.treatment),
    )


def _round_up(count: float) -> int:
    step = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / step) * step


def e_value(first: float, second: float) -> float:
    """How strongly, as a risk ratio, an unmeasured factor must go with both treatment and outcome to explain a gap."""
    ratio = max(first, second) / min(first, second)
    return ratio + math.sqrt(ratio * (ratio - 1))

"""What one study showed of a rule, as its file holds it."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from dtr_core.analysis.scales import Scale
from dtr_core.analysis.sections import Name, Number, Section, Whole
from dtr_core.estimators import Interval
from dtr_core.evaluation.comparisons import ALIKE, OVER_CAP, RANDOM, TODAY, Comparison
from dtr_core.evaluation.groups import Group
from dtr_core.practice.study_summary import Portrait

Verdict = Literal["confirmed", "contradicted", "undecided"]
# An estimate, and the ends of its 95% interval.
Figures = tuple[Number, Number, Number]


def figures_of(found: Interval) -> Figures | None:
    figures = found.value, found.low, found.high
    return tuple(float(f"{each:.8g}") for each in figures) if math.isfinite(sum(figures)) else None  # type: ignore[return-value]


def interval_of(figures: Figures | None, scale: Scale) -> Interval:
    value, low, high = figures or (math.nan,) * 3
    return Interval(value, (high - low) / 4, (low, high), scale)


class Gain(Section):
    """The rule less one alternative. One that breaks the cap is no `rival`."""

    against: Name
    gain: Figures | None = None
    rival: bool = True


class StoredGroup(Section):
    arm: Name
    patients: Whole
    outcomes: dict[str, Figures]
    treated: Name
    control: Name
    effect: Figures | None = None
    unseen: Figures | None = None


class Evidence(Section):
    """`gains` starts with the ways of treating everyone alike, in the order of the portrait's `spread`."""

    source: str
    finding: str
    outcome_is_yes_no: bool
    randomised: bool
    gains: Annotated[tuple[Gain, ...], Field(min_length=1)]
    groups: tuple[StoredGroup, ...] = ()
    portrait: Portrait
    today: Gain | None = None

    @property
    def rivals_today(self) -> bool:
        return self.today is not None and self.today.rival

    def against(self, sign: float, scale: Scale) -> tuple[str, Interval]:
        """What it was judged against."""
        if self.today and self.rivals_today:
            return self.today.against, interval_of(self.today.gain, scale)
        return self.closest(sign, scale)

    def closest(self, sign: float, scale: Scale) -> tuple[str, Interval]:
        """The alternative that the rule gains least over."""
        rivals = [each for each in self.gains if each.rival and each.gain]
        found = min(rivals, key=lambda each: sign * (each.gain or (0,))[0], default=self.gains[0])
        return found.against, interval_of(found.gain, scale)

    def groups_on(self, scale: Scale) -> tuple[Group, ...]:
        return tuple(
            Group(
                group.arm,
                group.patients,
                {arm: interval_of(figures, scale) for arm, figures in group.outcomes.items()},
                group.treated,
                group.control,
                interval_of(group.effect, scale),
                group.unseen and interval_of(group.unseen, scale),
            )
            for group in self.groups
        )


class Origin(Evidence):
    """The study in which the rule was chosen."""

    standing: Literal["recommended", "promising", "unsupported"]
    # What the rule does to the outcome and to each harm, in words.
    apart: str = ""


class Test(Evidence):
    """A study of other patients. `among` words the conditions, beyond the rule's own, that chose them."""

    verdict: Verdict
    among: str = ""


def stored(comparisons: Sequence[Comparison], groups: Sequence[Group], itself: str = "") -> dict[str, object]:
    gains = [
        Gain(against=each.phrase, gain=figures_of(each.gain), rival=each.kind != OVER_CAP)
        for each in comparisons
        if each.kind in (ALIKE, OVER_CAP, RANDOM) and each.treatment != itself
    ]
    kept = [
        StoredGroup(
            arm=group.arm,
            patients=group.patients,
            outcomes={arm: figures for arm, found in group.outcomes.items() if (figures := figures_of(found))},
            treated=group.treated,
            control=group.control,
            effect=figures_of(group.effect),
            unseen=figures_of(group.unseen) if group.unseen else None,
        )
        for group in groups
    ]
    today = [
        Gain(against=each.phrase, gain=figures_of(each.gain), rival=each.share_over_cap is None)
        for each in comparisons
        if each.kind == TODAY
    ]
    return {"gains": gains, "groups": kept, "today": today[0] if today else None}

"""Whether each arm has enough events for an interval, and the time to count over that would give it enough."""

import numpy as np
from scipy.special import bdtr

from dtr_core.analysis import limits
from dtr_core.analysis.round_numbers import round_down
from dtr_core.analysis.text import number_of
from dtr_core.cohort import Cohort
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.visits import build_visit_cohort
from dtr_core.common import Bools, Ints
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.errors import DtrError

_FEWEST_EVENTS = 10


def _scarcest(cohort: Cohort, measure: Measure) -> tuple[int, int, int, int]:
    """The count; 0 for events and 1 for those spared; the stage; and the arm. `support` judges later branches."""
    by_branch = cohort.analysis.by_branch
    return min(
        (int((flags & (decision.given == arm)).sum()), side, stage, arm)
        for side, flags in enumerate(measure.events or ())
        for stage, decision in enumerate(cohort.decisions[:1] if by_branch else cohort.decisions)
        for arm in range(len(decision.arms if by_branch else cohort.analysis.stage[stage].arms))
    )


def has_enough_events(cohort: Cohort, measure: Measure) -> bool:
    return _scarcest(cohort, measure)[0] >= _FEWEST_EVENTS


def few_events(cohort: Cohort) -> Check:
    if (events := cohort.measure.events) is None:
        return Check.passing("few_events", "The outcome is a number, so it needs no events.")
    count, side, stage, arm = _scarcest(cohort, cohort.measure)
    if count >= _FEWEST_EVENTS:
        return Check.passing(
            "few_events",
            f"Each of the rule's arms has at least {number_of(count, 'patient')} with the event, and as many without.",
        )
    total = int(events[side].sum())
    late = cohort.measure.late_events * (not side)
    in_all = (
        f"{total:,} of the study's {total + late:,} events fall in the time that counts"
        if late
        else f"{total:,} in the whole study"
    )
    given = (
        f"{number_of((cohort.decisions[stage].received == arm).sum(), 'patient')} under {cohort.arm_names(stage)[arm]}"
    )
    finding = (
        f"{f'Only {count}' if count else 'None'} of the {given}{cohort.wording.at_stage(stage)} "
        f"{'were spared' if side else 'had'} the event ({in_all}), and an interval needs about {_FEWEST_EVENTS}."
    )
    if cohort.analysis.n_decisions == 1 and _plainly_differ(
        events[side], events[1 - side], cohort.decisions[0].received
    ):
        said = "The arms differ far beyond chance all the same, but the size of that difference is rough."
        return Check.failing("few_events", finding, said, serious=False)
    remedy, fix = _other_follow_up(cohort, bool(side)) if cohort.analysis.visits else _other_horizon(cohort)
    usual = "Include more patients, or choose an outcome that is less one-sided."
    return Check.failing("few_events", finding, remedy or usual, fix)


def _plainly_differ(scarce: Bools, common: Bools, arms: Ints) -> bool:
    """Events may be few in one arm because its treatment prevents them."""
    table = [[int((flags & (arms == arm)).sum()) for flags in (scarce, common)] for arm in (0, 1)]
    (first, rest), (second, others) = table
    if first + second < 2 * _FEWEST_EVENTS or not (first + rest and second + others):
        return False
    share = (first + rest) / (first + rest + second + others)
    return bool(min(bdtr(first, first + second, share), bdtr(second, first + second, 1 - share)) < 0.001)


def _other_horizon(cohort: Cohort) -> tuple[str, Fix | None]:
    """The nearest round horizon at which the check passes. It looks at counts alone, never at the effect."""
    outcome = cohort.analysis.outcome
    longest = cohort.measure.longest_horizon
    if (now := outcome.horizon) is None or not longest:
        return "", None
    tried = {round_down(longest * 0.9**step) for step in range(90)}
    for horizon in sorted(tried, key=lambda time: abs(np.log(time / now))):
        other = outcome.replace(horizon=horizon)
        if has_enough_events(cohort, cohort.measure.as_in(other)):
            by = f"{horizon:,.10g} {cohort.wording.time_unit}".rstrip()
            change = f"{'Shorten' if horizon < now else 'Lengthen'} the horizon to {by}"
            return f"{change}, which leaves enough.", Fix(change, cohort.analysis.replace(outcome=other))
    return "No other horizon has enough either, so include more patients.", None


def _other_follow_up(cohort: Cohort, shorter: bool) -> tuple[str, Fix | None]:
    visits = cohort.analysis.visits
    assert visits is not None
    last = visits.count // 2 if shorter else min(cohort.measure.last_event_period, limits.VISITS)
    if not last or (not shorter and last <= visits.count):
        return "", None
    other = cohort.analysis.replace(visits=visits.replace(count=last))
    try:
        tried = build_visit_cohort(other, visits.replace(count=last), cohort.account.origin.table)
    except DtrError:
        return "", None
    change = f"{'Shorten' if shorter else 'Lengthen'} follow-up to {number_of(last, 'period')}"
    count = _scarcest(tried, tried.measure)[0]
    if count >= _FEWEST_EVENTS:
        return f"{change}, which leaves enough.", Fix(change, other)
    if shorter:
        return "", None
    return f"Even {last} periods, which count every event, leave the scarcer arm {count}. Include more patients.", None

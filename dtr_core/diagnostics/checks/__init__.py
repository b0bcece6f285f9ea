"""The checks that run with every answer. That of the direction needs the honest value, and is in `evaluation`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dtr_core.diagnostics.checks.blanks import blanks, rows_left_out
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.checks.defaults import drop_out, straight_lines
from dtr_core.diagnostics.checks.few_events import few_events
from dtr_core.diagnostics.checks.followers import followers
from dtr_core.diagnostics.checks.horizon import horizon
from dtr_core.diagnostics.checks.later_columns import later_columns
from dtr_core.diagnostics.checks.meaning import event_code, goal
from dtr_core.diagnostics.checks.odd_values import odd_values
from dtr_core.diagnostics.checks.of_models import balance, known_chances, overlap
from dtr_core.diagnostics.checks.of_rows import follow_up, repeated_rows
from dtr_core.diagnostics.checks.records import records
from dtr_core.diagnostics.checks.shared_treatment import shared_treatment
from dtr_core.diagnostics.checks.support import support
from dtr_core.diagnostics.other_way import Lead
from dtr_core.estimators import Surface
from dtr_core.models import Fit

__all__ = [
    "Check",
    "Fix",
    "checks_of_a_comparison",
    "checks_of_an_outcome",
    "merged",
    "run_checks",
    "state_of",
    "worst_first",
]
# These faults can make other checks fail too, so they are told first.
_CAUSES = (
    "records",
    "odd_values",
    "event_code",
    "goal",
    "threshold_range",
    "rows_lost",
    "support",
    "few_events",
    "shared_treatment",
    "later_columns",
    "overlap",
)


def run_checks(fit: Fit, surface: Surface, lead: Lead | None = None) -> tuple[Check, ...]:
    """`lead` is the comparison under which the defaults are tried the other way."""
    cohort = fit.cohort
    lead = lead or Lead.of(fit, surface)
    found = (
        rows_left_out(lead),
        balance(fit, surface.estimator),
        straight_lines(lead),
        repeated_rows(cohort),
        known_chances(fit),
        overlap(fit),
        follow_up(fit),
        few_events(cohort),
        later_columns(lead),
        odd_values(cohort),
        shared_treatment(cohort),
        records(cohort),
        support(lead, surface),
        blanks(lead),
        drop_out(lead),
        horizon(lead),
        event_code(cohort),
        goal(lead),
        followers(lead),
    )
    return tuple(filter(None, found))


def checks_of_a_comparison(lead: Lead) -> list[Check]:
    """Those that could fail for one comparison and pass for another."""
    checking = rows_left_out, straight_lines, later_columns, support, blanks, drop_out, goal, followers
    return [found for check in checking if (found := check(lead))]


def checks_of_an_outcome(lead: Lead) -> list[Check]:
    """Those that could fail for a harm and pass for the outcome."""
    cohort = lead.fit.cohort
    found = [follow_up(lead.fit), odd_values(cohort), records(cohort), event_code(cohort), blanks(lead), drop_out(lead)]
    # A harm may well be rare, and its intervals allow for that.
    found.append(replace(few_events(cohort), serious=False, remedy="Its figures are rough.", fix=None))
    return list(filter(None, found))


def merged(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Each check once, at its worst."""
    worst: dict[str, Check] = {}
    for check in checks:
        known = worst.setdefault(check.name, check)
        if (check.serious, not check.passed) > (known.serious, not known.passed):
            worst[check.name] = check
    return tuple(worst.values())


def worst_first(checks: Sequence[Check]) -> list[Check]:
    return sorted(checks, key=lambda c: (c.passed, not c.serious, (*_CAUSES, c.name).index(c.name)))


def state_of(checks: Sequence[Check]) -> str:
    passed = sum(check.passed for check in checks)
    serious = sum(check.serious for check in checks)
    if passed == len(checks):
        return f"All {passed} checks passed"
    return f"{passed} of {len(checks)} checks passed, " + (
        f"{serious} failed seriously" if serious else "none failed seriously"
    )

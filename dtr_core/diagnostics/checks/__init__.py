"""The eight checks that run with every answer."""

from collections.abc import Sequence

from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.checks.of_models import balance, known_chances, overlap, straight_lines
from dtr_core.diagnostics.checks.of_rows import few_events, follow_up, repeated_rows, rows_lost
from dtr_core.estimators import Surface
from dtr_core.models import Fit

__all__ = ["Check", "Fix", "run_checks", "state_of", "worst_first"]


def run_checks(fit: Fit, surface: Surface) -> tuple[Check, ...]:
    cohort = fit.cohort
    return (
        rows_lost(cohort),
        balance(fit, surface),
        straight_lines(fit, surface),
        repeated_rows(cohort),
        known_chances(fit),
        overlap(fit),
        follow_up(fit),
        few_events(cohort),
    )


def worst_first(checks: Sequence[Check]) -> list[Check]:
    return sorted(checks, key=lambda check: (check.passed, not check.serious))


def state_of(checks: Sequence[Check]) -> str:
    passed, serious = sum(check.passed for check in checks), sum(check.serious for check in checks)
    if passed == len(checks):
        return f"All {passed} checks passed"
    return f"{passed} of {len(checks)} checks passed, " + (
        f"{serious} failed seriously" if serious else "none failed seriously"
    )

"""What any result says in place of a claim, while a serious check fails."""

from collections.abc import Sequence

from dtr_core.diagnostics.checks import Check, worst_first

WITHHELD = "Undecided, because a serious check failed"


def why_withheld(checks: Sequence[Check]) -> str:
    worst = worst_first(checks)[0]
    return f"{WITHHELD}: {worst.text[0].lower()}{worst.text[1:]}"

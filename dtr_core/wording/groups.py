"""What is said beside the groups' own figures."""

from collections.abc import Sequence

from dtr_core.analysis import Analysis
from dtr_core.evaluation.groups import Group


def in_unseen_patients(group: Group) -> str:
    return f"{group.unseen.change()} ({group.unseen.ends('+')})" if group.unseen else ""


def flattery(groups: Sequence[Group]) -> str:
    said = "The groups were cut on these same patients, so their own figures flatter. Go by those on unseen patients."
    return said * any(group.unseen for group in groups)


def allowance(groups: Sequence[Group]) -> str:
    if not any(group.unseen for group in groups):
        return ""
    return "The groups were cut on these same patients, which flatters them. Their intervals are stretched for that."


def why_not_its_best_arm(group: Group, analysis: Analysis) -> str:
    if (better := group.better_arm(analysis.outcome.sign)) is None:
        return ""
    if analysis.choice.binds:
        return f"They did better on {better}, but the {'cost' if analysis.choice.cost else 'cap'} counts against it."
    return f"They did better on {better}. The rule does not offer it."

"""A study's figures name its arms as that study did. The rule knows them by their levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dtr_core.analysis import Wording
from dtr_core.analysis.text import fold, level_key
from dtr_core.evaluation.comparisons import for_everyone
from dtr_core.evaluation.groups import Group
from dtr_core.practice.evidence import Evidence
from dtr_core.practice.rule import RuleRecord

# From a study's name of an arm to its level.
Arms = Mapping[str, Any]


def arms_in(rule: RuleRecord, study: Evidence) -> Arms:
    """A file that does not store them has the names of its analysis, in the study's own spelling."""
    if study.portrait.arms:
        return study.portrait.arms
    wording = Wording(rule.analysis or rule.fixed)
    levels = {fold(wording.arm(0, arm)): arm for arm in rule.fixed.stage[0].arms}
    return {group.arm: levels[fold(group.arm)] for group in study.groups if fold(group.arm) in levels}


def in_the_rules_names(rule: RuleRecord, groups: Sequence[Group], arms: Arms) -> tuple[Group, ...]:
    """An arm that the rule never gives keeps the study's name."""
    own = {level_key(arm): rule.wording.arm(0, arm) for arm in rule.fixed.stage[0].arms}
    names = {name: own[level_key(arm)] for name, arm in arms.items() if level_key(arm) in own}
    return tuple(
        replace(
            group,
            arm=names.get(group.arm, group.arm),
            outcomes={names.get(name, name): found for name, found in group.outcomes.items()},
            treated=names.get(group.treated, group.treated),
            control=names.get(group.control, group.control),
        )
        for group in groups
    )


def groups_in(rule: RuleRecord, study: Evidence) -> tuple[Group, ...]:
    return in_the_rules_names(rule, study.groups_on(rule.wording.scale), arms_in(rule, study))


def same_rival(first: str, first_arms: Arms, second: str, second_arms: Arms) -> bool:
    """Whether two studies' phrases, such as "Statin for everyone", mean one way of treating."""
    ours = {for_everyone(name): level_key(arm) for name, arm in first_arms.items()}
    theirs = {for_everyone(name): level_key(arm) for name, arm in second_arms.items()}
    if first in ours and second in theirs:
        return ours[first] == theirs[second]
    return fold(first) == fold(second)

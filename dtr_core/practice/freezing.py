"""From an answer to a rule with its cuts fixed."""

from typing import Protocol

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.text import without_keys
from dtr_core.analysis.validation import validated
from dtr_core.evaluation.comparisons import Comparison
from dtr_core.evaluation.groups import Group
from dtr_core.evaluation.verdict import Standing
from dtr_core.practice.evidence import Origin, stored
from dtr_core.practice.frozen import FrozenRule
from dtr_core.practice.rule import fixed_at
from dtr_core.practice.study_summary import Portrait
from dtr_core.wording.recommendation import Recommendation


class Answered(Protocol):
    """What is frozen of an answer."""

    @property
    def analysis(self) -> Analysis: ...
    @property
    def wording(self) -> Wording: ...
    @property
    def psi(self) -> list[float]: ...
    @property
    def source(self) -> str: ...
    @property
    def standing(self) -> Standing: ...
    @property
    def recommendation(self) -> Recommendation: ...
    @property
    def comparisons(self) -> tuple[Comparison, ...]: ...
    @property
    def groups(self) -> tuple[Group, ...]: ...
    @property
    def rule_apart(self) -> str: ...
    @property
    def portrait(self) -> Portrait | None: ...


def freeze(answer: Answered) -> FrozenRule:
    analysis = answer.analysis
    origin = {
        "source": answer.source,
        "standing": answer.standing,
        "finding": without_keys(answer.recommendation.text),
        "outcome_is_yes_no": answer.wording.yes_no,
        "randomised": analysis.is_randomised,
        "portrait": answer.portrait,
        "apart": answer.rule_apart,
        **stored(answer.comparisons, answer.groups, answer.portrait.itself if answer.portrait else ""),
    }
    return FrozenRule(fixed_at(analysis, answer.psi), analysis, validated(Origin, origin))

"""From an answer to a rule with its cuts fixed."""

from dtr_core.analysis.text import without_keys
from dtr_core.analysis.validation import validated
from dtr_core.inference.answer import Answer
from dtr_core.practice.evidence import Origin, stored
from dtr_core.practice.rule import FrozenRule, fixed_at


def freeze(answer: Answer) -> FrozenRule:
    analysis = answer.analysis
    origin = {
        "source": answer.source,
        "standing": answer.standing,
        "finding": without_keys(answer.recommendation.text),
        "outcome_is_yes_no": answer.wording.yes_no,
        "randomised": analysis.is_randomised,
        "portrait": answer.portrait,
        **stored(answer.comparisons, answer.groups),
    }
    return FrozenRule(fixed_at(analysis, answer.psi), analysis, validated(Origin, origin))

"""A rule with its cuts fixed, and what is known of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.text import fold
from dtr_core.evaluation.verdict import Standing
from dtr_core.policy import Policy
from dtr_core.practice.evidence import Evidence, Origin, Test
from dtr_core.practice.reach import Limits, limits_of
from dtr_core.practice.study_summary import Range, inputs_of
from dtr_core.result import Result
from dtr_core.simulations.provenance import notice_for


def fixed_at(analysis: Analysis, cuts: Sequence[float]) -> Analysis:
    """The analysis whose grid is this one regime."""
    one = {"step": 1, "window_max": 0, "window_step": None, "either_way": False}
    analysis = analysis.replace(
        stage=[stage.replace(chosen=False) if stage.chosen else stage for stage in analysis.stage]
    )
    return analysis.with_thresholds(
        [
            threshold.replace(start=cut, stop=cut, **one | {"step": abs(cut) or 1})
            for threshold, cut in zip(analysis.thresholds, cuts, strict=True)
        ]
    )


@dataclass(frozen=True, eq=False, repr=False)
class RuleRecord(Result):
    """`fixed` is the rule, as an analysis of one regime. A rule that was typed in has no `analysis` and no `origin`."""

    fixed: Analysis
    analysis: Analysis | None = None
    origin: Origin | None = None
    tests: tuple[Test, ...] = ()

    @property
    def cuts(self) -> list[float]:
        return [threshold.start for threshold in self.fixed.thresholds]

    @property
    def policy(self) -> Policy:
        return self.fixed.policy.at(self.cuts)

    @property
    def evidence(self) -> Evidence | None:
        """The study that it came from or, failing that, its latest test."""
        return self.origin or (self.tests[-1] if self.tests else None)

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.fixed, bool(self.evidence and self.evidence.outcome_is_yes_no))

    @property
    def text(self) -> str:
        return f"{self.wording.rule(self.cuts)} {self.wording.scores}".strip()

    @property
    def notice(self) -> str:
        """What must be read before it, if its study or any of its tests was simulated."""
        return notice_for(*(study.source for study in (self.origin, *self.tests) if study))

    @property
    def inputs(self) -> list[str]:
        return inputs_of(self.fixed)

    @property
    def ranges(self) -> tuple[Range, ...]:
        """Of its inputs, and of the other columns that say whom its study held."""
        return (*self.evidence.portrait.ranges, *self.evidence.portrait.others) if self.evidence else ()

    def range_of(self, column: str) -> Range:
        return next((each for each in self.ranges if fold(each.column) == fold(column)), Range(column=column))

    def limits_of(self, column: str) -> Limits | None:
        """Beyond these, a value is far from the study's."""
        return limits_of(self.range_of(column), self.evidence.portrait.patients) if self.evidence else None

    @property
    def standing(self) -> Standing:
        """A test on other patients outweighs the study in which the rule was chosen."""
        verdicts = {test.verdict for test in self.tests}
        if "contradicted" in verdicts:
            return "unsupported"
        return "recommended" if "confirmed" in verdicts else self.origin.standing if self.origin else "unsupported"

    @property
    def standing_text(self) -> str:
        verdicts = [test.verdict for test in self.tests]
        if "contradicted" in verdicts:
            among = self._among("contradicted")
            rival = "one treatment for everyone" if len(self.fixed.stage) == 1 or self.cuts else "another strategy"
            if any(test.rivals_today for test in self.tests if test.verdict == "contradicted"):
                rival = "today's practice"
            return f"Unsupported: in other patients{among}, {rival} did better than this rule."
        if "confirmed" in verdicts:
            return f"Recommended: this rule was confirmed in other patients{self._among('confirmed')}."
        undecided = f"A test in other patients{self._among('undecided')} was undecided."
        tested = undecided if verdicts else "It has not been tested in other patients."
        if self.origin is None:
            return f"Unsupported: this rule was typed in, and no study here supports it. {tested}"
        return {
            "recommended": f"Recommended by the study that it came from. {tested}",
            "promising": f"Promising but unproven. {tested}",
            "unsupported": f"Unsupported: its own study did not show that this rule helps. {tested}",
        }[self.standing]

    def _among(self, verdict: str) -> str:
        """The subgroups, if no whole study gave this verdict."""
        groups = dict.fromkeys(test.among for test in self.tests if test.verdict == verdict)
        return "" if "" in groups else f" (only those for whom {', or for whom '.join(groups)})"

    @property
    def caution(self) -> str:
        """Of ranges that came from a file of version 1."""
        if all(found.inwards or not found.ends for found in map(self.range_of, self.inputs)):
            return ""
        return (
            "This rule's ranges were rounded outwards, so a patient just inside one may be unlike any in its study. "
            "Freeze it again from its analysis for the true ranges."
        )

    def with_test(self, test: Test) -> Self:
        """Testing again on the same patients replaces the earlier test."""
        others = [each for each in self.tests if each.portrait.fingerprint.exact != test.portrait.fingerprint.exact]
        return replace(self, tests=(*others, test))

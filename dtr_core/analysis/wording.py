"""An analysis in words: labels, units, and the rule as a sentence. All of it is plain text."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dtr_core.analysis.moves import routes_of, verb_of
from dtr_core.analysis.rules import Stage, Threshold
from dtr_core.analysis.scales import EventFreeTime, NetChance, NetOfHarms, Probability, Risk, Scale
from dtr_core.analysis.sections import Condition, Derived
from dtr_core.analysis.spec import Analysis
from dtr_core.analysis.text import fold, level_key
from dtr_core.policy import Cut, Policy, Question, Rule, Tree, decide, leaves_of, mapped, paths_of, tests_of

COMPARISON_WORDS = {
    "<": "is below",
    "<=": "is at most",
    ">": "is above",
    ">=": "is at least",
    "==": "is",
    "!=": "is not",
    "in": "is one of",
    "not in": "is none of",
    "missing": "is blank",
    "present": "is filled in",
}
_DOING = {"start": "starting", "stop": "stopping", "switch": "switching", "add": "adding"}


def plain_number(value: float) -> str:
    """A threshold or a code, as one would type it."""
    return f"{value:.10g}"


def risk_at(score: Derived, points: float) -> float:
    assert score.risk is not None
    return 0.5 + 0.5 * math.tanh((score.risk[0] + score.risk[1] * points) / 2)


def join_words(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


@dataclass(frozen=True)
class Wording:
    analysis: Analysis
    yes_no: bool = False

    def label(self, column: str) -> str:
        return _find(self.analysis.labels, column) or column

    def name(self, column: str) -> str:
        return self._name_and_unit(column)[0]

    def unit(self, column: str) -> str:
        return self._name_and_unit(column)[1]

    def _name_and_unit(self, column: str) -> tuple[str, str]:
        match = re.fullmatch(r"(.+) \(([^()]{1,20})\)", self.label(column))
        return (match[1], match[2]) if match else (self.label(column), "")

    def ranks(self, column: str) -> dict[float, str]:
        """An ordered category's levels, by the number that stands for each in a threshold."""
        order = _find(self.analysis.data.order, column) or ()
        return {rank: self.level(column, level) for rank, level in enumerate(order, start=1)}

    def point(self, column: str, value: float) -> str:
        return self.ranks(column).get(value) or plain_number(value)

    def amount(self, column: str, value: float) -> str:
        if value in self.ranks(column):
            return self.point(column, value)
        return self._with_unit(column, value)

    def _with_unit(self, column: str, value: float) -> str:
        unit = self.unit(column)
        return f"{plain_number(value)}{' ' * (unit != '%')}{unit}".rstrip()

    def levels_of(self, column: str) -> dict[str, str]:
        return _find(self.analysis.levels, column) or {}

    def level(self, column: str, value: Any) -> str:
        """Values that share a name are told apart by how they are stored, so that a name never merges two."""
        names = {level_key(code): name for code, name in self.levels_of(column).items()}
        stored = plain_number(value) if isinstance(value, float) else str(value)
        if not (name := names.get(level_key(value))):
            return stored
        if sum(fold(other) == fold(name) for other in names.values()) == 1:
            return name
        code = next(code for code in self.levels_of(column) if level_key(code) == level_key(value))
        return name if fold(code) == fold(name) else f"{name} ({code})"

    def arm(self, stage: int, value: Any) -> str:
        """A treatment's name. A bare code gets its column's name, as "give 1" says nothing."""
        column = self.analysis.stage[stage].treatment
        name = self.level(column, value)
        return f"{self.name(column)} = {name}" if re.fullmatch(r"[-\d.]+|yes|no|true|false", fold(name)) else name

    @property
    def then(self) -> str:
        """What a rule gives where it holds, which is what a cost and a cap apply to."""
        arms = (self.arm(index, arm) for index, charged in enumerate(self.analysis.charged) for arm in charged)
        return join_words(list(dict.fromkeys(arms)), "or")

    @cached_property
    def scale(self) -> Scale:
        own = self.own_scale
        if not (weighed := self.analysis.harm_shares):
            return own
        counted = join_words([f"each “{self.name(harm.column)}” as {harm.weight:g}" for harm in weighed])
        net = NetChance if isinstance(own, Probability) else NetOfHarms
        return net(f"net {own.name}", own.unit, of=own, counted=counted)

    @property
    def own_scale(self) -> Scale:
        """Of the outcome alone, with no harm counted in."""
        outcome = self.analysis.outcome
        if outcome.horizon is not None:
            name = self.name(outcome.column)
            by = f"{outcome.horizon:,.10g} {self.time_unit}".rstrip()
            name += self._which_event * (not set(map(level_key, outcome.events)) <= {"1", "yes", "y", "true"})
            by = by if self.time_unit else f"{self.name(str(outcome.time))} {by}"
            return (
                Risk(name, by=by)
                if outcome.measure == "risk"
                else EventFreeTime(name, self.time_unit, (0, outcome.horizon), by)
            )
        if not self.yes_no:
            return Scale(*self._name_and_unit(outcome.column))
        event = self._which_event
        if visits := self.analysis.visits:
            by = f"{visits.count * visits.every:,.10g} {self.time_unit}" if self.time_unit else f"period {visits.count}"
            return Risk(f"{self.name(outcome.column)}{event}", by=by)
        return Probability(f"{self.name(outcome.column)}{event}")

    @property
    def _which_event(self) -> str:
        """Nothing, where the outcome's name says it already."""
        column = self.analysis.outcome.column
        events = list(dict.fromkeys(self.level(column, event) for event in self.analysis.outcome.events))
        return "" if set(map(fold, events)) <= {"yes", fold(self.name(column))} else f" = {join_words(events, 'or')}"

    @property
    def time_unit(self) -> str:
        outcome = self.analysis.outcome
        named = re.search(
            r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])",
            fold(self.label(self.analysis.visits.time if self.analysis.visits else outcome.time or "")),
        )
        return outcome.unit or (named[0] if named else "")

    @property
    def outcome(self) -> str:
        return self.scale.title

    @property
    def outcome_name(self) -> str:
        return self.outcome.removesuffix(f" ({self.scale.unit})")

    def outcome_amount(self, value: float, uncertainty: float, sign: str = "") -> str:
        """A value or, with a sign, a change in it."""
        return self.scale.change(value, uncertainty, sign) if sign else self.scale.amount(value, uncertainty)

    def at_stage(self, index: int) -> str:
        """Such as " at stage 2", where there are several."""
        return f" at stage {index + 1}" * (len(self.analysis.decisions) > 1)

    def axis(self, index: int) -> str:
        """A threshold's label, with its stage or number where the column alone would not tell it apart."""
        labels = [self.label(threshold.column) for threshold in self.analysis.thresholds]
        moves = [place for place, move in enumerate(self.analysis.stage) for _ in move.thresholds]
        if self.analysis.visits and moves[-1]:
            return f"{labels[index]}: {self.move(moves[index])}"
        return labels[index] if labels.count(labels[index]) == 1 else f"{labels[index]}, cut {index + 1}"

    def condition(self, condition: Condition) -> str:
        values = condition.value if isinstance(condition.value, tuple) else (condition.value,)
        words = COMPARISON_WORDS[
            {"in": "==", "not in": "!="}.get(condition.op, condition.op) if len(values) == 1 else condition.op
        ]
        shown = ", ".join(self.level(condition.column, value) for value in values if value is not None)
        return f"{self.name(condition.column)} {words} {shown}".rstrip()

    def recipe(self, derived: Derived) -> str:
        if pair := derived.difference or derived.ratio:
            return f"{self.name(pair[0])} {'less' if derived.difference else 'over'} {self.name(pair[1])}"
        if derived.points:
            return self._sum_of_points(derived)
        if merged := derived.merge:
            groups = [
                f"{join_words([self.level(merged, v) for v in values])} as {name}"
                for name, values in derived.groups.items()
            ]
            return f"{self.name(merged)}, with {'; '.join(groups)}"
        return (
            "whether "
            f"{join_words([self.condition(c) for c in derived.conditions], 'and' if derived.when == 'all' else 'or')}"
        )

    def _sum_of_points(self, score: Derived) -> str:
        parts = [plain_number(score.base)] * bool(score.base)
        for column, points in score.points.items():
            if isinstance(points, dict):
                each = [f"{p:g} for {self.level(column, level)}" for level, p in points.items() if p]
                parts.append(f"+ {self.name(column)} ({', '.join(each)})")
            else:
                parts.append(f"{'−' if points < 0 else '+'} {plain_number(abs(points))} × {self.name(column)}")
        return " ".join(parts).removeprefix("+ ")

    def score(self, column: str) -> Derived | None:
        return next((d for d in self.analysis.data.derive if d.points and fold(d.name) == fold(column)), None)

    def membership(self, column: str) -> Condition | None:
        """The question about a category that this column answers, if it was made for one."""
        made = (derived for derived in self.analysis.data.derive if derived.asks_for_levels)
        return next((derived.conditions[0] for derived in made if derived.name == column), None)

    @property
    def scores(self) -> str:
        """How each score of the rule is added up."""
        found = dict.fromkeys(filter(None, (self.score(threshold.column) for threshold in self.analysis.thresholds)))
        return " ".join(f"The {self.name(score.name)} is {self.recipe(score)}." for score in found)

    def thresholds(self, psi: Any) -> str:
        pairs = zip(self.analysis.thresholds, psi, strict=True)
        return ", ".join(self.amount(threshold.column, value) for threshold, value in pairs)

    def width(self, column: str, width: float) -> str:
        """A window's width is worked out and not typed, so unlike a cut it is rounded."""
        return self._with_unit(column, float(f"{width:.3g}"))

    def widths(self, delta: Any) -> str:
        pairs = zip(self.analysis.thresholds, delta, strict=True)
        return ", ".join(self.width(threshold.column, width) for threshold, width in pairs)

    def rule(self, psi: Any = None) -> str:
        """The rule as an order: at these thresholds, or with each threshold's range if none are given."""
        if self.analysis.by_branch:
            return self.path(self.analysis.policy.at(psi))
        if self.by_moves:
            return self._moves(psi, order=True)
        return self._sentences(psi, "give {} if {}; otherwise give {}.")

    def regime(self, psi: Any = None) -> str:
        """The same as a description, since only the recommendation may give an order."""
        if self.analysis.by_branch:
            return self.path(self.analysis.policy.at(psi))
        if self.by_moves:
            return self._moves(psi, order=False)
        return self._sentences(psi, "{} if {}, and otherwise {}.")

    @property
    def by_moves(self) -> bool:
        return self.analysis.visits is not None and self.analysis.visits.rule == "start"

    @property
    def ways(self) -> tuple[str, ...]:
        """Over visits, the ways of treating everyone alike: no move ever, and then each treatment as soon as can be."""
        moves = self.analysis.stage
        first = self.arm(0, moves[0].otherwise)
        then = self.arm(0, moves[0].then)
        if self.analysis.goes_by_treatment_held:
            ends = [(self.arm(0, moves[route[-1]].then), len(route)) for route in routes_of(moves)[1:]]
            later = [f"{arm} {'throughout' if steps == 1 else 'as soon as possible'}" for arm, steps in ends]
            return (f"{first} throughout", *later)
        return {
            "start": ("never starting", "starting at once"),
            "stop": ("never stopping", "stopping at once"),
            "switch": (f"staying on {first}", f"switching to {then} at once"),
            "add": (f"staying on {first}", f"adding {self.added(moves[0])} at once"),
        }[verb_of(moves[0])]

    @property
    def between(self) -> str:
        if self.analysis.goes_by_treatment_held:
            return "each at times"
        return f"{_DOING[verb_of(self.analysis.stage[0])]} later"

    def added(self, move: Stage) -> str:
        held = self.arm(0, move.otherwise)
        then = self.arm(0, move.then)
        return re.sub(rf"^{re.escape(held)}\s*(?:[+,&/]|and |plus )\s*", "", then)

    def move(self, index: int, order: bool = True) -> str:
        """Such as "stop" or "on metformin, add insulin". As a description it is "stopping"."""
        move = self.analysis.stage[index]
        verb = verb_of(move)
        alone = len(self.analysis.stage) == 1
        held = self.arm(0, move.otherwise)
        then = self.arm(0, move.then)
        word = verb if order else _DOING[verb]
        if verb == "switch":
            return f"{word} from {held} to {then}"
        if verb == "add":
            return f"{f'on {held}, ' * (not alone)}{word} {self.added(move)}"
        return word if alone else f"{word} {then if verb == 'start' else held}"

    def _moves(self, psi: Any, order: bool) -> str:
        grace = self.analysis.visits.grace if self.analysis.visits else 0
        within = f", or within {grace} visit{'s' * (grace > 1)} of that" * bool(grace)
        verbs = {"<": "falls below", "<=": "falls to", ">": "rises above", ">=": "reaches"}
        sentences = []
        for index, move in enumerate(self.analysis.stage):
            question = self.analysis.policy.at(psi).tree(index)
            tests = [f"{self.name(cut.column)} {verbs[cut.op]} {self._cut(cut)}" for cut in question.tests]
            among = f", at visits where {self.conditions(move.eligible)}" * bool(move.eligible)
            rival = any(level_key(each.otherwise) == level_key(move.otherwise) for each in self.analysis.stage[:index])
            said = "failing that, " * rival + self.move(index, order)
            when = join_words(tests, "and" if question.when == "all" else "or")
            sentences.append(f"{said[0].upper()}{said[1:]} when {when}{within}{among}.")
        return " ".join([*sentences, *["Otherwise make no change."] * (order and len(sentences) > 1)])

    def conditions(self, conditions: Sequence[Condition]) -> str:
        return join_words([self.condition(condition) for condition in conditions])

    def _cut(self, cut: Cut) -> str:
        if isinstance(cut.at, tuple):
            return f"a threshold from {self.point(cut.column, cut.at[0])} to {self.amount(cut.column, cut.at[1])}"
        return self.amount(cut.column, cut.at)

    def test(self, threshold: Cut | Threshold, value: float | None = None) -> str:
        """Such as "age is at least 60". Where only one level of a category passes, it simply "is" that."""
        cut = threshold.cut if isinstance(threshold, Threshold) else threshold
        cut = cut if value is None else replace(cut, at=value)
        if asked := self.membership(cut.column):
            return self.condition(asked if cut.op == ">=" else asked.replace(op="not in"))
        name = self.name(cut.column)
        words = COMPARISON_WORDS[cut.op]
        score = self.score(cut.column)
        if not isinstance(cut.at, tuple):
            levels = [level for rank, level in self.ranks(cut.column).items() if cut.holds(rank)]
            unordered = self.analysis.search.unordered if self.analysis.search else ()
            if len(levels) == 1 or fold(cut.column) in map(fold, unordered):
                return f"{name} is {join_words(levels, 'or') or 'none of these'}"
            if score and score.risk:
                chance = f"{self.chance_in(score)} {words} {100 * risk_at(score, cut.at):.2g}%"
                return f"the {name} {words} {plain_number(cut.at)} ({chance})"
        return f"{'the ' * bool(score)}{name} {words} {self._cut(cut)}"

    @property
    def unweighed_harms(self) -> str:
        return join_words([f"“{self.name(harm.column)}”" for harm in self.analysis.harm if not harm.weight])

    def weight_of(self, harm: str) -> str:
        """What a harm's weight is a number of."""
        own = self.own_scale
        amount = "cases of" if isinstance(own, Probability) else f"{own.unit or 'units'} of"
        without = "time free of " * isinstance(own, EventFreeTime)
        outcome = self.name(self.analysis.outcome.column)
        return f"One “{self.name(harm)}” is as bad as how many {amount} {without}“{outcome}”?"

    @property
    def constraints(self) -> list[str]:
        """Any cost and cap, each to follow "this"."""
        choice = self.analysis.choice
        scale = self.scale
        cost = f"{choice.cost * scale.factor:.10g} {scale.change_unit}".rstrip()
        cost = "1 percentage point" if cost == "1 percentage points" else cost
        limits = [f"counts each use of {self.then} as a cost of {cost}"] * bool(choice.cost)
        if choice.shares_of_cost:
            arms = [f"{self.arm(0, arm)} as {each * scale.factor:.10g}" for arm, each in choice.costs_by_arm.items()]
            limits = [f"counts the cost of {join_words(arms)} {scale.change_unit}".rstrip()]
        return limits + [f"allows {self.then} for at most {100 * choice.max_share:.3g}% of patients"] * (
            choice.max_share < 1
        )

    def chance_in(self, score: Derived) -> str:
        """What a score predicts, such as "the chance of “death” with placebo"."""
        noun = Wording(self.analysis, yes_no=True).own_scale.noun
        if score.under is None:
            return noun
        asking = (index for index, stage in enumerate(self.analysis.stage) if score.name in stage.rule_columns)
        return f"{noun} with {self.arm(next(asking, 0), score.under)}"

    def question(self, question: Question[Cut], holds: bool = True) -> str:
        """What is true of those for whom it holds, or of those for whom it fails."""
        tests = [self.test(cut if holds else cut.reversed()) for cut in question.tests]
        return join_words(tests, "and" if (question.when == "all") == holds else "or")

    def questions(self, stage: Stage, psi: Any) -> list[str]:
        """The first question, and then any second ones."""
        tree = Policy(((Rule(mapped(stage.tree, test=lambda each: each.cut)),),)).at(psi).tree()
        return [self.question(node) for node in (tree, tree.then, tree.otherwise) if isinstance(node, Question)]

    def whom(self, psi: Any, arm: str) -> str:
        """Those to whom a rule of one decision gives the arm of this name."""
        tree = self._named(0, self.analysis.policy.at(psi).tree())
        if bands := self._bands(tree):
            return f"If {'; or if '.join(band for given, band in bands if given == arm)}"
        if tree.is_last and arm != tree.then:
            return "The others"
        paths = [" and ".join(self.question(*step) for step in path) for path, leaf in paths_of(tree) if leaf == arm]
        return f"If {'; or if '.join(paths)}"

    def _named(self, stage: int, tree: Tree) -> Tree:
        return mapped(tree, leaf=lambda arm: self.arm(stage, arm))

    def _bands(self, tree: Question[Cut]) -> list[tuple[str, str]]:
        """Where a tree asks only how high one number is: each stretch of it in order, with its arm."""
        first, *others = tests = tests_of(tree)
        alike = all((fold(cut.column), cut.op) == (fold(first.column), first.op) for cut in others)
        one_test_each = len(tests) == len(leaves_of(tree)) - 1
        if isinstance(first.at, tuple) or not (others and alike and one_test_each) or self.ranks(first.column):
            return []
        points = sorted({cut.at for cut in tests})
        inside = np.array([points[0] - 1, *((low + high) / 2 for low, high in pairwise(points)), points[-1] + 1])
        arms = decide(tree, lambda cut: cut.holds(inside)).tolist()
        edges = [(at, arm) for at, (before, arm) in zip(points, pairwise(arms), strict=True) if arm != before]
        above = first if first.op in (">=", ">") else first.reversed()
        bands = []
        for (low, arm), (high, _) in pairwise([(None, arms[0]), *edges, (None, "")] if edges else []):
            ends = [self.test(end, at) for end, at in ((above, low), (above.reversed(), high)) if at is not None]
            later = (end.removeprefix(f"{self.name(first.column)} is ") for end in ends[1:])
            bands.append((arm, " and ".join([ends[0], *later])))
        return bands

    def _tree(self, tree: Question[Cut], verb: str) -> str:
        def answer(below: Tree) -> str:
            if not isinstance(below, Question):
                return f"{verb}{below}"
            return f"{verb}{below.then} if {self.question(below)}, and otherwise {below.otherwise}"

        if bands := self._bands(tree):
            return f"{verb.capitalize()}{'; '.join(f'{arm} if {band}' for arm, band in bands)}."
        return f"If {self.question(tree)}, {answer(tree.then)}. If not, {answer(tree.otherwise)}."

    def branch(self, stage: int, where: Sequence[tuple[str, Any]], policy: Policy | None = None) -> str:
        """Such as "after therapy, if responded is 0". A treatment that the `policy` gives everyone goes unsaid."""
        treatments = {fold(each.treatment): index for index, each in enumerate(self.analysis.stage[:stage])}
        earlier = []
        tests = []
        for column, value in where:
            if (index := treatments.get(fold(column))) is None:
                tests.append(f"{self.name(column)} is {self.level(column, value)}")
            elif (
                not policy
                or len({level_key(arm) for rule in policy.stages[index] for arm in leaves_of(rule.tree)}) > 1
                or any(column not in dict(rule.branch) for rule in policy.stages[stage])
            ):
                earlier.append(self.arm(index, value))
        parts = [f"after {' and then '.join(earlier)}"] * bool(earlier) + [f"if {join_words(tests)}"] * bool(tests)
        return ", ".join(parts)

    def path(self, policy: Policy) -> str:
        """A policy over branches, as a patient meets it."""
        sentences = []
        for index, (stage, rules) in enumerate(zip(self.analysis.stage, policy.stages, strict=True)):
            first = index == 0 and len(policy.stages) > 1
            for number, rule in enumerate(rules):
                opening = [
                    self.branch(index, rule.branch, policy),
                    f"if {self.conditions(stage.eligible)}" * bool(stage.eligible),
                ]
                opening = list(filter(None, opening))
                if index and not number and (index > 1 or not opening):
                    opening.insert(0, "then")
                if number and not self.branch(index, rule.branch, policy):
                    opening.insert(0, "in any other case")
                action = self._action(self._named(index, rule.tree), "start with " if first else "give ")
                sentence = ", ".join([*opening, action]).replace("then, ", "then ", 1 * (opening == ["then"]))
                sentences.append(sentence[0].upper() + sentence[1:])
        return " ".join(sentences)

    def _action(self, tree: Tree, verb: str) -> str:
        if not isinstance(tree, Question):
            return f"{verb}{tree}."
        if tree.is_last:
            return f"{verb}{tree.then} if {self.question(tree)}, and otherwise {tree.otherwise}."
        said = self._tree(tree, verb)
        return said[0].lower() + said[1:]

    def strategy(self, policy: Policy) -> str:
        """The short name of a policy with no thresholds, as in "drug, then stay (if responded is 1) or switch (…)"."""
        stages = []
        for index, rules in enumerate(policy.stages):
            arms = [(self.arm(index, rule.tree), self.branch(index, rule.branch, policy)) for rule in rules]
            stages.append(join_words([arm + f" ({where})" * bool(where) for arm, where in arms], "or"))
        return ", then ".join(filter(None, stages))

    def _sentences(self, psi: Any, form: str) -> str:
        policy = self.analysis.policy.at(psi)
        sentences = []
        for index, stage in enumerate(self.analysis.stage):
            tree = self._named(index, policy.tree(index))
            if not tree.is_last:
                among = f"Where {self.conditions(stage.eligible)}: " * bool(stage.eligible)
                sentences.append(among + self._tree(tree, form.partition("{")[0]))
                continue
            opening = [f"at stage {index + 1}"] * (len(self.analysis.stage) > 1)
            opening += ["at every visit"] * (self.analysis.visits is not None)
            opening += [f"where {self.conditions(stage.eligible)}"] * bool(stage.eligible)
            sentence = ", ".join([*opening, form.format(tree.then, self.question(tree), tree.otherwise)])
            sentences.append(sentence[0].upper() + sentence[1:] if opening or form[0] != "{" else sentence)
        return " ".join(sentences)


def _find(by_column: dict[str, Any], column: str) -> Any:
    if (found := by_column.get(column)) or not by_column:
        return found
    wanted = fold(column)
    return next((value for name, value in by_column.items() if fold(name) == wanted), None)

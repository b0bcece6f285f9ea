"""The card: one printed page for a rule, which is also a calculator that needs no network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from dtr_core.analysis.moves import moves_from, treatments_of
from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import fold, level_key
from dtr_core.figures.benefit import groups_html, rule_html
from dtr_core.policy import Question
from dtr_core.practice import FrozenRule
from dtr_core.practice.advice import for_whom
from dtr_core.practice.arms import groups_in
from dtr_core.practice.cells import codes_beyond
from dtr_core.practice.levels import OTHER, input_label, level_names, levels_of
from dtr_core.practice.likeness import (
    MOST_LISTED,
    NOT_GIVEN,
    checked_beside,
    checked_first,
    read_first,
    what_is_checked,
    without_a_range,
)
from dtr_core.practice.list_rows import columns_compared, far_outside, just_outside
from dtr_core.practice.routes import (
    Route,
    exceptions,
    never_tried,
    no_move_is_open,
    off_every_route,
    only_once,
    routes_of,
    without_a_rule,
)
from dtr_core.practice.study_summary import by_level, is_treatment, names_a_branch
from dtr_core.screening.names import named_as_personal
from dtr_core.version import __version__
from dtr_core.wording.groups import flattery, in_unseen_patients
from dtr_core.wording.next_move import NO_CHANGE, action, sentence_case
from dtr_core.wording.recommendation import DISCLAIMER

_FOLDER = Path(__file__).parent


def _marker(rule: FrozenRule, column: str) -> dict[str, Any]:
    """How the calculator gets a number: as it is typed, from the chosen level, or as a sum of those."""
    if asked := rule.wording.membership(column):
        named = set(map(level_key, asked.value))
        return _by_level(
            rule, asked.column, {each: int(level_key(each) in named) for each in levels_of(rule, asked.column)}
        )
    if score := rule.wording.score(column):
        return {
            "sum": [
                _by_level(rule, source, points)
                if isinstance(points, dict)
                else _marker(rule, source) | {"times": points}
                for source, points in score.points.items()
            ],
            "name": rule.wording.name(column),
            "base": score.base,
            "risk": score.risk,
            "chance": rule.wording.chance_in(score),
        }
    order = next((levels for name, levels in rule.fixed.data.order.items() if fold(name) == fold(column)), None)
    if order:
        return _by_level(rule, column, {level: rank for rank, level in enumerate(order, start=1)})
    if by_level(rule.fixed, column):  # It also names a branch, so it is chosen from a list.
        return _by_level(rule, column, {level: _as_number(level) for level in levels_of(rule, column)})
    return {"input": rule.inputs.index(column)}


def _as_number(level: Any) -> float | None:
    return None if level == OTHER else float(level)


def _by_level(rule: FrozenRule, column: str, numbers: Mapping[Any, float | None]) -> dict[str, Any]:
    keyed = {level_key(level): number for level, number in numbers.items()}
    return {"input": rule.inputs.index(column), "levels": [keyed[level_key(each)] for each in levels_of(rule, column)]}


def _place(rule: FrozenRule, column: str, value: Any) -> tuple[int, int]:
    """Of a column among the inputs, and of a value among its levels. No treatment is -1."""
    keys = list(map(level_key, levels_of(rule, column)))
    return list(map(fold, rule.inputs)).index(fold(column)), -1 if value is None else keys.index(level_key(value))


def _stage(rule: FrozenRule, index: int) -> dict[str, Any]:
    routes = [
        {
            "where": [_place(rule, *pair) for pair in route.where],
            "question": _question(rule, index, route, route.tree),
        }
        for route in routes_of(rule, index)
    ]
    treatment = rule.fixed.stage[index].treatment
    return {
        "where": rule.wording.at_stage(index),
        "routes": routes,
        "otherwise": off_every_route(rule),
        "treatment": _place(rule, treatment, None)[0] if names_a_branch(rule.fixed, treatment) else None,
    }


def _visit(rule: FrozenRule) -> dict[str, Any]:
    """Several moves are one stage, with a route for each treatment held."""
    moves = rule.fixed.stage

    def tried(held: Any, left: list[int], was_open: bool) -> dict[str, Any]:
        if not left:
            return {"say": sentence_case(NO_CHANGE)} if was_open else {"why": no_move_is_open(rule, held)}
        (route,) = routes_of(rule, left[0])
        question = _question(rule, left[0], route, route.tree) | {"otherwise": tried(held, left[1:], True)}
        if moves[left[0]].eligible:
            return {"box": f"open{left[0]}", "then": question, "otherwise": tried(held, left[1:], was_open)}
        return question

    routes = [
        {
            "where": [_place(rule, moves[0].treatment, held)],
            "question": tried(held, moves_from(moves, held), not moves_from(moves, held)),
        }
        for held in treatments_of(moves)
    ]
    return {"where": "", "routes": routes, "otherwise": off_every_route(rule), "treatment": None}


def _question(rule: FrozenRule, index: int, route: Route, node: Any) -> Any:
    """A leaf has the `arm`, and its `level` for later stages to go by, or says `why` there is none.

    Under a rule of moves it has what to `say`.
    """
    if node is None:
        return {"why": without_a_rule(rule, index, route)}
    if not isinstance(node, Question):
        if node in route.untried:
            return {"why": never_tried(rule, index, route, node)}
        if rule.wording.by_moves:
            moves = level_key(node) == level_key(rule.fixed.stage[index].then)
            return {"say": sentence_case(action(rule.wording, index) if moves else NO_CHANGE)}
        treatment = rule.fixed.stage[index].treatment
        level = _place(rule, treatment, node)[1] if names_a_branch(rule.fixed, treatment) else None
        return {"arm": rule.wording.arm(index, node), "level": level}
    tests = [{"marker": _marker(rule, t.column), "op": t.op, "cut": t.at} for t in node.tests]
    sides = {side: _question(rule, index, route, getattr(node, side)) for side in ("then", "otherwise")}
    return {"tests": tests, "when": node.when, **sides}


def _box(rule: FrozenRule, column: str) -> dict[str, Any]:
    """The limits and the words are those that a list gets."""
    ends = rule.range_of(column).ends
    is_spare = column in columns_compared(rule)
    return {
        "label": input_label(rule, column),
        "name": rule.wording.name(column),
        "levels": list(level_names(rule, column).values()) if by_level(rule.fixed, column) else None,
        "unsaid": "as advised" if is_treatment(rule.fixed, column) and rule.fixed.by_branch else "",
        "ends": ends,
        "limits": rule.limits_of(column),
        "far": ends and far_outside(rule, column),
        "outside": ends and just_outside(rule, column),
        "codes": codes_beyond(None if is_spare else ends),
        "spare": is_spare,
        "first": column in checked_first(rule),
        "needed": column in rule.inputs and fold(column) in read_first(rule),
    }


def card_html(rule: FrozenRule) -> str:
    wording = rule.wording
    evidence = rule.evidence
    inputs = [_box(rule, column) for column in rule.inputs]
    others = [_box(rule, column) for column in checked_beside(rule)]
    several = rule.fixed.has_several_moves
    stages = [_visit(rule)] if several else [_stage(rule, index) for index in range(len(rule.fixed.stage))]
    groups = groups_in(rule, evidence) if evidence else ()
    sign = rule.fixed.outcome.sign
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("card.html").render(
        rule=rule,
        notice=rule.notice,
        diagram=Markup(rule_html(wording, rule.cuts)),
        whom=for_whom(rule),
        exceptions=exceptions(rule),
        inputs=inputs,
        others=others,
        checked=what_is_checked(rule),
        program={
            "inputs": [*inputs, *others],
            "stages": stages,
            "notGiven": NOT_GIVEN,
            "mostListed": MOST_LISTED,
            "unranged": without_a_range(rule),
        },
        personal=[each for each in evidence.portrait.others if each.ends and named_as_personal(each.column)]
        if evidence
        else [],
        groups=groups,
        flattery=flattery(groups),
        in_unseen_patients=in_unseen_patients,
        in_hundreds=isinstance(wording.scale, Probability),
        spans=Markup(groups_html(groups, wording, rule.cuts)),
        gain=rule.origin and rule.origin.against(sign, wording.scale),
        better="higher" if sign > 0 else "lower",
        once=only_once(rule),
        boxes=[wording.conditions(move.eligible) for move in rule.fixed.stage if several],
        disclaimer=DISCLAIMER,
        version=__version__,
    )

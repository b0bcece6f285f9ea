"""Who benefits: the groups, the benefit along a column, and the rule as a diagram."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Wording
from dtr_core.analysis.moves import moves_from, treatments_of
from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import plain_number, risk_at
from dtr_core.answers.answer import Answer
from dtr_core.estimators import Interval
from dtr_core.evaluation.by_risk import QUARTERS, ByRisk
from dtr_core.evaluation.groups import Group
from dtr_core.figures import theme
from dtr_core.figures.theme import Chart, Figure
from dtr_core.policy import Question, Tree
from dtr_core.wording.groups import allowance, in_unseen_patients, why_not_its_best_arm
from dtr_core.wording.next_move import NO_CHANGE, action, holding, sentence_case

_COLOUR = theme.colour_of("nIPW")


def _spans(values: Mapping[str, Interval], limits: tuple[float, float], given: str) -> str:
    rows = []
    (low, high) = limits
    doubt = max((found.uncertainty for found in values.values() if np.isfinite(found.value)), default=0)
    for name, found in values.items():
        start, middle, stop = (100 * (x - low) / (high - low) for x in (found.low, found.value, found.high))
        bar = f'<i style="left:{start:.1f}%;width:{stop - start:.1f}%"></i><b style="left:{middle:.1f}%"></b>'
        ends = " to ".join(found.scale.figure(end, doubt) for end in (found.low, found.high))
        rows.append(
            f"<p><span>{escape(name)}</span>"
            f"<span><b>{escape(found.scale.amount(found.value, doubt))}</b> ({ends})</span></p>"
            f'<div class="dtr-span" style="--colour:{_COLOUR if name == given else theme.NEUTRAL}">'
            f"{bar * bool(np.isfinite(start + stop))}</div>"
        )
    return "".join(rows)


def _limits(values: Sequence[Interval]) -> tuple[float, float]:
    return theme.shared_range([np.array([each.low, each.high]) for each in values] or [np.zeros(1)])


def groups_html(groups: Sequence[Group], wording: Wording, psi: Any) -> str:
    """Each group's outcome under each arm, on one scale. The arm that the rule gives it is in colour."""
    limits = _limits([found for group in groups for found in group.outcomes.values()])
    cards = []
    for group in groups:
        lines = filter(None, [group.text, why_not_its_best_arm(group, wording.analysis)])
        cards.append(
            f"<section><p><b>{escape(wording.whom(psi, group.arm))}</b> "
            f"<small>({number_of(group.patients, 'patient')})</small></p>{_spans(group.outcomes, limits, group.arm)}"
            f"<p><small>{'<br>'.join(map(escape, lines))}</small></p></section>"
        )
    caution = f'<p class="dtr-aside"><small>{allowance(groups)}</small></p>' * bool(allowance(groups))
    return f'<div class="dtr-trade dtr-groups">{"".join(cards)}{caution}</div>'


def alternatives_html(answer: Answer) -> str:
    """Where there are no groups to show, as with several decisions."""
    rule = f"<p><small>The rule: {escape(answer.wording.regime(answer.psi))}</small></p>"
    values = {"The rule": answer.honest} | {each.name: each.value for each in answer.comparisons}
    spans = _spans(values, _limits(list(values.values())), "The rule")
    return f'<div class="dtr-trade"><section>{spans}</section>{rule}</div>'


def quarters_html(found: ByRisk) -> str:
    """Each quarter's effect, on one scale with a line at no effect."""
    low, high = theme.shared_range([np.array([each.effect.low, each.effect.high, 0]) for each in found.quarters])
    cards = []
    for name, quarter in zip(QUARTERS, found.quarters, strict=True):
        risk, effect = quarter.risk, quarter.effect
        start, middle, stop, zero = (100 * (x - low) / (high - low) for x in (effect.low, effect.value, effect.high, 0))
        bar = f'<u style="left:{zero:.1f}%"></u><i style="left:{start:.1f}%;width:{stop - start:.1f}%"></i>'
        cards.append(
            f"<span>{name} quarter <small>{risk.amount()} ({risk.ends()})</small></span>"
            f'<div class="dtr-span" style="--colour:{_COLOUR}">{bar}<b style="left:{middle:.1f}%"></b></div>'
            f"<span><b>{effect.scale.digits(effect.value, effect.uncertainty, '+')}</b> "
            f"<small>({effect.ends('+')})</small></span>"
            f'<span class="dtr-whom">{escape(quarter.whom)}</span>'
        )
    return (
        f'<div class="dtr-quarters"><p><b>Who gains most?</b> {escape(found.title)}, in percentage points with 95% '
        f"intervals. Beside each quarter is its risk with {escape(found.control)}.</p>{''.join(cards)}</div>"
    )


def groups_table(groups: Sequence[Group], wording: Wording, psi: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {"Group": wording.whom(psi, group.arm), "Patients": group.patients, "The rule gives": group.arm}
        | {f"With {arm}": f"{found.amount()} ({found.ends()})" for arm, found in group.outcomes.items()}
        | {"Difference": group.text}
        | ({"In unseen patients": in_unseen_patients(group)} if allowance(groups) else {})
        for group in groups
    )


def effect_panel(curve: pd.DataFrame, column: str, wording: Wording) -> Figure:
    at = curve["at"]
    (effect, low, high) = curve[["effect", "low", "high"]].to_numpy().T * wording.scale.factor
    ranks = wording.ranks(column)
    score = wording.score(column)
    x = theme.axis(wording.label(column))
    if ranks:
        x |= {"tickvals": list(ranks), "ticktext": [theme.text(level) for level in ranks.values()]}
    if score and score.risk:
        at = at.map(lambda points: risk_at(score, points))
        x = theme.axis(sentence_case(wording.chance_in(score).removeprefix("the ")), tickformat=".3~%")
    if ranks or len(curve) == 2:  # Nothing lies between two values, or between categories.
        traces = [theme.whiskers(at, effect, low, high, "Effect", _COLOUR)]
        x |= (
            {}
            if ranks
            else {"tickvals": list(at), "ticktext": [theme.text(wording.level(column, each)) for each in at]}
        )
    else:
        traces = [theme.band(at, low, high, _COLOUR), theme.line(at, effect, "Effect", _COLOUR, mode="lines+markers")]
    traces.append(theme.line(at, 0 * at, "No benefit", theme.NEUTRAL, "dash", hoverinfo="skip"))
    unit = wording.scale.change_unit
    better = wording.analysis.outcome.sign > 0
    y = theme.axis(f"Effect ({unit})" if unit else "Effect", autorange=True if better else "reversed")
    return theme.figure(traces, x, y, showlegend=False)


def benefit_chart(answer: Answer) -> Chart | None:
    benefit = answer.benefit
    wording = answer.wording
    if benefit is None or len(benefit.curve) < 2:
        return None
    score = wording.score(benefit.column)
    along = "by quarter of risk" if score and score.risk else f"along {wording.name(benefit.column)}"
    said = (
        f"{benefit.arms[0]} against {benefit.arms[1]}, {along}, with 95% intervals. Above the dashed line, "
        f"{benefit.arms[0]} does better."
    )
    return Chart({"benefit": effect_panel(benefit.curve, benefit.column, wording)}, said, 320)


def intervals_chart(title: str, values: Mapping[str, Interval], wording: Wording) -> Chart:
    """Gains of a rule, as a forest plot."""
    found = list(values.values())
    factor = wording.scale.factor
    rows = np.arange(len(values))
    margins = {
        "type": "data",
        "array": theme.numbers([(each.high - each.value) * factor for each in found]),
        "arrayminus": theme.numbers([(each.value - each.low) * factor for each in found]),
        "color": _COLOUR,
        "thickness": 2.5,
    }
    marker = {"color": _COLOUR, "size": 12, "symbol": "square"}
    points = theme.dots([each.value * factor for each in found], rows, "Gain", marker)
    labels = ["<br>".join(map(theme.text, textwrap.wrap(name, 26))) for name in values]
    y = theme.axis("", tickvals=rows.tolist(), ticktext=labels, range=[len(rows) - 0.5, -0.5], showgrid=False)
    room = 0.05 * factor * np.nan_to_num([abs(each.value) + each.se for each in found]).max()
    x = theme.axis(f"Change in {wording.scale.change_title}", autorangeoptions={"include": [-room, room]})
    panel = theme.figure(
        [points | {"error_x": margins, "hovertemplate": "%{x:+.3~r}<extra></extra>"}],
        x,
        y,
        f"{'Right' if wording.analysis.outcome.sign > 0 else 'Left'} of the line favours the rule",
        shapes=[theme.upright(0)],
        showlegend=False,
    )
    said = " ".join(f"{name}: {each.change()} ({each.ends('+')})." for name, each in values.items())
    return Chart(
        {"forest": panel}, f"{title}, with 95% intervals. {said}", 100 + (44 if len(rows) < 9 else 26) * len(rows)
    )


def rule_html(wording: Wording, psi: Any) -> str:
    """Each decision as a tree of questions, and then the points of any score."""

    def fork(question: str, yes: str, no: str) -> str:
        sides = f"<div><small>yes</small>{yes}</div><div><small>no</small>{no}</div>"
        return f'<div class="dtr-tree"><p>{escape(question)}?</p><div>{sides}</div></div>'

    def drawn(index: int, tree: Tree) -> str:
        if not isinstance(tree, Question):
            return f"<b>{escape(wording.arm(index, tree))}</b>"
        return fork(wording.question(tree), drawn(index, tree.then), drawn(index, tree.otherwise))

    def tried(moves: list[int]) -> str:
        """The first whose rule holds is made."""
        if not moves:
            return f"<b>{NO_CHANGE}</b>"
        question = wording.question(policy.tree(moves[0]))
        among = wording.conditions(analysis.stage[moves[0]].eligible)
        made = f"<b>{escape(action(wording, moves[0]))}</b>"
        return fork(f"where {among}: " * bool(among) + question, made, tried(moves[1:]))

    def by_branch(index: int) -> str:
        """A branch leads down to its tree."""
        trees = []
        for rule in policy.stages[index]:
            words = wording.branch(index, rule.branch, policy) or "any other" * (len(policy.stages[index]) > 1)
            above = f"<p>{escape(words[:1].upper() + words[1:])}</p>" * bool(words)
            trees.append(f'<div class="dtr-branch">{above}{drawn(index, rule.tree)}</div>')
        return f'<div class="dtr-branches">{"".join(trees)}</div>'

    parts = []
    analysis = wording.analysis
    policy = analysis.policy.at(psi)
    for held in treatments_of(analysis.stage) if wording.by_moves else ():
        if moves := moves_from(analysis.stage, held):
            parts.append(f"<div><small>At each visit, if {escape(holding(wording, held))}</small>{tried(moves)}</div>")
    for index, stage in enumerate(() if wording.by_moves else analysis.stage):
        among = wording.conditions(stage.eligible)
        heading = f"<small>Decision {index + 1}</small> " * (len(analysis.stage) > 1)
        heading += f"<small>Only if {escape(among)}</small> " * bool(among)
        heading += "<small>At every visit, give</small>" * bool(analysis.visits)
        if analysis.by_branch:
            parts.append(f'<div class="dtr-stage">{heading}{by_branch(index)}</div>')
        else:
            parts.append(f"<div>{heading}{drawn(index, policy.tree(index))}</div>")
    for score in dict.fromkeys(filter(None, (wording.score(t.column) for t in analysis.thresholds))):
        rows = [("To start with", score.base)] * bool(score.base)
        for column, points in score.points.items():
            if isinstance(points, dict):
                rows += [(f"{wording.name(column)} is {wording.level(column, k)}", p) for k, p in points.items() if p]
            else:
                rows.append((f"{wording.label(column)}, times", points))
        cells = "".join(f"<tr><td>{escape(what)}</td><td class=number>{plain_number(p)}</td></tr>" for what, p in rows)
        head = f"<tr><th>For the {escape(wording.name(score.name))}, add up</th><th class=number>Points</th></tr>"
        parts.append(f'<div class="dtr-table"><table>{head}{cells}</table></div>')
    return f'<div class="dtr-rule">{"".join(parts)}</div>'

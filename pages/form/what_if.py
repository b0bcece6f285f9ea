"""Harms, today's practice, and rows that stand for several patients."""

from collections.abc import Collection, Sequence
from typing import Any

from dtr_core.analysis.sections import Harm
from dtr_core.analysis.text import as_typed, fold
from dtr_core.evaluation.sides import AS_OBSERVED
from dtr_core.files import Table
from pages.form import inputs
from pages.form.own_study import form_key
from pages.site.state import KEPT
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_CUTS = "\u2063cuts"


def count_input(table: Table, start: str | None) -> str | None:
    numbers = {name: shown for name, shown in inputs.column_names(table).items() if table.is_numeric(name)}
    answers = {"": "No"} | {name: f"Yes, as many as {shown}" for name, shown in numbers.items()}
    label = "Does a row stand for several patients?"
    return inputs.choose_from(label, answers, inputs.spelled(table, start), form_key("count"), width=480) or None


def weight_input(table: Table, start: str | None) -> str | None:
    numbers = {name: shown for name, shown in inputs.column_names(table).items() if table.is_numeric(name)}
    answers = {"": "No"} | {name: f"Yes, {shown} is the sampling weight" for name, shown in numbers.items()}
    label = "Were some patients likelier to be sampled than others?"
    return inputs.choose_from(label, answers, inputs.spelled(table, start), form_key("sampling"), width=480) or None


def harms_input(table: Table, start: Sequence[Harm], taken: Collection[str], can_weigh: bool) -> list[Harm]:
    known = {inputs.spelled(table, harm.column): harm for harm in start}
    names = {
        name: shown
        for name, shown in inputs.column_names(table).items()
        if name in known or fold(name) not in map(fold, taken)
    }
    words = "Other outcomes, of which less is better. Each is shown beside the answer."
    harms = []
    for name in inputs.choose_many("Harms", names, list(known), form_key("harms"), help=words):
        harm = known.get(name) or Harm(column=name)
        weight = None
        if can_weigh:
            label = plain(f"One “{names[name]}” is as bad as how many of the outcome? Leave it blank to only show it")
            weight = number_box(label, harm.weight, form_key("weight", name), 0, optional=True, **KEPT)
        harms.append(harm.replace(weight=weight))
    return harms


def today_input(table: Table, start: Any, stages: Sequence[dict[str, Any]], thresholds: Sequence[Any]) -> Any:
    """`thresholds` are those of a rule that no search will change."""
    levels = map(as_typed, table.categories(stages[0]["treatment"]).categories.tolist())
    arms = {str(level): level for level in levels}
    told = {str(start): start} if start is not None and not isinstance(start, tuple) else {}
    answers = {"": "Do not compare with it", AS_OBSERVED: "Care as observed here"}
    answers |= {_CUTS: "A rule like this one"} if thresholds else {}
    answers |= {name: f"{name} for everyone" for name in arms | told if name != AS_OBSERVED}
    default = _CUTS if isinstance(start, tuple) else next(iter(told), "")
    chosen = inputs.choose_from("Today's practice", answers, default, form_key("today"), width=480)
    if chosen != _CUTS:
        return (arms | told).get(chosen or "", chosen) if chosen else None
    cuts = start if isinstance(start, tuple) and len(start) == len(thresholds) else [t.start for t in thresholds]
    return [
        number_box(plain(f"Today's threshold for {each.column}"), cut, form_key("today", place, each.column), **KEPT)
        for place, (each, cut) in enumerate(zip(thresholds, cuts, strict=True))
    ]

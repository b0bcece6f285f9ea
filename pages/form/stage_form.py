"""One decision of a user's own analysis: its treatment, its thresholds and its models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st

from dtr_core.analysis import Stage, limits
from dtr_core.analysis.text import fold, level_key, reads_as_no
from dtr_core.cohort import suggestions
from dtr_core.cohort.suspicions import suspicions
from dtr_core.files import Table
from pages.form import rule_form as form
from pages.form.terms import adjustment_input, terms_input, warn_of
from pages.results import cache
from pages.site.links import KEPT
from pages.widgets.messages import plain


@dataclass(frozen=True)
class Context:
    """What the earlier steps settled. `answers` and `order` take what this one does."""

    table: Table
    table_key: str
    randomised: bool
    outcome: tuple[str, ...]
    answers: dict[str, Any]
    order: dict[str, Any]
    bookkeeping: tuple[str, ...]
    # Offers to search for the columns, given the treatment and its arms. Only a single decision has one.
    suggest: Callable[[dict[str, Any]], None] | None


def stage_input(context: Context, key: str, start: Stage | None, earlier: Sequence[dict[str, Any]]) -> dict[str, Any]:
    table = context.table

    def step(number: int, title: str) -> None:
        st.subheader(title if earlier else f"{number}. {title}", anchor=False)

    step(4, "The treatment")
    treated = [stage["treatment"] for stage in earlier]
    stage = _treatment_input(context, key, start, treated)
    taken = {*context.outcome, *context.bookkeeping, stage["treatment"]}
    judged = context.outcome[0], stage["treatment"], context.randomised and not context.bookkeeping
    suspects = cache.PRIVATE[0].get(
        cache.digest("suspects", context.table_key, judged), lambda: suspicions(table, *judged)
    )
    # What came after the first treatment is history by the second.
    suspects = {name: why for name, why in suspects.items() if not earlier or "identifier" in why or "outcome" in why}

    step(5, "The columns to tailor on")
    known = {form.spelled(table, t.column): dict(t) for t in start.threshold} if start else {}
    offered = {name: shown for name, shown in form.column_names(table).items() if name not in taken}
    words = "One or two measurements that might say who gains from the treatment."
    columns = form.choose_many(
        "Decide by", offered, list(known), f"{key}_columns", max_selections=limits.THRESHOLDS, help=words
    )
    if context.suggest:
        context.suggest((dict(start) if start else {}) | stage)
    # A saved rule may set two thresholds on one column.
    starts = (
        [dict(t) for t in start.threshold]
        if start and list(known) == columns
        else [known.get(name) or {"column": name} for name in columns]
    )
    thresholds = [
        _threshold_input(context, f"{key}_{[s['column'] for s in starts[:i]].count(each['column'])}", each)
        for i, each in enumerate(form.answered(starts))
    ]
    warn_of(columns, suspects)
    stage["when"] = form.when_input(key, start.when if start else "all", len(thresholds))

    step(6, "What to adjust for")
    in_rule = [(name,) for name in columns]
    usual = start.outcome_terms if start else [*in_rule, *((name,) for name in treated)]
    stage["outcome_terms"] = adjust = adjustment_input(table, f"{key}_adjust", usual, taken, suspects)
    if not context.randomised and {name for term in adjust for name in term} <= {*columns, *treated}:
        st.info(
            "Treatment was not randomised, so add every column that may have swayed both its choice and the outcome."
        )
    with st.expander("More: each model's columns, eligibility, known chances, windows"):
        same = not start or start.propensity_terms == start.outcome_terms
        same = st.checkbox("Model the treatment with the same columns", same, key=f"{key}_same", **KEPT)
        own = start.propensity_terms if start else adjust
        stage["propensity_terms"] = (
            adjust if same else terms_input(table, "Columns that predict the treatment", own, f"{key}_propensity")
        )
        stage["effect_terms"] = terms_input(
            table,
            "Columns that change the treatment's effect",
            start.effect_terms if start else in_rule,
            f"{key}_effect",
        )
        if context.randomised:
            stage["probabilities"] = _probabilities_input(
                table, f"{key}_{stage['treatment']}", stage, start.probabilities if start else None
            )
        st.write("Who faces this decision? With no condition, everyone does.")
        stage["eligible"] = form.conditions_input(table, f"{key}_eligible", start.eligible if start else ())
        for index, threshold in enumerate(thresholds):
            st.markdown(plain(f"Windows for {threshold['column']}"))
            threshold |= form.window_inputs(f"{key}_{index}_{threshold['column']}", threshold)
    if (
        (blanks := int(table.frame[stage["treatment"]].isna().sum()))
        and earlier
        and not stage["eligible"]
        and len(context.outcome) == 1
    ):
        st.info(f"{blanks:,} rows have no treatment here. If they never faced this decision, say who does under More.")
    return stage | {"threshold": thresholds}


def _treatment_input(context: Context, key: str, start: Stage | None, treated: list[str]) -> dict[str, Any]:
    table, taken, question = context.table, {*context.outcome, *treated}, f"treatment {len(treated)}"
    names = form.column_names(table)
    offered = {name: names[name] for name in suggestions.possible_treatments(table) if name not in taken}
    picker, picture = st.columns([3, 2], vertical_alignment="bottom")
    with picker:
        known = form.spelled(table, start.treatment if start else context.answers.get(question))
        treatment = form.ask(
            "Treatment column", offered, known, f"{key}_treatment", suggestions.plain_treatment(table, taken)
        )
    context.answers[question] = form.answered(treatment)
    with picture:
        form.show_columns(table, [treatment], titled=False)
    arms = form.level_choices(table, treatment)
    usual = sorted(arms, key=lambda arm: not reads_as_no(arm))[1::-1]
    told = [form.matching(arms, arm) for arm in (start.then, start.otherwise)] if start else [None]
    then, otherwise = usual if None in told else told
    with st.container(horizontal=True):
        then = form.choose_from("If the rule holds, give", arms, then, f"{key}_then_{treatment}")
        rest = {arm: name for arm, name in arms.items() if arm != then}
        otherwise = form.choose_from("Otherwise give", rest, otherwise, f"{key}_otherwise_{treatment}_{then}")
    control = start and start.control is not None and form.matching(arms, start.control)
    return {
        "treatment": treatment,
        "then": then,
        "otherwise": otherwise,
        "control": start.control if start and control in arms and start.control is not None else None,
    }


def _threshold_input(context: Context, key: str, start: dict[str, Any]) -> dict[str, Any]:
    table = context.table
    column = table.find(start["column"])
    key, told = (
        f"{key}_{column}",
        next((levels for name, levels in context.order.items() if fold(name) == fold(column)), None),
    )
    inputs, picture = st.columns([3, 2], vertical_alignment="bottom")
    with picture:
        form.show_columns(table, [column])
    with inputs:
        st.markdown(f"**{plain(column)}**")
        if told is None and (
            table.is_numeric(column) or column in table.doubtful_numbers or column in table.as_numbers
        ):
            grid = suggestions.round_grid(table.numbers(column, "a threshold"))
        else:
            levels = form.level_choices(table, column)
            usual = [form.matching(levels, level) for level in told] if told else suggestions.plain_order(list(levels))
            order = form.choose_many("Its categories, from lowest to highest", levels, usual, f"{key}_order")
            if len(order) < len(levels):
                st.info("A threshold needs numbers, or categories in order. Choose every category, the lowest first.")
                form.answered(None)
            order = list(told) if told and order == [level for level in usual if level is not None] else order
            context.order[next((name for name in context.order if fold(name) == fold(column)), column)] = order
            grid = 1, len(order), 1
            st.caption(plain(", ".join(f"{rank} is {level}" for rank, level in enumerate(order, start=1)) + "."))
        start = {"op": ">=", **dict(zip(("start", "stop", "step"), grid, strict=True))} | start
        return start | {"column": column} | form.grid_inputs(key, start, with_windows=False)


def _probabilities_input(table: Table, key: str, stage: dict[str, Any], start: Any) -> Any:
    ways = {
        "estimated": "Estimate them from the data",
        "fixed": "The same for everyone",
        "column": "In a column, as they differ by patient",
    }
    by_arm = (
        {level_key(stage["then"]): start}
        if isinstance(start, str)
        else {level_key(arm): chance for arm, chance in (start or {}).items()}
    )
    known = (
        "estimated"
        if not start
        else "column"
        if any(isinstance(chance, str) for chance in by_arm.values())
        else "fixed"
    )
    if (way := form.choose_from("The chances of each arm", ways, known, f"{key}_known")) == "estimated":
        return None
    arms = dict(list(form.level_choices(table, stage["treatment"]).items())[: limits.ARMS])
    by_arm = by_arm if way == known else {}
    chances: dict[str, Any] = {}
    with st.container(horizontal=True):
        for arm, name in arms.items():
            label, told = plain(f"Chance of {name}"), by_arm.get(level_key(arm))
            if way == "fixed":
                usual = float(told or (0.0 if by_arm else 1 / len(arms)))
                chances[str(arm)] = st.number_input(label, 0.0, 1.0, usual, 0.05, "%.4g", f"{key}_chance_{arm}", **KEPT)
            elif isinstance(told, float):
                chances[str(arm)] = told
            elif len(arms) > 2 or arm == stage["then"] or len(by_arm) > 1:
                chances[str(arm)] = form.ask(
                    label, form.column_names(table), form.spelled(table, told), f"{key}_column_{arm}"
                )
    chances = {arm: chance for arm, chance in chances.items() if chance}
    return chances.get(str(stage["then"])) if way == "column" and len(chances) < 2 else chances

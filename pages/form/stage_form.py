"""The inputs for one stage of a user's own analysis."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.analysis import Stage, limits
from dtr_core.analysis.text import level_key
from dtr_core.cohort import Table, suggestions
from dtr_core.errors import DataError
from pages.form import rule_form as form
from pages.results.cache import digest
from pages.widgets.glossary import help_on
from pages.widgets.messages import plain

Term = tuple[str, ...]


def stage_input(
    table: Table, key: str, start: Stage | None, outcome: str, earlier: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    columns = form.column_names(table)
    taken = {outcome, *(stage["treatment"] for stage in earlier)}
    guess = next((name for name in suggestions.likely_treatments(table) if name not in taken), None)
    with st.container(horizontal=True):
        treatment = form.choose_from(
            "Treatment column",
            columns,
            form.spelled(table, start.treatment if start else None) or guess,
            f"{key}_treatment",
        )
        arms = form.level_choices(table, treatment)
        if len(arms) < 2:
            raise DataError(
                f"Column “{treatment}” has fewer than two values. Choose the column that holds the treatment."
            )
        defaults = (form.matching(arms, start.then), form.matching(arms, start.otherwise)) if start else (None, None)
        first, second = list(arms)[:2]
        if isinstance(first, str):
            first, second = second, first
        then = form.choose_from(
            "If the rule holds, give", arms, second if defaults[0] is None else defaults[0], f"{key}_then_{treatment}"
        )
        rest = {arm: name for arm, name in arms.items() if arm != then}
        otherwise = form.choose_from(
            "Otherwise give", rest, first if defaults[1] is None else defaults[1], f"{key}_otherwise_{treatment}_{then}"
        )

    taken |= {treatment, *(threshold["column"] for stage in earlier for threshold in stage["threshold"])}
    rows, known, thresholds = st.container(), start.threshold if start else (), []
    for index in range(form.count_input("threshold", f"{key}_thresholds", len(known) or 1, 1, limits.THRESHOLDS)):
        with rows:
            thresholds.append(
                _threshold_input(table, f"{key}_{index}", dict(known[index]) if index < len(known) else None, taken)
            )
        taken.add(thresholds[-1]["column"])
    when = form.when_input(key, start.when if start else "all", len(thresholds))

    in_rule = list(dict.fromkeys((threshold["column"],) for threshold in thresholds))
    usual = [*in_rule, *((stage["treatment"],) for stage in earlier)]
    words = "Columns known before this treatment that may affect both it and the outcome."
    adjust = terms_input(
        table, "Adjust for", start.outcome_terms if start else usual, f"{key}_adjust", help=help_on(words)
    )
    stage = {"treatment": treatment, "then": then, "otherwise": otherwise, "when": when, "outcome_terms": adjust}
    with st.expander("More: each model's columns, eligibility, randomisation, windows"):
        same = st.checkbox(
            "Model the treatment with the same columns",
            not start or start.propensity_terms == start.outcome_terms,
            key=f"{key}_same",
            **form.KEPT,
        )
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
        stage["probabilities"] = _probabilities_input(
            f"{key}_{treatment}", arms, start.probabilities if start else None
        )
        st.write("Who faces this decision? With no condition, everyone does.")
        stage["eligible"] = form.conditions_input(table, f"{key}_eligible", start.eligible if start else ())
        for index, threshold in enumerate(thresholds):
            st.markdown(plain(f"Windows for {threshold['column']}"))
            threshold |= form.window_inputs(f"{key}_{index}_{threshold['column']}", threshold)
    return stage | {"threshold": thresholds}


def _threshold_input(table: Table, key: str, start: dict[str, Any] | None, taken: set[str]) -> dict[str, Any]:
    guess = next((name for name in suggestions.measurements(table) if name not in taken), None)
    known = form.spelled(table, start["column"]) if start else None
    column = form.choose_from("Decide by", form.column_names(table), known or guess, f"{key}_column")
    if start is None or known != column:
        grid = suggestions.round_grid(table.numbers(column, "a threshold"))
        start = {"op": ">=", **dict(zip(("start", "stop", "step"), grid, strict=True))}
    return start | {"column": column} | form.grid_inputs(f"{key}_{column}", start, with_windows=False)


def terms_input(table: Table, label: str, start: Sequence[Term], key: str, **more: Any) -> list[Term]:
    """The suggestion follows the rule until the user changes the list. Products come from a loaded analysis."""
    start = [tuple(form.spelled(table, name) or name for name in term) for term in start]
    names: dict[Term, str] = {(name,): shown for name, shown in form.column_names(table).items()}
    names |= {term: " × ".join(term) for term in start if term not in names}
    touched, suggested = f"{key}_touched", f"{key}_suggested"
    if not st.session_state.get(touched) and st.session_state.get(suggested) != digest(start):
        st.session_state.update({key: list(dict.fromkeys(start)), suggested: digest(start)})
    mark: dict[str, Any] = {"on_change": st.session_state.update, "args": ({touched: True},)}
    return st.multiselect(
        label, list(names), format_func=names.__getitem__, key=key, select_all=False, **mark, **form.KEPT, **more
    )


def _probabilities_input(key: str, arms: dict[Any, str], start: dict[str, float] | None) -> dict[str, float] | None:
    if not st.checkbox(
        "Treatment was randomised with known probabilities", bool(start), key=f"{key}_known", **form.KEPT
    ):
        return None
    known = {level_key(arm): chance for arm, chance in (start or {}).items()}
    with st.container(horizontal=True):
        chances = {
            str(arm): st.number_input(
                plain(f"Chance of {name}"),
                0.0,
                1.0,
                known.get(level_key(arm), 0.0 if start else 1 / len(arms)),
                0.05,
                "%.4g",
                f"{key}_chance_{arm}",
                **form.KEPT,
            )
            for arm, name in list(arms.items())[: limits.ARMS]
        }
    return {arm: chance for arm, chance in chances.items() if chance}

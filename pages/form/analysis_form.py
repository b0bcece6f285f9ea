"""The form in which a user describes an analysis of their table."""

import dataclasses
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data, ModelChoice, Outcome, limits
from dtr_core.analysis.text import level_key
from dtr_core.analysis.validation import validated
from dtr_core.cohort import Table, suggestions
from dtr_core.cohort.readers.delimited import DELIMITERS
from pages.form import rule_form as form
from pages.form.own_study import form_key
from pages.form.stage_form import stage_input, terms_input

_LEARNERS = {"penalised": "Penalised regression", "forest": "Random forest", "boosting": "Gradient boosting"}
_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030")


def reading_input(start: Data) -> Data:
    automatic = {"": "Automatic"}
    with st.container(horizontal=True):
        encodings = automatic | {name: name for name in (*_ENCODINGS, *filter(None, [start.encoding]))}
        found = {
            "encoding": form.choose_from("Encoding", encodings, start.encoding, form_key("encoding")),
            "delimiter": form.choose_from(
                "Between columns", automatic | DELIMITERS, start.delimiter, form_key("delimiter")
            ),
            "decimal": form.choose_from(
                "Decimal mark", automatic | {".": "point", ",": "comma"}, start.decimal, form_key("decimal")
            ),
        }
        row = form.optional_number(
            "Row of column names", start.header_row, form_key("header_row"), "Automatic", step=1.0
        )
    typed = "; ".join(map(str, start.missing_codes))
    codes = st.text_input(
        "Further codes for a missing value",
        typed,
        key=form_key("codes"),
        placeholder="such as -99; not done",
        **form.KEPT,
    )
    found |= {"header_row": row and int(row), "sheet": st.session_state.get(form_key("sheet"), start.sheet)}
    missing_codes = [code.strip() for code in codes.split(";") if code.strip()]
    return start.replace(**{name: value or None for name, value in found.items()}, missing_codes=missing_codes)


def analysis_input(table: Table, data: Data, start: Analysis | None) -> Analysis:
    if start:
        levels = {
            column: {level_key(code): name for code, name in names.items()} for column, names in start.levels.items()
        }
        table = dataclasses.replace(table, labels=table.labels | start.labels, levels=table.levels | levels)
    st.header("2. The outcome", anchor=False)
    outcome = _outcome_input(table, start.outcome if start else None)
    st.header("3. Who is included?", anchor=False)
    st.caption("With no condition, everyone is. Rows that lack a needed value are left out, and counted.")
    keep = form.conditions_input(table, form_key("keep"), data.keep)

    st.header("4. The rule", anchor=False)
    boxes, known = st.container(), start.stage if start else ()
    stages: list[dict[str, Any]] = []
    for index in range(form.count_input("stage", form_key("stages"), len(known) or 1, 1, limits.STAGES)):
        with boxes.container(border=True, key=f"stage_{index + 1}"):
            st.subheader(f"Stage {index + 1}", anchor=False)
            stages.append(
                stage_input(
                    table,
                    form_key("stage", index),
                    known[index] if index < len(known) else None,
                    outcome["column"],
                    stages,
                )
            )

    with st.expander("More: learners, truncation, categories"):
        models = _models_input(start.models if start else ModelChoice())
        listed = [(name,) for name in data.categories]
        categories = terms_input(table, "Columns whose numbers stand for categories", listed, form_key("categories"))
    content = {
        "data": dict(data) | {"keep": keep, "categories": [name for (name,) in categories]},
        "outcome": outcome,
        "stage": stages,
        "models": models,
    }
    return validated(Analysis, (dict(start) if start else {}) | content)


def _outcome_input(table: Table, start: Outcome | None) -> dict[str, Any]:
    with st.container(horizontal=True):
        guess = form.spelled(table, start.column if start else None) or suggestions.likely_outcome(table)
        column = form.choose_from("Outcome column", form.column_names(table), guess, form_key("outcome"))
        goals = {"max": "Higher is better", "min": "Lower is better"}
        outcome = {
            "column": column,
            "goal": form.choose_from("Which way is better?", goals, start and start.goal, form_key("goal")),
        }
        if table.frame[column].nunique() == 2:
            levels = form.level_choices(table, column)
            default = form.matching(levels, start.event) if start and start.event is not None else list(levels)[-1]
            outcome["event"] = form.choose_from("Show the probability of", levels, default, form_key("event", column))
        elif start and form.spelled(table, start.column) == column:
            outcome["event"] = start.event
        if blanks := int(table.frame[column].isna().sum()):
            ways = {"drop": "Leave them out", "weight": "Weight for them"}
            outcome["missing"] = form.choose_from(
                f"{blanks:,} rows have no outcome", ways, start and start.missing, form_key("missing")
            )
    return outcome | {"missing_terms": start.missing_terms if start else None}


def _models_input(start: ModelChoice) -> dict[str, Any]:
    with st.container(horizontal=True):
        return {
            "propensity": form.choose_from(
                "Treatment model",
                {"logistic": "Logistic regression", **_LEARNERS},
                start.propensity,
                form_key("propensity"),
            ),
            "outcome": form.choose_from(
                "Outcome model", {"linear": "Least squares", **_LEARNERS}, start.outcome, form_key("outcome_model")
            ),
            "folds": st.number_input("Folds for learners", 2, 20, start.folds, key=form_key("folds"), **form.KEPT),
            "truncate": form.optional_number(
                "Truncate propensities at", start.truncate, form_key("truncate"), "0.01 for learners", step=0.01
            ),
        }

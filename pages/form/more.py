"""What few studies need: clusters, learners and categories."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.analysis import Data, ModelChoice
from dtr_core.diagnostics.checks.check import TITLES
from dtr_core.files import Table
from pages.form import inputs
from pages.form.own_study import form_key
from pages.form.terms import terms_input
from pages.site.state import KEPT
from pages.widgets.box_names import BOX_NAMES
from pages.widgets.number_box import number_box

_LEARNERS = {"penalised": "Penalised regression", "forest": "Random forest", "boosting": "Gradient boosting"}


def cluster_input(table: Table, start: str | None, likely: Sequence[str]) -> str | None:
    names = inputs.column_names(table)
    answers = {"": "No"} | {name: f"Yes, by {names[name]}" for name in dict.fromkeys([*likely, *names])}
    words = "Rows from one site or one patient resemble each other, and ignoring that makes intervals too narrow."
    label = "Do patients share a site, or appear more than once?"
    return (
        inputs.choose_from(label, answers, inputs.spelled(table, start), form_key("cluster"), help=words, width=480)
        or None
    )


def confirmed_input(table: Table, start: Sequence[str]) -> list[str]:
    words = "A check that doubts one of these, for its timing or for an odd value, then only leaves a note."
    known = [inputs.spelled(table, column) for column in start]
    return inputs.choose_many(
        "Columns that you vouch for", inputs.column_names(table), known, form_key("confirmed"), help=words
    )


def assumed_input(start: Sequence[str]) -> list[str]:
    """They are given by a check's button, so the list shows only to let them be taken back."""
    if not start:
        return []
    return inputs.choose_many(
        "Assumptions that you vouch for", {name: TITLES[name] for name in start}, start, form_key("assumed")
    )


def models_input(start: ModelChoice, timed: bool, only_linear: bool) -> dict[str, Any]:
    with st.container(horizontal=True):
        models = {
            "propensity": inputs.choose_from(
                "Treatment model",
                {"logistic": "Logistic regression", **_LEARNERS},
                start.propensity,
                form_key("propensity"),
            ),
            "outcome": "linear"
            if only_linear
            else inputs.choose_from(
                "Outcome model", {"linear": "Least squares", **_LEARNERS}, start.outcome, form_key("outcome_model")
            ),
            "truncate": inputs.optional_number(
                BOX_NAMES["truncate"], start.truncate, form_key("truncate"), "0.01 for learners"
            ),
            "folds": start.folds,
        }
        if {models["propensity"], models["outcome"]} & set(_LEARNERS):
            models["folds"] = number_box(
                "Folds for learners", start.folds, form_key("folds"), 2, 20, whole=True, **KEPT
            )
    if timed:
        words = "Allow for the columns that go with leaving before the horizon"
        models["drop_out"] = st.checkbox(words, start.drop_out, key=form_key("drop_out"), **KEPT)
    words = "Use a curve where it fits better than a straight line"
    models["curves"] = st.checkbox(words, bool(start.curves), key=form_key("curves"), **KEPT)
    words = "Let a curve bend more finely, where that fits better still"
    if models["curves"] and st.checkbox(words, start.curves == "fine", key=form_key("fine_curves"), **KEPT):
        models["curves"] = "fine"
    return models


def columns_input(table: Table, start: Data) -> dict[str, Any]:
    keep = st.checkbox(
        "Keep rows with a blank in an adjustment column", start.blanks == "keep", key=form_key("blanks"), **KEPT
    )
    listed = terms_input(
        table,
        "Columns whose numbers stand for categories",
        [(name,) for name in start.categories],
        form_key("categories"),
    )
    return {"blanks": "keep" if keep else "drop", "categories": [name for (name,) in listed]}

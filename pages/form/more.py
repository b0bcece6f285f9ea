"""What few studies need: clusters, learners, categories and names."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data, ModelChoice, Wording, limits
from dtr_core.analysis.text import fold, level_key, reads_as_no
from dtr_core.files import Table
from pages.form import rule_form as form
from pages.form.own_study import form_key
from pages.form.terms import terms_input
from pages.site.links import KEPT
from pages.widgets.messages import plain

_LEARNERS = {"penalised": "Penalised regression", "forest": "Random forest", "boosting": "Gradient boosting"}
_YES_AND_NO = ({"y", "n"}, {"yes", "no"}, {"true", "false"})


def cluster_input(table: Table, start: str | None, likely: Sequence[str]) -> str | None:
    names = form.column_names(table)
    answers = {"": "No"} | {name: f"Yes, by {names[name]}" for name in dict.fromkeys([*likely, *names])}
    words = "Rows from one site or one patient resemble each other, and ignoring that makes intervals too narrow."
    label = "Do patients share a site, or appear more than once?"
    return (
        form.choose_from(label, answers, form.spelled(table, start), form_key("cluster"), help=words, width=480) or None
    )


def confirmed_input(table: Table, start: Sequence[str]) -> list[str]:
    words = "A check that doubts one of these, for its timing or for an odd value, then only leaves a note."
    known = [form.spelled(table, column) for column in start]
    return form.choose_many(
        "Columns that you vouch for", form.column_names(table), known, form_key("confirmed"), help=words
    )


def models_input(start: ModelChoice) -> dict[str, Any]:
    with st.container(horizontal=True):
        models = {
            "propensity": form.choose_from(
                "Treatment model",
                {"logistic": "Logistic regression", **_LEARNERS},
                start.propensity,
                form_key("propensity"),
            ),
            "outcome": form.choose_from(
                "Outcome model", {"linear": "Least squares", **_LEARNERS}, start.outcome, form_key("outcome_model")
            ),
            "truncate": form.optional_number(
                "Truncate propensities at", start.truncate, form_key("truncate"), "0.01 for learners", step=0.01
            ),
            "folds": start.folds,
        }
        if {models["propensity"], models["outcome"]} & set(_LEARNERS):
            models["folds"] = st.number_input("Folds for learners", 2, 20, start.folds, key=form_key("folds"), **KEPT)
    return models | {
        "curves": st.checkbox(
            "Use a curve where it fits better than a straight line", start.curves, key=form_key("curves"), **KEPT
        )
    }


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


def names_input(table: Table, analysis: Analysis, is_new: bool) -> Analysis:
    """Names for the outcome, the rule's columns and the arms, in the sentences and the charts."""
    labels, levels = dict(analysis.labels), {column: dict(names) for column, names in analysis.levels.items()}
    wording = Wording(analysis)

    def rename(names: dict[str, str], key: str, same: Any, label: str, now: str, place: str, usual: str = "") -> None:
        typed = st.text_input(plain(label), usual or now, key=form_key("name", place, key), width=260, **KEPT).strip()
        if typed != now:
            for old in [old for old in names if same(old) == same(key)]:
                del names[old]
            names |= {key: typed} if typed else {}

    st.caption("End a name with its unit in brackets, as in “Weight (kg)”.")
    with st.container(horizontal=True):
        for column in dict.fromkeys([analysis.outcome.column, *(t.column for t in analysis.thresholds)]):
            now = wording.label(column) if wording.label(column) != column else table.labels.get(column, column)
            rename(labels, column, fold, f"Name for {column}", now, "")
        for stage in analysis.stage:
            own = levels.setdefault(
                next((name for name in levels if fold(name) == fold(stage.treatment)), stage.treatment), {}
            )
            for arm in list(form.level_choices(table, stage.treatment))[: limits.ARMS]:
                now = table.levels.get(stage.treatment, {}).get(level_key(arm), str(arm))
                # "Y" says nothing in a sentence, so it starts out as the column's name.
                bare = is_new and {level_key(stage.then), level_key(stage.otherwise)} in _YES_AND_NO and now == str(arm)
                usual = (
                    "no " * reads_as_no(arm) + stage.treatment if bare and arm in (stage.then, stage.otherwise) else ""
                )
                rename(own, str(arm), level_key, f"Name for {stage.treatment} = {arm}", now, stage.treatment, usual)
            if own:  # The analysis's names for a column replace all of the file's.
                own |= {
                    code: name
                    for code, name in table.levels.get(stage.treatment, {}).items()
                    if code not in map(level_key, own)
                }
    return analysis.replace(labels=labels, levels={column: names for column, names in levels.items() if names})

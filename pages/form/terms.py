"""The columns that the models adjust for."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from dtr_core.cohort.suspicions import unusable
from dtr_core.files import Table
from pages.form import rule_form as form
from pages.results.cache import digest
from pages.site.links import KEPT
from pages.widgets.glossary import help_on
from pages.widgets.messages import plain

Term = tuple[str, ...]


def warn_of(columns: Sequence[str], suspects: dict[str, str]) -> None:
    for column in (column for column in columns if column in suspects):
        st.warning(plain(f"“{column}” {suspects[column]}. Use only what was known about the patient before treatment."))


def adjustment_input(
    table: Table, key: str, start: Sequence[Term], taken: set[str], suspects: dict[str, str]
) -> list[Term]:
    """`taken` holds the outcome and the treatments that are still to come."""
    ways = {False: "The columns that I choose", True: "All columns but…"}
    if form.ask_briefly("Adjust for what was known before treatment", ways, False, f"{key}_all"):
        reasons = {name: unusable(table, name) for name in table.frame if name not in taken}
        usable = {name: shown for name, shown in form.column_names(table).items() if reasons.get(name, "taken") is None}
        omitted = form.choose_many("Leave out", usable, list(suspects), f"{key}_but")
        st.caption("Only the obvious are left out for you. Add any other column that was measured after treatment.")
        if aside := [f"“{name}” {reason}" for name, reason in reasons.items() if reason]:
            st.caption(plain(f"Set aside: {'; '.join(aside)}."))
        terms: list[Term] = [(name,) for name in usable if name not in omitted]
    else:
        words = "Columns that may affect both the treatment and the outcome. In a trial they add precision."
        terms = terms_input(table, "Adjust for", start, key, help=help_on(words))
        with st.popover("Add a product of columns", type="tertiary", icon=":material/add:"):
            factors = form.choose_many(
                "Columns to multiply", form.column_names(table), [], f"{key}_factors", max_selections=4
            )
            added = {key: [*terms, tuple(factors)], f"{key}_touched": True, f"{key}_factors": []}
            st.button(
                "Add the product",
                f"{key}_product",
                disabled=len(factors) < 2,
                on_click=st.session_state.update,
                args=(added,),
            )
    columns = [name for name in dict.fromkeys(name for term in terms for name in term) if name in table.frame]
    form.show_columns(table, columns)
    warn_of(columns, suspects)
    return terms


def terms_input(table: Table, label: str, start: Sequence[Term], key: str, **more: Any) -> list[Term]:
    """The suggestion follows the rule until the user changes the list."""
    start = [tuple(form.spelled(table, name) or name for name in term) for term in start]
    names: dict[Term, str] = {(name,): shown for name, shown in form.column_names(table).items()}
    names |= {term: " × ".join(term) for term in (*start, *st.session_state.get(key, ())) if term not in names}
    touched, suggested = f"{key}_touched", f"{key}_suggested"
    if not st.session_state.get(touched) and st.session_state.get(suggested) != digest(start):
        st.session_state.update({key: list(dict.fromkeys(start)), suggested: digest(start)})
    mark: dict[str, Any] = {"on_change": st.session_state.update, "args": ({touched: True},)}
    return st.multiselect(
        label, list(names), format_func=names.__getitem__, key=key, select_all=False, **mark, **KEPT, **more
    )

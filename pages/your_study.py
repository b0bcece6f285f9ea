"""From a user's own file to an analysis, by clicking."""

import streamlit as st

from dtr_core.analysis import Data, parse_analysis
from dtr_core.cohort import Table, build_cohort
from dtr_core.cohort.suggestions import EXAMPLE_NAME, example_study
from dtr_core.figures.tables import to_html
from pages.form import own_study
from pages.form import rule_form as form
from pages.form.analysis_form import analysis_input, reading_input
from pages.form.own_study import form_key
from pages.site.frame import page_settings
from pages.site.links import SCRIPTS
from pages.site.visit import current_visit
from pages.widgets import display
from pages.widgets.messages import PageEnded, errors_as_messages, plain

_PREVIEW_ROWS, _PREVIEW_COLUMNS = 5, 40


def take_files() -> None:
    """Each uploader is replaced once its file is taken, so that the visit holds the only copy."""
    left, right = st.columns([3, 2])
    data_file = left.file_uploader(
        "Data: CSV, Excel, SPSS, Stata or SAS, with one row per patient", key=form_key("data_file")
    )
    saved = right.file_uploader("A saved analysis, if you have one", key=form_key("analysis_file"), max_upload_size=1)
    if data_file:
        own_study.receive(data_file.name, data_file.getvalue())
        st.rerun()
    if saved:
        with errors_as_messages():
            own_study.apply(parse_analysis(saved.getvalue()), rebuild_form=True, with_tuning=True)
            st.rerun()
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Try an example file"):
            own_study.clear()
            own_study.receive(EXAMPLE_NAME, example_study())
            st.session_state[form_key("goal")] = "min"
            st.rerun()
        display.download("The example (CSV)", EXAMPLE_NAME, example_study)
        if current_visit().upload or own_study.starting_point():
            st.button("Clear my data", on_click=own_study.clear, icon=":material/delete:")


def show_preview(table: Table) -> None:
    rows, columns = table.frame.shape
    st.markdown(f"**{plain(table.name)}** has {rows:,} rows and {columns:,} columns. {plain(' '.join(table.notes))}")
    if len(table.sheets) > 1:
        form.choose("Sheet", table.sheets, table.sheet, form_key("sheet"))
    preview = table.frame.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS].rename(columns=form.column_names(table))
    st.html(to_html(preview, "The first rows of the file"))
    for doubt in [*table.repeated_names.values(), *table.doubtful_numbers.values()][:3]:
        st.warning(plain(f"{doubt} This matters only if you use that column."))


page_settings()
st.title("Your study", anchor=False)
display.lead(
    "Upload a spreadsheet, say what the rule is, and see its surface. "
    "Your data stay in this visit's memory and are never stored."
)
st.header("1. The data", anchor=False)
take_files()

start, upload = own_study.starting_point(), current_visit().upload
data = start.data if start else Data()
if data.source == "file" and upload is None:
    if start:
        st.info(plain(f"The analysis is loaded. Now upload its data file{f', {data.path}' if data.path else ''}."))
    raise PageEnded
preview = st.container()
if data.source == "file" and upload:
    with st.expander("Was the file misread?"):
        data = reading_input(data).replace(path=upload.name)
with preview:
    table = own_study.table_for(data, start)
    assert table is not None
    show_preview(table)

draft = analysis_input(table, data, start)
cohort = build_cohort(draft, table)
with st.container(border=True, key="read_back"):
    st.markdown(f"**{plain(cohort.wording.rule())}**")
    st.write(f"This compares {draft.n_regimes:,} regimes on {cohort.n:,} of the {cohort.n_read:,} rows.")
    for warning in cohort.warnings:
        st.warning(plain(warning))
    if cohort.exclusions:
        display.table("cohort", cohort.flow(), "Rows read and rows kept")
    if st.button("Show the surface", type="primary"):
        own_study.apply(draft)
        st.switch_page(SCRIPTS["surface"])
    st.caption("The Best rule page then gives the answer, saves the analysis and writes the report.")

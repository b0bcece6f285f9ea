"""From a user's own file to an analysis, by clicking."""

from functools import partial

import streamlit as st

from dtr_core.analysis import Analysis, Data, parse_analysis
from dtr_core.errors import DtrError
from dtr_core.simulations.example_file import EXAMPLE_NAME, SECOND_NAME, example_analysis, example_study
from pages.form import own_study
from pages.form.draft import drafted, read_back
from pages.form.own_study import form_key
from pages.form.reading import reading_input, records_input, show_preview
from pages.form.saved_analysis import as_told, is_of_another_study, is_saved_analysis
from pages.practice import current_rule
from pages.site.frame import page_settings
from pages.site.navigation import SCRIPTS
from pages.site.state import OWN_TITLE, current_state
from pages.site.visit import current_visit, take_file
from pages.widgets import display
from pages.widgets.messages import PageEnded, plain


def take_data() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if file := take_file("Data: CSV, Excel, SPSS, Stata or SAS, with a row per patient or per visit", "data_file"):
            if is_saved_analysis(*file):
                open_analysis(file[1])
            else:
                own_study.receive(*file)
            st.rerun()
        if current_visit().upload or state.analysis or state.progress:
            st.button("Clear my data", on_click=own_study.clear, icon=":material/delete:")
    if refusal := st.session_state.get(form_key("refusal")):
        st.error(plain(refusal))


def open_analysis(content: bytes) -> None:
    try:
        analysis = parse_analysis(content)
    except DtrError as error:
        st.session_state[form_key("refusal")] = str(error)
        return
    state.open_saved(analysis)
    if analysis.data.source != "file":
        st.switch_page(SCRIPTS["surface"])


def take_analysis() -> None:
    if saved := take_file("A saved analysis, if you have one", "analysis_file", max_upload_size=1):
        open_analysis(saved[1])
        st.rerun()


def offer_example(may_try: bool) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        if may_try and st.button("Try an example file"):
            own_study.receive(EXAMPLE_NAME, example_study())
            state.restart_form(example_analysis())
            st.rerun()
        display.download("The example (CSV)", EXAMPLE_NAME, example_study)
        display.download("A second hospital (CSV)", SECOND_NAME, partial(example_study, 4))


page_settings()
state = current_state()
st.container(key="own_study").title("Your study", anchor=False)
display.lead(
    "Upload a spreadsheet and answer four questions. Your data stay in this visit's memory and are never stored."
)
take_data()

upload = current_visit().upload
start = as_told(state.form_start) if isinstance(state.form_start, Analysis) else None
data = start.data if start else own_study.beginning().data
if data.source == "file" and upload is None:
    take_analysis()
    is_waiting = bool(start or data.path)
    offer_example(may_try=not is_waiting)  # It would take the place of the settings that wait for their file.
    if is_waiting:
        st.info(plain(f"Your settings are kept. Now upload its data file{f', {data.path}' if data.path else ''}."))
    raise PageEnded
preview = st.container()
changed = bool(data.missing or data.derive or data.keep)
preparing = st.expander("Prepare the file: how it is read, missing codes, new columns, whom to include", changed)
with preparing:
    take_analysis()
    state.has_open_question = True
    if data.source == "file" and upload:
        st.markdown("**Was the file misread?**")
        data = reading_input(data).replace(path=upload.name)
with preview:
    table = own_study.table_for(data, start)
    assert table is not None
    table = records_input(table, start)
    show_preview(table)
    if start and is_of_another_study(start, table):
        st.info("The settings that were kept name columns that this table lacks, so the questions start afresh.")
        start = None
        data = Data(**data.model_dump(include={"path", *own_study.READING_OPTIONS}, exclude_defaults=True))

draft, cohort = drafted(table, data, start, preparing)
state.describe(draft)
with st.container(border=True, key="read_back"):
    st.subheader("Is this your study?", anchor=False)
    read_back(draft, cohort, table, state.restart_form)
    with st.container(horizontal=True):
        if st.button("Show the answer", type="primary"):
            state.selection["data"] = [OWN_TITLE]
            st.switch_page(SCRIPTS["surface"])
        current_rule.way_back()

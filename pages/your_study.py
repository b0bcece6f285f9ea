"""From a user's own file to an analysis, by clicking."""

from functools import partial

import streamlit as st

from dtr_core.analysis import Analysis, Data, parse_analysis
from dtr_core.analysis.text import number_of
from dtr_core.cohort import build_cohort
from dtr_core.cohort.strategies import embedded_strategies
from dtr_core.errors import DtrError
from dtr_core.evaluation.resolve import to_search
from dtr_core.files import Table
from dtr_core.simulations.example_file import EXAMPLE_NAME, example_analysis, example_study
from pages.form import own_study
from pages.form.analysis_form import analysis_input
from pages.form.own_study import form_key
from pages.form.reading import reading_input, records_input, show_preview
from pages.form.saved_analysis import as_told, is_of_another_study, is_saved_analysis
from pages.results import cache
from pages.site.frame import page_settings
from pages.site.navigation import SCRIPTS
from pages.site.state import OWN_TITLE, current_state
from pages.site.visit import current_visit, take_file
from pages.widgets import display, understood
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
        state.adopt(analysis)
        state.tune(analysis.tuning)
    except DtrError as error:
        st.session_state[form_key("refusal")] = str(error)


def take_analysis() -> None:
    if saved := take_file("A saved analysis, if you have one", "analysis_file", max_upload_size=1):
        open_analysis(saved[1])
        st.rerun()


def screened(draft: Analysis, table: Table) -> Analysis:
    return to_search(draft, table).analysis


def offer_example() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Try an example file"):
            own_study.clear()
            own_study.receive(EXAMPLE_NAME, example_study())
            state.restart_form(example_analysis())
            st.rerun()
        display.download("The example (CSV)", EXAMPLE_NAME, example_study)
        display.download("A second hospital (CSV)", "second_hospital.csv", partial(example_study, 4))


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
    offer_example()
    if start or data.path:
        st.info(plain(f"Your settings are kept. Now upload its data file{f', {data.path}' if data.path else ''}."))
    raise PageEnded
state.has_open_question = True
preview = st.container()
changed = bool(data.missing or data.derive or data.keep)
preparing = st.expander("Prepare the file: how it is read, missing codes, new columns, whom to include", changed)
with preparing:
    take_analysis()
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

draft = analysis_input(table, data, start, preparing)
if draft.awaits_search:
    key = cache.digest("to search", upload and upload.token, draft.model_dump_json())
    draft = cache.PRIVATE[0].get(key, partial(screened, draft, table))
cohort = build_cohort(draft, table)
if draft.thresholds or draft.awaits_search:
    cohort.units.require_enough()
state.describe(draft)
warnings = [warning for warning in cohort.warnings if warning not in [doubt.text for doubt in cohort.doubts]]
with st.container(border=True, key="read_back"):
    st.subheader("Is this your study?", anchor=False)
    understood.show(cohort)
    st.markdown(plain(f"The aim is to {'raise' if draft.outcome.sign > 0 else 'lower'} {cohort.wording.scale.noun}."))
    st.caption(plain(" ".join(note for note in cohort.notes if note not in table.notes)))
    for number, doubt in enumerate(cohort.doubts[:1]):
        st.error(plain(doubt.text))
        with st.container(horizontal=True):
            for label, mended in doubt.ways.items():
                st.button(plain(label), f"doubt_{number}_{label}", on_click=state.restart_form, args=(mended,))
    for warning in warnings:
        st.warning(plain(warning))
    used = f"{cohort.n:,} of the {cohort.n_read:,} {cohort.counted}"
    if draft.search and draft.awaits_search:
        count = len(draft.search.columns)
        st.write(f"The search will try {count} column{'s' * (count > 1)} on {used}.")
        if adjusted := [
            term[0] for term in draft.stage[0].outcome_terms if len(term) == 1 and term[0] not in draft.search.columns
        ]:
            st.caption(plain(f"Adjusted for, but not searched: {', '.join(adjusted)}."))
        for name, why in draft.search.set_aside.items():
            st.warning(plain(f"“{name}” {why}. It is not searched."))
    elif not draft.thresholds:
        count = len(embedded_strategies(cohort))
        st.write(f"This compares {count} {'strategies' if len(draft.stage) > 1 else 'arms'} on {used}.")
    else:
        turned = " The data will say in which direction." * any(t.either_way for t in draft.thresholds)
        st.markdown(f"**The rules to compare:** {plain(cohort.wording.regime())}{turned}")
        st.write(f"This compares {number_of(draft.n_regimes, 'regime')} on {used}.")
    if cohort.exclusions:
        display.table("cohort", cohort.flow(), "Rows read and rows kept")
    if st.button("Show the answer", type="primary"):
        state.selection["data"] = [OWN_TITLE]
        st.switch_page(SCRIPTS["surface"])

"""A visit's own study: its upload, and the table and the analysis that come of it."""

import contextlib
import secrets
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from functools import partial

from dtr_core.analysis import Analysis, Data
from dtr_core.cohort import load_table
from dtr_core.cohort.exports import rows_for
from dtr_core.cohort.sources import expected_words
from dtr_core.cohort.start import with_file_labels
from dtr_core.files import Table, read_table
from dtr_core.files.packages import package_of
from dtr_core.files.workbook import is_workbook
from pages.results import background, cache
from pages.results.view import Study
from pages.site.state import FORM_PREFIX, Beginning, current_state
from pages.site.visit import Upload, current_visit

READING_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_row", "missing_codes", "every_row")
# Text within both bounds is read in the server. Lines count because short ones are padded to the widest.
_SMALL_BYTES = 2 * 2**20
_SMALL_LINES = 2500
_OTHER_FORM: ContextVar[str | None] = ContextVar("other_form", default=None)


@contextlib.contextmanager
def another_form(name: str) -> Iterator[None]:
    """Within it, the form's steps neither read nor write the answers about the user's own study."""
    token = _OTHER_FORM.set(name)
    try:
        yield
    finally:
        _OTHER_FORM.reset(token)


def form_key(*parts: object) -> str:
    """A widget's key. It changes when the form is filled afresh, so that the widget takes its new default."""
    form = _OTHER_FORM.get() or f"{FORM_PREFIX}{current_state().form_revision}"
    return "_".join(map(str, [form, *parts]))


def beginning() -> Beginning:
    start = current_state().form_start
    return start if isinstance(start, Beginning) and not _OTHER_FORM.get() else Beginning()


def receive(name: str, content: bytes) -> None:
    """Settings that were waiting for their data are kept. Those that described another file are not.

    A rule that the user brought stays, with its tests and its files.
    """
    state = current_state()
    visit = current_visit()
    waiting = state.analysis.data.source == "file" if state.analysis else state.progress is not None
    if visit.upload or not waiting:
        others = dict(visit.others)
        _forget_study()
        visit.others.update(others)
    visit.upload = Upload(secrets.token_hex(16), name, content)
    visit.had_upload = True
    state.may_restore = False


def clear() -> None:
    _forget_study()
    current_state().forget_rules()


def _forget_study() -> None:
    cache.forget_private_results()
    current_visit().drop_upload()
    current_state().forget_own_study()


def needs_a_worker(content: bytes) -> bool:
    """All but small plain text could stall the other visits, fill the memory, or abort a compiled reader."""
    if len(content) > _SMALL_BYTES or is_workbook(content) or package_of(content):
        return True
    return content.count(b"\n") + content.count(b"\r") - content.count(b"\r\n") > _SMALL_LINES


def table_for(data: Data, analysis: Analysis | None) -> Table | None:
    """The upload, or a bundled data set. A path in the analysis is never opened."""
    visit = current_visit()
    if analysis and data.source != "file":
        if data.source == "actg175" and visit.actg175:
            return visit.actg175
        return cache.PRIVATE[1].get(cache.digest(data), partial(load_table, analysis.model_copy(update={"data": data})))
    return read_upload(visit.upload, data, expected_words(analysis) if analysis else ()) if visit.upload else None


def read_upload(upload: Upload, data: Data, expected: Sequence[str]) -> Table:
    options = [getattr(data, name) for name in READING_OPTIONS]
    if upload.table is None or upload.read_with != options:
        work = partial(read_table, upload.content, upload.name, data, expected)
        key = cache.digest(upload.token, options)
        apart = needs_a_worker(upload.content)
        upload.table = background.compute(background.READING, key, "Reading the file", work, apart)
        upload.read_with = options
    return upload.table


def described_study() -> Study | None:
    """None while the form has an open question, or the data are not there."""
    state = current_state()
    analysis = state.analysis
    upload = current_visit().upload
    if analysis is None or state.has_open_question or (analysis.data.source == "file" and upload is None):
        return None
    key = upload.token if upload else ""

    def table() -> Table:
        found = table_for(analysis.data, analysis)
        assert found is not None
        return rows_for(analysis, found)

    def labelled() -> Analysis:
        data = analysis.data.replace(path=upload.name if upload and analysis.data.source == "file" else None)
        return with_file_labels(analysis.replace(data=data), table())

    base = cache.PRIVATE[0].get(cache.digest(key, analysis.model_dump_json()), labelled)
    return Study(base, table, key, shared=False)

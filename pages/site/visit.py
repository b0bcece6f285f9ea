"""What one visit owns: its upload and its jobs. All of it goes when the visit ends."""

import gc
import threading
from dataclasses import dataclass, field

import streamlit as st
from streamlit import runtime
from streamlit.runtime.caching import clear_session_data_cache, clear_session_resource_cache
from streamlit.runtime.scriptrunner import get_script_run_ctx

from dtr_core.files import Table
from dtr_core.jobs import Job


@dataclass(eq=False)
class Upload:
    """`token` is random, so that no cache key can be shared by two uploads, whatever their names and content."""

    token: str
    name: str
    content: bytes
    read_with: object = None
    table: Table | None = None


@dataclass(eq=False)
class Visit:
    session_id: str
    upload: Upload | None = None
    actg175: Table | None = None
    jobs: dict[str, tuple[object, Job]] = field(default_factory=dict)
    had_upload: bool = False
    _countdown: threading.Timer | None = None

    def drop_jobs(self) -> None:
        for _, job in self.jobs.values():
            job.stop()
            job.result = None
        self.jobs.clear()

    def release_server_copies(self) -> None:
        """Streamlit keeps its own copy of each upload, and of each download that a page offered."""
        if runtime.exists():
            server = runtime.get_instance()
            server.uploaded_file_mgr.remove_session_files(self.session_id)
            server.media_file_mgr.clear_session_refs(self.session_id)
            server.media_file_mgr.remove_orphaned_files()

    @property
    def is_connected(self) -> bool:
        return not runtime.exists() or runtime.get_instance().is_active_session(self.session_id)

    def connected(self) -> "Visit":
        """A run that outlasts its connection comes here too, and must not call off the end."""
        if self._countdown and self.is_connected:
            self._countdown.cancel()
            self._countdown = None
        return self

    def disconnected(self) -> None:
        """A short loss of connection must not cost the user their upload, so the end comes after a pause."""
        if self._countdown is None:
            self._countdown = threading.Timer(st.get_option("server.disconnectedSessionTTL"), self._end)
            self._countdown.daemon = True
            self._countdown.start()

    def run_finished(self) -> None:
        """A run that outlasted the pause has filled the caches again."""
        if self._countdown and self._countdown.finished.is_set() and not self.is_connected:
            self._end()

    def _end(self) -> None:
        self.drop_jobs()
        self.upload = self.actg175 = None
        clear_session_data_cache(self.session_id)
        clear_session_resource_cache(self.session_id)
        self.release_server_copies()
        if self.had_upload:
            gc.collect()


# Streamlit empties a session's caches when its connection closes, and offers no other notice of that.
@st.cache_resource(scope="session", show_spinner=False, on_release=Visit.disconnected)
def _while_connected(_visit: Visit) -> Visit:
    return _visit


def current_visit() -> Visit:
    if "visit" not in st.session_state:
        context = get_script_run_ctx()
        st.session_state["visit"] = Visit(context.session_id if context else "")
    return _while_connected(st.session_state["visit"]).connected()

"""A visit's line to its browser, and how long the visit outlives it. This reaches into Streamlit's runtime."""

import os
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.site.hardening import CLOSE_CODE

# Seconds. Streamlit's own `disconnectedSessionTTL` bounds both, and is all that bounds a visit on one's own computer.
AFTER_CLOSING = 30
AFTER_LOSING = 300
# What a browser says as a tab closes or reloads. A sleeping computer and a broken network say nothing.
_GOING_AWAY = 1001


class Connection:
    def __init__(self, session_id: str) -> None:
        self.session_id = session_id
        self._is_local = urlsplit(st.context.headers.get("Origin", "")).hostname in ("127.0.0.1", "localhost", "::1")
        self._socket: Mapping[str, Any] = {}
        self._lost_at: float | None = None
        self.look(time.time())

    def look(self, now: float) -> None:
        """Streamlit gives no notice of a browser that comes back, so this is called several times a second."""
        client: Any = runtime.get_instance().get_client(self.session_id)
        if client:
            self._socket = client._websocket.scope
            self._lost_at = None
        elif self._lost_at is None:
            self._lost_at = now

    def is_given_up(self, now: float) -> bool:
        return self._lost_at is not None and now - self._lost_at >= self._patience()

    def _patience(self) -> float:
        longest = st.get_option("server.disconnectedSessionTTL")
        if self._socket.get(CLOSE_CODE) == _GOING_AWAY:
            return min(AFTER_CLOSING, longest)
        is_chosen = "STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL" in os.environ
        return longest if self._is_local or is_chosen else min(AFTER_LOSING, longest)

    def dismiss(self) -> None:
        """The session can no longer be resumed. If its tab is still open, that is drawn again, signed out."""
        server = runtime.get_instance()
        server.clear_user_info_for_session(self.session_id)
        running = get_script_run_ctx(suppress_warning=True)
        is_redrawing = running is not None and running.session_id == self.session_id
        if not is_redrawing and (session := server.get_app_session(self.session_id)):
            server._get_async_objs().eventloop.call_soon_threadsafe(session.request_rerun, None)

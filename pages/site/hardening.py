"""Defaults of the server that do not suit a shared site with patient data."""

import gc
from typing import Any

import streamlit.net_util
from starlette.formparsers import MultiPartParser
from starlette.responses import RedirectResponse
from starlette.websockets import WebSocket
from streamlit.url_util import make_url_path
from streamlit.web.server.starlette import starlette_auth_routes

from dtr_core.analysis import limits

# A key of a socket's scope, and a name in the door's address.
CLOSE_CODE = "dtr_close_code"
PROVIDER_DOWN = "sign_in_failed"


def apply() -> None:
    """The command calls this before the server listens. Under `streamlit run`, the first page does."""
    if MultiPartParser.spool_max_size > limits.FILE_BYTES:
        return
    # Starlette spills an upload of more than 1 MB to a temporary file.
    MultiPartParser.spool_max_size = 2 * limits.FILE_BYTES
    # Streamlit asks an outside service for this machine's address when a request has an unknown origin.
    streamlit.net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    _keep_close_codes()
    _return_from_a_failed_sign_in()
    # Each full collection would walk all the imported libraries, and stall every visit. No data are loaded yet.
    gc.freeze()


def _keep_close_codes() -> None:
    """Streamlit drops the code that tells a closed tab from a lost connection."""
    receive = WebSocket.receive

    async def noting(socket: WebSocket) -> Any:
        message = await receive(socket)
        if message["type"] == "websocket.disconnect":
            socket.scope[CLOSE_CODE] = message.get("code")
        return message

    WebSocket.receive = noting  # type: ignore[method-assign,assignment]


def _return_from_a_failed_sign_in() -> None:
    """With the provider down, Streamlit leaves the visitor on a bare page that leads nowhere."""
    log_in = starlette_auth_routes._auth_login

    async def returning(request: Any, base_url: str) -> Any:
        response = await log_in(request, base_url)
        if response.status_code < 400:
            return response
        return RedirectResponse(f"{make_url_path(base_url, '/')}?{PROVIDER_DOWN}=1", 302)

    starlette_auth_routes._auth_login = returning

"""Defaults of the server that do not suit a shared site with patient data."""

import gc

import streamlit.net_util
from starlette.formparsers import MultiPartParser

from dtr_core.analysis import limits


def apply() -> None:
    """The command calls this before the server listens. Under `streamlit run`, the first page does."""
    if MultiPartParser.spool_max_size > limits.FILE_BYTES:
        return
    # Starlette spills an upload of more than 1 MB to a temporary file.
    MultiPartParser.spool_max_size = 2 * limits.FILE_BYTES
    # Streamlit asks an outside service for this machine's address when a request has an unknown origin.
    streamlit.net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    # Each full collection would walk all the imported libraries, and stall every visit. No data are loaded yet.
    gc.freeze()

"""Users' text as text, and errors as messages."""

import contextlib
import logging
import re
from collections.abc import Iterator

import streamlit as st

from dtr_core.analysis.text import without_keys
from dtr_core.analysis.validation import on_screen
from dtr_core.errors import DtrError, trace_without_data
from pages.widgets.box_names import BOX_NAMES

_LOG = logging.getLogger("dtr_explorer")
APOLOGY = "Sorry, something went wrong on our side. It has been logged. Please try again, or change a setting."
# Only what Markdown would act on: a screen reader gets a widget's label with its escapes left in.
_MARKDOWN = re.compile(r"[\\`*\[\]<>&$~]|^[-+#=]|(?<![^\W_])_|_(?![^\W_])")


class PageEnded(Exception):
    """The page has said all it can. Unlike st.stop, this lets the frame finish."""


def plain(text: str) -> str:
    """Streamlit reads labels and messages as Markdown, so any text from a user's file must pass through here."""
    # Links, emoji and icons are found after escapes are undone, so an invisible word joiner breaks those up.
    joined = re.sub(r"(?i)([:@](?=\S)|www(?=\.))", "\\1\u2060", " ".join(without_keys(text).split()))
    return _MARKDOWN.sub(r"\\\g<0>", re.sub(r"^(\d+)([.)])", "\\1\u2060\\2", joined))


def log_unexpected(error: Exception) -> None:
    _LOG.error("Unexpected error.\n%s", trace_without_data(error))


@contextlib.contextmanager
def errors_as_messages() -> Iterator[None]:
    try:
        yield
    except PageEnded:
        pass
    except DtrError as error:
        st.error(plain(on_screen(error, BOX_NAMES)))
    except Exception as error:
        log_unexpected(error)
        st.error(APOLOGY)

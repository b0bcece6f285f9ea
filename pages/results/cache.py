"""Bounded caches. Results on the bundled data are shared by all visits, and any others stay with their own."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import streamlit as st

T = TypeVar("T")


class _Absent(Exception):
    """Asks a cache whether it holds a key: Streamlit stores nothing when the function raises."""


def _absent() -> Any:
    raise _Absent


@st.cache_data(max_entries=200, max_size="120MB", show_spinner=False)
def _shared_results(key: str, _compute: Callable[[], Any]) -> Any:
    return _compute()


@st.cache_data(max_entries=100, max_size="400MB", show_spinner=False, scope="session")
def _private_results(key: str, _compute: Callable[[], Any]) -> Any:
    return _compute()


# Models and window tables are too large to copy at each slider move, and are never changed.
@st.cache_resource(max_entries=20, show_spinner=False)
def _shared_objects(key: str, _compute: Callable[[], Any]) -> Any:
    return _compute()


@st.cache_resource(max_entries=6, show_spinner=False, scope="session")
def _private_objects(key: str, _compute: Callable[[], Any]) -> Any:
    return _compute()


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(errors="backslashreplace"), digest_size=16).hexdigest()


@dataclass(frozen=True)
class Cache:
    store: Callable[[str, Callable[[], Any]], Any]

    def peek(self, key: str) -> Any:
        try:
            return self.store(key, _absent)
        except _Absent:
            return None

    def get(self, key: str, compute: Callable[[], T]) -> T:
        """The work is done outside Streamlit's cache, so that it may show progress."""
        if (known := self.peek(key)) is not None:
            return known
        result = compute()
        self.store(key, lambda: result)
        return result


SHARED = Cache(_shared_results), Cache(_shared_objects)
PRIVATE = Cache(_private_results), Cache(_private_objects)
# Visits that want the same shared window table wait for one of them to make it.
SHARED_TABLE_LOCK = threading.Lock()


def forget_private_results() -> None:
    _private_results.clear()
    _private_objects.clear()

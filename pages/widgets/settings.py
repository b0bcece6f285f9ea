"""Settings that hold on every page, though their controls show only where they act."""

from collections.abc import Callable
from typing import Any

import streamlit as st


def held(key: str, default: Any, parse: Callable[[list[str]], Any]) -> Any:
    """A setting's value while its control is not drawn. A link may have brought it."""
    if key not in st.session_state and key in st.query_params:
        try:
            st.session_state[key] = parse(st.query_params.get_all(key))
        except ValueError:
            return default
    # Streamlit puts a value that was set for a control into the link only if it has seen the key before.
    return st.session_state.setdefault(key, default)


def held_option(key: str, options: list[str], default: str) -> str:
    return held(key, default, lambda texts: options[options.index(texts[-1])])


def held_number(key: str, low: Any, high: Any, default: Any) -> Any:
    value = held(key, default, lambda texts: type(low)(texts[-1]))
    return value if value is not None and low <= value <= high else default


def keep_within(key: str, low: float, high: float, fallback: float | None) -> None:
    """A widget's range can change under it, and Streamlit raises an error for a kept value that falls outside."""
    value = st.session_state.get(key)
    if value is not None and not low <= value <= high:
        st.session_state[key] = fallback

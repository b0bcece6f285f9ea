"""Controls that are views of a setting. One that is not `shown` still gives the setting's value."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import streamlit as st

from pages.site import setting
from pages.widgets.number_box import number_box

T = TypeVar("T")


def select(label: str, name: str, options: Sequence[T], default: T | None = None, shown: bool = True, **more: Any) -> T:
    chosen = setting.one_of(name, options, default)
    if shown:
        st.selectbox(label, options, options.index(chosen.get()), **chosen.control(), **more)
    return chosen.get()


def segments(label: str, name: str, options: Sequence[T], **more: Any) -> T:
    chosen = setting.one_of(name, options)
    st.segmented_control(label, options, default=chosen.get(), required=True, wrap=True, **chosen.control(), **more)
    return chosen.get()


def toggle(label: str, name: str) -> bool:
    chosen = setting.flag(name)
    st.toggle(label, chosen.get(), **chosen.control())
    return chosen.get()


def _within(name: str, low: Any, high: Any, default: Any) -> setting.Setting[Any]:
    """A range can change, and a number that it leaves out is dropped, from the link too."""
    chosen = setting.number(name, low, high, default)
    chosen.set(chosen.get())
    return chosen


def slider(
    label: str,
    name: str,
    low: T,
    high: T,
    default: T,
    step: T,
    shown: bool = True,
    then: Callable[[], None] | None = None,
    **more: Any,
) -> T:
    chosen = _within(name, low, high, default)
    if shown:
        st.slider(label, low, high, chosen.get(), step, **chosen.control(then), **more)  # type: ignore[call-overload]
    return chosen.get()


def number(label: str, name: str, low: Any, high: Any, default: T, shown: bool = True, **more: Any) -> T:
    """With whole bounds, it takes whole numbers."""
    chosen = _within(name, low, high, default)
    if shown:
        whole = isinstance(low, int)
        number_box(
            label, chosen.get(), name, low, high, whole=whole, optional=default is None, change=chosen.set, **more
        )
    return chosen.get()

"""The one box for a number. Streamlit's own lets the browser drop a comma, so that 1,2 becomes 12."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis.typed_numbers import read_number
from dtr_core.errors import DtrError
from pages.site.setting import key_showing, unless_replaced
from pages.widgets.messages import plain


def _as_text(number: float | None, digits: int = 10) -> str:
    if number is None:
        return ""
    return str(number) if isinstance(number, int) else f"{number:.{digits}g}"


@dataclass(frozen=True)
class _Box:
    key: str
    start: float | None
    low: float
    high: float
    whole: bool
    optional: bool

    def read(self) -> float | None:
        typed = st.session_state[self.key].strip()
        if typed == _as_text(self.start):  # Untouched, it keeps the digits that it does not show.
            return self.start
        if typed:
            return read_number(typed, self.low, self.high, self.whole)
        if not self.optional:
            raise DtrError("Type a number.")
        return None

    def holds_its_start(self) -> bool:
        try:
            return self.read() == self.start
        except DtrError:
            return False

    def hand_over(self, change: Callable[[Any], None]) -> None:
        try:
            number = self.read()
        except DtrError:
            return  # The box says why when it is drawn.
        change(number)


def number_box(
    label: str,
    value: float | None,
    key: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    optional: bool = False,
    change: Callable[[Any], None] | None = None,
    width: Any = "stretch",
    **more: Any,
) -> Any:
    """It starts at `value`. With `change`, it is a view: it always shows `value`, and hands over what is typed.

    A box that starts blank is `optional`. What cannot be read is explained under the box, with what stands in for it.
    """
    value = value if value is None else int(value) if whole else float(value)
    box = _Box(key, value, low, high, whole, optional or value is None)
    state = st.session_state
    last = f"{key}_number"
    is_unchanged = last in state and state[last] == value
    on_change: Any = "rerun"
    if change:
        name = key
        key = key_showing(name, lambda shown: is_unchanged or replace(box, key=shown).holds_its_start())
        box = replace(box, key=key)
        on_change = partial(unless_replaced, name, key, partial(box.hand_over, change))
    if change and not (is_unchanged and key in state):
        state[key] = _as_text(value)
    elif "," in state.get(key, ""):  # So that the user sees how it was read.
        with contextlib.suppress(DtrError):
            state[key] = _as_text(box.read(), 15)
    with st.container(width=width, gap="xxsmall"):
        st.text_input(label, _as_text(value), key=key, on_change=on_change, autocomplete="off", **more)
        try:
            number = box.read()
        except DtrError as error:
            # The last patient's value must not stand in for this one's.
            number = value if change else None if box.optional else state.get(last, value)
            meanwhile = "it counts as blank" if number is None else f"{_as_text(number)} is used"
            st.error(plain(f"{error} Until then, {meanwhile}."))
    if change or not box.optional:
        state[last] = value if change else number
    return value if change else number

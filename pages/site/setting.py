"""One choice in the state's selection, with its type. It holds on every page, whether or not its control is drawn."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import streamlit as st

from dtr_core.numerals import as_number
from pages.site.state import as_text, current_state

T = TypeVar("T")


@dataclass(frozen=True)
class Setting(Generic[T]):
    """`name` is its name in a link. `parse` raises ValueError for what it cannot hold, and the default then stands."""

    name: str
    default: T
    parse: Callable[[list[str]], T]

    def get(self) -> T:
        texts = current_state().selection.get(self.name)
        try:
            return self.parse(texts) if texts else self.default
        except ValueError:
            return self.default

    def set(self, value: T) -> None:
        selection = current_state().selection
        if value == self.default:
            selection.pop(self.name, None)
        else:
            selection[self.name] = [as_text(each) for each in (value or [""] if isinstance(value, list) else [value])]

    def control(self, then: Callable[[], None] | None = None) -> dict[str, Any]:
        """The arguments that make a widget a view of this setting."""
        return view_of(self.name, self.get(), self.set, then)


def key_showing(name: str, is_current: Callable[[str], bool]) -> str:
    """The key of a control's widget. One that is not current is replaced by a new one, which has no value yet.

    A browser sends all its widgets' values with each request. If the widget were only given another value, a request
    that was already on its way would bring back the old one, as if the user had chosen it.
    """
    editions = st.session_state.setdefault("editions", Counter())
    if (key := _latest_key(name)) in st.session_state and not is_current(key):
        editions[name] += 1
    return _latest_key(name)


def _latest_key(name: str) -> str:
    return f"{name}_edition{st.session_state.get('editions', Counter())[name]}"


def unless_replaced(name: str, key: str, callback: Callable[[], None]) -> None:
    """Streamlit still calls back for a widget that has left the page."""
    if key == _latest_key(name):
        callback()


def _is_same(shown: object, value: object) -> bool:
    """A slider's step can leave dust that the state does not keep."""
    if isinstance(shown, float) and isinstance(value, float):
        return math.isclose(shown, value)
    return shown == value


def view_of(name: str, value: T, change: Callable[[T], None], then: Callable[[], None] | None = None) -> dict[str, Any]:
    """The arguments of a widget that shows `value`, and hands the user's changes to `change`."""
    key = key_showing(name, lambda key: _is_same(st.session_state[key], value))
    # To send a value that the browser has already would pull back a slider that has moved on since.
    if key not in st.session_state:
        st.session_state[key] = value
    return {"key": key, "on_change": partial(unless_replaced, name, key, partial(_changed, key, change, then))}


def _changed(key: str, change: Callable[[Any], None], then: Callable[[], None] | None) -> None:
    change(st.session_state[key])
    if then:
        then()


def number(name: str, low: Any, high: Any, default: Any) -> Setting[Any]:
    def parse(texts: list[str]) -> Any:
        if not low <= (value := as_number(texts[-1], type(low))) <= high:
            raise ValueError(name)
        return value

    return Setting(name, default, parse)


def one_of(name: str, options: Sequence[T], default: T | None = None) -> Setting[T]:
    """The first option is the default, unless another is given."""
    spelled = [as_text(option) for option in options]
    return Setting(name, options[0] if default is None else default, lambda texts: options[spelled.index(texts[-1])])


def some_of(name: str, options: Sequence[str], default: list[str]) -> Setting[list[str]]:
    return Setting(name, default, lambda texts: [text for text in dict.fromkeys(texts) if text in options])


def flag(name: str) -> Setting[bool]:
    return Setting(name, False, lambda texts: texts[-1].lower() == "true")

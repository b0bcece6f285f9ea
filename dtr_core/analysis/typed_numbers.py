"""A number as someone types it, with a decimal point or a decimal comma. The card's script follows the same rules."""

import math
import re

from dtr_core.errors import DtrError
from dtr_core.numerals import plain_forms

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
# Thousands, all set apart by one mark, and then perhaps decimals after another.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)


def _readings(text: str, whole: bool) -> list[float]:
    """Only a text such as 1,250 has two. A lone point is a decimal one, unless no decimals can be meant."""
    plain = [float(text.replace(",", "."))] if _PLAIN.fullmatch(text) else []
    if not (grouped := _GROUPED.fullmatch(text)):
        return plain
    in_thousands = float(text.replace(grouped[1], "").replace(",", "."))
    if whole:
        return [in_thousands]
    return plain if plain and grouped[1] == "." else [in_thousands, *plain]


def read_number(typed: str, low: float = -math.inf, high: float = math.inf, whole: bool = False) -> float:
    """Of two readings, it takes the one that lies from `low` to `high`. If both do, it asks."""
    text = plain_forms(typed).strip().lower().replace("−", "-").replace("’", "'")
    readings = [number for number in _readings(text, whole) if math.isfinite(number)]
    if not readings:
        raise DtrError(f"“{typed[:40]}” is not a number. Type one such as {'12' if whole else '1.2 or 1,2'}.")
    fitting = [number for number in readings if low <= number <= high and (number.is_integer() or not whole)]
    if not fitting:
        raise DtrError(f"Type a {'whole ' * whole}number{_bounds(low, high)}.")
    if len(fitting) > 1:
        raise DtrError(f"“{typed}” could be {fitting[0]:.15g} or {fitting[1]:.15g}. Type the one that you mean.")
    return int(fitting[0]) if whole else fitting[0]


def _bounds(low: float, high: float) -> str:
    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {low:.16g}"
    return f" of at most {high:.16g}" if math.isinf(low) else f" from {low:.16g} to {high:.16g}"

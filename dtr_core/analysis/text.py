"""How names and values are compared, and the nearest known word to one that is not."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from dtr_core.numerals import as_number, plain_forms

_TYPOGRAPHY = str.maketrans("‘’“”‐–—−", "''\"\"----", "\u200b\u200e\u200f\u2060\ufeff\u00ad")


def fold(text: str) -> str:
    """The form in which names and text values are compared: no stray spaces, letter case or typographic marks."""
    plain = text if text.isascii() else plain_forms(text).translate(_TYPOGRAPHY)
    return " ".join(plain.split()).casefold()


def level_key(value: object) -> str:
    """One key for all spellings of a value: 1, 1.0 and "1"; "Drug A" and "drug a "."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    try:
        number = as_number(value)
    except (TypeError, ValueError, OverflowError):
        return fold(str(value))
    return f"{number + 0.0:.15g}" if math.isfinite(number) else fold(str(value))


def as_typed(level: Any) -> Any:
    """A table holds the code 1 as 1.0, and an analysis names it as 1."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def number_of(count: Any, one: str, several: str = "") -> str:
    """A count with its noun, as in “1 patient” and “1,200 patients”. Give `several` where an s will not do."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "Did you mean" with the nearest known word, or else the first few of them."""
    by_fold = {fold(name): name for name in known}
    nearest = difflib.get_close_matches(fold(word)[:100], by_fold, n=1)
    if nearest:
        return f"Did you mean “{by_fold[nearest[0]]}”?"
    names = list(by_fold.values())
    return f"Choose from: {', '.join(names[:15])}{', …' if len(names) > 15 else '.'}"


_KEYS = re.compile(
    r" \((?:[^()]*\[(?:data|outcome|harm|visits|stage|models|tuning)\][^()]*"
    r"|--[a-z-]+|(?:blanks|missing|curves|gap|cluster) = [^()]*)\)"
)


def without_keys(message: str) -> str:
    """A remedy names its key of the analysis file in brackets. A page or a report has no use for that."""
    return _KEYS.sub("", message)


def reads_as_no(value: object) -> bool:
    """Whether a stored value looks like a control arm, or the absence of an event."""
    controls = r"placebo|control|usual|standard|sham|wait(?:ing)? ?list|saline"
    words = rf"^(?:0|n|false)$|(?:^|[\W_])(?:no|none|not|{controls})(?:$|[\W_])"
    return bool(re.search(words, level_key(value)))

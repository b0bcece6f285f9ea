"""Where Python and Unicode would see a number in a user's text that holds none. It imports no heavy library."""

import re
import unicodedata
from typing import Any

# A raised, lowered or circled digit after a number is a power or a footnote. Unicode's plain form makes 10³ into 103.
SMALL_DIGIT = "([0-9][.,]?)([²³¹⁰-₉①-⓿])"
SET_APART = r"\1^\2"


def plain_forms(text: str) -> str:
    """Full-width and other such characters as their ordinary ones."""
    return unicodedata.normalize("NFKC", re.sub(SMALL_DIGIT, SET_APART, text))


def as_number(value: Any, kind: type = float) -> Any:
    """As `float` or `int`, with their ValueError. They would take the code 1_11 for 111, as in a program."""
    if isinstance(value, str) and "_" in value:
        raise ValueError("A number has no underscore.")
    return kind(value)

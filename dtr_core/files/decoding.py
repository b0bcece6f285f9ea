"""From bytes to text."""

import codecs
from collections.abc import Sequence

from dtr_core.errors import DataError
from dtr_core.files.code_pages import likeliest_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, name: str, encoding: str | None, expected: Sequence[str]) -> tuple[str, str, dict[str, str]]:
    """The text, its encoding and, where that is a guess, a few words as each likely code page reads them."""
    readings: dict[str, str] = {}
    if not (encoding := encoding or _unicode_form(content)):
        encoding, readings = likeliest_page(content, expected)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line} of {name} is not {encoding} text. Save the file as “CSV UTF-8”, or set its encoding."
        ) from None
    except (LookupError, ValueError):
        raise DataError(f"“{encoding}” is not a text encoding. Use one such as utf-8 or cp1252.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise DataError(
            f"Line {line} of {name} holds a NUL character, so the file is damaged or is not a table. "
            "Save it again as CSV, Excel, SPSS, Stata or SAS."
        )
    return text, encoding, readings


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if content.isascii():
        return "utf-8"
    lenient = content.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    accented = len(lenient) - len(lenient.encode("ascii", "ignore"))
    # Mostly sound UTF-8 with a stray byte is damaged UTF-8, not a code page.
    return "utf-8" if broken <= accented / 4 else None

"""From bytes to text."""

import codecs
from collections.abc import Sequence

import charset_normalizer

from dtr_core.analysis.text import fold
from dtr_core.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "mac-roman")
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950")
_SAMPLE_BYTES = 200_000


def decode(content: bytes, name: str, encoding: str | None, expected: Sequence[str]) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    encoding = encoding or _detect(content, expected)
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
    return text, encoding


def _detect(content: bytes, expected: Sequence[str]) -> str:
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
    if broken <= accented / 4:
        return "utf-8"
    return _code_page(content, expected)


def _code_page(content: bytes, expected: Sequence[str]) -> str:
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    guess = charset_normalizer.from_bytes(sample, cp_isolation=[*_LATIN_PAGES, *_OTHER_PAGES]).best()
    pages = [*_LATIN_PAGES, *_OTHER_PAGES]
    # The detector cannot tell Latin pages apart in a few words, but whole words of high bytes mean another script.
    high = bytes(byte > 127 for byte in sample)
    if guess and high.count(b"\x01\x01") > high.count(1) / 3:
        pages.insert(0, guess.encoding)
    words = [fold(word) for word in expected if not word.isascii()]

    def fit(page: str) -> tuple[int, bool]:
        text = fold(sample.decode(page, "replace"))
        return sum(word in text for word in words), "\ufffd" not in text[:-1]

    return max(pages, key=fit)

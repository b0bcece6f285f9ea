"""From a column of text to numbers, in either convention for the decimal mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.analysis.text import level_key
from dtr_core.cohort.table import merge_spellings
from dtr_core.common import Bools, Floats

MISSING_WORDS = ("", "na", "n/a", "n.a.", "nan", ".", "null", "#n/a", "#null!", "<na>", "\\n")
# These can be categories ("+" and "-"), so they mean "missing" only among numbers.
_MISSING_AMONG_NUMBERS = ("-", "--", "—", "?", "..", "missing", "unknown")


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    mark = re.escape(decimal)
    return rf"[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]{{1,2}}|[eE]-[0-9]{{3}})?"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A column's cells, each marked as missing or as a number under each decimal mark."""

    text: pd.Series
    plain: pd.Series
    missing: Bools
    fits: dict[str, Bools]
    stored: Floats

    @classmethod
    def scan(cls, text: pd.Series, stored: pd.Series | None = None) -> "TextColumn":
        """`stored` holds the cells that a workbook keeps as numbers, which need no convention."""
        plain = text = text.str.strip()
        if not text.str.isascii().all():
            plain = text.str.normalize("NFKC").str.replace("[−–\u200b]", _minus_or_nothing, regex=True).str.strip()
        if (plain.str.endswith(")") | plain.str.endswith("-")).any():
            plain = plain.str.replace(r"^\(([0-9.,' ]+)\)$", r"-\1", regex=True)
            plain = plain.str.replace(r"^([0-9.,' ]+)-$", r"-\1", regex=True)
        numbers = np.full(len(text), np.nan) if stored is None else stored.to_numpy(float)
        fits = {mark: plain.str.fullmatch(form).to_numpy() | np.isfinite(numbers) for mark, form in _PATTERNS.items()}
        return cls(text, plain, plain.str.lower().isin(MISSING_WORDS).to_numpy(), fits, numbers)

    def take(self, rows: Bools) -> "TextColumn":
        fits = {mark: fit[rows] for mark, fit in self.fits.items()}
        return TextColumn(self.text[rows], self.plain[rows], self.missing[rows], fits, self.stored[rows])

    @property
    def is_number(self) -> Bools:
        return self.fits["."] | self.fits[","]

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark, if this column is numbers under one mark alone."""
        point, comma = ((self.fits[mark] | ~self.is_number).all() for mark in ".,")
        return None if point == comma or self.is_number.sum() < (~self.missing).sum() / 2 else "." if point else ","

    def read(
        self, name: str, told: str | None, evidence: str | None, delimiter: str | None, missing_codes: Sequence[object]
    ) -> tuple[Floats | pd.Categorical, str | None]:
        """The column's values, and a message if it looks like numbers but cannot be read as such."""
        missing = self.missing | self._holds_code(missing_codes)
        as_text = self.text.mask(missing)
        if not (self.is_number & ~missing).any():
            if missing.all():
                return np.full(len(missing), np.nan), None
            return merge_spellings(as_text), self._units_message(name, missing)
        missing = missing | self.plain.str.lower().isin(_MISSING_AMONG_NUMBERS).to_numpy()
        mark = told or self.proven_mark or evidence or max(".,", key=lambda mark: self.fits[mark].sum())
        if (wrong := ~missing & ~self.fits[mark]).any():
            return merge_spellings(as_text), (
                f"Column “{name}” has {self._example(wrong)} among its numbers ({wrong.sum():,} such in all). Correct "
                "it, or name it as a code for a missing value, or mark the column as categories."
            )
        typed = ~missing & np.isnan(self.stored)
        if not (told or self.proven_mark or evidence):
            marks = "[.,]" if delimiter == ";" else ","
            if (unclear := typed & self.plain.str.contains(marks).to_numpy()).any():
                return merge_spellings(as_text), (
                    f"Column “{name}” has {self._example(unclear)}, where the mark may be a decimal mark or may "
                    'separate thousands. Set the decimal mark (decimal = "." or "," under [data]).'
                )
        digits = self.plain[typed].str.replace("[, '’]" if mark == "." else "[. '’]", "", regex=True)
        values = np.where(missing, np.nan, self.stored)
        values[typed] = digits.str.replace(",", ".").to_numpy(object).astype(float)
        return values, None

    def _holds_code(self, codes: Sequence[object]) -> Bools:
        words = [level_key(code) for code in codes]
        return self.plain.str.lower().isin(words).to_numpy() if words else np.zeros(len(self.text), bool)

    def _units_message(self, name: str, missing: Bools) -> str | None:
        with_unit = self.plain.str.fullmatch(r"[<>≤≥$€£]? ?[+-]?[0-9][0-9.,]* ?[^0-9]{0,12}").to_numpy()
        if (with_unit | missing).all() and self.plain.nunique() > 10:
            return (
                f"Column “{name}” has a unit or sign in its cells, such as {self._example(with_unit)}. "
                "Leave only the number in each cell, or mark the column as categories."
            )
        return None

    def _example(self, rows: Bools) -> str:
        first = int(rows.argmax())
        return f"“{self.text.iloc[first][:60]}” in row {self.text.index[first]}"


def _minus_or_nothing(match: re.Match[str]) -> str:
    return "" if match[0] == "\u200b" else "-"

"""From a column of text to numbers, in either convention for the decimal mark.

Each distinct cell is judged once, so a column of a few categories costs next to nothing.
"""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtr_core.analysis.text import level_key
from dtr_core.common import Bools, Floats, Ints
from dtr_core.files.table import merge_spellings
from dtr_core.numerals import SET_APART, SMALL_DIGIT

MISSING_WORDS = ("", "na", "n/a", "n.a.", "nan", ".", "null", "#n/a", "#null!", "<na>", "\\n")
# These can be categories ("+" and "-"), so they mean "missing" only among numbers.
_MISSING_AMONG_NUMBERS = ("-", "--", "—", "?", "..", "missing", "unknown")
# A spreadsheet's errors in any of its languages, such as #DIV/0!, #WERT! and Err:502.
_ERROR = r"#[^\s#]{2,14}[!?]|#n[/.]?[advb]|#{3,}|err:[0-9]{3}|#getting_data"
_WITH_UNIT = (
    r"^(?P<before>[$€£¥]?) ?(?P<number>[+-]?[0-9](?:[0-9.,' ]*[0-9])?) ?(?P<after>(?:[^0-9\s.,:/_+-].{0,15})?)$"
)
# With no more values than this, "5 mg" and "10 mg" may as well be arms as amounts.
_FEW_VALUES = 10
_MANY_CELLS = 100
# Spellings that a number does not keep.
MERGED_BY_READING = r"[0-9]+\.[0-9]+0|0[0-9]+|[0-9]{16,}|[0-9]+e[0-9]+"


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    mark = re.escape(decimal)
    return rf"[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True, eq=False)
class Column:
    """`doubt` says why what looks like numbers is text. `other` is the same column as numbers, or as its text."""

    values: Floats | pd.Categorical
    doubt: str | None = None
    note: str | None = None
    other: Floats | pd.Categorical | None = None
    unit: str = ""
    identifiers: pd.Categorical | None = None
    source: "TextColumn | None" = None


@dataclass(frozen=True)
class Convention:
    """The decimal mark that the user `told` or that other columns give `evidence` of, and the codes for missing."""

    told: str | None = None
    evidence: str | None = None
    delimiter: str | None = None
    missing_codes: Sequence[object] = ()
    types: dict[tuple[str, ...], pd.CategoricalDtype] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def notes(self) -> list[str]:
        return ["The decimal mark is a comma."] * ((self.told or self.evidence) == ",")


def _flags(array: Any) -> Bools:
    return array.to_numpy(zero_copy_only=False)


def _plain(text: Any) -> Any:
    """In lower case, without typographic forms, and with an accountant's (5) or 5- as -5."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.replace_substring_regex(text, SMALL_DIGIT, SET_APART)
        text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), "[−–]", "-")
        text = pc.utf8_trim_whitespace(pc.replace_substring(text, "\u200b", ""))
    if _flags(pc.or_(pc.ends_with(text, ")"), pc.ends_with(text, "-"))).any():
        text = pc.replace_substring_regex(text, r"^(?:\(([0-9.,' ]+)\)|([0-9.,' ]+)-)$", r"-\1\2")
    return pc.utf8_lower(text)


@dataclass(frozen=True, eq=False)
class TextColumn:
    """`codes` places each row among the distinct cells, which `text` holds as written and `plain` as compared.

    `stored` holds the cells that a workbook keeps as numbers, which need no convention.
    """

    rows: Ints
    codes: Ints
    text: Any
    stored: Floats | None
    _matched: dict[str, Bools] = dataclasses.field(default_factory=dict)

    @classmethod
    def scan(cls, cells: Any, rows: Ints, stored: Floats | None = None) -> "TextColumn":
        """`cells` is text, as pandas or Arrow holds it."""
        cells = pa.array(cells, pa.large_string()) if isinstance(cells, pd.Series) else cells
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        encoded = cells if pa.types.is_dictionary(cells.type) else pc.dictionary_encode(cells, "encode")
        text = pc.utf8_trim_whitespace(encoded.dictionary.fill_null(""))
        return cls(rows, encoded.indices.to_numpy(), text, stored)

    @cached_property
    def plain(self) -> Any:
        return _plain(self.text)

    def take(self, rows: Bools) -> "TextColumn":
        return dataclasses.replace(
            self,
            rows=self.rows[rows],
            codes=self.codes[rows],
            stored=None if self.stored is None else self.stored[rows],
        )

    def cell(self, position: int) -> str:
        return self.text[int(self.codes[position])].as_py()

    def as_given(self) -> pd.Categorical:
        """With no spellings merged, and no word taken for a blank."""
        cells = pc.dictionary_encode(pc.if_else(pc.equal(self.text, ""), None, self.text))
        codes = cells.indices.fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes[self.codes], pd.Index(cells.dictionary.to_pandas()), validate=False)

    def matches(self, pattern: str) -> Bools:
        """The rows whose whole cell, in lower case, has this form."""
        return self._spread(self._matching(pattern))

    def holds(self, pattern: str) -> bool:
        """Whether any cell that was scanned has this form."""
        return bool(self._matching(pattern).any())

    def _matching(self, pattern: str) -> Bools:
        if pattern not in self._matched:
            form = f"(?s)^(?:{pattern})$"
            # Arrow compiles its pattern at each call, which only pays for many cells.
            if len(self.text) < _MANY_CELLS:
                cells = map(str.lower, self.words) if self.words else self.plain.to_pylist()
                self._matched[pattern] = np.array([bool(re.fullmatch(form, cell)) for cell in cells], bool)
            else:
                self._matched[pattern] = _flags(pc.match_substring_regex(self.plain, form))
        return self._matched[pattern]

    def _spread(self, distinct: Bools) -> Bools:
        return distinct.take(self.codes) if distinct.any() else np.zeros(len(self.codes), bool)

    def _is_in(self, words: Sequence[str]) -> Bools:
        return self._spread(_flags(pc.is_in(self.plain, pa.array(words, self.plain.type))))

    @cached_property
    def filled(self) -> Bools:
        return _flags(pc.not_equal(pc.binary_length(self.text), 0))[self.codes]

    @cached_property
    def errors(self) -> Bools:
        return self.matches(_ERROR)

    @cached_property
    def missing(self) -> Bools:
        return self._is_in(MISSING_WORDS) | self.errors

    @cached_property
    def has_digits(self) -> bool:
        return not self.words and self.holds("[^a-z]*[0-9].*")

    @cached_property
    def fits(self) -> dict[str, Bools]:
        if self.stored is None:
            return {mark: self.matches(form) for mark, form in _PATTERNS.items()}
        return {mark: self.matches(form) | np.isfinite(self.stored) for mark, form in _PATTERNS.items()}

    @cached_property
    def is_number(self) -> Bools:
        return self.fits["."] | self.fits[","]

    @cached_property
    def proven_mark(self) -> str | None:
        """The decimal mark, if this column is numbers under one mark alone."""
        if not self.has_digits:
            return None
        point, comma = ((self.fits[mark] | ~self.is_number).all() for mark in ".,")
        return None if point == comma or self.is_number.sum() < (~self.missing).sum() / 2 else "." if point else ","

    @cached_property
    def words(self) -> list[str] | None:
        """The distinct cells, if they are a few plain words. No question about numbers then arises."""
        cells = self.text.to_pylist() if self.stored is None and len(self.text) < _MANY_CELLS else ["0"]
        return cells if all(re.fullmatch("[A-Za-z ]*", cell) for cell in cells) else None

    def read(self, name: str, convention: Convention) -> Column:
        if self.words and not convention.missing_codes:
            blank = np.flatnonzero([word.lower() in MISSING_WORDS for word in self.words])
            if len((values := merge_spellings(self.codes, self.words, blank, convention.types)).categories):
                return Column(values, source=self)
        column = dataclasses.replace(self._read(name, convention), source=self)
        if self.stored is None or np.isnan(self.stored).any():
            column = dataclasses.replace(column, identifiers=self._identifiers(column))
        if not self.errors.any():
            return column
        note = f"Error cells in “{name}”, read as blank: {self.errors.sum():,}, such as {self._example(self.errors)}."
        return dataclasses.replace(column, note=" ".join(filter(None, [column.note, note])))

    def _read(self, name: str, convention: Convention) -> Column:
        codes = [level_key(code) for code in convention.missing_codes]
        missing = self.missing | self._is_in(codes) if codes else self.missing
        if missing.all():
            return Column(np.full(len(missing), np.nan))
        if not (self.is_number & ~missing).any():
            return self._read_units(name, convention, missing) if self.has_digits else Column(self._categories(missing))
        gaps = missing | self._is_in(_MISSING_AMONG_NUMBERS)
        known = convention.told or self.proven_mark or convention.evidence
        mark = known or max(".,", key=lambda mark: self.fits[mark].sum())
        if (wrong := ~gaps & ~self.fits[mark]).any():
            # The rarer kind of cell is the odd one: a 999 among Yes and No, or a word among numbers.
            figures = ~gaps & self.is_number
            odd, rest = (figures, "words") if figures.sum() < (~gaps & ~figures).sum() else (wrong, "numbers")
            return Column(
                self._categories(missing),
                f"Column “{name}” has {self._example(odd)} among its {rest} ({odd.sum():,} such in all). Correct "
                "it, or name it as a code for a missing value, or mark the column as categories.",
            )
        stored = np.nan if self.stored is None else self.stored
        typed = ~gaps & np.isnan(stored)
        if (
            not known
            and (unclear := typed & self.matches(".*[.,].*" if convention.delimiter == ";" else ".*,.*")).any()
        ):
            return Column(
                self._categories(missing),
                f"Column “{name}” has {self._example(unclear)}, where the mark may be a decimal mark or may "
                'separate thousands. Set the decimal mark (decimal = "." or "," under [data]).',
            )
        used = np.bincount(self.codes[typed], minlength=len(self.plain)) > 0
        digits = pc.replace_substring_regex(self.plain.filter(used), "[, '’]" if mark == "." else "[. '’]", "")
        numbers = np.full(len(used), np.nan)
        numbers[used] = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64()).to_numpy()
        return Column(np.where(typed, numbers[self.codes], np.where(gaps, np.nan, stored)))

    def _identifiers(self, column: Column) -> pd.Categorical | None:
        """Only where reading has merged cells such as 1.1 and 1.10, or changed one such as 007. "7.0" is "7"."""
        if not self.holds(MERGED_BY_READING):
            return None
        blank = np.asarray(pd.isna(column.values))
        spelled = pc.dictionary_encode(pc.replace_substring_regex(self.plain, r"^([0-9]+)\.0$", r"\1"))
        codes = np.where(blank, -1, spelled.indices.to_numpy()[self.codes])
        changed = isinstance(column.values, np.ndarray) and self.holds("0[0-9]+|[0-9]{16,}")
        if len(pd.unique(codes)) <= len(pd.unique(column.values)) and not changed:
            return None
        found = pd.Categorical.from_codes(codes, spelled.dictionary.to_pylist()).remove_unused_categories()
        return found.reorder_categories(found.categories.sort_values())

    def _categories(self, missing: Bools) -> pd.Categorical:
        return merge_spellings(self.codes, self.text.to_pylist(), self.codes[missing])

    def _read_units(self, name: str, convention: Convention, missing: Bools) -> Column:
        """One unit in every cell, as in "63 years", leaves the numbers plain."""
        texts = self._categories(missing)
        gaps = missing | self._is_in(_MISSING_AMONG_NUMBERS)
        many = len(texts.categories) > _FEW_VALUES
        parts = pc.extract_regex(self.plain, _WITH_UNIT).take(self.codes[~gaps])
        if len(parts) and not parts.null_count:
            units = pc.binary_join_element_wise(
                parts.field("before"), parts.field("after"), pa.scalar("", self.plain.type)
            )
            names = pc.unique(units).to_pylist()
            if all(names) and len({unit.removesuffix("s") for unit in names}) == 1:
                bare = TextColumn.scan(parts.field("number"), self.rows[~gaps]).read(name, convention)
                if isinstance(bare.values, np.ndarray):
                    numbers = np.full(len(gaps), np.nan)
                    unit = re.sub(r"[+-]?[0-9](?:[0-9.,' ]*[0-9])?", "", self.cell(int(gaps.argmin())), count=1).strip()
                    numbers[~gaps] = bare.values
                    note = f"Column “{name}” has “{unit}” in every cell, and is read as numbers."
                    return Column(numbers, None, note, texts, unit) if many else Column(texts, other=numbers)
                if many:
                    return Column(texts, bare.doubt)
        with_unit = self.matches(r"[<>≤≥$€£]? ?[+-]?[0-9][0-9.,]* ?[^0-9]{0,12}")
        if many and (with_unit | missing).all():
            return Column(
                texts,
                f"Column “{name}” has more than one unit or sign in its cells, such as {self._example(with_unit)}. "
                "Leave only the number in each cell, or mark the column as categories.",
            )
        return Column(texts)

    def _example(self, rows: Bools) -> str:
        first = int(rows.argmax())
        return f"“{self.cell(first)[:60]}” in row {self.rows[first]}"


def convention_of(
    columns: Sequence[TextColumn], told: str | None, delimiter: str | None, missing_codes: Sequence[object]
) -> Convention:
    marks = {column.proven_mark for column in columns} - {None}
    return Convention(told, next(iter(marks)) if len(marks) == 1 else None, delimiter, missing_codes)

"""A table as it was read, before any analysis is applied to it."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis.text import fold, level_key, suggestion
from dtr_core.common import Floats, Ints
from dtr_core.errors import DataError

VIEWS = ("as_numbers", "as_written", "as_identifiers", "as_given")
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|</?[a-z]+ ?/?>|&nbsp;|\*\*|(?<=[a-z])\.$")


@dataclass(frozen=True, eq=False)
class Table:
    """Each column is float or categorical text. The index holds the row numbers of the file.

    A fault in a column is kept as a message and raised when the column is used,
    so that a messy column of remarks never blocks an analysis that ignores it.
    """

    frame: pd.DataFrame
    name: str
    notes: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    levels: dict[str, dict[str, str]] = field(default_factory=dict)
    doubtful_numbers: dict[str, str] = field(default_factory=dict)
    repeated_names: dict[str, str] = field(default_factory=dict)
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    # Text that can stand in for numbers (an ordered category, "5 mg"), and numbers that were written as such text.
    as_numbers: dict[str, Floats] = field(default_factory=dict)
    as_written: dict[str, pd.Categorical] = field(default_factory=dict)
    # Columns in which two spellings are one value but may be two patients, such as 1.1 and 1.10.
    as_identifiers: dict[str, pd.Categorical] = field(default_factory=dict)
    # The file's own count of rows, where they have since been joined or split.
    rows_read: int = 0
    # Where the code page is a guess: a few words as each likely page reads them, the chosen one first.
    readings: dict[str, str] = field(default_factory=dict)
    # For a list that is handed back: its text, cell for cell. "NA" may be someone's initials.
    as_given: dict[str, pd.Categorical] = field(default_factory=dict)
    # And, from a workbook, the cells that it keeps as numbers and not as text.
    stored_as_numbers: dict[str, np.ndarray] = field(default_factory=dict)
    # Columns that the file's own layout places after the first visit, or in entries that repeat.
    recorded_later: tuple[str, ...] = ()

    @cached_property
    def _names(self) -> dict[str, str]:
        return {fold(name): name for name in self.frame.columns.tolist()}

    @cached_property
    def _loose_names(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.frame.columns.tolist():
            found.setdefault(_loose(name), []).append(name)
        return found

    def spelled(self, column: str) -> str | None:
        """Spaces, dots, hyphens and underscores stand for each other, where that leaves one column."""
        if fold(column) in self._names:
            return self._names[fold(column)]
        alike = self._loose_names.get(_loose(column), [])
        return alike[0] if len(alike) == 1 and fold(alike[0]) not in self.repeated_names else None

    def find(self, column: str) -> str:
        """The table's own spelling of a column's name."""
        wanted = fold(column)
        if wanted in self.repeated_names:
            raise DataError(self.repeated_names[wanted])
        if name := self.spelled(column):
            return name
        hint = suggestion(column, self.frame.columns)
        if len(self.sheets) > 1:
            hint += f" Or choose another sheet: {', '.join(self.sheets)}."
        raise DataError(f"{self.name} has no column “{column}”. {hint}")

    @cached_property
    def _numeric(self) -> set[str]:
        return {
            name for name, kind in zip(self.frame.columns.tolist(), self.frame.dtypes, strict=True) if kind.kind == "f"
        }

    def is_numeric(self, column: str) -> bool:
        return self.find(column) in self._numeric

    def numbers(self, column: str, use: str) -> Floats:
        name = self.find(column)
        if name in self.as_numbers:
            return self.as_numbers[name]
        if name in self.doubtful_numbers:
            raise DataError(self.doubtful_numbers[name])
        if not self.is_numeric(name):
            example = self.frame[name].dropna()
            raise DataError(
                f"Column “{name}” holds text, such as “{example.iloc[0]}” in row {example.index[0]}, "
                f"and {use} needs numbers. Choose a column of numbers, or put its categories in order."
            )
        return self.frame[name].to_numpy()

    def take(self, rows: Any) -> "Table":
        views: dict[str, Any] = {key: {name: view[rows] for name, view in getattr(self, key).items()} for key in VIEWS}
        return replace(self, frame=self.frame.iloc[rows], **views)

    def identifiers(self, column: str) -> pd.Categorical:
        """A column that names patients or sites, where each spelling is its own."""
        found = self.as_identifiers.get(self.find(column))
        return self.categories(column) if found is None else found

    def treatments(self, column: str) -> pd.Categorical:
        """As `categories`, where no two codes were taken for one number."""
        name = self.find(column)
        spellings = self.as_identifiers[name].categories if name in self.as_identifiers else ()
        for spelling in spellings:
            if re.fullmatch(r"[0-9]+[.,][0-9]*[1-9]0+", spelling) and spelling.rstrip("0") in spellings:
                raise DataError(
                    f"Column “{name}” has both {spelling.rstrip('0')} and {spelling}, which may be one treatment or "
                    "two. If they are one, write them alike. If they are two, give one of them another code."
                )
        return self.categories(column)

    def categories(self, column: str) -> pd.Categorical:
        """Any column as categories, so that 1, 1.0 and "1" are one."""
        if (name := self.find(column)) in self.as_written:
            return self.as_written[name]
        if name not in self._numeric:
            return self.frame[name].array
        codes, levels = pd.factorize(self.frame[name].to_numpy(), sort=True)
        return pd.Categorical.from_codes(codes, levels, validate=False)


def merge_spellings(
    codes: Ints, spellings: list[str], blank: Ints, types: dict[tuple[str, ...], pd.CategoricalDtype] | None = None
) -> pd.Categorical:
    """Categories in which "Drug A" and "drug a " are one, shown in the commonest spelling.

    Making a type is most of the work, so the columns of one file share theirs through `types`.
    """
    uses = np.bincount(codes, minlength=len(spellings))
    uses[blank] = 0
    shown: dict[str, str] = {}
    keys = {}
    for position in np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)].tolist():
        tidy = " ".join(spellings[position].split())
        keys[position] = level_key(tidy)
        shown.setdefault(keys[position], tidy)
    # "usual." or "<b>usual</b>" beside "usual" is the same value, pasted from somewhere.
    for key in list(shown):
        if (bare := _DECORATION.sub("", key).strip()) != key and bare in shown:
            keys = {position: bare if each == key else each for position, each in keys.items()}
            del shown[key]
    order = {key: position for position, key in enumerate(sorted(shown))}
    merged = np.full(len(spellings), -1, np.min_scalar_type(-2 * len(spellings)))
    merged[list(keys)] = [order[key] for key in keys.values()]
    names = tuple(shown[key] for key in order)
    types = {} if types is None else types
    if names not in types:
        types[names] = pd.CategoricalDtype(list(names))
    return pd.Categorical.from_codes(merged.take(codes), dtype=types[names], validate=False)


def _loose(name: str) -> str:
    return re.sub(r"[ _.-]+", " ", fold(name)).strip()

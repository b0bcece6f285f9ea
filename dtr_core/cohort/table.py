"""A table as it was read, before any analysis is applied to it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from dtr_core.analysis.text import fold, level_key, suggestion
from dtr_core.common import Floats
from dtr_core.errors import DataError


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
    # Each ordered category as 1, 2, 3, … for where numbers are needed.
    ranks: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {fold(name): name for name in self.frame.columns}

    def find(self, column: str) -> str:
        """The table's own spelling of a column's name."""
        wanted = fold(column)
        if wanted in self.repeated_names:
            raise DataError(self.repeated_names[wanted])
        if wanted in self._names:
            return self._names[wanted]
        hint = suggestion(column, self.frame.columns)
        if len(self.sheets) > 1:
            hint += f" Or choose another sheet: {', '.join(self.sheets)}."
        raise DataError(f"{self.name} has no column “{column}”. {hint}")

    def is_numeric(self, column: str) -> bool:
        return self.frame[self.find(column)].dtype.kind == "f"

    def numbers(self, column: str, use: str) -> Floats:
        name = self.find(column)
        if name in self.ranks:
            return self.ranks[name]
        if name in self.doubtful_numbers:
            raise DataError(self.doubtful_numbers[name])
        if not self.is_numeric(name):
            example = self.frame[name].dropna()
            raise DataError(
                f"Column “{name}” holds text, such as “{example.iloc[0]}” in row {example.index[0]}, "
                f"and {use} needs numbers. Choose a column of numbers, or put its categories in order."
            )
        return self.frame[name].to_numpy()

    def categories(self, column: str) -> pd.Categorical:
        """Any column as categories, so that 1, 1.0 and "1" are one."""
        values = self.frame[self.find(column)]
        return pd.Categorical(values) if values.dtype.kind == "f" else values.array


def merge_spellings(text: pd.Series) -> pd.Categorical:
    """Categories in which "Drug A" and "drug a " are one, shown in the commonest spelling."""
    codes, spellings = pd.factorize(text)
    uses = np.bincount(codes[codes >= 0], minlength=len(spellings))
    tidy = [" ".join(spelling.split()) for spelling in spellings.tolist()]
    keys = [level_key(spelling) for spelling in tidy]
    shown: dict[str, str] = {}
    for position in np.argsort(-uses, kind="stable"):
        shown.setdefault(keys[position], tidy[position])
    order = {key: position for position, key in enumerate(sorted(shown))}
    merged = np.array([*(order[key] for key in keys), -1])[codes]
    return pd.Categorical.from_codes(merged, [shown[key] for key in order])

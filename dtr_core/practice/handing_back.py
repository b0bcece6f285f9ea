"""A list's own cells, to be handed back as they went in."""

import datetime
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.files import Table
from dtr_core.files.numbers import MERGED_BY_READING

# A number that is written again with these very characters.
_KEEPS_ITS_FORM = r"0|-?[1-9][0-9]{0,14}|-?(?:[1-9][0-9]{0,9}\.[0-9]*|0\.0{0,3}(?:[1-9][0-9]*)?)[1-9]"
_MOST_DIGITS = 15


def as_it_went_in(table: Table, name: str) -> Any:
    """Numbers stay numbers, unless that would change a cell such as 0001231 or 70.10."""
    values = table.frame[name]
    given = table.as_given.get(name)
    if given is None:
        written = table.as_identifiers.get(name, table.as_written.get(name))
        return written if written is not None else _whole_if_possible(values)
    texts = given.categories
    if values.dtype.kind != "f" or not len(texts):
        return given
    if not (texts.str.fullmatch(_KEEPS_ITS_FORM).all() and texts.str.len().max() <= _MOST_DIGITS + 2):
        return given
    return _whole_if_possible(pd.Series(np.append(texts.astype(float), np.nan)[given.codes]))


def _whole_if_possible(values: pd.Series) -> Any:
    whole = values.dtype.kind == "f" and not (np.nan_to_num(values) % 1).any() and not values.abs().max() > 1e15
    return values.astype("Int64").array if whole else values.array


def for_excel(table: Table, name: str, is_an_amount: bool) -> Any:
    """A workbook's text stays text. So does a text file's column with a cell such as 1.10, unless it is an amount."""
    values = as_it_went_in(table, name)
    stored = table.stored_as_numbers.get(name)
    if stored is not None and (table.as_given[name].notna() & ~stored).any():
        values = table.as_given[name]
    if not isinstance(values, pd.Categorical):
        return values
    texts = values.categories.astype("str")
    if stored is None and not is_an_amount and texts.str.fullmatch(MERGED_BY_READING).any():
        return values
    if stored is None:
        return _spread(map(_as_a_number, texts), values)
    return np.where(stored, _spread(map(_as_stored, texts), values), _spread(map(_as_a_date, texts), values))


def _spread(cells: Iterable[Any], like: pd.Categorical) -> np.ndarray:
    return np.array([*cells, None], object)[like.codes]


def _as_a_number(text: str) -> Any:
    """With its decimals, where Excel would show the same characters."""
    if re.fullmatch(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?", text) and len(re.sub(r"^[-0.]+|\.", "", text)) <= _MOST_DIGITS:
        return Decimal(text)
    return text


def _as_stored(text: str) -> Any:
    return float(text) if re.fullmatch(r"-?[0-9.]+e-[0-9]+", text) else _as_a_number(text)


def _as_a_date(text: str) -> Any:
    if not re.fullmatch(r"(?:19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}(?: [0-9:.]{8,15})?", text):
        return text
    try:
        return datetime.datetime.fromisoformat(text) if " " in text else datetime.date.fromisoformat(text)
    except ValueError:
        return text

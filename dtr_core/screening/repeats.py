"""Signs that a table holds several rows for one patient."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.common import Bools, Ints
from dtr_core.files import Table
from dtr_core.screening.columns import is_identifier
from dtr_core.screening.names import named_as_patient, named_as_personal, named_as_site

# An identifier with another name is looked for among the first few columns.
_LEADING = 5
# Fewer repeats than this share of the rows change no interval that matters.
_WORTH_SAYING = 0.02
# Where this many pairs of patients would be alike, a table with none is no table of patients.
_ALIKE_BY_CHANCE = 10
_FEWEST_PATIENTS = 10
_MOST_ROWS_EACH = 50
_ROWS_JUDGED = 50_000


@dataclass(frozen=True)
class Repeats:
    """`column` names the patient, if any does. `changing` says that their rows differ in what the analysis uses."""

    column: str | None
    rows: int
    patients: int
    changing: bool = False


def _by_spelling(table: Table) -> pd.DataFrame:
    return table.frame.assign(**table.as_identifiers) if table.as_identifiers else table.frame


def _holds_one_person(frame: pd.DataFrame, name: str) -> bool:
    """Whatever it is called, as "hospital number" is: its rows agree in sex or age, as those of a ward would not."""
    personal = [other for other in frame if other != name and named_as_personal(other)]
    head = frame[name].head(100).dropna()
    if not personal or named_as_personal(name) or (head.dtype.kind == "f" and (head % 1).any()):
        return False
    groups = pd.factorize(frame[name])[0]
    first, second = _pairs(groups)
    if groups.max() < max(len(frame) / _MOST_ROWS_EACH, _FEWEST_PATIENTS) or len(first) < _WORTH_SAYING * len(frame):
        return False
    codes = [pd.factorize(frame[other])[0] + 1 for other in personal[:5]]
    varied = [each for each in codes if _chance_of_agreeing(each) < 0.8]
    agreeing = np.array([(each[first] == each[second]).mean() for each in varied])
    # Age may rise between visits, but seldom at each one.
    least = [0.98 if each.max() <= 3 else 0.15 for each in varied]
    return len(first) >= 3 * _FEWEST_PATIENTS and bool((agreeing > 0.98).any() and (agreeing > least).all())


def repeating_patients(table: Table) -> list[str]:
    """Columns that name the patient, and whose values repeat."""
    frame = _by_spelling(table).head(_ROWS_JUDGED)
    named = [name for name in frame if named_as_patient(name)]
    named = named or [name for name in frame.columns[:_LEADING] if _holds_one_person(frame, name)]
    return [
        name
        for name in named
        if frame[name].nunique() < (1 - _WORTH_SAYING) * frame[name].count() and not _numbered_by_site(frame, name)
    ]


def find_repeats(table: Table, kept: Bools, used: list[str]) -> Repeats | None:
    """`used` holds the table's names of the columns in use, with the first treatment and the outcome last."""
    frame = _by_spelling(table) if kept.all() else _by_spelling(table)[kept]
    sample = frame if len(frame) <= _ROWS_JUDGED else frame.head(_ROWS_JUDGED)
    codes = {name: _codes(sample[name]) + 1 for name in used}
    chance = {name: _chance_of_agreeing(values) for name, values in codes.items()}
    found = []
    for name in sample.columns.difference(used, sort=False):
        values = sample[name]
        if values.dtype.kind == "f" and np.nan_to_num(values.to_numpy()[:100] % 1).any():
            continue
        groups = _codes(values)
        first, second = _pairs(groups)
        if len(first) < _WORTH_SAYING * len(sample) or groups.max() + 1 < _FEWEST_PATIENTS:
            continue
        steady = [c for c in used if chance[c] < 0.9 and (codes[c][first] == codes[c][second]).mean() > 0.98]
        named = named_as_patient(name) and not _numbered_by_site(sample, name)
        named = named or (name in sample.columns[:_LEADING] and _holds_one_person(sample, name))
        # Rows of one patient agree in several columns that would seldom agree by chance.
        alike = len(steady) > 1 and len(first) >= _FEWEST_PATIENTS and math.prod(chance[c] for c in steady) < 0.02
        if named or (alike and (used[-1] in steady or groups.max() > len(sample) / 20)):
            patients = frame[name].nunique() + int(frame[name].isna().sum())
            found.append(
                (
                    named,
                    len(steady),
                    Repeats(name, len(frame), patients, len(steady) < sum(c < 0.9 for c in chance.values())),
                )
            )
    if found:
        return max(found, key=lambda entry: entry[:2])[2]
    return _copies(frame, used, list(codes.values()))


def _codes(values: pd.Series) -> Ints:
    """As `pd.factorize` numbers them, without the cost of its index of the values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.factorize(np.where(values.array.codes < 0, np.nan, values.array.codes))[0]
    return pd.factorize(values.to_numpy())[0]


def _chance_of_agreeing(codes: Ints) -> float:
    shares = np.bincount(codes) / len(codes)
    return float(shares @ shares)


def _pairs(groups: Ints) -> tuple[Ints, Ints]:
    """Each row that repeats a group, and that group's first row."""
    rows = np.arange(len(groups))
    first = np.empty(groups.max() + 2, int)
    first[groups[::-1]] = rows[::-1]
    repeats = (first[groups] != rows) & (groups >= 0)
    return first[groups[repeats]], rows[repeats]


def _numbered_by_site(frame: pd.DataFrame, name: str) -> bool:
    """Each site may count its own patients from 1."""
    sites = [column for column in frame if named_as_site(column)]
    return any(not frame.duplicated([name, site]).any() for site in sites)


def _copies(frame: pd.DataFrame, used: list[str], codes: list[Ints]) -> Repeats | None:
    """With no identifier: rows that share all their predictors nearly always share treatment and outcome too."""

    def together(columns: list[Ints]) -> Ints:
        joint = np.zeros(len(codes[0]), int)
        for column in columns:
            joint = pd.factorize(joint * (column.max() + 1) + column)[0]
            if joint.max() == len(joint) - 1:
                break
        return joint

    before = together(codes[:-2])
    after = together(codes[-2:])
    first, second = _pairs(before)
    if len(first) < max(_WORTH_SAYING * len(before), _FEWEST_PATIENTS) or before.max() < len(before) / 20:
        return None
    if (after[first] == after[second]).mean() < max(0.8, (2 + _chance_of_agreeing(after)) / 3):
        return None
    return Repeats(None, len(frame), int((~frame.duplicated(used)).sum()))


def count_column(table: Table, kept: Bools, taken: Collection[str]) -> str | None:
    """A column of counts: without it no two rows are alike, though among patients many would be."""
    frame = table.frame[kept]
    if len(frame) > _ROWS_JUDGED:
        return None
    pairs = len(frame) * (len(frame) - 1) / 2
    # By column, the chance that two different rows agree.
    agreeing: dict[str, float] = {}
    for name in frame:
        sizes = np.bincount(_codes(frame[name]) + 1)
        agreeing[name] = float(sizes @ (sizes - 1)) / 2 / max(pairs, 1)
        if pairs * math.prod(sorted(agreeing.values())[1:]) < _ALIKE_BY_CHANCE:
            return None  # Most tables end here, after a few columns.
    for name in sorted(frame.columns.difference(list(taken)), key=agreeing.__getitem__):
        values = frame[name]
        if (
            values.dtype.kind != "f"
            or values.min() < 0
            or values.max() < 2
            or (values % 1).any()
            or is_identifier(values)
        ):
            continue
        expected = pairs * math.prod(chance for other, chance in agreeing.items() if other != name)
        if expected >= _ALIKE_BY_CHANCE and not frame.drop(columns=name).duplicated().any():
            return name
    return None

"""What marks a group of patients, as conditions on single columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.analysis import Condition
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.common import Bools

_MOST_MARKS, _FEW_VALUES = 4, 2
# A mark must be at least this sure a sign of the group.
_PURITY = 0.7
_OPPOSITE = {"in": "not in", ">=": "<", "<=": ">", "missing": "present"}


@dataclass(frozen=True)
class Marks:
    """`words` ends a sentence about the group. `others` are the conditions that leave the `marked` patients out."""

    words: str
    others: tuple[Condition, ...]
    marked: int


def marks_of(cohort: Cohort, columns: Sequence[str], group: Bools, among: Bools) -> Marks:
    candidates = [found for name in columns for found in _candidates(name, cohort.frame[name], group, among)]
    if group[among].mean() >= _PURITY:  # Any condition would seem to mark a group so large, so it must hold them all.
        candidates = [(c, rows) for c, rows in candidates if rows[group].all() and not rows[among].all()]
    chosen: list[Condition] = []
    marked = np.zeros_like(group)
    while candidates and len(chosen) < _MOST_MARKS:
        condition, rows = max(
            candidates, key=lambda c: (c[1] & ~marked & group).sum() - (c[1] & ~marked & ~group).sum()
        )
        if (rows & ~marked & group).sum() < max(group.sum() / 20, 1):
            break
        chosen.append(condition)
        marked |= rows
    if not chosen:
        return Marks(_leaning(cohort, columns, group, among), (), 0)
    covered = int((marked & group).sum())
    share = "" if covered == group.sum() else f"{covered:,} of them are among "
    words = f": {share}those for whom {join_words([cohort.wording.condition(c) for c in chosen], 'or')}"
    return Marks(words, tuple(condition.replace(op=_OPPOSITE[condition.op]) for condition in chosen), int(marked.sum()))


def _candidates(name: str, values: pd.Series, group: Bools, among: Bools) -> Iterator[tuple[Condition, Bools]]:
    blank = values.isna().to_numpy() & among
    if blank.any() and group[blank].mean() >= _PURITY:
        yield Condition(column=name, op="missing"), blank
    if values.dtype.kind != "f" or values[among].nunique() <= _FEW_VALUES:
        shares = pd.Series(group, values.index)[among].groupby(values[among], observed=True).mean()
        if levels := shares.index[shares >= _PURITY].tolist():
            yield Condition(column=name, op="in", value=levels), values.isin(levels).to_numpy() & among
    elif not blank.any():  # A condition on a number would leave out its blanks too.
        for op, sign in ((">=", -1), ("<=", 1)):
            numbers = sign * values.to_numpy()
            order = np.flatnonzero(among)[np.argsort(numbers[among])]
            ends = np.flatnonzero(np.diff(numbers[order]))
            lead = np.cumsum(group[order] - _PURITY)[ends]
            if lead.size and lead.max() > 0:
                cut = numbers[order[ends[lead.argmax()]]]
                yield Condition(column=name, op=op, value=float(sign * cut)), (numbers <= cut) & among  # type: ignore[arg-type]


def _leaning(cohort: Cohort, columns: Sequence[str], group: Bools, among: Bools) -> str:
    """Where no one column marks them, the numbers in which they stand out most."""
    numbers = cohort.frame[list(columns)].select_dtypes("float")
    shifts = ((numbers[group].mean() - numbers[among].mean()) / numbers[among].std()).dropna()
    leading = shifts[shifts.abs().nlargest(2).index]
    said = [
        f"{'high' if shift > 0 else 'low'} {cohort.wording.name(name)}"
        for name, shift in leading.items()
        if abs(shift) > 0.3
    ]
    return f", mostly those with {join_words(said)}" if said else ""

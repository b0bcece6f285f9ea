"""Whether a column of a second file is in the unit of the rule's study."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from statistics import median_high, median_low

import numpy as np

from dtr_core.analysis import Wording
from dtr_core.analysis.text import fold, suggestion
from dtr_core.common import Floats
from dtr_core.errors import AnalysisError
from dtr_core.files import Table
from dtr_core.practice.reach import Limits, beyond
from dtr_core.practice.study_summary import Range

# By the rule's name of a column, what the file's numbers are multiplied by. 1 says that the unit is the same.
Factors = Mapping[str, float]
# In a shorter list than this, a median outside the usual range may well be chance.
_ENOUGH_ROWS = 5
# In shorter lists than these, chance can make the spread look narrow, and a single odd value can make it look wide.
_ENOUGH_FOR_NARROW = 20
_ENOUGH_FOR_WIDE = 200
# So many rows, spread over a long list, show its unit as well as all of them.
_PLENTY = 10_000
# Patients may differ, but a spread so many times wider or narrower is another unit.
_OTHER_SPREAD = 8
# Standard deviations from the median to an end of the usual 98%.
_TO_USUAL_END = 2.33
_AMOUNT = r"[kmunpf]?(?:g|mol|eq|i?u|kat|l|osm)|cells|copies|beats|mm|x? ?10\S*"
_PER = r"[dmuc]?l|[kmu]?g|m?mol|m2|mm3|min|h|hr|24 ?h|day"


def checked_factors(given: Factors | None, columns: list[str]) -> dict[str, float]:
    """Under the spelling that `columns` has."""
    known = {fold(name): name for name in columns}
    for name, factor in (given or {}).items():
        if fold(name) not in known:
            raise AnalysisError(f"The rule reads no numbers from “{name}”. {suggestion(name, columns)}")
        if not (isinstance(factor, Real) and 1e-20 < factor < 1e20):
            raise AnalysisError(f"The factor for “{name}” should be a number above 0, but it is {factor}.")
    return {known[fold(name)]: float(factor) for name, factor in (given or {}).items()}


def unit_in(label: str) -> str:
    found = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]$", label.strip())
    return found[1] if found else ""


def _plain(unit: str) -> str:
    return fold(unit).replace("μ", "u").replace("mcg", "ug")


def is_unit(cell: str) -> bool:
    """An amount per something, such as mg/dL. "n/k" and "160/95" are not."""
    return bool(re.fullmatch(rf"[(\[]?(?:{_AMOUNT}) ?/ ?(?:{_PER})(?:/.*)?[)\]]?", _plain(cell)))


def same_unit(first: str, second: str) -> bool:
    first, second = (re.sub(r"[\s.^]|s$", "", _plain(unit)) for unit in (first, second))
    return first == second or {first, second} <= {"y", "yr", "year"}


def other_unit(wording: Wording, table: Table, column: str) -> str:
    """The unit that a file states for a column, if the rule states another."""
    stated = unit_in(table.labels.get(table.spelled(column) or "", ""))
    own = wording.unit(column)
    return stated if own and stated and not same_unit(own, stated) else ""


def listed_in_other_units(first: Range, limits: Limits, values: Floats) -> bool:
    """For a list of any length. In a short one, a value must be unusual, and one factor must bring all within reach."""
    if not (first.ends and first.usual) or first.median is None:
        return False
    values = values[:: 1 + len(values) // _PLENTY]
    if first.ends[0] > 0:
        values = values[values > 0]  # No unit explains the others.
    if len(values) >= _ENOUGH_ROWS:
        return in_other_units(first, values)
    if len(values) < 2 or first.usual[0] < 0 or not beyond(values, first.usual).any():
        return False
    # Of two middle values it takes the more usual, so that one slip never speaks for the list.
    median = float(np.clip(first.median, median_low(values), median_high(values)))
    if min(median, first.median) <= 0 or beyond(values / median * first.median, limits).any():
        return False
    return _other_by_ratio(first.usual, first.median, median, len(values))


def in_other_units(first: Range, values: Floats) -> bool:
    """`values` hold no blanks and no codes."""
    if not (first.usual and first.ends) or first.median is None or len(values) < _ENOUGH_ROWS:
        return False
    low, lower, median, upper, high = np.percentile(values, [1, 25, 50, 75, 99]).tolist()
    if not (values % 1).any() and first.ends[1] - first.ends[0] <= 10 and first.ends[0] <= median <= first.ends[1]:
        return False  # A flag or a short scale has no unit, and its median jumps.
    if not first.usual[0] <= median <= first.usual[1]:
        return True
    width = first.usual[1] - first.usual[0]
    if width > 0 and (
        upper - lower > 2 * width or (len(values) >= _ENOUGH_FOR_WIDE and high - low > _OTHER_SPREAD * width)
    ):
        return True
    if first.usual[0] >= 0 and first.median > 0 and median > 0:
        return _other_by_ratio(first.usual, first.median, median, len(values))
    return first.usual[0] < 0 and len(values) >= _ENOUGH_FOR_NARROW and 0 < _OTHER_SPREAD * (high - low) < width


def _other_by_ratio(usual: tuple[float, float], first: float, second: float, rows: int) -> bool:
    """A skewed column's usual range holds ten times its median, so only the ratio of the medians shows a unit.

    It must be beyond chance, and at least 2 or, the more that patients differ, 3.
    """
    end = usual[1] if second > first else usual[0] or first / 30
    spread = abs(math.log(end / first)) / _TO_USUAL_END
    by_chance = 3 * 1.25 * spread / math.sqrt(rows)
    return abs(math.log(second / first)) > max(math.log(2), min(1.5 * spread, math.log(3)), by_chance)

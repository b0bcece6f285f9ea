"""The century of a year that is written with two digits. No column's name has a say."""

import datetime
from collections.abc import Iterable

import numpy as np

from dtr_core.common import Bools, Floats

_YEAR = 365.25
# Years this close belong to one run, and a gap wider than a decade parts two centuries.
_RUN = 5
_DECADE = 10
# Hardly any two dates of one patient lie further apart than this.
_LIFETIME = 90


def this_year() -> int:
    return datetime.date.today().year


def full_years(short: Iterable[int]) -> dict[int, int]:
    """The latest years that are not in the future. But 24 and 25 that lead up to 1927, 1928… are 1924 and 1925."""
    now = this_year()
    full = {year: now - (now - year) % 100 for year in short}
    years = sorted(full.values())
    recent = [year for year in years if year // 100 == now // 100]
    reached = years[0] + 100 if len(recent) < len(years) else np.inf
    for position in reversed(range(len(years) - len(recent), len(years))):
        if reached - years[position] > _RUN:
            break
        reached = years[position]
        if reached - years[position - 1] > _DECADE:
            return {year: whole - 100 * (whole >= reached) for year, whole in full.items()}
    return full


def in_order(later: Floats, earlier: Floats, short_later: Bools, short_earlier: Bools) -> tuple[Floats, Floats]:
    """Two dates of each row, as days. The other rows show where one of a pair has fallen in the wrong century."""
    years = (later - earlier) / _YEAR
    if np.isnan(years).all():
        return later, earlier
    usual = np.nanmedian(years)
    if usual > _DECADE:  # Ages: nobody is born after they were seen.
        return later, _moved(earlier, short_earlier & (years < 0), -1)
    if -_LIFETIME < usual < -_DECADE:  # The same, taken the other way round.
        return _moved(later, short_later & (years > 0), -1), earlier
    return _moved(later, short_later & (years < -_LIFETIME), 1), earlier  # A planned end of follow-up.


def may_be_unborn(later: Floats, earlier: Floats, short_earlier: Bools) -> bool:
    """Births from 1900 to 1925 beside visits in 1995 look like a difference that is taken the other way round."""
    both = short_earlier & ~np.isnan(later)
    if not both.any() or np.median(later[both] - earlier[both]) > -_YEAR:
        return False
    return bool(np.ptp(earlier[both]) > np.ptp(later[both]) + _RUN * _YEAR)


def _moved(days: Floats, rows: Bools, centuries: int) -> Floats:
    whole = np.floor(days[rows]).astype("int64").astype("datetime64[D]")
    months = whole.astype("datetime64[M]")
    shifted = months + np.timedelta64(100 * centuries, "Y")
    moved = days.copy()
    moved[rows] += (shifted.astype("datetime64[D]") - months.astype("datetime64[D]")).astype(float)
    return moved

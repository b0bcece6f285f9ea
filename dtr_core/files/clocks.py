"""Dates and times in SPSS, Stata and SAS, which are numbers that only a display format marks."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_DAY = 86_400
_HOUR = 3600
_1582 = "1582-10-14"
_1960 = "1960-01-01"


@dataclass(frozen=True)
class Clock:
    """A count of so many `seconds` since `origin`, which a duration lacks. Or a count of periods, `per_year`."""

    formats: str
    origin: str | None = None
    seconds: float = 1
    per_year: int = 0


# SAS's international formats, such as EURDFDE and DEUDFDE, begin with a language.
_SAS_DATES = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|YYMON|YEAR|QTRR?|WEEK(?:DAY|[UVW])|YYWEEK[UVW]|"
    "(?:WEEK|WORD)DAT[EX]|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|(?:E|B|IS)8601DA|NLDATE[A-Z]*|"
    "NENGO|MINGUO|H(?:EB)?DATE|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_MOMENTS = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:E|B|IS)8601(?:D[NTXZ]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_CLOCKS = {
    # WKDAY and MONTH hold 1 to 7 and 1 to 12 here, and no date.
    "SPSS": (Clock("[DM]?TIME"), Clock("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", _1582)),
    # %ty holds the year itself, and %tb counts by a calendar that is not in the file.
    "Stata": (
        Clock(r"%-?t[cC][Hh][Hh][:.]MM(?:[:.]SS(?:\.s+)?)?(?:_?[aApP]\.?[mM]\.?)?", seconds=1e-3),
        Clock("%-?t[cC].*", _1960, 1e-3),
        Clock("%-?t?d.*", _1960, _DAY),
        Clock("%-?tw.*", _1960, per_year=52),
        Clock("%-?tm.*", _1960, per_year=12),
        Clock("%-?tq.*", _1960, per_year=4),
        Clock("%-?th.*", _1960, per_year=2),
    ),
    "SAS": (
        Clock("TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|NLTIME|NLTIMAP|(?:E|B|IS)8601(?:T[MXZ]|LZ)"),
        Clock(_SAS_MOMENTS, _1960),
        Clock(_SAS_DATES, _1960, _DAY),
    ),
}


def clock_of(program: str, form: str) -> Clock | None:
    form = form if program == "Stata" else form.upper()
    return next((clock for clock in _CLOCKS[program] if re.fullmatch(rf"(?:{clock.formats})[\d.]*", form)), None)


def as_hours(counts: pd.Series, clock: Clock) -> pd.Series:
    return counts * clock.seconds / _HOUR


def as_dates(counts: pd.Series, clock: Clock) -> pd.Series:
    """As text, and blank where the count is no possible date."""
    seconds = _middle_days(counts, clock.per_year) * _DAY if clock.per_year else counts * clock.seconds
    elapsed = seconds.where(seconds.abs() < 1e15).round().to_numpy().astype("timedelta64[s]")
    stamps = np.datetime64(str(clock.origin), "s") + elapsed
    possible = (stamps >= np.datetime64("1000-01-01")) & (stamps < np.datetime64("9999-12-31"))
    text = np.datetime_as_string(stamps, "s" if (seconds[possible] % _DAY).any() else "D")
    return pd.Series(text, counts.index, "str").str.replace("T", " ").where(possible)


def _middle_days(counts: pd.Series, per_year: int) -> pd.Series:
    """Days from 1960 to the middle of each period. Stata's weeks begin anew on each 1 January."""
    known = counts.abs() < 1e7
    years, period = np.divmod(np.floor(counts.where(known, 0)).to_numpy("int64"), per_year)
    if per_year == 52:
        months = 0
        days = period * 7 + 3
    else:
        length = 12 // per_year
        months = period * length + length // 2
        days = 14 * (length % 2)
    elapsed = (years * 12 + months).astype("timedelta64[M]")
    firsts = (np.datetime64(_1960, "M") + elapsed).astype("datetime64[D]")
    return pd.Series((firsts - np.datetime64(_1960)).astype(float) + days, counts.index).where(known)

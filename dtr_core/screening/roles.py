"""The part that each column probably plays, which the form offers as a default."""

from collections.abc import Collection, Sequence

import pandas as pd

from dtr_core.analysis import limits
from dtr_core.analysis.text import level_key, reads_as_no
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.screening import names
from dtr_core.screening.columns import ROWS_JUDGED, explained, unusable

_GRADES = (
    "none",
    "low",
    "mild",
    "medium",
    "moderate",
    "high",
    "severe",
    "very severe",
    "critical",
    "i",
    "ii",
    "iii",
    "iv",
)


def possible_treatments(table: Table) -> list[str]:
    return [
        name
        for name in table.frame
        if table.frame[name].head(5000).nunique() <= limits.LEVELS and table.frame[name].nunique() >= 2
    ]


def plain_treatment(table: Table, taken: Collection[str]) -> str | None:
    """The one column that is named as the treatment, if there is exactly one."""
    return _only([name for name in possible_treatments(table) if name not in taken and names.named_as_treatment(name)])


def plain_outcome(table: Table) -> str | None:
    return _only([name for name in table.frame if names.named_as_outcome(name)])


def _only(found: Sequence[str]) -> str | None:
    return found[0] if len(found) == 1 else None


def plain_order(levels: Sequence[object]) -> list[object]:
    """The levels from lowest to highest, where their words say so. Otherwise none."""
    if len(levels) == 2:
        return sorted(levels, key=lambda level: not reads_as_no(level))
    known = all(level_key(level) in _GRADES for level in levels)
    return sorted(levels, key=lambda level: _GRADES.index(level_key(level))) if known else []


def places(table: Table) -> list[str]:
    """Hospitals and the like, where they are few enough to adjust for one by one."""
    most = min(limits.LEVELS, len(table.frame) / 30)
    return [
        name
        for name in table.frame
        if names.named_as_place(name)
        and names.named_as_group(name)
        and not names.named_as_later(name)
        and 1 < table.frame[name].nunique() <= most
    ]


def likely_baseline(table: Table, taken: Collection[str], doubted: Collection[str]) -> list[str]:
    """The columns that nothing speaks against. What few have a value of was often recorded for how they fared."""
    frame = table.frame.head(ROWS_JUDGED)
    found = [
        name
        for name in frame
        if name not in (*taken, *doubted, *table.recorded_later) and frame[name].isna().mean() <= 0.5
    ]
    found = found[: 5 * limits.CANDIDATES]
    found = [name for name in found if not (unusable(table, name) or names.named_as_group(name))]
    found = [name for name in found if not names.named_as_sampling_weight(name)]
    return [name for name in found if not _measured_again(frame, name)][: limits.CANDIDATES]


def _measured_again(frame: pd.DataFrame, column: str) -> bool:
    """Such as cd420 beside cd40, or pain6 beside pain: a namesake with a lower number, which it goes closely with."""
    stem, number = names.stem_and_number(column)
    numeric = {name: names.stem_and_number(name) for name in frame if frame[name].dtype.kind == "f"}
    if not stem or number < 1 or names.named_as_earlier(column) or column not in numeric:
        return False
    earlier = [name for name, (its_stem, its_number) in numeric.items() if its_stem == stem and its_number < number]
    return any(explained(frame[column], frame[name]) > 0.2 for name in earlier[:10])


def likely_clusters(table: Table) -> list[str]:
    """Columns named for a site or a patient, whose values repeat."""
    named = [name for name in table.frame if names.named_as_group(name)]
    return [name for name in named if 3 <= table.frame[name].nunique() < 0.98 * table.frame[name].count()]


def likely_sampling_weight(table: Table) -> str | None:
    named = [name for name in table.frame if names.named_as_sampling_weight(name) and table.is_numeric(name)]
    return next((name for name in named if table.frame[name].min() >= 0 and table.frame[name].nunique() > 1), None)


def statuses_of(table: Table, column: str) -> list[str]:
    """If a column looks like a follow-up time, those that may say how it ended, the likeliest first."""
    if not names.named_as_follow_up_time(column):
        return []
    frame = table.frame.head(ROWS_JUDGED)
    if frame[column].dtype.kind != "f" or frame[column].nunique() <= limits.ARMS:
        return []
    events = [name for name in frame if names.named_as_status(name) or names.named_as_harm(name)]
    named = [name for name in events if 2 <= frame[name].nunique() <= 5]
    return sorted(named, key=lambda name: -explained(frame[column], frame[name]))


def may_hold_follow_up(table: Table) -> bool:
    return (
        any(statuses_of(table, name) for name in table.frame)
        or sum(holds_dates(table.frame[name]) for name in table.frame) > 1
    )

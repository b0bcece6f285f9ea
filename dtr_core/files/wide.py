"""From a row per patient, with numbered columns such as cd4_1 and cd4_2, to a row per patient and visit."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Data
from dtr_core.analysis.text import fold, number_of
from dtr_core.errors import DataError
from dtr_core.files.dates import DAYS_IN
from dtr_core.files.frames import require_shape, table_from_frame
from dtr_core.files.table import VIEWS, Table
from dtr_core.files.visit_labels import time_in_label

# The columns that the long table gains.
VISIT = "visit (from the names)"
ROW = "row of the file"
Families = dict[str, dict[tuple[float, str], str]]


def numbered_columns(names: list[str]) -> Families:
    """By stem, each time's column. "x1" and "x2" count only where no columns are numbered more plainly."""
    parted: Families = {}
    joined: Families = {}
    for name in names:
        cuts = [match.span() for match in re.finditer(r"[ _.]+", name)]
        splits = [(name[:start], name[end:]) for start, end in cuts] + [
            (name[end:], name[:start]) for start, end in cuts
        ]
        if found := next(((stem, time) for stem, label in splits if stem and (time := time_in_label(label))), None):
            parted.setdefault(found[0], {})[found[1]] = name
        elif match := re.fullmatch(r"(.*[^\W\d])(\d{1,3})", name):
            joined.setdefault(match[1], {})[float(match[2]), ""] = name
    parted, joined = ({stem: times for stem, times in each.items() if len(times) > 1} for each in (parted, joined))
    return parted if len(parted) > 1 else joined | parted


def long_form(table: Table, data: Data) -> Table:
    if not (families := numbered_columns(list(table.frame))):
        raise DataError(f"{table.name} has no numbered columns, such as cd4_1 and cd4_2. Remove wide under [data].")
    times = {time for family in families.values() for time in family}
    units = {unit for number, unit in times if number}
    if len(units) > 1 and "" in units:
        raise DataError("Some numbered columns say their time, and others only count. Name them all in one way.")
    moment = {time: time[0] * (DAYS_IN[time[1]] if len(units) > 1 and time[0] else 1) for time in times}
    moments = sorted(set(moment.values()))
    n = len(table.frame)
    used = {name for family in families.values() for name in family.values()} | set(families)
    steady = [name for name in table.frame if name not in used]
    require_shape(n * len(moments), len(steady) + len(families))
    views: dict[str, Any] = {key: {c: v for c, v in getattr(table, key).items() if c in steady} for key in VIEWS}
    long = dataclasses.replace(table, frame=table.frame[steady], **views).take(np.repeat(np.arange(n), len(moments)))
    frame = long.frame.copy(deep=False)
    doubtful = dict(table.doubtful_numbers)
    levels = dict(table.levels)
    for stem, family in families.items():
        if fold(stem) in map(fold, table.frame):
            raise DataError(
                f"“{stem}” stands beside “{next(iter(family.values()))}” with no number. Rename it, as {stem}_0."
            )
        numeric = all(table.is_numeric(name) for name in family.values())
        cells = np.full((n, len(moments)), np.nan, float if numeric else object)
        for time, name in family.items():
            cells[:, moments.index(moment[time])] = table.frame[name].to_numpy(cells.dtype)
            doubtful |= {stem: table.doubtful_numbers[name]} if name in table.doubtful_numbers else {}
            levels |= {stem: table.levels[name]} if name in table.levels else {}
        typed: Any = (
            cells.ravel()
            if numeric
            else table_from_frame(pd.DataFrame({stem: cells.ravel()}), options=data).frame[stem]
        )
        frame[stem] = typed if numeric else typed.to_numpy() if typed.dtype.kind == "f" else typed.array
    frame[VISIT], frame[ROW] = np.tile(moments, n), frame.index.to_numpy(float)
    unit = "days" if len(units) > 1 else next(iter(units), "")
    note = (
        f"The numbered columns of {', '.join(list(families)[:8])} are read as {len(moments)} visits of "
        f"{number_of(n, 'patient')}."
    )
    labels = table.labels | ({VISIT: f"Time ({unit})"} if unit else {})
    return dataclasses.replace(
        long,
        frame=frame,
        notes=(*table.notes, note),
        doubtful_numbers=doubtful,
        labels=labels,
        levels=levels,
        rows_read=n,
    )

"""Columns that an analysis makes from others, and the order of its ordered categories."""

import dataclasses

import numpy as np
import pandas as pd

from dtr_core.analysis import Data, Derived
from dtr_core.analysis.text import fold, level_key, number_of
from dtr_core.cohort import columns
from dtr_core.common import Floats
from dtr_core.errors import DataError
from dtr_core.files import dates, table_from_frame
from dtr_core.files.table import VIEWS, Table, merge_spellings
from dtr_core.files.wide import VISIT, long_form


def prepared(table: Table, data: Data) -> Table:
    table = long_form(table, data) if data.wide and VISIT not in table.frame else table
    made = {fold(derived.name) for derived in data.derive}
    for column in (column for column in data.missing if fold(column) not in made):
        table = _without_codes(table, column, data)
    for derived in data.derive:
        if fold(derived.name) in map(fold, table.frame):
            raise DataError(f"There is a column “{derived.name}” already. Give the new one another name.")
        values, notes = _made(table, derived, data)
        frame = table.frame.copy(deep=False)
        frame[derived.name] = values
        table = dataclasses.replace(table, frame=frame, notes=(*table.notes, *notes))
        for column in (column for column in data.missing if fold(column) == fold(derived.name)):
            table = _without_codes(table, column, data)
    ranks = {table.find(column): _ranks(table, column, levels) for column, levels in data.order.items()}
    return dataclasses.replace(table, as_numbers=table.as_numbers | ranks) if ranks else table


def _without_codes(table: Table, column: str, data: Data) -> Table:
    name = table.find(column)
    values = table.categories(column)
    keys = {level_key(code) for code in data.missing[column]}
    coded = np.isin(values.codes, [code for code, level in enumerate(values.categories) if level_key(level) in keys])
    if not coded.any():
        return table
    # The column is typed afresh, since a code such as "not done" may have been all that made it text.
    kept = table.frame[name].mask(coded)
    fresh = table_from_frame(kept.to_frame(), options=Data(decimal=data.decimal))
    frame = table.frame.copy(deep=False)
    frame[name] = fresh.frame[name].array if not fresh.is_numeric(name) else fresh.frame[name].to_numpy()
    views = {
        key: {other: view for other, view in getattr(table, key).items() if other != name} | getattr(fresh, key)
        for key in ("doubtful_numbers", *VIEWS)
    }
    codes = " or ".join(map(str, data.missing[column]))
    note = f"Cells of “{name}” that hold {codes}, read as blank: {coded.sum():,}."
    return dataclasses.replace(table, frame=frame, notes=(*table.notes, note), **views)


def amounts(table: Table, first: str, second: str, data: Data, use: str) -> tuple[Floats, Floats]:
    """Two columns of numbers, or two of dates as days."""
    pair = [table.frame[table.find(column)] for column in (first, second)]
    are_dates = [dates.holds_dates(values) for values in pair]
    if all(are_dates):
        return dates.pair_as_days(pair[0], pair[1], data.date_order)
    if any(are_dates):
        raise DataError(f"Only one of “{first}” and “{second}” holds dates. Choose two dates, or two numbers.")
    return table.numbers(first, use), table.numbers(second, use)


def _made(table: Table, derived: Derived, data: Data) -> tuple[Floats | pd.Categorical, list[str]]:
    if derived.difference:
        pair = amounts(table, *derived.difference, data, "a difference")
        read = zip(map(table.find, derived.difference), pair, strict=True)
        assumed = [note for name, days in read for note in dates.century_notes(table.frame[name], days)]
        return tidy(np.subtract(*pair)), assumed
    if derived.ratio:
        above, below = (table.numbers(column, "a ratio") for column in derived.ratio)
        zeros = table.frame.index[zero := np.abs(below) <= np.abs(above) * 1e-99]
        notes = [
            f"“{derived.name}” is blank in {number_of(len(zeros), 'row')} where “{derived.ratio[1]}” is 0, first in "
            f"row {row}."
            for row in zeros[:1]
        ]
        return tidy(above / np.where(zero, np.nan, below)), notes
    if derived.points:
        return added_up(table, derived), []
    if derived.merge:
        return _merged(table, derived.merge, derived.groups), []
    met, blank = np.swapaxes([columns.meets(table, condition) for condition in derived.conditions], 0, 1)
    # A blank leaves the answer open only if the other conditions do not settle it.
    join = np.all if derived.when == "all" else np.any
    surely = join(met, axis=0)
    perhaps = join(met | blank, axis=0)
    return np.where(surely == perhaps, surely, np.nan), []


def added_up(table: Table, score: Derived) -> Floats:
    """A blank, or a level that has no points, leaves the score blank. Nine decimals make it the same sum anywhere."""
    total = np.full(len(table.frame), float(score.base))
    for column, points in score.points.items():
        if isinstance(points, dict):
            values = table.categories(column)
            by_key = {level_key(level): each for level, each in points.items()}
            total += np.array([*(by_key.get(level_key(v), np.nan) for v in values.categories), np.nan])[values.codes]
        else:
            total += points * table.numbers(column, "points for each unit")
    return np.round(total, 9) + 0.0


def require_points_for_every_level(table: Table, data: Data) -> None:
    """But where a condition says which levels are included."""
    sifted = {fold(condition.column) for condition in data.keep}
    for score, column in ((d, c) for d in data.derive for c, p in d.points.items() if isinstance(p, dict)):
        listed = set(map(level_key, score.points[column]))
        absent = [name for name in columns.level_names(table.categories(column)) if level_key(name) not in listed]
        if absent and fold(column) not in sifted:
            raise DataError(f"“{score.name}” gives no points where “{column}” is “{absent[0]}”. Give it some, or 0.")


def tidy(values: Floats) -> Floats:
    """So that 0.3 − 0.1 meets the threshold 0.2, as it does in a spreadsheet."""
    size = 10.0 ** (11 - np.floor(np.log10(np.fmax(np.abs(values), 1e-200))))
    return np.where(size >= 1, np.round(values * size) / size, values)


def _merged(table: Table, column: str, groups: dict[str, tuple[object, ...]]) -> pd.Categorical:
    """Values that no group lists stay as they are."""
    values = table.categories(column)
    labels = table.levels.get(table.find(column), {})
    names = [labels.get(level_key(name), name) for name in columns.level_names(values)]
    for group, members in groups.items():
        for member in members:
            names[columns.level_position(values, member, column)] = group
    return merge_spellings(values.codes.astype(int) + 1, ["", *names], np.array([0]))


def _ranks(table: Table, column: str, levels: tuple[object, ...]) -> Floats:
    values = table.categories(column)
    rank_of = {level_key(level): rank for rank, level in enumerate(levels, start=1)}
    for code, name in enumerate(columns.level_names(values)):
        if level_key(name) not in rank_of:
            raise DataError(
                f"Column “{column}” has “{name}” in row {table.frame.index[values.codes == code][0]}, which is not in "
                "its order. Add it there, correct it, or name it as a code for a missing value."
            )
    return np.array([*(rank_of[level_key(level)] for level in values.categories), np.nan])[values.codes]

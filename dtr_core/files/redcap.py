"""REDCap's exports, which give a record a row for each event, and for each instance of whatever repeats."""

import dataclasses
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis.text import fold, number_of
from dtr_core.common import Ints
from dtr_core.files.frames import require_shape
from dtr_core.files.table import VIEWS, Table
from dtr_core.files.visit_labels import time_in_label

ARM = "REDCap arm"
# REDCap's own columns, in a raw export and in one with labels.
_OWN = re.compile(r"(?:redcap[ _.])?(?:(event)[ _.]name|repeat[ _.](instrument|instance))", re.IGNORECASE)
_CLEARLY_FEWER = 0.7
_ARM = re.compile(r"_arm_(\d+)[a-z]?$| \(Arm (\d+: .*)\)$")


def own_columns(names: Sequence[str]) -> dict[str, str]:
    """REDCap's own columns among these, by their part."""
    found = {name: match[1] or match[2] for name in names if (match := _OWN.fullmatch(name))}
    # Any table may have an "Event name". With labels, each of REDCap's forms ends in "Complete?".
    if len(found) == 1 and fold(*found).startswith("event") and "complete?" not in map(fold, names):
        return {}
    return {part.lower(): name for name, part in found.items()}


@dataclass(frozen=True, eq=False)
class Export:
    """`own` holds REDCap's own columns, by their part. `places` says what each row of the table belongs to."""

    table: Table
    identifier: str
    own: dict[str, str]
    places: pd.DataFrame

    @cached_property
    def count(self) -> int:
        return int(self.places.record.max()) + 1

    @property
    def fields(self) -> list[str]:
        return [name for name in self.table.frame if name not in self.own.values()]

    def filled(self, name: str) -> pd.DataFrame:
        return self.places[self.table.frame[name].notna().to_numpy()]

    def pick(self, places: pd.DataFrame) -> Ints:
        """Per record, the position of its row among these, or -1."""
        rows = np.full(self.count, -1)
        rows[places.record] = places.index
        return rows

    def one_value(self, name: str) -> Ints | None:
        """The rows that give a field's value, unless some record has two different ones."""
        values = pd.factorize(self.table.frame[name])[0]
        record = self.places.record.to_numpy()
        filled = np.flatnonzero(values >= 0)
        rows = np.full(self.count, -1)
        rows[record[filled]] = filled
        return rows if (values[rows[record[filled]]] == values[filled]).all() else None


def export_of(table: Table) -> Export | None:
    """None unless some record has several rows, and REDCap's own columns tell them all apart."""
    if not (own := own_columns(list(table.frame))):
        return None

    def text(part: str) -> pd.Series:
        cells = table.frame[own[part]].to_numpy(object) if part in own else [""] * len(table.frame)
        return pd.Series(cells, dtype=object).fillna("").map(str)

    events = text("event")
    instance = pd.to_numeric(text("instance"), errors="coerce").fillna(0)
    arms = {event: found[1] or found[2] for event in events.unique() if (found := _ARM.search(event))}
    # Two events whose names were cut to the same length end in arm_1 and arm_1b.
    bare = {e: re.sub(r"_arm_\d+(?=[a-z]?$)| \(Arm \d+: .*\)$", "", e).replace("_", " ") for e in events.unique()}
    places = pd.DataFrame({"event": events.map(bare), "instrument": text("instrument"), "instance": instance})
    # REDCap puts the identifier first, but columns get moved. It is then the coarsest column that tells the rows apart.
    whole = [name for name in table.frame if name not in own.values() and table.frame[name].notna().all()]
    records = {name: pd.factorize(table.identifiers(name).codes)[0] for name in whole}
    for name in sorted(whole, key=lambda name: (name != table.frame.columns[0], records[name].max())):
        share = (records[name].max() + 1) / len(places)
        repeats = share < (1 if name == table.frame.columns[0] else _CLEARLY_FEWER)
        if repeats and not (keyed := places.assign(record=records[name])).duplicated().any():
            return Export(table, name, own, keyed.assign(arm=events.map(arms)))
    return None


def by_record(export: Export) -> Table:
    """A row for each record. A field with several values becomes a column per event, or its first and its last."""
    places = export.places
    table = export.table
    sizes = places.groupby("event").record.nunique()
    events = sorted(sizes.index, key=lambda event: (not _at_start(event), -sizes[event], event))
    early = ((places.instance == 0) & places.event.isin([events[0], *filter(_at_start, events)])).to_numpy()
    sources: dict[str, tuple[str, Ints]] = {}
    between = np.zeros(len(places), bool)
    for name in export.fields:
        if (rows := export.one_value(name)) is not None:
            sources[name] = name, rows
            continue
        parts, unused = _parts(export, name, events)
        sources |= {_unused_name(name + ending, table): (name, rows) for ending, rows in parts.items()}
        between[unused] = True
    require_shape(export.count, len(sources))

    def carried(kept: dict[str, Any]) -> dict[str, Any]:
        return {new: _taken(kept[old], rows) for new, (old, rows) in sources.items() if old in kept}

    def renamed(kept: dict[str, Any]) -> dict[str, Any]:
        return {new: kept[old] for new, (old, _) in sources.items() if old in kept}

    columns = {
        name: values.to_numpy() if values.dtype.kind == "f" else values.array for name, values in table.frame.items()
    }
    counts = {
        _unused_name(f"Entries of {instrument}", table): np.bincount(rows.record, minlength=export.count).astype(float)
        for instrument, rows in places[places.instrument != ""].groupby("instrument")
    }
    frame = pd.DataFrame(carried(columns) | _arm(export) | counts, table.frame.index[~places.record.duplicated()])
    split = list(dict.fromkeys(old for new, (old, _) in sources.items() if new != old))
    known_early = {name: early[export.filled(name).index].any() for name in export.fields}
    later = [
        new
        for new, (old, rows) in sources.items()
        if not (known_early[old] if new == old else early[rows[rows >= 0]].all())
    ]
    notes = [f"The {len(places):,} rows of this REDCap export are joined into {number_of(export.count, 'record')}."]
    if split:
        made = " and ".join([f"“{new}”" for new, (old, _) in sources.items() if old == split[0]][:2])
        notes.append(f"Fields with several values in a record, each now in columns such as {made}: {len(split):,}.")
    if between.any():
        notes.append(
            f"Repeated entries between a record's first and last, not used: {number_of(between.sum(), 'row')}."
        )
    views: dict[str, Any] = {key: carried(getattr(table, key)) for key in VIEWS}
    return dataclasses.replace(
        table,
        frame=frame,
        notes=(*table.notes, *notes),
        labels={
            new: table.labels[old] + new.removeprefix(old) for new, (old, _) in sources.items() if old in table.labels
        },
        levels=renamed(table.levels),
        doubtful_numbers=renamed(table.doubtful_numbers),
        rows_read=len(places),
        recorded_later=(*later, *counts),
        **views,
    )


def with_record_fields(export: Export, time: str, spared: Collection[str]) -> Table:
    """Visits in a repeating instrument take the fields of their record's own row, which has no `time`."""
    table = export.table
    timed = export.table.frame[time].notna().to_numpy()
    untimed = [name for name in export.fields if name not in spared and table.frame[name][timed].isna().all()]
    found = {name: export.one_value(name) for name in untimed if (export.filled(name).instance == 0).any()}
    picks = {name: rows[export.places.record] for name, rows in found.items() if rows is not None}
    if not any((rows[timed] >= 0).any() for rows in picks.values()):
        return table
    frame = table.frame.assign(**{name: _taken(table.frame[name].array, rows) for name, rows in picks.items()})
    views: dict[str, Any] = {
        key: {name: _taken(view, picks[name]) if name in picks else view for name, view in getattr(table, key).items()}
        for key in VIEWS
    }
    note = f"Fields of this REDCap export that a record has once, given to each of its visits: {len(picks):,}."
    return dataclasses.replace(table, frame=frame, notes=(*table.notes, note), **views)


def _parts(export: Export, name: str, events: list[str]) -> tuple[dict[str, Ints], list[int]]:
    """A field's rows by the ending of their new name, and the rows that none of them takes."""
    places = export.places
    filled = export.filled(name)
    parts = {}
    unused = []
    for event in (event for event in events if (filled.event == event).any()):
        own = filled[filled.event == event]
        ending = f" at {event}" * (filled.event.nunique() > 1)
        if not own.instance.any() and not own.record.duplicated().any():
            parts[ending] = export.pick(own)
            continue
        # A blank first entry stays blank, since the next may follow the treatment.
        entries = places[(places.event == event) & places.instrument.isin(own.instrument.unique())]
        entries = entries.sort_values(["instance", "instrument"])
        first, last = (entries.drop_duplicates("record", keep=end) for end in ("first", "last"))
        parts |= {f"{ending} in first entry": export.pick(first), f"{ending} in last entry": export.pick(last)}
        unused += own.index.difference(first.index).difference(last.index).tolist()
    return parts, unused


def _arm(export: Export) -> dict[str, pd.Categorical]:
    """Where each arm has events of its own, their names may be the only record of the treatment."""
    arms = export.places.dropna(subset="arm").drop_duplicates(["record", "arm"])
    if arms.arm.nunique() < 2:
        return {}
    each = arms.sort_values("arm").groupby("record").arm.agg(" and ".join).reindex(range(export.count))
    return {_unused_name(ARM, export.table): pd.Categorical(each)}


def _at_start(event: str) -> bool:
    return (time_in_label(event) or (1, ""))[0] <= 0


def _unused_name(name: str, table: Table) -> str:
    return _unused_name(f"{name} (joined)", table) if table.spelled(name) else name


def _taken(values: Any, rows: Ints) -> Any:
    if isinstance(values, pd.Categorical):
        return values.take(rows, allow_fill=True).remove_unused_categories()
    return np.where(rows < 0, np.nan, np.asarray(values)[rows])

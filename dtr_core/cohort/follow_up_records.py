"""What a file of times to an event may hide: intervals of one patient, several endpoints, blanks for survivors."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import fold, level_key, number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort.columns import level_names
from dtr_core.cohort.doubts import Doubt
from dtr_core.cohort.measures.follow_up import FollowUp
from dtr_core.cohort.measures.statuses import CENSORED, YES, read_status
from dtr_core.cohort.periods import moments_of
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import days_in, holds_dates
from dtr_core.screening import names
from dtr_core.screening.repeats import repeating_patients


def joined_intervals(table: Table, analysis: Analysis) -> Table:
    """A counting-process file, as a row per patient: their first row, with the end and status of their last."""
    spec = analysis.outcome
    if not (spec.time and spec.start):
        return table
    for patient in dict.fromkeys([*repeating_patients(table), *filter(None, [analysis.data.cluster])]):
        start, stop = (moments_of(table, column, analysis.data) for column in (spec.start, spec.time))
        codes = table.identifiers(patient).codes.astype(int)
        codes = np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes)
        order = np.lexsort([start, codes])
        follows = np.append(False, np.diff(codes[order]) == 0)
        abuts = np.append(False, np.abs(start[order][1:] - stop[order][:-1]) <= 1e-9)
        if follows.any() and abuts[follows].mean() > 0.8:
            break
    else:
        return table
    arms = table.categories(analysis.stage[0].treatment).codes[order]
    opens = np.flatnonzero(~follows)
    faults = {
        f"“{spec.time}” is before “{spec.start}”": (stop[order] < start[order], "Correct it."),
        "an interval does not start where the patient's last one ended": (follows & ~abuts, "Correct it."),
        f"“{analysis.stage[0].treatment}” changes within a patient": (
            follows & (arms >= 0) & (arms != arms[opens][np.cumsum(~follows) - 1]),
            f'Analyse the rows as visits ([visits], with time = "{spec.start}" and stop = "{spec.time}").',
        ),
    }
    for fault, (wrong, remedy) in faults.items():
        if wrong.any():
            raise DataError(
                f"In row {table.frame.index[order[wrong.argmax()]]}, {fault} ({number_of(wrong.sum(), 'such row')}). "
                f"{remedy}"
            )
    ended = read_status(table, analysis, np.ones(len(order), bool), None)[0][order] > CENSORED
    closing = np.where(ended | np.append(~follows[1:], True), np.arange(len(order)), len(order))
    first, last = (table.take(order[rows]) for rows in (opens, np.minimum.reduceat(closing, opens)))
    frame = first.frame.copy(deep=False)
    ends = [table.find(column) for column in spec.columns]
    for name in ends:
        frame[name] = last.frame[name].to_numpy() if table.is_numeric(name) else last.frame[name].array
    patients = number_of(len(opens), "patient")
    note = f"{len(order):,} rows are read as the intervals of {patients}, each up to their first event."
    written = first.as_written | {name: view for name, view in last.as_written.items() if name in ends}
    return dataclasses.replace(first, frame=frame, as_written=written, notes=(*table.notes, note), rows_read=len(order))


def blanks_follow_the_status(measure: FollowUp, included: Bools) -> bool:
    blank = np.isnan(measure.time)
    known = included & ~np.isnan(measure.values)
    shares = [blank[rows].mean() for kind in range(3) if (rows := known & (measure.values == kind)).sum() >= 5]
    return len(shares) > 1 and max(shares) - min(shares) > 0.25 and (blank & known).sum() >= 5


def follow_up_doubts(table: Table, analysis: Analysis, measure: FollowUp, included: Bools) -> Iterator[Doubt]:
    spec = analysis.outcome
    if blanks_follow_the_status(measure, included):
        blank = included & np.isnan(measure.time)
        other = None if spec.last_seen else _last_seen(table, analysis, blank)
        yield Doubt(
            f"“{spec.time}” is blank in {number_of(blank.sum(), 'row')}, and that goes with how follow-up ended, so "
            "the patients who are left do not show the risk.",
            f"Say when the others were last seen{f', which “{other}” seems to hold' if other else ''}.",
            {f"Use {other} for them": analysis.replace(outcome=spec.replace(last_seen=other))} if other else {},
        )
    values = table.categories(spec.column)[included].remove_unused_categories()
    others = [name for name in level_names(values) if level_key(name) not in (*YES, "0", "no", "n", "false")]
    marked = set(map(level_key, spec.events)) or set(YES)
    others = [name for name in others if level_key(name) not in marked and not names.reads_as_censored(name)]
    # In CDISC's CNSR, every code but 0 is a reason for censoring.
    told = spec.competing or spec.censored or spec.column == spec.time or fold(spec.column) == "cnsr"
    if len(values.categories) > 2 and others and not told:
        rest = [name for name in level_names(values) if level_key(name) not in marked]
        events = [name for name in level_names(values) if name not in rest]
        yield Doubt(
            f"In “{spec.column}”, nothing says what {join_words([f'“{name}”' for name in others[:5]])} means.",
            "Mark it as the event, as a competing event if it rules the event out, or else as censored.",
            {
                "It is a competing event": analysis.replace(outcome=spec.replace(competing=others)),
                "It is censoring": analysis.replace(outcome=spec.replace(censored=rest)),
                "It is the event too": analysis.replace(outcome=spec.replace(event=[*events, *others])),
            },
        )
    for name in table.frame:
        if not spec.start and names.named_as_start(name) and table.is_numeric(name):
            start = table.frame[name].to_numpy()
            if (late := included & (start > 0)).any() and not (start > measure.time).any():
                yield Doubt(
                    f"“{name}” is above 0 in {number_of(late.sum(), 'row')}, as for later intervals or for late entry.",
                    f"Name “{name}” as the start of each row's time.",
                    {f"Start each row at {name}": analysis.replace(outcome=spec.replace(start=name))},
                    name,
                )
    yield from _later_entry(table, analysis, measure, included)
    yield from _events_after_contact(table, analysis, measure, included)
    codes = [c for name, each in analysis.data.missing.items() if fold(name) == fold(spec.column) for c in each]
    if spec.column == spec.time and (unknown := [c for c in codes if names.reads_as_unknown(c)]):
        yield Doubt(
            f"“{unknown[0]}” in “{spec.time}” is read as blank, so those patients count as having had no event.",
            "If they had it at an unknown time, enter the likeliest one.",
            {},
            spec.column,
        )


def _later_entry(table: Table, analysis: Analysis, measure: FollowUp, included: Bools) -> Iterator[Doubt]:
    """Time runs from one date, such as the diagnosis, though nobody could have the event before another."""
    spec = analysis.outcome
    for name in (name for name in table.frame if names.named_as_entry(name)):
        if measure.entered is None or not holds_dates(table.frame[name]):
            continue
        with contextlib.suppress(DataError):
            wait = (moments_of(table, name, analysis.data) - measure.entered) / days_in(spec.unit or "days")
            if (late := included & (wait > 0.05 * measure.horizon)).mean() > 0.1 and not (wait > measure.time).any():
                yield Doubt(
                    f"Late entry: for {number_of(late.sum(), 'patient')} “{name}” is well after “{spec.start}”. They "
                    "had to survive until then, which lowers the risk.",
                    f"Count the time from “{name}”.",
                    {f"Count from {name}": analysis.replace(outcome=spec.replace(start=name))},
                    name,
                )


def _events_after_contact(table: Table, analysis: Analysis, measure: FollowUp, included: Bools) -> Iterator[Doubt]:
    """Deaths from a registry, beside survivors who are followed only to their last contact."""
    spec = analysis.outcome
    if not spec.last_seen:
        return
    ends = [moments_of(table, column, analysis.data, spec.unit) for column in (str(spec.time), spec.last_seen)]
    had = included & measure.events[0]
    after = had & (ends[0] - ends[1] > 0.25 * measure.horizon)
    left = included & measure.cut_short & (measure.time < measure.horizon)
    if after.sum() >= max(5, 0.15 * had.sum()) and left.sum() > 0.1 * included.sum():
        yield Doubt(
            f"For {number_of(after.sum(), 'patient')} the event is known long after “{spec.last_seen}”, while "
            f"{left.sum():,} with no event are followed only until then. That raises the risk.",
            "If every event is known up to some date, as from a registry, give that date as when they were last seen.",
            {},
            spec.last_seen,
        )


def endpoint_doubts(table: Table, analysis: Analysis, included: Bools) -> Iterator[Doubt]:
    """CDISC's files have a row per patient and endpoint."""
    if (name := table.spelled("PARAMCD") or table.spelled("PARAM")) is None:
        return
    found = [str(value) for value in pd.unique(table.frame[name][included].dropna())]
    if len(found) > 1:
        ways = {
            f"Use only {value}": analysis.replace(
                data=analysis.data.replace(keep=[*analysis.data.keep, {"column": name, "op": "==", "value": value}])
            )
            for value in found[:10]
        }
        finding = f"The rows are of {len(found)} different endpoints, going by “{name}”: {join_words(found[:10])}."
        yield Doubt(finding, "Include the rows of one.", ways, name)


def _last_seen(table: Table, analysis: Analysis, blank: Bools) -> str | None:
    spec = analysis.outcome
    dated = holds_dates(table.frame[table.find(str(spec.time))])
    own = {spec.start, *spec.columns}
    found = [
        name
        for name, values in table.frame.items()
        if name not in set(map(table.spelled, filter(None, own)))
        and names.named_as_last_seen(name)
        and values[blank].notna().mean() > 0.9
        and holds_dates(values) == dated
        and (dated or (table.is_numeric(name) and values.nunique() > 2))
    ]
    return found[0] if found else None

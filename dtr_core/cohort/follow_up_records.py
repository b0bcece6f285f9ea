"""What a file of times to an event may hide: intervals of one patient, several endpoints, blanks for survivors."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import fold, level_key
from dtr_core.analysis.wording import join_words
from dtr_core.cohort.columns import level_names
from dtr_core.cohort.doubts import Doubt
from dtr_core.cohort.measures.follow_up import FollowUp
from dtr_core.cohort.measures.statuses import CENSORED, YES, read_status
from dtr_core.cohort.measures.times import enter_late
from dtr_core.cohort.periods import moments_of
from dtr_core.cohort.repeats import repeating_patients
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates

_START_NAME = r"(?:t|time)?[ _.]?(?:start|entry|enter|begin)[ _.]?(?:time|day)?|t0|time0|_t0"
_LAST_SEEN_NAME = r"last|seen|contact|follow|fu|alive|cens|end"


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
    arms, opens = table.categories(analysis.stage[0].treatment).codes[order], np.flatnonzero(~follows)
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
                f"In row {table.frame.index[order[wrong.argmax()]]}, {fault} ({wrong.sum():,} such rows). {remedy}"
            )
    ended = read_status(table, analysis, np.ones(len(order), bool), None)[0][order] > CENSORED
    closing = np.where(ended | np.append(~follows[1:], True), np.arange(len(order)), len(order))
    first, last = (table.take(order[rows]) for rows in (opens, np.minimum.reduceat(closing, opens)))
    frame, ends = first.frame.copy(deep=False), [table.find(column) for column in spec.columns]
    for name in ends:
        frame[name] = last.frame[name].to_numpy() if table.is_numeric(name) else last.frame[name].array
    note = f"{len(order):,} rows are read as the intervals of {len(opens):,} patients, each up to their first event."
    written = first.as_written | {name: view for name, view in last.as_written.items() if name in ends}
    return dataclasses.replace(first, frame=frame, as_written=written, notes=(*table.notes, note), rows_read=len(order))


def blanks_follow_the_status(measure: FollowUp, included: Bools) -> bool:
    blank, known = np.isnan(measure.time), included & ~np.isnan(measure.values)
    shares = [blank[rows].mean() for kind in range(3) if (rows := known & (measure.values == kind)).sum() >= 5]
    return len(shares) > 1 and max(shares) - min(shares) > 0.25 and (blank & known).sum() >= 5


def follow_up_doubts(table: Table, analysis: Analysis, measure: FollowUp, included: Bools) -> Iterator[Doubt]:
    spec = analysis.outcome
    if blanks_follow_the_status(measure, included):
        blank = included & np.isnan(measure.time)
        other = None if spec.last_seen else _last_seen(table, analysis, blank)
        yield Doubt(
            f"“{spec.time}” is blank in {blank.sum():,} rows, and that goes with how follow-up ended, so the patients "
            "who are left do not show the risk.",
            f"Say when the others were last seen{f', which “{other}” seems to hold' if other else ''}.",
            {f"Use {other} for them": analysis.replace(outcome=spec.replace(last_seen=other))} if other else {},
        )
    values = table.categories(spec.column)[included].remove_unused_categories()
    others = [name for name in level_names(values) if level_key(name) not in (*YES, "0", "no", "n", "false")]
    if len(values.categories) > 2 and not (spec.events or spec.competing or spec.censored or spec.column == spec.time):
        rest = [name for name in level_names(values) if level_key(name) not in YES]
        yield Doubt(
            f"In “{spec.column}”, nothing says what {join_words([f'“{name}”' for name in others[:5]])} means.",
            "Mark it as a competing event if it rules the event out, as another death does, or else as censored.",
            {
                "It is a competing event": analysis.replace(outcome=spec.replace(competing=others)),
                "It is censoring": analysis.replace(outcome=spec.replace(censored=rest)),
            },
        )
    for name in table.frame:
        if not spec.start and re.fullmatch(_START_NAME, fold(name)) and table.is_numeric(name):
            start = table.frame[name].to_numpy()
            if (late := enter_late(start, included)).any() and not (start > measure.time).any():
                yield Doubt(
                    f"“{name}” is above 0 in {late.sum():,} rows, as for later intervals or for late entry.",
                    f"Name “{name}” as the start of each row's time.",
                    {f"Start each row at {name}": analysis.replace(outcome=spec.replace(start=name))},
                    name,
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
    dated, own = holds_dates(table.frame[table.find(str(spec.time))]), {spec.start, *spec.columns}
    found = [
        name
        for name, values in table.frame.items()
        if name not in set(map(table.spelled, filter(None, own)))
        and re.search(_LAST_SEEN_NAME, fold(name))
        and values[blank].notna().mean() > 0.9
        and holds_dates(values) == dated
        and (dated or (table.is_numeric(name) and values.nunique() > 2))
    ]
    return found[0] if found else None

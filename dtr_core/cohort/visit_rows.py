"""Whose each row of a file of visits is, whether it is a visit at all, and in which period it falls."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Visits
from dtr_core.analysis.text import number_of
from dtr_core.cohort.doubts import Doubt
from dtr_core.cohort.periods import Rows, moments_of, visit_times
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.screening.names import named_as_site

# How early a visit may be, in periods: on a schedule that nearly all keep to, and otherwise.
_EARLY_ON_SCHEDULE = 0.35
_EARLY = 0.1
_DUST = 1e-9
# Where a smaller share of the first rows has a treatment, they are a baseline, and not gaps in the record.
_BASELINE_ROWS = 0.5


def patients_of(table: Table, analysis: Analysis, visits: Visits, time: Floats) -> Ints:
    """An identifier is its text. Where sites use the same ones, and not for a few who moved, it is within the site."""
    patient = table.identifiers(visits.patient).codes.astype(np.int64)
    if not analysis.data.cluster:
        return patient
    site = table.identifiers(analysis.data.cluster).codes
    known = (patient >= 0) & (site >= 0)
    within = np.where(known, patient * (int(site.max()) + 1) + site, -1)
    if not varies_within(patient, np.where(known, site, np.nan)).any():
        return patient
    spans = pd.Series(time[known]).groupby(within[known]).agg(["min", "max"])
    spans = spans.assign(patient=spans.index // (int(site.max()) + 1)).sort_values(["patient", "min"])
    again = spans.patient.duplicated()
    overlaps = again & (spans["min"] <= spans["max"].shift())
    return within if overlaps.any() or again.mean() > 0.2 else patient


def varies_within(patient: Ints, values: Floats) -> Bools:
    """Per row, whether its value differs from another that its patient has."""
    known = ~np.isnan(values) & (patient >= 0)
    one = np.zeros(patient.max() + 2)
    one[patient[known]] = values[known]
    return known & (one[patient] != values)


def as_floats(table: Table, name: str) -> Floats:
    values = table.frame[name]
    return (
        values.to_numpy() if values.dtype.kind == "f" else np.where(values.array.codes < 0, np.nan, values.array.codes)
    )


def sorted_rows(
    table: Table, analysis: Analysis, visits: Visits, used: list[str], ends: Bools
) -> tuple[Rows, list[str]]:
    """`used` has the outcome last, and `ends` marks the rows of an event. With notes on what was left out or moved."""
    (stage,) = analysis.decisions
    (time, notes, labelled) = visit_times(table, analysis, visits)
    patient = patients_of(table, analysis, visits, time)
    values = {name: as_floats(table, name) for name in used}
    # Reshaping from wide copies whatever is constant in a patient into the blank rows too.
    markers = [name for name in map(table.find, stage.predictors) if varies_within(patient, values[name]).any()]
    measured = np.any([np.zeros(len(time), bool), *(~np.isnan(values[name]) for name in markers)], axis=0)
    treated = ~np.isnan(values[table.find(stage.treatment)])
    outcome = ~np.isnan(values[used[-1]])
    if (
        analysis.data.wide
        and not varies_within(patient, values[used[-1]]).any()
        and outcome[~treated & ~measured].any()
    ):
        outcome = np.zeros_like(outcome) if outcome.mean() > 0.5 else outcome
    placed = (patient >= 0) & ~np.isnan(time)
    treated &= ~_filled_down(patient, time, placed & treated, measured | outcome) if markers else True
    known = np.flatnonzero(placed & (measured | treated | outcome))
    if not len(known):
        raise DataError(f"No row has both “{visits.patient}” and “{visits.time}”. Choose the columns that hold them.")
    unused = {
        f"Rows with no “{visits.patient}” or “{visits.time}”": int((~placed).sum()),
        "Rows with no marker, treatment or outcome, which are no visits": int(placed.sum()) - len(known),
    }
    notes += [f"{what}, not used: {count:,}." for what, count in unused.items() if count]
    order = known[np.lexsort([time[known], patient[known]])]
    if ((np.diff(patient[order]) == 0) & (np.diff(time[order]) == 0)).any():
        # Rows of one moment go by their values, so that the file's order never matters.
        keys = [
            (values[name] if table.is_numeric(name) else np.nan_to_num(values[name], nan=-1))[known] for name in used
        ]
        order = known[np.lexsort([*keys, time[known], patient[known]])]
    opens = np.append(True, np.diff(patient[order]) != 0)
    numbered = np.cumsum(opens) - 1
    zero: Ints = np.flatnonzero(opens)
    if not visits.stop and treated[order][opens].mean() < _BASELINE_ROWS and treated[order].any():
        zero = _first_decisions(numbered, treated[order], zero)
        notes.append("Most first rows hold a baseline and no treatment, so follow-up starts at the first decision.")
    first = time[order][zero]
    elapsed = np.minimum((time[order] - first[numbered]) / visits.every, 1e9)
    is_visit = (measured | (treated & ~(ends & bool(markers))))[order]
    late = first > first.min() + _DUST if labelled else np.zeros(len(first), bool)
    if visits.stop:
        until = (_stops(table, analysis, visits, time, order) - first[numbered]) / visits.every
        return _of_intervals(order, numbered, elapsed, until, ends[order], visits, late), notes
    if analysis.outcome_is_a_marker and (counted := _from_visit_to_visit(elapsed, opens)) is not None:
        elapsed = counted - counted[zero][numbered]
        notes.append("Each visit comes about a period after the last, so periods are counted from visit to visit.")
    period, due = _periods(numbered, elapsed, is_visit)
    if moved := int((period > elapsed + _DUST).sum()):
        notes.append(f"Visits that came a little early, and open their own period: {moved:,}.")
    is_visit |= ends[order] & (elapsed % 1 < due)  # The period's visit was not yet overdue.
    again = np.lexsort([period, numbered]) if moved else slice(None)
    period = np.maximum(period[again] - visits.new_users, -1)
    everywhere = np.ones(len(order), bool)
    return Rows(order[again], numbered, period, is_visit[again], elapsed[again], everywhere, late), notes


def _first_decisions(patient: Ints, treated: Bools, first_rows: Ints) -> Ints:
    """Each patient's first row with a treatment or, with none, their first."""
    found = first_rows.copy()
    patients, places = np.unique(patient[treated], return_index=True)
    found[patients] = np.flatnonzero(treated)[places]
    return found


def _filled_down(patient: Ints, time: Floats, treated: Bools, recorded: Bools) -> Bools:
    """Rows with nothing but the treatment, after a patient's last real one, if they are too many to be missed tests."""
    last = np.full(patient.max() + 2, -np.inf)
    np.fmax.at(last, patient[recorded], time[recorded])
    trailing = treated & (time > last[patient]) & np.isfinite(last[patient])
    missed = (treated & ~trailing & ~recorded).sum() / max((treated & (time < last[patient])).sum(), 1)
    return trailing & (trailing.sum() > 2 * missed * np.isfinite(last).sum())


def _from_visit_to_visit(elapsed: Floats, opens: Bools) -> Floats | None:
    """Where each visit is booked at the one before, they drift off any fixed schedule. None if they are irregular."""
    gaps = np.where(opens, 0, np.diff(elapsed, prepend=0))
    whole = np.where(gaps < 0.5, gaps, gaps.round())
    off = np.abs(gaps - gaps.round())[gaps > 0]
    if not off.any() or np.mean((off <= _EARLY_ON_SCHEDULE) & (gaps[gaps > 0] > 0.5)) < 0.9:
        return None
    total = whole.cumsum()
    return np.round(total - total[opens][opens.cumsum() - 1], 6)


def _periods(patient: Ints, elapsed: Floats, is_visit: Bools) -> tuple[Ints, float]:
    """Each row's period, and how far into one its visit may still come."""
    period = np.floor(elapsed + _DUST).astype(int)
    rows = np.flatnonzero(is_visit)
    follows = np.diff(patient[rows]) == 0
    gaps = np.diff(elapsed[rows])[follows]
    off = (elapsed - period)[rows[1:][follows]]
    if not (gaps > 0).any() or np.median(gaps[gaps > 0]) < 0.75 or off.max() <= _DUST:
        return period, 0.0
    allowed = _EARLY_ON_SCHEDULE if (np.minimum(off, 1 - off) <= 0.25).mean() >= 0.8 else _EARLY
    early = is_visit & (elapsed > 0) & (elapsed - period >= 1 - allowed)
    keys = patient * (period.max() + 2) + period
    early &= ~np.isin(keys + 1, keys[is_visit & ~early])
    return period + early, float(np.quantile(off[off < 0.5], 0.99)) if (off < 0.5).any() else 0.0


def _stops(table: Table, analysis: Analysis, visits: Visits, time: Floats, order: Ints) -> Floats:
    stop = moments_of(table, str(visits.stop), analysis.data, analysis.outcome.unit)[order]
    if (wrong := ~(stop >= time[order])).any():
        raise DataError(
            f"In row {table.frame.index[order[wrong.argmax()]]}, “{visits.stop}” is blank or before “{visits.time}” "
            f"({number_of(wrong.sum(), 'such row')} in all). Correct it."
        )
    return stop


def _of_intervals(
    order: Ints, patient: Ints, since: Floats, until: Floats, ends: Bools, visits: Visits, late: Bools
) -> Rows:
    """Each interval opens with its markers and closes with its status. A survivor's last period needs half."""
    opening = np.floor(since + _DUST).astype(int)
    closing = np.where(ends, np.ceil(until - _DUST), np.floor(until + 0.5)).astype(int) - 1
    closes = ends | np.append(np.diff(patient) > 0, True)
    closing = np.maximum(closing, np.where(ends, opening, -1))
    reach = np.full(patient.max() + 1, -1)
    np.maximum.at(reach, patient[closes], closing[closes])
    # Within an interval its values still hold at the next period's start, so a period's first row is the one then open.
    spans = np.maximum(np.ceil(until - _DUST).astype(int) - 1 - opening, 0)
    spans = np.minimum(spans, np.maximum(visits.count + visits.new_users - opening, 0))
    held = np.repeat(np.arange(len(order)), spans)
    held_period = opening[held] + 1 + np.arange(len(held)) - np.repeat(np.cumsum(spans) - spans, spans)
    row = np.concatenate([np.arange(len(order)), held, np.flatnonzero(closes & (closing >= 0))])
    period = np.concatenate([opening, held_period, closing[closes & (closing >= 0)]])
    moment = np.concatenate([since, held_period, until[closes & (closing >= 0)]])
    has_status = np.arange(len(row)) >= len(order) + len(held)
    kept = np.flatnonzero((period <= reach[patient[row]]) | (moment == 0))
    kept = kept[np.lexsort([has_status[kept], row[kept], period[kept], patient[row[kept]]])]
    period = np.where(reach[patient[row]] < 0, -1, period) - visits.new_users
    return Rows(
        order[row[kept]],
        patient[row[kept]],
        period[kept],
        np.ones(len(kept), bool),
        moment[kept],
        has_status[kept],
        late,
    )


def row_doubts(table: Table, analysis: Analysis, visits: Visits, rows: Rows) -> Iterator[Doubt]:
    if visits.stop:
        return
    same = ~rows.opens[1:]
    (stage,) = analysis.decisions
    tied = np.flatnonzero(same & (np.diff(rows.elapsed) == 0))
    clashes = 0
    if len(tied):
        pairs = (as_floats(table, table.find(name))[rows.order[[tied, tied + 1]]] for name in stage.predictors)
        clashes = int(np.any([np.abs(first - second) > 0 for first, second in pairs], axis=0).sum())
    sites = [name for name in table.frame if named_as_site(name) and not analysis.data.cluster]
    shared = [
        name
        for name in sites
        if len(np.unique(rows.patient[varies_within(rows.patient, as_floats(table, name)[rows.order])]))
        > 0.5 * rows.patient[-1]
    ]
    if shared or clashes > 0.03 * len(rows.order):
        ways = {
            f"Each {name} numbers its own": analysis.replace(data=analysis.data.replace(cluster=name))
            for name in shared[:1]
        }
        sign = (
            f"most appear at more than one “{shared[0]}”"
            if shared
            else f"{number_of(clashes, 'row repeats', 'rows repeat')} a patient and time with other values"
        )
        remedy = (
            f"Make “{shared[0]}” the cluster."
            if shared
            else "Give each patient an identifier of their own, saved as text."
        )
        yield Doubt(f"Different patients seem to share one “{visits.patient}”: {sign}.", remedy, ways, visits.patient)
    elif interval := _other_end(table, analysis, visits, rows):
        start, stop = interval
        yield Doubt(
            f"Each row seems to be an interval from “{start}” to “{stop}”, and they are not one period each.",
            "Read them as intervals, so that an event counts when its interval ends.",
            {"Read the rows as intervals": analysis.replace(visits=visits.replace(time=start, stop=stop))},
            visits.time,
        )


def _other_end(table: Table, analysis: Analysis, visits: Visits, rows: Rows) -> tuple[str, str] | None:
    own = table.find(visits.time)
    order = rows.order[:2000]
    same = ~rows.opens[1 : len(order)]
    head = table.take(order)
    dated = holds_dates(head.frame[own])
    if same.sum() < 10 or not (dated or table.is_numeric(own)):
        return None
    time = moments_of(head, own, analysis.data, analysis.outcome.unit)
    for name in table.frame:
        if name == own or not (holds_dates(head.frame[name]) if dated else table.is_numeric(name)):
            continue
        try:
            other = moments_of(head, name, analysis.data, analysis.outcome.unit)
        except DataError:
            continue
        for start, stop, names in ((time, other, (own, name)), (other, time, (name, own))):
            if (stop[:-1] == start[1:])[same].mean() > 0.95 and ((stop - start) > 1.5 * visits.every).mean() > 0.05:
                return names
    return None


def event_doubts(table: Table, analysis: Analysis, visits: Visits, rows: Rows, ends: Bools) -> Iterator[Doubt]:
    """`ends` marks the table's rows of an event."""
    unplaced = ends.copy()
    unplaced[rows.order] = False
    if unplaced.sum() > 0.02 * ends.sum():
        yield Doubt(
            f"{number_of(unplaced.sum(), 'event has', 'events have')} no “{visits.time}” or “{visits.patient}”, first "
            f"in row {table.frame.index[unplaced.argmax()]}, and leaving them out lowers the risk.",
            "Give each its time.",
            {},
        )
    values = [as_floats(table, table.find(name))[rows.order] for name in analysis.decisions[0].rule_columns]
    events = ends[rows.order]
    unmeasured = np.isnan(values).all(axis=0)
    on_schedule = events & unmeasured & (np.abs(rows.elapsed - rows.elapsed.round()) < _DUST) & ~rows.opens
    if not visits.stop and events.sum() >= 5 * visits.count and on_schedule.sum() == events.sum():
        yield Doubt(
            "Every event stands in an empty row at the time of a scheduled visit, so it seems to have come before "
            "that visit. It is then counted a period late, which lowers the risk.",
            "Give each event its own time, or mark it in the row of the visit before.",
            {},
            analysis.outcome.column,
        )

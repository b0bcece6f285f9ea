"""From an analysis and its table to a cohort, whether the rows are patients or visits."""

import re
from typing import Any

from dtr_core.analysis import Analysis, limits
from dtr_core.analysis.text import fold, level_key
from dtr_core.cohort.build import cohort_of_rows
from dtr_core.cohort.cohort import Cohort
from dtr_core.cohort.counts import expanded
from dtr_core.cohort.derive import prepared, require_points_for_every_level
from dtr_core.cohort.exports import rows_for
from dtr_core.cohort.follow_up_records import joined_intervals
from dtr_core.cohort.visits import build_visit_cohort
from dtr_core.errors import AnalysisError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.files.wide import ROW, VISIT, numbered_columns


def build_cohort(analysis: Analysis, table: Table) -> Cohort:
    table = rows_for(analysis, table)
    if analysis.data.count:
        table = expanded(table, analysis.data.count)
    analysis = _as_wide(analysis, table)
    table = prepared(table, analysis.data)
    if not analysis.search:  # A search gives points only to the levels that it met, and any other fails the test.
        require_points_for_every_level(table, analysis.data)
    analysis = with_file_labels(analysis, table)
    if analysis.visits:
        cohort: Cohort = build_visit_cohort(analysis, analysis.visits, table)
    else:
        cohort = cohort_of_rows(analysis, joined_intervals(table, analysis))
    _require_a_direction(cohort)
    return cohort


def _require_a_direction(cohort: Cohort) -> None:
    """An event may be a death or a cure, and nothing in the data says which.

    A time to an event can be drawn as a risk meanwhile, and there the check of the goal withholds any claim.
    """
    outcome = cohort.analysis.outcome
    if outcome.goal is None and cohort.yes_no:
        raise AnalysisError(
            f"Say whether the event in “{outcome.column}” is good or bad. Under [outcome], give "
            'goal = "min" if it is bad, as death is, or goal = "max" if it is good, as recovery is.'
        )


def rebuilt(cohort: Cohort, analysis: Analysis, part: Table | None = None) -> Cohort:
    """Another analysis of the same table, or of a `part` of it, which has the same derived columns."""
    table = part or cohort.account.origin.table
    return build_visit_cohort(analysis, analysis.visits, table) if analysis.visits else cohort_of_rows(analysis, table)


def _as_wide(analysis: Analysis, table: Table) -> Analysis:
    """Numbered columns need no column of times, nor of patients. Where the treatment is among them, that is plain."""
    visits = analysis.visits
    treatment = analysis.stage[0].treatment
    if visits is None or VISIT in table.frame or (table.spelled(treatment) and not analysis.data.wide):
        return analysis
    stems = set(map(fold, numbered_columns(list(table.frame))))
    if not analysis.data.wide and fold(treatment) not in stems:
        return analysis
    time = visits.time if fold(visits.time) in stems else VISIT
    patient = visits.patient if table.spelled(visits.patient) else ROW
    return analysis.replace(data=analysis.data.replace(wide=True), visits=visits.replace(time=time, patient=patient))


def with_file_labels(analysis: Analysis, table: Table) -> Analysis:
    """The labels that a file carries, under those that the analysis gives."""
    outcome = analysis.outcome
    if (
        outcome.start
        and not outcome.unit
        and (start := table.spelled(outcome.start))
        and holds_dates(table.frame[start])
    ):
        analysis = analysis.replace(outcome=outcome.replace(unit="days"))
    named = filter(None, map(table.spelled, [outcome.column, *(stage.treatment for stage in analysis.stage)]))
    levels = {name: found for name in named if (found := names_in_codes(table, name))} | table.levels

    def merged(from_file: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        taken = set(map(fold, own))
        return {name: value for name, value in from_file.items() if fold(name) not in taken} | own

    labels = merged(table.labels, analysis.labels)
    levels = {
        column: _with_namesakes(table, column, names) for column, names in merged(levels, analysis.levels).items()
    }
    if (labels, levels) == (analysis.labels, analysis.levels):
        return analysis
    return analysis.replace(labels=labels, levels=levels)


def _with_namesakes(table: Table, column: str, names: dict[str, str]) -> dict[str, str]:
    """A value that has no name goes by itself. Where another was given that name, the wording must know of both."""
    unnamed = {level_key(name): name for name in names.values()}
    for code in names:
        unnamed.pop(level_key(code), None)
    if not (unnamed and (found := table.spelled(column))):
        return names
    stored = set(map(level_key, table.frame[found].dropna().unique()))
    return names | {name: name for key, name in unnamed.items() if key in stored}


def names_in_codes(table: Table, column: str) -> dict[str, str]:
    """Values such as "0_placebo" and "1: drug" carry their own names, if those alone tell them apart."""
    values = table.frame[column]
    if values.dtype.kind == "f" or len(levels := values.array.categories) > limits.ARMS:
        return {}
    found = [re.fullmatch(r"\d(?:_|[:=)] ?|\. | [-=] )([^\W\d_].+)", level) for level in levels]
    names = {level_key(match[0]): match[1].replace("_", " ") for match in found if match}
    return names if len(set(map(fold, names.values()))) == len(levels) else {}

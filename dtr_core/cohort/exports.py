"""Whether an analysis takes a REDCap export by its records or by its rows."""

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import fold
from dtr_core.errors import DataError
from dtr_core.files import Table, redcap


def rows_for(analysis: Analysis, table: Table) -> Table:
    """By record, unless the analysis is of visits, or names what only the rows have. Any other table stays as it is."""
    if (export := redcap.export_of(table)) is None:
        return table
    needed = _treatment_and_outcome(analysis, table)
    if analysis.visits:
        time = table.spelled(analysis.visits.time)
        return redcap.with_record_fields(export, time, needed) if time else table
    named = _columns_named(analysis)
    joined = redcap.by_record(export)
    mixed = any(joined.spelled(name) and not table.spelled(name) for name in named)
    if analysis.data.cluster and table.spelled(analysis.data.cluster) == export.identifier and not mixed:
        return table
    lost = [table.find(name) for name in named if table.spelled(name) and not joined.spelled(name)]
    if not lost:
        return joined
    for name in (name for name in lost if name in export.fields):
        if mixed or not table.frame[[name, *needed]].notna().all(axis=1).any():
            made = [f"“{new}”" for new in joined.frame if new.startswith((f"{name} at ", f"{name} in "))]
            raise DataError(
                f"In this REDCap export, a record has several values of “{name}”. Name the one that you mean: "
                f"{' or '.join(made[:8])}. If treatment could change between them, describe them as visits."
            )
    return table


def _treatment_and_outcome(analysis: Analysis, table: Table) -> list[str]:
    """Their columns in the table, or those that they are made from."""
    names = [analysis.stage[0].treatment, analysis.outcome.column]
    for derived in reversed(analysis.data.derive):
        names += derived.sources if fold(derived.name) in map(fold, names) else ()
    return list(filter(None, map(table.spelled, names)))


def _columns_named(analysis: Analysis) -> list[str]:
    data = analysis.data
    outcome = analysis.outcome
    names = [
        *outcome.columns,
        outcome.start,
        data.cluster,
        data.count,
        data.weight,
        *data.missing,
        *data.order,
        *data.categories,
    ]
    names += [column for harm in analysis.harm for column in harm.columns]
    names += [condition.column for condition in data.keep]
    names += [column for derived in data.derive for column in derived.sources]
    names += [name for term in (*outcome.censoring_terms, *(outcome.missing_terms or ())) for name in term]
    names += analysis.search.columns if analysis.search else ()
    for stage in analysis.stage:
        names += [stage.treatment, *stage.predictors, *stage.chance_columns, *(c.column for c in stage.eligible)]
    return list(filter(None, names))

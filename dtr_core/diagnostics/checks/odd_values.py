"""A code for "unknown", such as 999, that was left among a column's numbers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import as_typed, fold, level_key
from dtr_core.analysis.wording import join_words, plain_number
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix, confirming
from dtr_core.screening.codes import codes_among

_NAME = "odd_values"


def odd_values(cohort: Cohort) -> Check:
    analysis = cohort.analysis
    origin = cohort.account.origin
    kept = origin.kept
    unit = cohort.units.to_patients(np.arange(cohort.units.count))[origin.patient[kept]]
    found = {}
    vouched = []
    for column, expected in _columns_in_use(cohort):
        values = origin.table.frame[column].to_numpy()[kept]
        if codes := [code for code in codes_among(values, unit) if level_key(code) not in expected]:
            rest = values[~np.isin(values, codes) & ~np.isnan(values)]
            first = origin.table.frame.index[kept][np.isin(values, codes)]
            said = (
                f"“{cohort.wording.name(column)}” is {join_words([plain_number(c) for c in codes], 'or')} in "
                f"{len(first):,} row{'s' * (len(first) > 1)} (the first is row {first[0]}), and otherwise runs from "
                f"{rest.min():.4g} to {rest.max():.4g}"
            )
            if analysis.data.vouches_for(column):
                vouched.append(f"{said}. That was confirmed as real.")
            else:
                found[column] = codes, said
    # A code in a source shows again in whatever is made from it.
    for derived in analysis.data.derive:
        if set(map(origin.table.spelled, derived.sources)) & set(found):
            found.pop(derived.name, None)
    if not found:
        return Check(
            _NAME, True, False, "No column in use seems to hold a code for unknown.", vouched=" ".join(vouched)
        )
    unknown = {column: codes for column, (codes, _) in found.items()}
    shown = join_words(list(dict.fromkeys(plain_number(code) for codes, _ in found.values() for code in codes)))
    return Check(
        _NAME,
        False,
        True,
        f"A value looks like a code for unknown: {'; '.join(said for _, said in found.values())}.",
        "Read it as missing, or confirm that it is real.",
        Fix(f"Read {shown} as missing", with_missing(analysis, unknown)),
        other_fix=confirming(analysis, "These values are real", found),
        vouched=" ".join(vouched),
    )


def with_missing(analysis: Analysis, codes_by_column: Mapping[str, Iterable[float]]) -> Analysis:
    missing: dict[str, Any] = dict(analysis.data.missing)
    for column, codes in codes_by_column.items():
        key = next((name for name in missing if fold(name) == fold(column)), column)
        missing[key] = [*missing.get(key, ()), *map(as_typed, codes)]
    return analysis.replace(data=analysis.data.replace(missing=missing))


def _columns_in_use(cohort: Cohort) -> Iterator[tuple[str, set[str]]]:
    """Those of numbers, each with the values that the analysis itself names."""
    analysis = cohort.analysis
    table = cohort.account.origin.table
    outcome = analysis.outcome
    named: dict[str, tuple[object, ...]] = dict.fromkeys(outcome.columns, ())
    named[outcome.column] = (*outcome.events, *outcome.competing, *(outcome.censored or ()))
    for stage in analysis.stage:
        named = dict.fromkeys(stage.predictors, ()) | named | {stage.treatment: stage.arms}
    for derived in reversed(analysis.data.derive):
        if fold(derived.name) in map(fold, named) and not (derived.merge or (derived.points and analysis.search)):
            named = dict.fromkeys(derived.sources, ()) | named
    categories = set(map(table.spelled, (*analysis.data.categories, *analysis.data.order)))
    for column, values in {table.find(name): values for name, values in named.items()}.items():
        if table.is_numeric(column) and column not in categories:
            yield column, set(map(level_key, values))

"""A code for "unknown", such as 999, that was left among a column's numbers."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dtr_core.analysis.text import fold, level_key
from dtr_core.analysis.wording import join_words, plain_number
from dtr_core.cohort import Cohort
from dtr_core.common import Floats, Ints
from dtr_core.diagnostics.checks.check import Check, Fix, confirming

_NAME = "odd_values"
_CODE = re.compile(r"-?(?:9+|9+[6-8]|8{2,}|7{2,}|6{3,})(?:\.9+)?|-[1-8]|8")
_MOST_AT_AN_END, _MANY_VALUES = 3, 10


def odd_values(cohort: Cohort) -> Check:
    analysis, origin = cohort.analysis, cohort.account.origin
    kept = origin.kept
    unit = cohort.units.to_patients(np.arange(cohort.units.count))[origin.patient[kept]]
    found, vouched = {}, []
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
    missing: dict[str, Any] = dict(analysis.data.missing)
    for column, (codes, _) in found.items():
        key = next((name for name in missing if fold(name) == fold(column)), column)
        missing[key] = [*missing.get(key, ()), *(int(code) if code.is_integer() else code for code in codes)]
    shown = join_words(list(dict.fromkeys(plain_number(code) for codes, _ in found.values() for code in codes)))
    return Check(
        _NAME,
        False,
        True,
        f"A value looks like a code for unknown: {'; '.join(said for _, said in found.values())}.",
        "Read it as missing, or confirm that it is real.",
        Fix(f"Read {shown} as missing", analysis.replace(data=analysis.data.replace(missing=missing))),
        other_fix=confirming(analysis, "These values are real", found),
        vouched=" ".join(vouched),
    )


def _columns_in_use(cohort: Cohort) -> Iterator[tuple[str, set[str]]]:
    """Those of numbers, each with the values that the analysis itself names."""
    analysis, table = cohort.analysis, cohort.account.origin.table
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


def codes_among(values: Floats, unit: Ints) -> list[float]:
    """`unit` names each row's patient or cluster, whose repeats of one value count once."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return []
    ends = range(min(_MOST_AT_AN_END, len(distinct) - 2) + 1)
    # The most values that can be set aside at the two ends, so that 998 cannot hide behind 999.
    for low, high in sorted(((low, high) for low in ends for high in ends), key=sum, reverse=True):
        inside = slice(low, len(distinct) - high)
        outside = [*distinct[:low], *distinct[inside.stop :]]
        rest = distinct[inside]
        if (
            len(rest) > 1
            and 2 * counts[inside].sum() > counts.sum()
            and all(_is_odd(v, rest, values, unit) for v in outside)
        ):
            return sorted({*map(float, outside), *_spikes(rest, counts[inside])})
    return []


def _is_odd(value: float, rest: Floats, values: Floats, unit: Ints) -> bool:
    gap, span = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    code, many = bool(_CODE.fullmatch(plain_number(value))), len(rest) >= _MANY_VALUES
    impossible = code and value < 0 <= rest[0] and gap >= 2 and many
    off_the_scale = code and 4 < len(rest) == span + 1 <= 11
    if gap <= 0.75 * span and not impossible and not off_the_scale:
        return False
    repeats = len(np.unique(unit[values == value]))
    if off_the_scale and gap <= 0.75 * span and not impossible:
        # A short scale's own tail thins out with no hole, and does not stop dead at −1.
        own, zeros, ones = (int(np.count_nonzero(values == each)) for each in (value, 0, 1))
        return repeats >= 5 and bool(gap >= 2 or (value == -1 and (own >= min(0.8 * zeros, 25) or zeros >= ones)))
    if code and gap < 2:  # A −1 among 0s and 1s is a code only if it is rare.
        return repeats > 1 and np.mean(values == value) < 0.1
    if code:
        return repeats > 1 or gap > 3 * span
    return repeats > 2 and gap > (1 if many else 5) * span


def _spikes(distinct: Floats, counts: Ints) -> list[float]:
    """A 999 that the real values reach or come near, and that is far commoner than its neighbours."""
    found = []
    for code in (99, 999, 9999, 99999, -99, -999) * (len(distinct) >= 2 * _MANY_VALUES):
        if (place := int(np.searchsorted(distinct, code))) < len(distinct) and distinct[place] == code:
            near = np.delete(counts[max(place - 8, 0) : place + 9], min(place, 8))
            found += [float(code)] * bool(counts[place] >= 5 * near.max() + 2)
    return found

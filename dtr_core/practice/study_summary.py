"""What a frozen rule needs to remember of its study. None of it is a patient's row."""

import hashlib
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording, limits
from dtr_core.analysis.sections import FrozenMap, Level, Name, Number, Section, Whole
from dtr_core.analysis.text import as_typed, fold, level_key
from dtr_core.cohort import Cohort
from dtr_core.cohort.measures.follow_up import FollowUp
from dtr_core.cohort.strategies import branches_at
from dtr_core.common import Floats, Ints
from dtr_core.estimators import patient_terms
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.models import Fit
from dtr_core.policy import COMPARE

_ROWS_COUNTED = 2000
_MOST_BUCKETS = 1024
_MOST_VARIED = 12


class Range(Section):
    """A column's levels, or its `ends`, the `usual` ends that hold 98% of the patients, and its median.

    Ends are rounded `inwards`, and two patients reach each. A rule's file of version 1 has them rounded outwards.
    """

    column: Name
    levels: tuple[Level, ...] = ()
    shares: tuple[Number, ...] = ()
    ends: tuple[Number, Number] | None = None
    usual: tuple[Number, Number] | None = None
    median: Number | None = None
    inwards: bool = False


class Fingerprint(Section):
    """Enough to know the same patients again, and too little to know any one of them.

    Each distinct row adds or takes one from a bucket. Two files' sums then agree as far as they share rows.
    `exact` stands for the whole study, in the rule's and the outcome's columns alone.
    """

    exact: str
    columns: tuple[Name, ...]
    rows: Whole
    repeats: Number
    sums: str
    # For each column of many values, a digest of them all. It outlasts changes to the other columns.
    varied: tuple[str, ...] = ()

    @classmethod
    def of(cls, cohort: Cohort) -> "Fingerprint":
        analysis = cohort.analysis
        table = cohort.account.origin.table
        essential = [*analysis.outcome.columns, *inputs_of(analysis)]
        made = {fold(derived.name) for derived in analysis.data.derive}
        others = [name for stage in analysis.stage for name in stage.predictors if fold(name) not in made]
        treatments = {fold(stage.treatment) for stage in analysis.stage}
        columns = [name for name in dict.fromkeys(essential + others) if fold(name) not in treatments]
        columns = [name for name in columns if table.spelled(name)]
        rows = np.unique(hashes := _hashes(cohort, columns))
        sums = _sketch(rows, min(max(len(rows), 32), _MOST_BUCKETS))
        exact = hashlib.sha256(np.sort(_hashes(cohort, [c for c in essential if c in columns])).astype("<u8").tobytes())
        return cls(
            exact=exact.hexdigest()[:24],
            columns=tuple(columns),
            rows=len(rows),
            repeats=round(1 - len(rows) / len(hashes), 4),
            sums=" ".join(map(str, sums.astype(int))),
            varied=tuple(filter(None, (_digest_if_varied(_hashes(cohort, [name])) for name in columns[:_MOST_VARIED]))),
        )

    def shared_with(self, cohort: Cohort) -> bool:
        """Whether they are the same patients, or clearly more of them are than chance would make alike."""
        theirs = Fingerprint.of(cohort)
        if theirs.exact == self.exact or len(set(theirs.varied) & set(self.varied)) > 0.3 * len(self.varied):
            return True
        if not all(map(cohort.account.origin.table.spelled, self.columns)):
            return False
        own = np.array(self.sums.split(), float)
        rows = np.unique(_hashes(cohort, self.columns))
        other = _sketch(rows, len(own))
        by_chance = 3 * (self.repeats + 1 / max(self.rows, 1)) * len(rows)
        return bool(own @ other - by_chance > 4 * math.sqrt((own @ own) * (other @ other) / len(own)))


def _hashes(cohort: Cohort, columns: Sequence[str]) -> np.ndarray:
    origin = cohort.account.origin
    total = np.zeros(len(origin.first), np.uint64)
    for column in columns:
        values = origin.table.frame[origin.table.find(column)].array[origin.first]
        if isinstance(values, pd.Categorical):
            keys = [zlib.crc32(level_key(level).encode(errors="replace")) for level in values.categories.tolist()]
            cells = np.array([*keys, 0], np.uint64)[values.codes]
        else:  # Single precision forgives the digits that saving a file again may change.
            cells = np.nan_to_num(np.clip(values, -1e38, 1e38) + 0.0, nan=-1e37).astype(np.float32).view(np.uint32)
        total = (total + cells + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        total = (total ^ (total >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        total ^= total >> np.uint64(29)
    return total


def _digest_if_varied(hashes: np.ndarray) -> str:
    return f"{int(hashes.sum()):016x}"[:10] if len(np.unique(hashes[:2000])) >= 20 else ""


def _sketch(hashes: np.ndarray, buckets: int) -> Floats:
    places = ((hashes >> np.uint64(1)) % np.uint64(buckets)).astype(int)
    signs = (hashes & np.uint64(1)) * 2.0 - 1
    return np.bincount(places, signs, buckets).astype(float)


def inputs_of(analysis: Analysis) -> list[str]:
    """What is asked of a patient to apply the rule, in the order in which it becomes known."""
    stages = [
        [*history_of(analysis, index), *parts_of(analysis, stage.rule_columns)]
        for index, stage in enumerate(analysis.stage)
    ]
    return list(dict.fromkeys(column for columns in stages for column in columns))


def parts_of(analysis: Analysis, columns: Sequence[str]) -> list[str]:
    """These columns, with those of a score in its place."""
    wording = Wording(analysis)

    def parts(column: str) -> list[str]:
        if asked := wording.membership(column):
            return [asked.column]
        score = wording.score(column)
        return [part for source in score.sources for part in parts(source)] if score else [column]

    return list(dict.fromkeys(part for column in columns for part in parts(column)))


def with_sources(analysis: Analysis, columns: Sequence[str]) -> list[str]:
    """These columns, and all that they are made from."""
    found = {fold(column): column for column in columns}
    for derived in reversed(analysis.data.derive):
        if fold(derived.name) in found:
            for source in derived.sources:
                found.setdefault(fold(source), source)
    return list(found.values())


def amounts_behind(analysis: Analysis, columns: Sequence[str]) -> list[str]:
    """Of all that these columns are made from, what is read as an amount or a date, and not as a code."""
    used = set(map(fold, with_sources(analysis, columns)))
    names: list[str] = []
    for derived in (each for each in analysis.data.derive if fold(each.name) in used):
        names += derived.difference or derived.ratio or derived.points
        names += [each.column for each in derived.conditions if each.op in COMPARE]
    return [name for name in dict.fromkeys(names) if not by_level(analysis, name)]


def history_of(analysis: Analysis, stage: int) -> list[str]:
    """The columns that say which of a stage's branches a patient is in."""
    if analysis.has_several_moves:
        return [analysis.stage[0].treatment]
    earlier = [each.treatment for each in analysis.stage[:stage]]
    return [*earlier, *analysis.stage[stage].branch_columns] if analysis.by_branch else []


def names_a_branch(analysis: Analysis, column: str) -> bool:
    return any(fold(column) in map(fold, history_of(analysis, stage)) for stage in range(len(analysis.stage)))


def is_treatment(analysis: Analysis, column: str) -> bool:
    return any(fold(stage.treatment) == fold(column) for stage in analysis.stage)


def by_level(analysis: Analysis, column: str) -> bool:
    """Whether the rule takes a column as categories."""
    listed = [name for score in analysis.data.derive for name, each in score.points.items() if isinstance(each, dict)]
    asked = filter(None, (Wording(analysis).membership(derived.name) for derived in analysis.data.derive))
    levelled = [*analysis.data.order, *listed, *(each.column for each in asked)]
    return fold(column) in map(fold, levelled) or names_a_branch(analysis, column)


def range_of(table: Table, rows: Any, column: str, as_levels: bool, patient: Ints | None = None) -> Range:
    """`patient` says whose each of the table's rows is, where one patient has several."""
    if as_levels:
        counts = table.categories(column)[rows].value_counts()
        counts = counts[counts > 0]
        levels = map(as_typed, counts.index)
        return Range(column=column, levels=tuple(levels), shares=tuple((counts / counts.sum()).round(2).tolist()))
    values = table.numbers(column, "a threshold")[rows]
    whose = (np.arange(len(values)) if patient is None else patient[rows])[~np.isnan(values)]
    if not len(values := values[~np.isnan(values)]):
        return Range(column=column)
    # The most extreme patient is left out at each end, since that value may tell who it is.
    least = values[whose != whose[values.argmin()]].min(initial=values.max())
    most = values[whose != whose[values.argmax()]].max(initial=values.min())
    low, median, high = np.percentile(values, [1, 50, 99]).tolist()
    step = _power_of_ten((high - low or abs(most - least) or abs(most) or 1) / 10)

    def rounded(value: float, way: Callable[[float], int], finer: int = 1) -> float:
        """Near zero, a skewed column keeps two digits."""
        size = min(step, _power_of_ten(value / 10)) if least >= 0 and value > 0 else step
        size /= finer
        return float(f"{way(round(value / size, 9)) * size:.12g}")

    def inwards(end: float, way: Callable[[float], int]) -> float:
        """As roundly as leaves out no more than one in a hundred, since many may share a limit such as 2.5."""
        for digits in range(6):
            at = rounded(end, way, 10**digits)
            passed = np.count_nonzero((values >= end) & (values < at) | (values <= end) & (values > at))
            if passed <= max(len(values) / 100, 1):
                break
        return at

    ends = inwards(least, math.ceil), inwards(most, math.floor)
    if ends[0] > ends[1]:
        ends = median, median
    usual = max(rounded(low, math.floor), ends[0]), min(rounded(high, math.ceil), ends[1])
    return Range(column=column, ends=ends, usual=usual, median=rounded(median, round), inwards=True)


def _power_of_ten(size: float) -> float:
    return 10.0 ** math.floor(math.log10(max(size, 1e-200)))


class TreatedBranch(Section):
    """The treatments that a study gave in one branch. Stages count from 1."""

    stage: Whole
    where: dict[Name, Level] = FrozenMap()
    options: tuple[Level, ...]


class Portrait(Section):
    """`spread` is the covariance, per patient, of the rule's gains over each other way of treating everyone alike."""

    patients: Whole
    ranges: tuple[Range, ...]
    spread: tuple[tuple[Number, ...], ...]
    fingerprint: Fingerprint
    # The other numbers that say whom the study held: those adjusted for, such as age, and those behind an input.
    others: tuple[Range, ...] = ()
    # The codes of an outcome that is an event.
    outcomes: tuple[Level, ...] = ()
    # For a time to an event: the time that nine in ten stay within, and the crude share with the event by the horizon.
    follow_up: tuple[Number, Number] | None = None
    branches: tuple[TreatedBranch, ...] = ()
    # Where the rule is one of the study's own strategies, its name. It is no rival to itself.
    itself: str = ""
    # With one decision: the level that each of this study's names of an arm stands for.
    arms: dict[str, Level] = FrozenMap()

    @classmethod
    def of(cls, fit: Fit, regime: int) -> "Portrait":
        analysis = fit.analysis
        origin = fit.cohort.account.origin
        ranges = [
            range_of(origin.table, origin.kept, name, by_level(analysis, name), origin.patient)
            for name in inputs_of(analysis)
        ]
        spread = [[float(f"{each:.6g}") for each in row] for row in np.nan_to_num(_spread(fit, regime))]
        dated = analysis.visits and holds_dates(origin.table.frame[origin.table.find(analysis.outcome.column)])
        coded = (fit.cohort.yes_no or analysis.outcome.time) and not dated
        ends = origin.table.categories(analysis.outcome.column).categories if coded else ()
        measure = fit.cohort.measure.own
        follow_up = None
        if isinstance(measure, FollowUp):
            follow_up = float(f"{np.nanquantile(measure.time, 0.9):.2g}"), round(float(measure.events[0].mean()), 3)
        return cls(
            follow_up=follow_up,
            branches=tuple(_treated_branches(fit.cohort)) if analysis.by_branch else (),
            itself=own_strategy(fit),
            arms=_arms_by_name(fit.cohort),
            outcomes=tuple(map(as_typed, ends)) if len(ends) <= limits.ARMS else (),
            patients=fit.n,
            ranges=tuple(ranges),
            others=tuple(
                range_of(origin.table, origin.kept, name, False, origin.patient) for name in _measured(fit.cohort)
            ),
            spread=tuple(map(tuple, spread)),
            fingerprint=Fingerprint.of(fit.cohort),
        )


def _arms_by_name(cohort: Cohort) -> dict[str, Any]:
    if cohort.analysis.visits or len(cohort.decisions) > 1:
        return {}
    return dict(zip(cohort.arm_names(0), map(as_typed, cohort.decisions[0].arms), strict=True))


def _treated_branches(cohort: Cohort) -> Iterator[TreatedBranch]:
    for stage, decision in enumerate(cohort.decisions):
        for path in branches_at(cohort, stage).paths:
            options = tuple(as_typed(decision.arms[arm]) for arm in path.options)
            yield TreatedBranch(stage=stage + 1, where=dict(path.where), options=options)


def own_strategy(fit: Fit) -> str:
    """The name of the embedded strategy that a rule with no threshold is."""
    if fit.analysis.thresholds:
        return ""
    return next((name for name, way in fit.alike.items() if (way.followed(0) == fit.followed(0)).all()), "")


def _count_of_values(numbers: Floats) -> int:
    return len(np.unique(numbers[~np.isnan(numbers)]))


def _measured(cohort: Cohort) -> list[str]:
    analysis = cohort.analysis
    inputs = inputs_of(analysis)
    frame = cohort.frame
    table = cohort.account.origin.table
    adjusted = [
        name
        for name in analysis.decisions[0].predictors
        if frame[name].dtype.kind == "f"
        and not by_level(analysis, name)
        and _count_of_values(frame[name].to_numpy()[:_ROWS_COUNTED]) > limits.ARMS
    ]
    sources = [name for name in amounts_behind(analysis, inputs) if table.spelled(name) and table.is_numeric(name)]
    known = set(map(fold, [*inputs, *analysis.decisions[0].rule_columns]))
    return list({fold(name): name for name in (*adjusted, *sources) if fold(name) not in known}.values())


def _spread(fit: Fit, regime: int) -> Floats:
    """As it would be with equal chances: a miss that is weighted by 1/p here would be weighted by the count of arms."""
    tuning = fit.analysis.tuning
    own = patient_terms(fit, "nAIPW", tuning, regime).score()
    itself = own_strategy(fit)
    gains = [own - patient_terms(way, "nAIPW", tuning, 0).score() for name, way in fit.alike.items() if name != itself]
    residuals = np.array([gain.residuals + gain.shrunk for gain in gains])
    for model in () if fit.analysis.visits else fit.propensities:
        residuals *= np.sqrt(
            np.where(model.received >= 0, (model.chances > 0).sum(axis=1) / model.inverse(model.of_received), 1)
        )
    return residuals @ residuals.T / fit.n

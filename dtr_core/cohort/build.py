"""From a table to a cohort: who is included, who is eligible at each stage, and who lacks a value."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Stage, Wording, limits
from dtr_core.analysis.text import fold, level_key
from dtr_core.cohort import branches, columns
from dtr_core.cohort.chances import known_chances
from dtr_core.cohort.cohort import Account, Attendance, Cohort, Decision, Origin, Staying
from dtr_core.cohort.counts import note_on_weights, sampling_weights
from dtr_core.cohort.exclusions import Sieve
from dtr_core.cohort.follow_up_records import blanks_follow_the_status, endpoint_doubts, follow_up_doubts
from dtr_core.cohort.measures import read_measure
from dtr_core.cohort.measures.follow_up import FollowUp
from dtr_core.cohort.measures.net import Net
from dtr_core.cohort.units import Clusters, Units
from dtr_core.common import Bools, Floats
from dtr_core.errors import DataError
from dtr_core.files import Table

_NOT_TREATED = "(not treated)"


class _Columns:
    """The columns in use, each read once."""

    def __init__(self, table: Table, analysis: Analysis, sieve: Sieve) -> None:
        self._table = table
        self._analysis = analysis
        self._sieve = sieve
        self.read: dict[str, Any] = {stage.treatment: table.treatments(stage.treatment) for stage in analysis.stage}
        self.untreated: dict[str, Bools] = {}

    def blank(self, name: str) -> Bools:
        """No treatment is no blank, for a patient who did not face that decision."""
        if name not in self.read:
            self.read[name] = columns.read_predictor(self._table, self._analysis, name)
        return pd.isna(self.read[name]) & ~self.untreated.get(fold(name), np.False_)

    def require(self, names: Iterable[str], rows: Bools) -> None:
        for name in names:
            self._sieve.drop_blank(self.blank(name) & rows, name)

    def adjust_for(self, names: Iterable[str], rows: Bools) -> None:
        self.require(names, rows & (self._analysis.data.blanks == "drop"))

    def frame(self, kept: Bools) -> pd.DataFrame:
        content = {name: _kept_column(values, kept, name, self._analysis) for name, values in self.read.items()}
        return pd.DataFrame(content, index=self._table.frame.index[kept])


def cohort_of_rows(analysis: Analysis, table: Table, units: Units | None = None) -> Cohort:
    """Each row is a patient. `units` is for a caller who knows what is independent, and that no row will be lost."""
    wording = Wording(analysis)
    sieve = Sieve(table, wording)
    for column in analysis.data.categories:
        table.find(column)
    for condition in analysis.data.keep:
        sieve.include(condition)
    sampled = sampling_weights(table, analysis.data.weight, sieve)
    measure = read_measure(table, analysis, sieve.kept)
    doubts = list(endpoint_doubts(table, analysis, sieve.kept))
    weighted = analysis.outcome.missing == "weight"
    if isinstance(measure, Net):  # A blank harm alone is weighted for, unless that harm says otherwise.
        harms = zip(analysis.harm_shares, measure.parts[1:], strict=True)
        weighted |= any(harm.missing == "weight" and (measure.parts[0].seen & ~part.seen).any() for harm, part in harms)
    if isinstance(own := measure.own, FollowUp):
        doubts += follow_up_doubts(table, analysis, own, sieve.kept)
        weighted &= not blanks_follow_the_status(own, sieve.kept)
    if cluster := analysis.data.cluster:
        sieve.drop_blank(table.categories(cluster).isna(), cluster)

    data = _Columns(table, analysis, sieve)
    present = np.ones_like(sieve.kept)
    eligibility = []
    exits = []
    for index, stage in enumerate(analysis.stage):
        untreated = np.all([pd.isna(data.read[later.treatment]) for later in analysis.stage[index:]], axis=0) & (
            index > 0
        )
        # With an outcome and the rule's columns there, a blank treatment is a gap in the record, not leaving.
        unmeasured = ~measure.seen | np.any([data.blank(name) for name in stage.rule_columns], axis=0)
        ended = untreated & measure.ended
        gone = untreated & ~ended & (measure.cut_short | (unmeasured & weighted))
        # A patient who faced no earlier decision has blanks here too, which mean “not eligible”.
        excused = np.any([*data.untreated.values(), ~present], axis=0) & pd.isna(data.read[stage.treatment])
        eligible, unknown = _eligible(table, stage, sieve, excused | gone | ended)
        if analysis.by_branch:
            for column, blank in branches.unplaced(table, analysis, index, sieve.kept & present).items():
                sieve.drop_blank(blank & eligible & ~(excused | gone | ended), column)
                unknown |= blank & eligible
                eligible &= ~blank
            followed = sieve.kept & present & measure.seen & ~ended & ~gone
            eligible &= ~branches.without_treatment(table, analysis, index, eligible & followed)
            for column in stage.branch_columns:
                data.read.setdefault(column, table.categories(column))
        # Some leave before it is known whether they face the decision, and some after.
        for at_risk, left in ((present, unknown & gone & ~excused), (eligible, gone)):
            exits.append((index, at_risk & present, left & at_risk & present))
            present = present & ~exits[-1][2]
        eligible &= present & ~ended
        # A search answers for the same patients whichever columns it finds, so there a blank only fails its test.
        data.require((stage.treatment, *(() if analysis.search else stage.rule_columns)), eligible)
        for column in stage.chance_columns:
            sieve.drop_blank(np.isnan(table.numbers(column, "a probability")) & eligible, column)
        data.adjust_for(stage.predictors, eligible)
        data.untreated[fold(stage.treatment)] = ~eligible
        eligibility.append(eligible)
    later = {name for stage in analysis.stage[1:] for name in stage.predictors} - set(analysis.stage[0].predictors)
    data.adjust_for((name for term in measure.terms for name in term if name not in later), present)
    attendance = _attendance(wording, data, eligibility, present, measure.seen, sieve.kept)
    if weighted:
        data.adjust_for((name for term in analysis.outcome.missing_terms or () for name in term), present)
        exits.append((len(analysis.stage), present, present & ~measure.seen))
    else:
        for column, blank in measure.blanks.items():
            sieve.drop_blank(blank, column)

    kept = sieve.kept
    frame = data.frame(kept)
    units = units or units_of(table, wording, kept, sampled)
    measure = measure.take(kept).without(~present[kept]).sampled_by(units.weights)
    decisions = tuple(
        _decision(analysis, index, frame[stage.treatment].array, eligible[kept], table, kept)
        for index, (stage, eligible) in enumerate(zip(analysis.stage, eligibility, strict=True))
    )
    measure.require_spread()
    names = [[wording.arm(index, arm) for arm in decision.arms] for index, decision in enumerate(decisions)]
    measure = measure.among([decision.given for decision in decisions], names)
    stayings = tuple(
        _staying(analysis, data, after, at_risk & kept, left, kept)
        for after, at_risk, left in exits
        if left[kept].any()
    )
    notes = (*table.notes, *measure.notes, *_respelled(table, [analysis.outcome.column, *data.read]))
    notes += note_on_weights(analysis.data.weight, None if sampled is None else units.weights)
    account = Account(
        table.name,
        notes,
        len(kept),
        tuple(sieve.exclusions),
        attendance,
        Origin.of_rows(table, kept),
        doubts=tuple(doubts),
    )
    searched = analysis.search.columns if analysis.search else ()
    candidates = {name: columns.read_predictor(table, analysis, name)[kept] for name in searched}
    for arm in analysis.choice.arms:
        columns.level_position(frame[analysis.stage[0].treatment].array, arm, analysis.stage[0].treatment)
    return Cohort(
        analysis,
        frame,
        measure,
        units,
        decisions,
        stayings,
        account,
        candidates=candidates,
    )


def _staying(analysis: Analysis, data: _Columns, after: int, at_risk: Bools, left: Bools, kept: Bools) -> Staying:
    stayed = np.where(at_risk, ~left, -1)[kept]
    named = analysis.outcome.missing_terms
    if after == len(analysis.stage):
        return Staying(after, stayed, named or (), named is not None)
    # The earlier models' columns are in the history already. Any other that is known for all may explain leaving too.
    to_come = {fold(stage.treatment) for stage in analysis.stage[after:]}
    others = [(name,) for stage in analysis.stage[: after + 1] for name in (*stage.predictors, *stage.branch_columns)]
    terms = [
        term
        for term in dict.fromkeys([*(named or ()), *others])
        if not any(fold(name) in to_come or (data.blank(name) & at_risk).any() for name in term)
    ]
    return Staying(after, stayed, tuple(terms), False)


def _attendance(
    wording: Wording, data: _Columns, eligibility: list[Bools], present: Bools, seen: Bools, kept: Bools
) -> tuple[Attendance, ...]:
    groups = {}
    for index, (stage, eligible) in enumerate(zip(wording.analysis.stage, eligibility, strict=True)):
        given = data.read[stage.treatment]
        where = wording.at_stage(index)
        for code, arm in enumerate(given.categories[: limits.LEVELS]):
            groups[f"given {wording.arm(index, arm)}{where}"] = eligible & (given.codes == code)
        groups[f"not eligible{where}"] = ~eligible & present
    return tuple(
        Attendance(name, int((rows & kept).sum()), int((rows & kept & seen & present).sum()))
        for name, rows in groups.items()
    )


def _respelled(table: Table, names: list[str]) -> list[str]:
    return [
        f"“{name}” is taken to mean the column “{table.find(name)}”."
        for name in names
        if fold(name) != fold(table.find(name))
    ]


def units_of(table: Table, wording: Wording, kept: Bools, sampled: Floats | None) -> Units:
    sampled = None if sampled is None else sampled[kept]
    if (column := wording.analysis.data.cluster) is None:
        return Units(int(kept.sum()), sampled=sampled)
    clusters = Clusters.of(table.identifiers(column).codes[kept], wording.name(column), sampled)
    if clusters.count < clusters.fewest:
        raise DataError(
            f"Column “{column}” has only {clusters.count} different values, and clusters need {clusters.fewest} or "
            "more. Adjust for it instead, or choose the column that names each site or patient."
        )
    return clusters


def _eligible(table: Table, stage: Stage, sieve: Sieve, excused: Bools) -> tuple[Bools, Bools]:
    """Who faces the decision, and for whom a blank leaves that open. Such a blank costs the row unless `excused`."""
    answers = [columns.meets(table, condition) for condition in stage.eligible]
    everyone = np.ones_like(excused)
    possible = np.all([everyone, *(met | blank for met, blank in answers)], axis=0)
    for condition, (_, blank) in zip(stage.eligible, answers, strict=True):
        sieve.drop_blank(blank & possible & ~excused, condition.column)
    eligible = np.all([everyone, *(met for met, _ in answers)], axis=0)
    return eligible, possible & ~eligible


def _kept_column(values: Any, kept: Bools, name: str, analysis: Analysis) -> Any:
    if not isinstance(values, pd.Categorical):
        return values[kept]
    values = values[kept].remove_unused_categories()
    columns.require_few_levels(values, name)
    stage = next((stage for stage in analysis.stage if fold(stage.treatment) == fold(name)), None)
    if stage is None:
        return values
    # The rule's arms lead, so that the reference level does not depend on how the arms are coded.
    lead = [level_key(arm) for arm in ([stage.control] if analysis.by_branch else stage.arms)]
    order = sorted(values.categories, key=lambda level: [*lead, level_key(level)].index(level_key(level)))
    values = values.reorder_categories(order)
    return values.add_categories([_NOT_TREATED]).fillna(_NOT_TREATED) if values.isna().any() else values


def _decision(
    analysis: Analysis, index: int, treatment: pd.Categorical, eligible: Bools, table: Table, kept: Bools
) -> Decision:
    stage = analysis.stage[index]
    number = index + 1
    if not eligible.any():
        raise DataError(f"No patient is eligible at stage {number}. Loosen its conditions.")
    given = treatment[eligible].remove_unused_categories()
    remedy = "Include only the arms that matter, or check that this is the treatment column."
    limits.require_at_most(len(given.categories), limits.ARMS, f"arms in column “{stage.treatment}”", remedy)
    for arm in (*stage.arms, *[stage.control] * (stage.control is not None)):
        columns.level_position(given, arm, stage.treatment)
    received = np.full(len(eligible), -1)
    received[eligible] = given.codes
    arms = tuple(given.categories)
    known = known_chances(stage, number, arms, received, table, kept) if stage.probabilities else None
    if not (index or analysis.by_branch):
        return Decision(arms, received, known)
    found = branches.branches_of(table, analysis, index, np.flatnonzero(kept), received)
    if not found.decides.any():
        raise DataError(
            f"Stage {number} holds no decision: in each of its branches, all got the same “{stage.treatment}”. "
            "Remove the stage, or branch by fewer columns."
        )
    if known is not None and analysis.by_branch:
        known = np.where(found.decides[:, None], known * found.options(len(arms)), 1.0)
        known /= known.sum(axis=1, keepdims=True)
    return Decision(arms, np.where(found.decides, received, -1), known, found)

"""What was understood of a study, before any model, for its investigator to hold against what they know."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis.moves import verb_of
from dtr_core.analysis.text import fold, number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.cohort.visits import VisitCohort
from dtr_core.common import Bools, Ints
from dtr_core.files.dates import in_words
from dtr_core.screening.names import named_as_patient

_TITLES = {
    "patients": "Patients",
    "events": "Had the event",
    "mean": "Average",
    "lowest": "Lowest",
    "highest": "Highest",
    "competing": "Competing event",
    "lost": "Left before the end",
    "later_events": "Events after the end",
    "no_outcome": "No outcome",
    "median_follow_up": "Median time to the event or the last contact",
    "median_periods": "Median periods",
}
_MOST_CHANGES = 3
_SHOWN_IF_ANY = ("competing", "later_events", "no_outcome")


@dataclass(frozen=True)
class ReadBack:
    """It holds totals alone. `groups` has the crude figures of each arm, and those of all patients last."""

    text: str
    rows: int
    groups: dict[str, dict[str, float]]
    flow: list[dict[str, Any]]

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.groups.values()).astype(float)
        table = table.drop(columns=[key for key in _SHOWN_IF_ANY if key in table and not table[key].any()])
        if "events" in table:
            weighted = " weighted" if "weighted_share" in table else ""
            shares = table.pop("weighted_share") if weighted else table.events / table.patients
            pairs = zip(table.events, shares, strict=True)
            table["events"] = [f"{count:,.0f} ({share:.1%}{weighted})" for count, share in pairs]
        return pd.concat([pd.Series(list(self.groups), name="Treatment"), table.rename(columns=_TITLES)], axis=1)

    def summary(self) -> dict[str, Any]:
        *arms, whole = ({"arm": name, **figures} for name, figures in self.groups.items())
        totals = {key: value for key, value in whole.items() if key != "arm"}
        return {"text": self.text, "rows": self.rows, **totals, "arms": arms, "flow": self.flow}


def crude_figures(cohort: Cohort, rows: Bools) -> dict[str, float]:
    """What these patients show before any model. Counts are the file's, and the rest follow any sampling weights."""
    figures = cohort.measure.crude(rows, cohort.wording)
    measure = cohort.measure.own
    known = rows & measure.seen
    if cohort.units.weights is None or not known.any():
        return figures
    if measure.events is None:
        return figures | {"mean": float(cohort.units.mean(measure.values[known], known))}
    counted = known if "no_outcome" in figures else rows
    return figures | {"weighted_share": float(cohort.units.mean(measure.events[0][counted], counted))}


def read_back(cohort: Cohort) -> ReadBack:
    wording = cohort.wording
    rows = cohort.account.origin.rows_read
    members = {
        f"{name}{wording.at_stage(stage)}": decision.given == arm
        for stage, decision in enumerate(cohort.decisions)
        for arm, name in enumerate(cohort.arm_names(stage))
    }
    groups = {
        name: {"patients": int(who.sum()), **crude_figures(cohort, who)}
        for name, who in (members | {"All patients": np.ones(cohort.n, bool)}).items()
        if who.any()
    }
    whole = groups["All patients"]
    outcome = cohort.analysis.outcome
    lost = f" ({cohort.n_read - cohort.n:,} left out)" * (cohort.n < cohort.n_read)
    if "events" in whole:
        events = join_words([wording.level(outcome.column, event) for event in outcome.events], "or")
        name = wording.name(outcome.column) + f" = {events}" * (
            fold(events) not in ("", "1", "yes", fold(wording.name(outcome.column)))
        )
        by = f" by {by}" if (by := getattr(wording.scale, "by", "")) else ""
        result = f"{whole['events']:,} had “{name}”{by}"
        if "weighted_share" in whole:
            result += f" ({whole['weighted_share']:.1%} under the sampling weights)"
        result += f", and {whole['lost']:,} left before then" if whole.get("lost") else ""
    else:
        average = wording.scale.amount(whole["mean"], (whole["highest"] - whole["lowest"]) / 30)
        result = f"their average {wording.name(outcome.column)} is {average}"
        if cohort.units.weights is not None:
            result += " under the sampling weights"
    text = f"{rows:,} rows give {number_of(cohort.n, 'patient')}{lost}, and {result}."
    return ReadBack(text, rows, groups, [{"reason": e.reason, "left_out": e.rows} for e in cohort.exclusions])


def examples(cohort: Cohort, count: int = 3) -> Ints:
    """Patients whose courses differ as far as they can: in how follow-up ended, and in their arm."""
    values = cohort.measure.values if cohort.measure.events else np.zeros(cohort.n)
    ending = pd.factorize(np.nan_to_num(values, nan=-1))[0]
    arm = cohort.decisions[0].received
    firsts = np.unique(ending * (arm.max() + 2) + arm, return_index=True)[1].tolist()
    chosen: list[int] = []
    for _ in range(min(count, cohort.n)):
        left = [p for p in dict.fromkeys([*firsts, *range(min(count, cohort.n))]) if p not in chosen]
        chosen.append(min(left, key=lambda p: 2 * (ending[chosen] == ending[p]).sum() + (arm[chosen] == arm[p]).sum()))
    return np.array(chosen)


def patient_name(cohort: Cohort, patient: int) -> str:
    origin = cohort.account.origin
    visits = cohort.analysis.visits
    row = origin.first[patient]
    for column in [visits.patient] if visits else filter(named_as_patient, origin.table.frame):
        if not pd.isna(name := origin.table.identifiers(column)[row]):
            return (
                f"Patient {f'{name:.15g}' if isinstance(name, float) else name} (row {origin.table.frame.index[row]})"
            )
    return f"The patient in row {origin.table.frame.index[row]}"


def treatments_given(cohort: VisitCohort, patient: int) -> Ints:
    """In each period that the patient was followed for, as places in `treatments_of`."""
    rows = cohort.row[:, patient]
    return cohort.periods.frame[cohort.analysis.stage[0].treatment].array.codes[rows[rows >= 0]]


def _course(cohort: VisitCohort, patient: int) -> str:
    given = treatments_given(cohort, patient)
    names = cohort.periods.arm_names(0)
    changes = np.flatnonzero(np.diff(given, prepend=0))
    if not cohort.analysis.goes_by_treatment_held and verb_of(cohort.analysis.stage[0]) == "start":
        return f"first got {names[1]} in period {changes[0] + 1}" if len(changes) else f"never got {names[1]}"
    told = [f"to {names[given[period]]} in period {period + 1}" for period in changes[:_MOST_CHANGES]]
    told += ["so on"] * (len(changes) > _MOST_CHANGES)
    return f"went from {names[0]} {join_words(told)}" if told else f"stayed on {names[0]}"


def stories(cohort: Cohort) -> list[str]:
    """Three patients as sentences. They are for the screen alone, and never for a report or a summary."""
    told = []
    for patient in examples(cohort).tolist():
        entered = getattr(cohort.measure, "entered", None)
        parts = [] if entered is None or np.isnan(entered[patient]) else [f"entered on {in_words(entered[patient])}"]
        if isinstance(cohort, VisitCohort):
            parts.append(_course(cohort, patient))
        else:
            arms = [
                cohort.arm_names(s)[d.given[patient]] for s, d in enumerate(cohort.decisions) if d.given[patient] >= 0
            ]
            parts.append(f"got {', then '.join(arms)}" if arms else "faced no decision")
        parts.append(cohort.measure.story(patient, cohort.wording))
        told.append(f"{patient_name(cohort, patient)} {', '.join(parts[:-1])}, and {parts[-1]}.")
    return told

"""Whether it is known which value of the outcome is the event, and whether that event is good or bad."""

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import as_typed, fold
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.common import Floats
from dtr_core.diagnostics.checks.check import Check, Fix, confirming
from dtr_core.diagnostics.checks.odd_values import odd_values, with_missing
from dtr_core.diagnostics.other_way import Lead


def _with_outcome(analysis: Analysis, label: str, **changes: object) -> Fix:
    return Fix(label, analysis.replace(outcome=analysis.outcome.replace(**changes)))


def event_code(cohort: Cohort) -> Check | None:
    """Of two codes such as 1 and 2, either may be the event. Averaged as numbers, they can turn the answer round."""
    analysis = cohort.analysis
    measure = cohort.measure.own
    column = analysis.outcome.column
    if measure.events is not None or analysis.data.vouches_for(column):
        return None
    values = measure.values[measure.seen]
    ends = values.min(), values.max()
    between = values[(values > ends[0]) & (values < ends[1])]
    if len(between):
        return _third_code(cohort, values) if not np.ptp(between) else None
    name = cohort.wording.name(column)
    low, high = (as_typed(float(end)) for end in ends)
    return Check(
        "event_code",
        False,
        True,
        f"The only values of “{name}” are {low} and {high}, and nothing says which of them is the event.",
        "Say which (event under [outcome]), or confirm that they are amounts.",
        _with_outcome(analysis, f"{low} is the event", event=low),
        other_fix=_with_outcome(analysis, f"{high} is the event", event=high),
        partial_fixes=(confirming(analysis, "They are amounts", [column]),),
    )


def _third_code(cohort: Cohort, values: Floats) -> Check | None:
    """Three whole numbers may be a short scale, or else yes, no and unknown."""
    analysis = cohort.analysis
    column = analysis.outcome.column
    codes, counts = np.unique(values, return_counts=True)
    if (codes % 1).any() or fold(column) in (fold(each.name) for each in analysis.data.derive):
        return None
    if odd_values(cohort).serious:  # It asks about a code such as 999.
        return None
    rarer = float(codes[0] if counts[0] < counts[-1] else codes[-1])
    listed = join_words([str(int(code)) for code in codes])
    return Check(
        "event_code",
        False,
        True,
        f"The only values of “{cohort.wording.name(column)}” are {listed}, which may be amounts or codes.",
        "If one stands for unknown, read it as missing (under [data.missing]). If they are amounts, confirm that.",
        Fix(f"{as_typed(rarer)} means unknown", with_missing(analysis, {column: [rarer]})),
        other_fix=confirming(analysis, "They are amounts", [column]),
    )


def goal(lead: Lead) -> Check | None:
    """An event that nobody called good or bad: in a time to an event, or under the default of a file of version 1."""
    analysis = lead.analysis
    outcome = analysis.outcome
    unsaid = outcome.goal is None or ("goal" in outcome.unstated and outcome.goal == "max")
    if not unsaid or lead.fit.cohort.measure.events is None:
        return None
    name = lead.fit.cohort.wording.name(outcome.column)
    if_bad = outcome.goal_if(bad=True)
    if_good = outcome.goal_if(bad=False)
    taken = "bad" if outcome.time else "good"
    return Check(
        "goal",
        False,
        lead.shows_a_difference,
        f"The analysis does not say whether “{name}” is good or bad, and these figures take it as {taken}.",
        f'Say which (under [outcome], goal = "{if_bad}" if it is bad, or "{if_good}" if it is good).',
        _with_outcome(analysis, "It is bad", goal=if_bad),
        other_fix=_with_outcome(analysis, "It is good", goal=if_good),
    )

"""Whether the leading comparison holds at earlier and later times. The time is the user's, so it is never serious."""

from dataclasses import replace
from functools import partial

import numpy as np

from dtr_core.analysis import Outcome
from dtr_core.analysis.round_numbers import round_down
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.checks.few_events import has_enough_events
from dtr_core.diagnostics.other_way import Lead, Tried
from dtr_core.estimators import ESTIMATORS
from dtr_core.estimators.names import Estimator

_EARLIER = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_LATER_TIMES = 3


def horizon(lead: Lead) -> Check | None:
    fit = lead.fit
    analysis = lead.analysis
    # A harm is counted in full at any horizon, so an early net would seem to reverse.
    if (
        (chosen := analysis.outcome.horizon) is None
        or analysis.harm_shares
        or not (others := _other_horizons(fit.cohort))
    ):
        return None
    if fit.learners.outcome is not None:  # A learner would have to be fitted again at every time.
        plain = Estimator(ESTIMATORS[lead.estimator].kind, False, True).name
        lead = replace(lead, estimator=plain)
    # A cost is in the outcome's unit at the chosen time, and would outweigh any benefit by an early one.
    lead = lead.without_cost()

    def worded(time: float | None) -> str:
        return f"{time:,.10g} {fit.cohort.wording.time_unit}".rstrip()

    found = {
        other: lead.tried(f"By {worded(other.horizon)}", partial(fit.measuring, other), len(others)) for other in others
    }
    tries = {other: each for other, each in found.items() if each}
    if not tries:
        return None
    tried = tuple(tries.values())
    claimed = lead.as_run.side
    changed = [(other, each) for other, each in tries.items() if claimed and each.decides]
    for other, each in changed:
        if each.gain.side == -claimed:
            caveat = f"by {worded(other.horizon)} it is clearly the other way round"
            figures = each.figures(f"by {worded(chosen)}", f"by {worded(other.horizon)}")
            finding = f"The comparison reverses with time. {figures}"
            fix = Fix(f"Judge by {worded(other.horizon)}", analysis.replace(outcome=other))
            question = "Which time matters more to your patients?"
            return Check(
                "horizon",
                False,
                False,
                finding,
                question,
                fix,
                tried=tried,
                caveat=f"only if the outcome by {worded(chosen)} is what counts: {caveat}",
            )
    said = f"The comparison does not clearly reverse at any time from {tried[0].label[3:]} to {tried[-1].label[3:]}."
    faded = [each for other, each in changed if (other.horizon or 0) > chosen and _has_shrunk(each)]
    return Check("horizon", True, False, said, tried=tried, caveat=_fading(faded[0]) if faded else "")


def _has_shrunk(tried: Tried) -> bool:
    return tried.gain.value / tried.as_run.value < 1


def _fading(tried: Tried) -> str:
    gain = tried.gain
    return f"The difference fades later. {tried.label}, {tried.compared} shows {gain.change()} ({gain.ends('+')})."


def _other_horizons(cohort: Cohort) -> list[Outcome]:
    """Round times with enough follow-up. They are chosen from counts alone, never from the effect."""
    outcome = cohort.analysis.outcome
    longest = cohort.measure.longest_horizon
    assert outcome.horizon is not None

    def usable(time: float) -> bool:
        return has_enough_events(cohort, cohort.measure.as_in(outcome.replace(horizon=time)))

    descending = sorted({round_down((longest or outcome.horizon) * 0.9**step) for step in range(60)}, reverse=True)
    latest = next((time for time in descending if time > outcome.horizon and usable(time)), outcome.horizon)
    times = [*np.multiply(outcome.horizon, _EARLIER), *np.geomspace(outcome.horizon, latest, _LATER_TIMES + 1)[1:]]
    rounded = {round_down(time) for time in times} - {round_down(outcome.horizon)}
    return [outcome.replace(horizon=time) for time in sorted(rounded) if usable(time)]

"""How the best rule moves with what a harm weighs. The estimators are linear in Y, so a weight only mixes two sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Wording, limits
from dtr_core.analysis.scales import Scale
from dtr_core.analysis.wording import join_words
from dtr_core.answers.what_if import TREATED, Outcomes
from dtr_core.checked import Checked
from dtr_core.common import Floats
from dtr_core.errors import AnalysisError, DataError
from dtr_core.estimators import HeldWindows, compute_surfaces
from dtr_core.estimators.choice import merits, require_room
from dtr_core.evaluation.comparisons import share_over_cap
from dtr_core.evaluation.near_best import within_chance
from dtr_core.evaluation.sides import Side, Way, untreated_arm
from dtr_core.models import Fit
from dtr_core.wording.withheld import why_withheld

WEIGHTS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6)


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff(Checked):
    """For each weight on the harm, the rule that is best on the net, under any cost and cap.

    `to_frame()` has its thresholds, each with the band that cannot be told from it, the share treated, the outcome and
    the harm. With no threshold it has the `strategy`. The rules were picked from these data, so their values flatter.

    Attributes
    ----------
    text : str
        Up to what weight each way of treating everyone pays. While a serious check fails, it claims nothing.

    Examples
    --------
    >>> analysis = dtr_core.bundled_analysis("stroke")
    >>> dtr_core.trade_off(analysis, weights=[1]).harm
    'bleed'
    """

    wording: Wording
    harm: str
    table: pd.DataFrame
    when_it_pays: str
    # The outcome and the harm at each threshold or, with several, under each weight's best rule.
    along: pd.DataFrame
    scales: tuple[Scale, Scale]

    @property
    def text(self) -> str:
        return why_withheld(self.checks) if self.withheld else self.when_it_pays

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def weigh(outcomes: Outcomes, weights: Sequence[float]) -> TradeOff:
    """Of the first harm."""
    if len(outcomes.fits) < 2:
        raise AnalysisError("This analysis has no harm to weigh. Add one, under [[harm]].")
    if not weights or not all(0 <= weight < np.inf for weight in weights):
        raise AnalysisError("A harm's weight is a number from 0 up. Give one or more, such as 0.5, 1 and 2.")
    fit, harm = fits = outcomes.fits[:2]
    if harm.n != fit.n:
        raise DataError('The harm is blank for some patients. Set missing = "weight" under [[harm]], to keep them.')
    values = np.array([_values(each, outcomes.estimator) for each in fits])
    signs = np.array([each.analysis.outcome.sign for each in fits])
    resampled = _resampled(fits, outcomes.estimator) if fit.analysis.thresholds else None
    names = [each.analysis.outcome.column for each in fits]
    price = _price(outcomes)
    rows = []
    bests = []
    for weight in weights:
        mix = signs * [1, weight]
        best = int(np.nanargmax(mix @ values - price))
        bests.append(best)
        if resampled is None:
            chosen: Any = Way(list(fit.alike)[best])
            row: dict[str, Any] = {"strategy": str(chosen)}
        else:
            chosen = fit.analysis.regimes(best).tolist()
            row = _with_band(fit, mix @ values - price, np.tensordot(mix, resampled, 1) - price[:, None], best)
        treated = {TREATED: Side.of(fit, chosen).treated().value}
        rows.append({"weight": weight, **row, **treated, **dict(zip(names, values[:, best], strict=True))})
    along = _along(fit, values, bests)
    said = _when_it_pays(outcomes)
    scales = fit.scale, harm.scale
    return TradeOff(fit.cohort.wording, names[1], pd.DataFrame(rows), said, along, scales, checks=outcomes.checks)


def _price(outcomes: Outcomes) -> Floats:
    """What each regime costs, with a gap where it is over the cap."""
    analysis = outcomes.analysis
    if not analysis.choice.binds:
        return np.zeros(1)
    shares = outcomes.whole.shares()[..., 0]
    require_room(analysis, shares)
    return -analysis.outcome.sign * merits(analysis, np.zeros(analysis.n_regimes), shares)


def _along(fit: Fit, values: Floats, bests: Sequence[int]) -> pd.DataFrame:
    analysis = fit.analysis
    shown = range(values.shape[1]) if len(analysis.thresholds) < 2 else list(dict.fromkeys(bests))
    if analysis.thresholds:
        names = [fit.cohort.wording.thresholds(analysis.regimes(regime)) for regime in shown]
    else:
        names = list(fit.alike)
    return pd.DataFrame({"rule": names, "outcome": values[0, shown], "harm": values[1, shown]})


def _values(fit: Fit, estimator: str) -> Floats:
    if fit.analysis.thresholds:
        return compute_surfaces(fit, [estimator])[estimator].value
    return np.array([Side.of(fit, Way(name)).terms(estimator, fit.analysis).score().value for name in fit.alike])


def _resampled(fits: Sequence[Fit], estimator: str) -> Floats:
    """Outcomes × regimes × resamples, on the same resamples and with the models fixed."""
    analysis = fits[0].analysis
    tuning = fits[0].analysis.tuning
    remedy = "Use a larger step, or fewer resamples."
    limits.require_at_most(analysis.n_regimes * tuning.bootstraps, limits.TRADE_OFF, "regimes × resamples", remedy)
    held = [(fit, HeldWindows.of(compute_surfaces(fit, [estimator])[estimator])) for fit in fits]
    blocks = fits[0].units.resamples(
        tuning.bootstraps, [tuning.seed, 3], analysis.n_regimes, fits[0].cohort.dealing_order
    )
    found = [[each.evaluate(fit, counts)[estimator]["value"] for fit, each in held] for counts in blocks]
    return np.concatenate(found, axis=2)


def _with_band(fit: Fit, net: Floats, resampled: Floats, best: int) -> dict[str, float]:
    lead = net - net[best]
    noise = resampled - resampled[best] - lead[:, None]
    spread = np.fmax(np.nan_to_num(noise).std(axis=1), 1e-7 * np.nanmax(np.abs(net)))
    region = fit.analysis.regimes(np.flatnonzero(within_chance(lead, spread, [noise])[0]))
    row: dict[str, float] = {}
    for axis, cut in enumerate(fit.analysis.regimes(best)):
        name = f"psi_{axis + 1}"
        row |= {name: cut, f"{name}_low": region[:, axis].min(), f"{name}_high": region[:, axis].max()}
    return row


def _when_it_pays(outcomes: Outcomes) -> str:
    fit = outcomes.fits[0]
    ways = list(fit.alike)
    control = fit.cohort.arm_names(0)[untreated_arm(fit)] if fit.analysis.n_decisions == 1 else ways[0]
    control = control if control in ways else ways[0]
    analysis = outcomes.analysis
    terms = {way: Side.of(outcomes.whole, Way(way)).terms(outcomes.estimator, analysis) for way in ways}
    uses = {way: 0.0 if each.uses is None else fit.units.mean(each.uses).sum() for way, each in terms.items()}
    sentences = []
    for way in [way for way in ways if way != control][: limits.ARMS]:
        _, outcome, harm, *_ = outcomes.changes(Way(way), Way(control)).changes
        cost = analysis.choice.cost * (uses[way] - uses[control])
        gain = outcome.sign * outcome.difference.value - cost
        loss = -harm.sign * harm.difference.value
        if share_over_cap(terms[way], analysis):
            sentences.append(f"The cap rules out {way} for everyone.")
            continue
        if gain <= 0:
            said = f"shows no gain in “{outcome.label}” to weigh"
        elif loss <= 0:
            said = f"shows no more “{harm.label}”, so it pays at any weight"
        else:
            said = f"pays until one “{harm.label}” weighs about {gain / loss:.2g} of “{outcome.label}”"
        clear = outcome.difference.times(outcome.sign).low > cost and harm.difference.side
        if gain > 0 and not clear:
            said += ", though that could be chance"
        sentences.append(f"For everyone, and against {control}, {way} {said}.")
    if constraints := Wording(analysis, fit.cohort.yes_no).constraints:
        sentences.append(f"This {join_words(constraints)}.")
    return " ".join(sentences)

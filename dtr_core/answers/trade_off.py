"""How the best rule moves with what a harm weighs. The estimators are linear in Y, so a weight only mixes two sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Wording, limits
from dtr_core.analysis.scales import Scale
from dtr_core.answers.what_if import TREATED, Outcomes
from dtr_core.common import Floats
from dtr_core.errors import AnalysisError, DataError
from dtr_core.estimators import HeldWindows, compute_surfaces
from dtr_core.evaluation.near_best import within_chance
from dtr_core.evaluation.sides import Side, untreated_arm
from dtr_core.models import Fit
from dtr_core.result import Result

WEIGHTS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6)


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff(Result):
    """For each weight on the harm, the rule that is best on the net.

    `to_frame()` has its thresholds, each with the band that cannot be told from it, the share treated, the outcome and
    the harm. With no threshold it has the `strategy`. The rules were picked from these data, so their values flatter.

    Attributes
    ----------
    text : str
        Up to what weight each way of treating everyone pays.

    Examples
    --------
    >>> analysis = dtr_core.bundled_analysis("stroke")
    >>> dtr_core.trade_off(analysis, weights=[1]).harm
    'bleed'
    """

    wording: Wording
    harm: str
    table: pd.DataFrame
    text: str
    # The outcome and the harm at each threshold or, with several, under each weight's best rule.
    along: pd.DataFrame
    scales: tuple[Scale, Scale]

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
    rows = []
    bests = []
    for weight in weights:
        mix = signs * [1, weight]
        best = int(np.nanargmax(mix @ values))
        bests.append(best)
        if resampled is None:
            chosen: Any = list(fit.alike)[best]
            row = {"strategy": chosen}
        else:
            chosen = fit.analysis.regimes(best).tolist()
            row = _with_band(fit, mix @ values, np.tensordot(mix, resampled, 1), best)
        treated = {TREATED: Side.of(fit, chosen).treated().value}
        rows.append({"weight": weight, **row, **treated, **dict(zip(names, values[:, best], strict=True))})
    along = _along(fit, values, bests)
    return TradeOff(
        fit.cohort.wording, names[1], pd.DataFrame(rows), _when_it_pays(outcomes), along, (fit.scale, harm.scale)
    )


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
    return np.array([Side.of(fit, name).terms(estimator, fit.analysis).score().value for name in fit.alike])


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
    sentences = []
    for way in [way for way in ways if way != control][: limits.ARMS]:
        _, outcome, harm, *_ = outcomes.compare(way, control).changes
        gain = outcome.sign * outcome.difference.value
        loss = -harm.sign * harm.difference.value
        if gain <= 0:
            said = f"shows no gain in “{outcome.label}” to weigh"
        elif loss <= 0:
            said = f"shows no more “{harm.label}”, so it pays at any weight"
        else:
            said = f"pays until one “{harm.label}” weighs about {gain / loss:.2g} of “{outcome.label}”"
        unclear = gain > 0 and not (outcome.difference.side and harm.difference.side)
        sentences.append(
            f"For everyone, and against {control}, {way} {said}{', though that could be chance' * unclear}."
        )
    return " ".join(sentences)

"""The Python interface. Importing it teaches every result to print, draw and tabulate itself."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pandas as pd

import dtr_core.figures.results  # noqa: F401
from dtr_core.analysis import Analysis
from dtr_core.answers.answer import Answer, find_answer
from dtr_core.answers.found import Found, find_columns
from dtr_core.answers.strategies import Strategies, compare_strategies
from dtr_core.answers.trade_off import WEIGHTS, TradeOff, weigh
from dtr_core.answers.what_if import Outcomes, WhatIf
from dtr_core.arguments import checked
from dtr_core.checked import Checked, LazyChecks
from dtr_core.cohort import load_table
from dtr_core.cohort.exports import rows_for
from dtr_core.diagnostics.weights import weight_table
from dtr_core.errors import AnalysisError
from dtr_core.estimators import (
    DEFAULT_ESTIMATOR,
    ESTIMATORS,
    Estimates,
    Interval,
    Surface,
    checked_names,
    compute_surfaces,
    with_baselines,
)
from dtr_core.estimators.interval import HonestValue
from dtr_core.evaluation import capacity
from dtr_core.evaluation.assessment import checks_of, judging
from dtr_core.evaluation.bootstrap import Bootstrap, run_bootstrap
from dtr_core.evaluation.harms import outcome_fits
from dtr_core.evaluation.honest import honest_scores
from dtr_core.evaluation.learners import searching_learner
from dtr_core.evaluation.over_time import over_time
from dtr_core.evaluation.resolve import resolve
from dtr_core.evaluation.sides import AS_OBSERVED
from dtr_core.files import Table, table_from_frame
from dtr_core.models import Fit, Learners
from dtr_core.practice import load_rule as load_rule
from dtr_core.practice import plan as plan
from dtr_core.practice import validate as validate
from dtr_core.search import AnySearcher
from dtr_core.simulations.provenance import notice_for

C = TypeVar("C", bound=Checked)
F = TypeVar("F", bound=Callable[..., Any])

# The parameters that most functions share. A docstring names one in braces, on a line of its own.
_SHARED = {
    "{analysis}": """analysis : Analysis
    The question, as from `load_analysis`.""",
    "{estimator}": """estimator : str, default "nAIPW"
    IPW, GCW or BCW, with "A" in front if it is augmented, and "n" before all if it is normalised.""",
    "{estimators}": """estimators : list of str, optional
    Such as ["nIPW", "nGCW", "nABCW"]. By default, the six normalised ones.""",
    "{inputs}": """data : pandas.DataFrame, optional
    The patients, in place of the analysis's own data file.
propensity_learner : scikit-learn classifier, optional
    In place of logistic regression. It is cross-fitted, on a frame of the model's standardised terms,
    named as in the data: age, site_west, age*weight.
outcome_learner : scikit-learn regressor or classifier, optional
    In place of linear regression, in the same way. A classifier's probabilities are used.""",
}


def public(function: F) -> F:
    """Checks its arguments, and fills in the shared parameters of its docstring."""
    if function.__doc__:
        function.__doc__ = "\n".join(_SHARED.get(line, line) for line in inspect.cleandoc(function.__doc__).split("\n"))
    return checked()(function)  # type: ignore[return-value]


def _table_of(analysis: Analysis, data: pd.DataFrame | None) -> Table:
    return load_table(analysis) if data is None else rows_for(analysis, table_from_frame(data, options=analysis.data))


class _Valued(NamedTuple):
    """One estimator's surface, and the search that found the rule if one has just run."""

    fit: Fit
    surface: Surface
    searcher: AnySearcher | None

    def answer(self) -> Answer:
        return find_answer(self.fit, self.surface, searcher=self.searcher)

    def at_its_best(self) -> Surface:
        """A search settles on a regime that need not be the peak, and only its answer knows which."""
        return self.answer().surface if self.fit.analysis.search else self.surface


def _valued(analysis: Analysis, estimator: str, data: pd.DataFrame | None, learners: Learners) -> _Valued:
    (name,) = checked_names([estimator])
    fitted, searcher = resolve(analysis, _table_of(analysis, data), learners)
    return _Valued(fitted, compute_surfaces(fitted, [name])[name], searcher)


def _checks_for(fitted: Fit, names: Sequence[str], searcher: AnySearcher | None = None) -> LazyChecks:
    return LazyChecks(partial(checks_of, fitted, judging(names), searcher))


def _noticed(result: C, fitted: Fit) -> C:
    return replace(result, notice=notice_for(fitted.cohort.source))


def _with_checks(table: pd.DataFrame, valued: _Valued) -> pd.DataFrame:
    """A plain table prints no checks, so a serious one is told as a warning."""
    checks = checks_of(valued.fit, valued.surface.estimator, valued.searcher)
    table.attrs["checks"] = [check.summary() for check in checks]
    if serious := ", ".join(check.name for check in checks if check.serious):
        said = f'These figures cannot be trusted while a serious check fails ({serious}). Read .attrs["checks"].'
        warnings.warn(said, stacklevel=4)
    return table


@public
def fit(
    analysis: Analysis, *, data: pd.DataFrame | None = None, propensity_learner: Any = None, outcome_learner: Any = None
) -> Fit:
    """Read the data and fit the models.

    Parameters
    ----------
    {analysis}
    {inputs}

    Returns
    -------
    Fit

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> fit = dtr_core.fit(dtr_core.bundled_analysis("sim2"), propensity_learner=LogisticRegression())
    >>> list(fit.to_frame())
    ['stage', 'characteristic', 'smd', 'smd_weighted']
    """
    learners = Learners(propensity_learner, outcome_learner)
    return resolve(analysis, _table_of(analysis, data), learners, as_stated=True).fit


@public
def estimate(
    analysis: Analysis,
    estimators: Iterable[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Estimates:
    """Estimate the value of every regime on the grid.

    Parameters
    ----------
    {analysis}
    {estimators}
    {inputs}

    Returns
    -------
    Estimates

    Examples
    --------
    >>> estimates = dtr_core.estimate(dtr_core.bundled_analysis("sim2"), ["nIPW", "nGCW"])
    >>> list(estimates.to_frame())
    ['estimator', 'psi_1', 'psi_2', 'value', 'se', 'ess', 'delta_1', 'delta_2']
    """
    names = checked_names(estimators)
    fitted = fit(analysis, data=data, propensity_learner=propensity_learner, outcome_learner=outcome_learner)
    return _noticed(compute_surfaces(fitted, names).carrying(_checks_for(fitted, names)), fitted)


@public
def honest_value(
    analysis: Analysis,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Interval:
    """Estimate what choosing the best regime delivers, on patients who had no part in the choice.

    Parameters
    ----------
    {analysis}
    {estimator}
    {inputs}

    Returns
    -------
    Interval

    Examples
    --------
    >>> honest = dtr_core.honest_value(dtr_core.bundled_analysis("sim2"))
    >>> 540 < honest.low < honest.high < 570
    True
    """
    fitted, surface, searcher = _valued(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    first = searching_learner(searcher, surface.estimator) if searcher else None
    found = honest_scores(fitted, surface, first=first).value
    checks = _checks_for(fitted, [surface.estimator], searcher)
    return _noticed(HonestValue(found.value, found.se, found.limits, found.scale, checks=checks), fitted)


@public
def best_rule(
    analysis: Analysis,
    estimator: str = DEFAULT_ESTIMATOR,
    compare: Sequence[Sequence[float]] = (),
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Answer:
    """Find the best rule, compare it with treating everyone alike, check the study, and recommend.

    Parameters
    ----------
    {analysis}
    {estimator}
    compare : list of list of float, optional
        Further regimes to compare with, each with a number for every threshold. They need not be on the grid.
    {inputs}

    Returns
    -------
    Answer

    Examples
    --------
    >>> answer = dtr_core.best_rule(dtr_core.bundled_analysis("sim2"), compare=[[350, 70]])
    >>> answer.recommendation.kind, len(answer.to_frame())
    ('rule', 4)
    """
    valued = _valued(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    return valued.answer().with_regimes(valued.fit, compare)


@public
def strategies(
    analysis: Analysis,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Strategies:
    """Compare every strategy that the study embeds: for one decision, its arms.

    Parameters
    ----------
    {analysis}
    {estimator}
    {inputs}

    Returns
    -------
    Strategies

    Examples
    --------
    >>> len(dtr_core.strategies(dtr_core.bundled_analysis("sim2")).to_frame())
    2
    """
    (name,) = checked_names([estimator])
    learners = Learners(propensity_learner, outcome_learner)
    fitted, searcher = resolve(analysis, _table_of(analysis, data), learners)
    return _noticed(compare_strategies(fitted, _checks_for(fitted, [name], searcher), name), fitted)


def _outcomes(analysis: Analysis, estimator: str, data: pd.DataFrame | None, learners: Learners) -> Outcomes:
    """No window is chosen for a rule that was named in advance, so BCW is IPW here."""
    (name,) = checked_names([estimator])
    name = ESTIMATORS[name].baseline if ESTIMATORS[name].kind.windowed else name
    fitted, searcher = resolve(analysis, _table_of(analysis, data), learners, as_stated=True)
    return Outcomes(outcome_fits(fitted), name, fitted, fitted.analysis, _checks_for(fitted, [name], searcher))


@public
def compare(
    analysis: Analysis,
    new: Any,
    old: Any = None,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> WhatIf:
    """What a change of rule does to the share treated, the outcome and each harm.

    Parameters
    ----------
    {analysis}
    new, old : list of float, FrozenRule, arm or "observed"
        The two rules, named in advance. By default, the old one is `today` under [choice], or else care as observed.
    {estimator}
    {inputs}

    Returns
    -------
    WhatIf

    Examples
    --------
    >>> list(dtr_core.compare(dtr_core.bundled_analysis("stroke"), new=[7.5], old=[10]).to_frame().measure)
    ['treated', 'stroke', 'bleed']
    """
    outcomes = _outcomes(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    today = outcomes.analysis.today
    old = next(each for each in (old, today, AS_OBSERVED) if each is not None)
    return _noticed(outcomes.compare(new, old), outcomes.whole)


@public
def trade_off(
    analysis: Analysis,
    weights: Sequence[float] = WEIGHTS,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> TradeOff:
    """The best rule for each weight on the first harm.

    Parameters
    ----------
    {analysis}
    weights : list of float, optional
        How much of the outcome one harm counts as.
    {estimator}
    {inputs}

    Returns
    -------
    TradeOff

    Examples
    --------
    >>> list(dtr_core.trade_off(dtr_core.bundled_analysis("stroke"), weights=[1, 2]).to_frame())
    ['weight', 'psi_1', 'psi_1_low', 'psi_1_high', 'treated', 'stroke', 'bleed']
    """
    outcomes = _outcomes(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    return _noticed(weigh(outcomes, list(weights)), outcomes.whole)


@public
def find_rule(
    analysis: Analysis,
    columns: Sequence[str] | Sequence[Sequence[str]],
    size: int = 2,
    *,
    shapes: str | Sequence[str] | None = None,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Found:
    """Search columns for the best rule. Its honest value pays for the search.

    Parameters
    ----------
    {analysis}
    columns : list of str
        The candidates. All must have been known before treatment. Over stages, give a list for each, of what became
        known since the last decision.
    size : {1, 2}, default 2
        The most columns in the rule, where no shapes are given.
    shapes : "all" or list of str, optional
        Some of "cut", "pair", "categories", "risk", "score", "tree" and "lines".
        By default, those of the analysis's own search.
    {inputs}

    Returns
    -------
    Found

    Examples
    --------
    >>> found = dtr_core.find_rule(dtr_core.bundled_analysis("by_risk"), ["age", "weight"], shapes=["cut"])
    >>> found.shape, found.columns
    ('cut', ['age'])
    """
    learners = Learners(propensity_learner, outcome_learner)
    return find_columns(analysis, _table_of(analysis, data), columns, int(size), learners, shapes=shapes)


@public
def weights(
    analysis: Analysis,
    psi: Sequence[float] | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> pd.DataFrame:
    """Give each patient's weight under one regime, with the chances that it is made from.

    Parameters
    ----------
    {analysis}
    psi : list of float, optional
        A number for each threshold. By default, the best regime. BCW needs one on the grid, where it has a window.
    {estimator}
    {inputs}

    Returns
    -------
    pandas.DataFrame
        A row per patient, or per patient and visit. `row` is its number in the file, or in `data` counting from 1.
        `chance_of_treatment` is that of what was received, and `chance_of_staying` that of not being lost, both after
        any truncation. `weight` is not normalised. Visits count from 0. The chances are each visit's own, and the
        weight is the product so far. The censoring of a time to an event is allowed for in the outcome, and not here.

    Examples
    --------
    >>> table = dtr_core.weights(dtr_core.bundled_analysis("sim2"), [350, 70], "nGCW")
    >>> list(table), len(table)
    (['row', 'chance_of_treatment', 'chance_of_staying', 'weight'], 1000)
    """
    valued = _valued(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    return weight_table(valued.fit, valued.at_its_best() if psi is None else valued.surface, psi)


@public
def gain_by_share(
    analysis: Analysis,
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> pd.DataFrame:
    """Give the best rule's honest gain as more patients can be treated, beside picking them at random.

    Parameters
    ----------
    {analysis}
    {estimator}
    {inputs}

    Returns
    -------
    pandas.DataFrame
        A row per cap on the share who are treated. Gains are over treating nobody, and net of any cost.

    Examples
    --------
    >>> list(dtr_core.gain_by_share(dtr_core.bundled_analysis("sim2")))
    ['cap', 'share', 'gain', 'low', 'high', 'at_random']
    """
    _ = analysis.replace(choice={"max_share": 0.5})  # A study that can have no cap is refused by name.
    valued = _valued(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    return _with_checks(capacity.gain_by_share(valued.fit, valued.surface), valued)


@public
def risk_over_time(
    analysis: Analysis,
    estimator: str = DEFAULT_ESTIMATOR,
    psi: Sequence[float] | None = None,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> pd.DataFrame:
    """Give the risk of the event as time goes on, under one regime and under each way of treating everyone alike.

    Parameters
    ----------
    {analysis}
    {estimator}
    psi : list of float, optional
        The regime on the grid that is nearest to these thresholds is taken. By default, the best.
    {inputs}

    Returns
    -------
    pandas.DataFrame
        A row per strategy and time.

    Examples
    --------
    >>> list(dtr_core.risk_over_time(dtr_core.bundled_analysis("sim3"), "nIPW", psi=[350, 5.5]))
    ['strategy', 'time', 'risk', 'low', 'high', 'at_risk']
    """
    valued = _valued(analysis, estimator, data, Learners(propensity_learner, outcome_learner))
    grid = valued.fit.analysis
    if psi is not None and len(psi) != len(grid.shape):
        raise AnalysisError(f"A regime needs {len(grid.shape)} thresholds here, and {len(psi)} were given.")
    regime = valued.at_its_best().best if psi is None else grid.nearest_regime(psi)
    if found := over_time(valued.fit, valued.surface, regime):
        return _with_checks(found.to_frame(), valued)
    raise AnalysisError("This outcome does not unfold in time. Give time and horizon under [outcome].")


@public
def bootstrap(
    analysis: Analysis,
    estimators: Iterable[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    propensity_learner: Any = None,
    outcome_learner: Any = None,
) -> Bootstrap:
    """Resample the patients, and refit the models and the surfaces each time.

    Parameters
    ----------
    analysis : Analysis
        The question. Its `tuning.bootstraps` is the number of resamples.
    {estimators}
    {inputs}

    Returns
    -------
    Bootstrap
        It also holds the IPW estimator of each form, which borrowing is measured against.

    Examples
    --------
    >>> analysis = dtr_core.bundled_analysis("sim2").replace(tuning={"bootstraps": 20})
    >>> list(dtr_core.bootstrap(analysis, ["nGCW"]).resampled)
    ['nIPW', 'nGCW']
    """
    names = with_baselines(checked_names(estimators))
    fitted = fit(analysis, data=data, propensity_learner=propensity_learner, outcome_learner=outcome_learner)
    return replace(run_bootstrap(fitted, compute_surfaces(fitted, names)), checks=_checks_for(fitted, names))

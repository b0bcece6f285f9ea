"""How each result prints, draws and tabulates itself in a notebook. A new kind of result is one `register` here."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from dtr_core.analysis.scales import Probability, Scale
from dtr_core.analysis.text import number_of
from dtr_core.answers.answer import Answer
from dtr_core.answers.found import Found
from dtr_core.answers.strategies import Strategies
from dtr_core.answers.trade_off import TradeOff
from dtr_core.answers.what_if import WhatIf
from dtr_core.diagnostics.balance import baseline_table, overlap
from dtr_core.errors import AnalysisError
from dtr_core.estimators import Estimates, Interval, Surface
from dtr_core.estimators.patients import Score
from dtr_core.evaluation.bootstrap import Bootstrap
from dtr_core.evaluation.comparisons import Comparison
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.figures import tables, theme
from dtr_core.figures.benefit import intervals_chart
from dtr_core.figures.choosing import ranking_chart
from dtr_core.figures.diagnostics import balance_chart
from dtr_core.figures.inference import forest_chart, optima_chart
from dtr_core.figures.notebook import register
from dtr_core.figures.plane import Plane
from dtr_core.figures.practice import power_chart, promise_chart
from dtr_core.figures.strategies import strategies_chart, strategies_html
from dtr_core.figures.surfaces import surface_chart
from dtr_core.figures.theme import Chart
from dtr_core.figures.thousand import thousand_html
from dtr_core.figures.what_if import trade_off_chart, what_if_chart
from dtr_core.models import Fit
from dtr_core.practice import Advice, Plan, Validation
from dtr_core.practice.evidence import interval_of
from dtr_core.practice.rule import RuleRecord


def _figures(interval: Interval) -> dict[str, float]:
    return {"value": interval.value, "se": interval.se, "low": interval.low, "high": interval.high}


def _in_words(interval: Interval) -> str:
    return f"{interval.amount()} (95% interval {interval.ends()})"


def _comparisons(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    rows = [(c.name, c.value.value, c.value.se, c.gain.value, c.gain.low, c.gain.high) for c in comparisons]
    return pd.DataFrame(rows, columns=["alternative", "value", "se", "gain", "low", "high"])


def _answer(answer: Answer) -> list[str]:
    advice = answer.recommendation
    return [
        advice.text,
        f"The best rule, which is {answer.standing}: {answer.rule}" * (advice.kind != "rule" and not answer.strategies),
        f"The rule's honest value is {_in_words(answer.honest)}, by {answer.surface.estimator}.",
        f"Notes to read in .notes: {len(answer.notes)}." * bool(answer.notes),
    ]


def _found(found: Found) -> list[str]:
    aside = f"Columns in .set_aside, which were not searched: {len(found.set_aside)}."
    return [*_answer(found.answer), found.text, aside * bool(found.set_aside)]


def _chosen(found: Found) -> pd.DataFrame:
    rows = [(column, share, column in found.columns) for column, share in found.chosen.items()]
    return pd.DataFrame(rows, columns=["column", "chosen", "in_rule"])


def _estimates(estimates: Estimates) -> list[str]:
    size = f"{number_of(estimates.analysis.n_regimes, 'regime')} on {number_of(estimates.n_used, 'patient')}."
    lines = [f"{size} Each estimator's peak is partly luck, which best_rule allows for."]
    return [*lines, f"Warnings to read in .warnings: {len(estimates.warnings)}." * bool(estimates.warnings)]


def _peaks(estimates: Estimates) -> pd.DataFrame:
    return tables.worded_regimes(estimates, list(estimates.surfaces))


def _surfaces_chart(estimates: Estimates) -> Chart:
    return surface_chart(estimates, list(estimates.surfaces), _plane(estimates), three_d=False)


def _plane(estimates: Estimates) -> Plane:
    return Plane.through(estimates.wording, next(iter(estimates.surfaces.values())).best)


def _alone(surface: Surface) -> Estimates:
    """For drawing. A surface does not know how many patients it came from."""
    return Estimates(surface.analysis, {surface.estimator: surface}, 0, 0, isinstance(surface.scale, Probability), ())


def _interval_chart(interval: Interval) -> Chart:
    margins = {"type": "data", "array": [interval.high - interval.value], "arrayminus": [interval.value - interval.low]}
    point = theme.dots([interval.value], [0], "Estimate", {"color": theme.NEUTRAL, "size": 12}, error_x=margins)
    x = theme.axis(interval.scale.title, tickformat=interval.scale.tick_format)
    panel = theme.figure([point], x, theme.axis("", visible=False), "The estimate, with its 95% interval")
    return Chart({"interval": panel}, _in_words(interval), 160)


def _register_one_value(kind: type, interval_in: Callable[[Any], Interval]) -> None:
    register(
        kind,
        lines=lambda result: [_in_words(interval_in(result))],
        chart=lambda result: _interval_chart(interval_in(result)),
        frame=lambda result: pd.DataFrame([_figures(interval_in(result))]),
    )


def _bootstrap(bootstrap: Bootstrap) -> list[str]:
    failed = sum(bootstrap.failures.values())
    return [
        f"{bootstrap.drawn:,} resamples of {', '.join(bootstrap.resampled)}.",
        f"{failed:,} could not be fitted, for the reasons in .failures." * bool(failed),
    ]


def _fit(fit: Fit) -> list[str]:
    cohort = fit.cohort
    return [f"{fit.n:,} of {cohort.n_read:,} {cohort.counted} are used.", cohort.wording.rule()]


def _balance(fit: Fit) -> pd.DataFrame:
    names = {"Characteristic": "characteristic", "SMD": "smd", "SMD after weighting": "smd_weighted"}
    stages = {stage + 1: baseline_table(fit, stage)[list(names)] for stage in range(len(fit.propensities))}
    return pd.concat(stages, names=["stage"]).rename(columns=names).reset_index(level=0).reset_index(drop=True)


def _balance_chart(fit: Fit) -> Chart:
    charts = [balance_chart(baseline_table(fit, stage), overlap(fit, stage)) for stage in range(len(fit.propensities))]
    panels = {f"{name} {stage}": panel for stage, chart in enumerate(charts) for name, panel in chart.panels.items()}
    for name, panel in panels.items():
        assert panel is not None
        panel["layout"]["title"]["text"] += fit.cohort.wording.at_stage(int(name.split()[1]))
    return Chart(panels, " ".join(chart.alt for chart in charts), max(chart.height for chart in charts))


def _gains(rule: RuleRecord) -> dict[str, Interval]:
    gains = rule.evidence.gains if rule.evidence else ()
    return {each.against: interval_of(each.gain, rule.wording.scale) for each in gains}


def _gains_frame(rule: RuleRecord) -> pd.DataFrame:
    rows = [(name, gain.value, gain.low, gain.high) for name, gain in _gains(rule).items()]
    return pd.DataFrame(rows, columns=["alternative", "gain", "low", "high"])


def _gains_chart(rule: RuleRecord) -> Chart:
    if not rule.evidence:
        raise AnalysisError("This rule was typed in, so it has no gains to draw. Test it on a study first.")
    return intervals_chart("What the rule changes, against each alternative", _gains(rule), rule.wording)


def _validation(test: Validation) -> list[str]:
    gain = f"{test.gain.change()} (95% interval {test.gain.ends('+')})"
    return [
        f"The verdict is “{test.verdict}”" + f", among those for whom {test.among}" * bool(test.among) + ".",
        f"The rule less {test.against} is {gain}. Read .text for what that shows.",
    ]


def _advice_chart(advice: Advice) -> Chart:
    bars = []
    for stage, (name, arms) in enumerate(advice.arms.items()):
        counts = {advice.rule.wording.arm(stage, arm): int(n) for arm, n in arms.value_counts().items()}
        counts |= {"No advice": int(arms.isna().sum())}
        bars.append({"type": "bar", "x": list(map(theme.text, counts)), "y": list(counts.values()), "name": name})
    return Chart({"advice": theme.figure(bars, theme.axis("", type="category"), theme.axis("Rows"))}, advice.text)


register(
    Answer,
    lines=_answer,
    chart=forest_chart,
    frame=lambda answer: _comparisons(answer.comparisons),
    table=tables.worded_comparisons,
)
register(Found, lines=_found, chart=lambda found: ranking_chart(found.chosen, found.answer.wording), frame=_chosen)
register(
    Strategies,
    lines=lambda compared: [compared.text],
    chart=strategies_chart,
    frame=Strategies.to_frame,
    picture=strategies_html,
)
register(WhatIf, lines=lambda found: [found.text], chart=what_if_chart, frame=WhatIf.to_frame, picture=thousand_html)
register(TradeOff, lines=lambda found: [found.text], chart=trade_off_chart, frame=TradeOff.to_frame)
register(Estimates, lines=_estimates, chart=_surfaces_chart, frame=Estimates.to_frame, table=_peaks, prints_table=True)
register(
    Surface,
    lines=lambda surface: [f"{number_of(surface.analysis.n_regimes, 'regime')}. The peak is partly luck."],
    chart=lambda surface: _surfaces_chart(_alone(surface)),
    frame=Surface.to_frame,
    table=lambda surface: _peaks(_alone(surface)),
    prints_table=True,
)
register(
    Bootstrap,
    lines=_bootstrap,
    chart=lambda bootstrap: optima_chart(bootstrap, _plane(bootstrap.estimates)),
    frame=Bootstrap.optimum_table,
    table=Bootstrap.optimum_table,
)
register(Fit, lines=_fit, chart=_balance_chart, frame=_balance)
register(RuleRecord, lines=lambda rule: [rule.text, rule.standing_text], chart=_gains_chart, frame=_gains_frame)
register(Validation, lines=_validation, chart=promise_chart, frame=lambda test: _comparisons(test.comparisons))
register(
    Plan,
    lines=lambda plan: [plan.text],
    chart=lambda plan: power_chart({"The plan": plan}),
    frame=lambda plan: plan.curve.copy(),
)
register(Advice, lines=lambda advice: [advice.rule.notice, advice.text], chart=_advice_chart, frame=Advice.to_frame)
_register_one_value(Interval, lambda interval: interval)
_register_one_value(HonestScores, lambda scores: scores.value)
_register_one_value(Score, lambda score: score.interval(Scale()))

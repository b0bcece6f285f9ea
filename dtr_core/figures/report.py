"""One HTML file that holds the whole analysis, and needs no network."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from dtr_core.analysis import analysis_to_toml
from dtr_core.analysis.text import without_keys
from dtr_core.answers.answer import Answer
from dtr_core.answers.trade_off import WEIGHTS, weigh
from dtr_core.answers.what_if import Outcomes
from dtr_core.cohort.visits import VisitCohort
from dtr_core.diagnostics.balance import baseline_table, overlap, patients_table
from dtr_core.diagnostics.checks import state_of, worst_first
from dtr_core.diagnostics.design import design_of
from dtr_core.diagnostics.gain import gains_over_ipw
from dtr_core.diagnostics.spread import weight_spread
from dtr_core.errors import LimitError
from dtr_core.estimators import DEFAULT_ESTIMATOR, Estimates
from dtr_core.evaluation.capacity import gain_by_share
from dtr_core.evaluation.harms import outcome_fits
from dtr_core.evaluation.over_time import over_time
from dtr_core.figures import benefit, choosing, courses, diagnostics, inference, paths, tables
from dtr_core.figures.coefficients import treatment_coefficients
from dtr_core.figures.design import design_html
from dtr_core.figures.methods import methods_paragraph
from dtr_core.figures.other_ways import other_ways_html
from dtr_core.figures.plane import Plane
from dtr_core.figures.protocol import credibility, question_of, target_trial
from dtr_core.figures.sparklines import flow_html
from dtr_core.figures.strategies import contrast_tables, strategies_html
from dtr_core.figures.surfaces import surface_chart
from dtr_core.figures.theme import Chart
from dtr_core.figures.thousand import thousands_html
from dtr_core.figures.what_if import trade_off_chart
from dtr_core.models import Fit
from dtr_core.version import __version__
from dtr_core.wording.recommendation import DISCLAIMER

_FOLDER = Path(__file__).parent


def _of_the_grid(fit: Fit, estimates: Estimates, answer: Answer) -> dict[str, object]:
    """The parts that need thresholds."""
    names = list(estimates.surfaces)
    plane = Plane.through(estimates.wording, answer.surface.best)
    gains = gains_over_ipw(estimates, names)
    spreads = {name: weight_spread(fit, surface) for name, surface in estimates.surfaces.items()}
    return {
        "near_best": inference.near_best_chart(answer, plane),
        "surfaces": surface_chart(estimates, names, plane, three_d=False),
        "peaks": tables.worded_regimes(estimates, names),
        "spread": diagnostics.spread_chart(spreads),
        "gains": tables.worded_gains(gains, estimates.wording.scale) if gains else None,
    }


def _trade_off(fit: Fit, answer: Answer) -> Chart | None:
    if not (answer.analysis.harm and answer.apart):
        return None
    try:
        outcomes = Outcomes(outcome_fits(fit), DEFAULT_ESTIMATOR, fit, answer.analysis, answer.checks)
        return trade_off_chart(weigh(outcomes, WEIGHTS))
    except LimitError:  # The rest of the report holds without it.
        return None


def report_html(fit: Fit, estimates: Estimates, answer: Answer, tested: Sequence[str] = ()) -> str:
    """`estimates` must hold the IPW baselines of its estimators. `tested` says how the rule fared elsewhere."""
    wording = estimates.wording
    compared = answer.strategies
    baselines = [baseline_table(fit, stage) for stage in range(len(fit.propensities))]
    found = over_time(fit, answer.surface, answer.surface.best)
    walked = fit.paths(answer.surface.best)
    choice = answer.analysis.choice
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["plain"] = without_keys
    environment.filters["table"] = lambda table, caption: Markup(tables.to_html(table, caption))
    environment.filters["rounded_balance"] = tables.rounded_balance
    return environment.get_template("report.html").render(
        answer=answer,
        notes=dict.fromkeys([*answer.notes, *estimates.warnings]),
        checks=worst_first(answer.checks),
        state=state_of(answer.checks),
        courses=found and (found, courses.courses_chart(found), courses.at_risk_table(found), courses.NOTE),
        paths=walked
        and [
            (paths.HELD_NOTE, paths.held_chart(walked, wording)),
            (paths.note(wording), paths.paths_chart(walked, wording, fit.analysis.regimes(answer.surface.best))),
        ],
        capacity=choosing.capacity_chart(gain_by_share(fit, answer.surface), wording, choice.max_share)
        if choice.has_a_curve
        else None,
        ranking=choosing.ranking_chart(answer.scores.chosen, wording) if answer.scores.chosen else None,
        trial=target_trial(fit, answer),
        credibility=credibility(answer, tested),
        groups=Markup(
            benefit.groups_html(answer.groups, wording, answer.psi)
            if answer.groups
            else benefit.alternatives_html(answer)
        ),
        apart=Markup(thousands_html(answer.apart)) if answer.apart else None,
        trade_off=_trade_off(fit, answer),
        quarters=answer.by_risk and Markup(benefit.quarters_html(answer.by_risk)),
        other_ways=Markup(other_ways_html(answer.other_ways)),
        groups_table=benefit.groups_table(answer.groups, wording, answer.psi),
        diagram=Markup(benefit.rule_html(wording, answer.psi)),
        benefit=benefit.benefit_chart(answer),
        flow=Markup(flow_html(fit.cohort)),
        comparisons=tables.worded_comparisons(answer),
        cohort=fit.cohort,
        forest=inference.forest_chart(answer),
        grid=_of_the_grid(fit, estimates, answer) if answer.analysis.thresholds else None,
        strategies=compared and Markup(strategies_html(compared)),
        contrasts=contrast_tables(compared) if compared else {},
        design=Markup(design_html(design_of(fit.cohort), wording)) if len(fit.analysis.decisions) > 1 else None,
        stages=[
            (table, diagnostics.balance_chart(table, overlap(fit, stage), bool(fit.analysis.visits)))
            for stage, table in enumerate(baselines)
        ],
        patients=patients_table(fit.cohort) if isinstance(fit.cohort, VisitCohort) else None,
        coefficients=treatment_coefficients(fit, 0) if fit.analysis.visits else None,
        methods=methods_paragraph(fit, estimates, answer.surface.estimator),
        disclaimer=DISCLAIMER,
        settings=analysis_to_toml(estimates.analysis),
        names=list(estimates.surfaces),
        question=question_of(answer.analysis),
        version=__version__,
        plotly=Markup(get_plotlyjs()),
    )

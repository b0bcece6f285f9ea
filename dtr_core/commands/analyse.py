"""`dtr-explorer run`, `report` and `find`."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dtr_core.analysis import analysis_to_toml, load_analysis
from dtr_core.analysis.text import number_of
from dtr_core.answers.answer import Answer, find_answer
from dtr_core.answers.found import find_columns
from dtr_core.answers.strategies import Strategies, compare_strategies
from dtr_core.cohort import Cohort, load_table
from dtr_core.cohort.visits import VisitCohort
from dtr_core.commands.output import show_progress, tell_checks, write_files, write_tables
from dtr_core.diagnostics.balance import baseline_table, patients_table
from dtr_core.diagnostics.checks import Check
from dtr_core.diagnostics.read_back import read_back
from dtr_core.diagnostics.weights import weight_table
from dtr_core.estimators import (
    DEFAULT_ESTIMATOR,
    ESTIMATORS,
    Estimates,
    Surface,
    WindowTable,
    checked_names,
    compute_surfaces,
    window_tables,
    with_baselines,
)
from dtr_core.evaluation.assessment import checks_of, judging
from dtr_core.evaluation.bootstrap import bootstrap_steps
from dtr_core.evaluation.capacity import gain_by_share
from dtr_core.evaluation.over_time import over_time
from dtr_core.evaluation.resolve import resolve
from dtr_core.evaluation.sensitivity import sensitivity, settings_of
from dtr_core.figures.report import report_html
from dtr_core.models import Fit
from dtr_core.practice import rule_to_toml
from dtr_core.search import AnySearcher
from dtr_core.simulations.provenance import notice_for
from dtr_core.wording.groups import allowance


class _Prepared(NamedTuple):
    fit: Fit
    searcher: AnySearcher | None
    names: tuple[str, ...]
    tables: dict[str, WindowTable]
    answer: Answer | None


def _prepare(options: Namespace, with_answer: bool) -> _Prepared:
    names = checked_names(options.estimators)
    (chooser,) = checked_names([options.choose_by or DEFAULT_ESTIMATOR])
    analysis = load_analysis(options.analysis)
    if options.windows:
        analysis = analysis.replace(tuning=analysis.tuning.replace(windows=options.windows))
    fit, searcher = resolve(analysis, load_table(analysis))
    windowed = [name for name in dict.fromkeys([*names, *[chooser] * with_answer]) if ESTIMATORS[name].kind.windowed]
    tables = window_tables(fit, fit.analysis, windowed, show_progress) if windowed else {}
    if not with_answer:
        return _Prepared(fit, searcher, names, tables, None)
    surface = compute_surfaces(fit, [chooser], tables=tables)[chooser]
    return _Prepared(fit, searcher, names, tables, find_answer(fit, surface, searcher=searcher))


def run(options: Namespace) -> None:
    fit, searcher, names, tables, answer = _prepare(options, options.best_rule or options.all or bool(options.compare))
    estimates = compute_surfaces(fit, names, tables=tables)
    summary = estimates.summary()
    summary["left_out"] = [vars(exclusion) for exclusion in fit.cohort.exclusions]
    summary["reading"] = list(fit.cohort.notes)
    summary["read_back"] = read_back(fit.cohort).summary()
    summary["truncated"] = [model.n_truncated for model in fit.propensities]
    checks = answer.checks if answer else checks_of(fit, judging(names), searcher)
    summary["checks"] = [check.summary() for check in checks]
    files = {"surface": estimates.to_frame()}
    options.out.mkdir(parents=True, exist_ok=True)
    if answer:
        answer = answer.with_regimes(fit, options.compare)
        summary |= {"recommendation": answer.recommendation.summary(), "best_rule": answer.summary()}
        write_files(options.out, {"rule.toml": rule_to_toml(answer.freeze())})
        files["comparisons"] = answer.comparison_table()
        files["near_best"] = answer.surface.to_frame()[answer.near_best.region]
        if fit.analysis.choice.has_a_curve:
            files["gain_by_share"] = gain_by_share(fit, answer.surface)
        if courses := over_time(fit, answer.surface, answer.surface.best):
            files["over_time"] = courses.to_frame()
    compared = None
    if fit.analysis.by_branch and not fit.analysis.search:
        (name,) = checked_names([options.choose_by or (names[0] if options.estimators else DEFAULT_ESTIMATOR)])
        compared = compare_strategies(fit, checks, name)
        files |= {"strategies": compared.to_frame(), "contrasts": compared.contrasts()}
        summary["strategies"] = {"text": compared.text, "p_value": compared.p_value}
    if options.checks or options.all:
        files |= {f"baseline_stage_{stage + 1}": baseline_table(fit, stage) for stage in range(len(fit.propensities))}
        if isinstance(fit.cohort, VisitCohort):
            files["baseline_patients"] = patients_table(fit.cohort)
    if options.sensitivity or options.all:
        regime = (answer.surface if answer else estimates[names[0]]).best
        settings = settings_of(fit.analysis)
        files["sensitivity"] = pd.concat([sensitivity(fit, fit.analysis, names, s, regime, tables) for s in settings])
    if options.bootstrap or options.all:
        for step in bootstrap_steps(fit, compute_surfaces(fit, with_baselines(names), tables=tables)):
            show_progress(step.drawn / step.planned)
        summary["bootstrap"] = {"resamples": step.drawn, "failures": step.failures}
        files |= {"bootstrap_optimum": step.optimum_table(), "bootstrap_surface": step.surface_table()}
    if options.weights is not None:
        files["weights"], summary["weights"] = _weights(options, fit, estimates, answer)
    write_tables(options.out, files, summary)
    if not answer and (notice := notice_for(fit.cohort.source)):
        print(notice)
    _tell_verdict(checks, answer)
    told = names if options.estimators else checked_names(options.choose_by or DEFAULT_ESTIMATOR)
    surfaces = [estimates.surfaces.get(name) or compute_surfaces(fit, [name], tables=tables)[name] for name in told]
    _tell_figures(estimates, surfaces, fit.cohort, answer, compared)
    if under := summary.get("weights"):
        print(f"weights.csv has {under['estimator']}'s weights at {estimates.wording.thresholds(under['psi'])}.")


def _weights(
    options: Namespace, fit: Fit, estimates: Estimates, answer: Answer | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and which estimator and regime it is of."""
    name = checked_names(options.choose_by or options.estimators or DEFAULT_ESTIMATOR)[0]
    surface = estimates.surfaces.get(name) or compute_surfaces(fit, [name])[name]
    if not (psi := options.weights):
        # A search settles on a regime that need not be the peak, and only its answer knows which.
        chosen = answer.surface if answer else find_answer(fit, surface).surface if fit.analysis.search else surface
        psi = fit.analysis.regimes(chosen.best).tolist()
    return weight_table(fit, surface, psi), {"estimator": name, "psi": psi}


def _tell_verdict(checks: Sequence[Check], answer: Answer | None) -> None:
    if answer:
        print(*answer.in_full, sep="\n")
        if answer.by_risk:
            print(answer.by_risk.text)
        for group in answer.groups * (answer.standing != "unsupported"):
            outcomes = [f"{arm} {each.amount()} ({each.ends()})" for arm, each in group.outcomes.items()]
            print(
                f"{answer.wording.whom(answer.psi, group.arm)} ({number_of(group.patients, 'patient')}): "
                f"{'; '.join(outcomes)}."
            )
            print(f"  {group.text}.")
        if answer.standing != "unsupported" and (said := allowance(answer.groups)):
            print(said)
    tell_checks(checks)


def _tell_figures(
    estimates: Estimates, told: Sequence[Surface], cohort: Cohort, answer: Answer | None, compared: Strategies | None
) -> None:
    print(
        "", *cohort.notes, f"Used {cohort.n:,} of {cohort.n_read:,} {cohort.counted}.", read_back(cohort).text, sep="\n"
    )
    for each in compared.strategies if compared else ():
        print(
            f"{each.text} {each.value.amount()} ({each.value.ends()}), {number_of(each.patients, 'patient')}: "
            f"{'not compared' if compared and compared.withheld else each.standing}."
        )
    for surface in told if cohort.analysis.thresholds else ():
        psi = ", ".join(f"{value:.10g}" for value in surface.analysis.regimes(surface.best))
        peak = surface.interval(surface.best)
        print(f"{surface.estimator:6} peaks at ({psi}): {peak.amount()} ({peak.ends()})")
    if cohort.analysis.thresholds and len(told) < len(estimates.surfaces):
        print("surface.csv has the other estimators too. Name them with --estimators to print them here.")
    if answer:
        print(answer.expectation, answer.verdict, sep="\n")
    elif compared and not cohort.analysis.thresholds:
        print(compared.text, "Add --best-rule for the recommendation.")
    else:
        print("A peak is partly luck. Add --best-rule for the recommendation.")
    for warning in dict.fromkeys([*estimates.warnings, *(answer.notes if answer else ())]):
        print(f"Warning: {warning}", file=sys.stderr)


def report(options: Namespace) -> None:
    fit, _, names, tables, answer = _prepare(options, with_answer=True)
    assert answer is not None
    page = report_html(fit, compute_surfaces(fit, with_baselines(names), tables=tables), answer)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    write_files(options.out.parent, {options.out.name: page})
    _tell_verdict(answer.checks, answer)
    print(f"Wrote {options.out}.")


def find(options: Namespace) -> None:
    lists = [[name for name in each.split(",") if name.strip()] for each in options.columns]
    analysis = load_analysis(options.analysis, [name for each in lists for name in each])
    found = find_columns(
        analysis, load_table(analysis), lists, options.size, progress=show_progress, shapes=options.shapes
    )
    options.out.mkdir(parents=True, exist_ok=True)
    write_files(
        options.out, {"found.toml": analysis_to_toml(found.analysis, _seen_from(options.out, analysis.data.path))}
    )
    write_files(options.out, {"rule.toml": rule_to_toml(found.freeze())})
    profiles = pd.concat(found.profiles, names=["column"]).reset_index(level=0) if found.profiles else pd.DataFrame()
    write_tables(options.out, {"effects": profiles}, found.summary())
    _tell_verdict(found.answer.checks, found.answer)
    ranked = ", ".join(f"{name} {share:.0%}" for name, share in list(found.chosen.items())[:5] if share)
    print("", found.text, *[f"Chosen most often: {ranked}."] * (found.varies or found.clear_gain), sep="\n")
    aside = [f"“{name}” {reason}." for name, reason in found.set_aside.items()]
    for note in (note for note in found.answer.notes if not note.startswith(tuple(aside))):
        print(f"Note: {note}")
    for said in aside:
        print(f"Set aside: {said}")


def _seen_from(folder: Path, file: str | None) -> str | None:
    try:
        return file and Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return file

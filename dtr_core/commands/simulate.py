"""`dtr-explorer study` and `dtr-explorer paper-tables`."""

from argparse import Namespace

import joblib

from dtr_core.analysis.validation import validated
from dtr_core.commands.output import show_progress, write_tables
from dtr_core.errors import DataError
from dtr_core.estimators import checked_names
from dtr_core.study import paper
from dtr_core.study.plan import StudyPlan
from dtr_core.study.printed import optimum_beside_printed, surface_beside_printed
from dtr_core.study.runner import on_cluster, study_steps
from dtr_core.study.timing import expected_seconds, in_words


def study(options: Namespace) -> None:
    coverage = options.replicates if options.coverage_replicates is None else options.coverage_replicates
    settings = {
        "simulation": options.simulation,
        "sizes": [n for sizes in options.n for n in sizes],
        "replicates": options.replicates,
        "estimators": checked_names(options.estimators),
        "tuning": {
            name: value
            for name in ("c", "k", "lambda_bias", "bootstraps")
            if (value := getattr(options, name)) is not None
        },
        "delta_max": options.delta_max,
        "seed": options.seed,
        "windows": options.windows,
        "coverage_replicates": 0 if options.no_coverage else coverage,
    }
    plan = validated(StudyPlan, settings)
    if options.scheduler is None:
        seconds = expected_seconds(plan, joblib.effective_n_jobs(options.workers))
        print(f"The whole study takes {in_words(seconds)}. If it is stopped, the same command resumes it.", flush=True)
    with on_cluster(options.scheduler):
        for result in study_steps(plan, options.out, options.workers):
            show_progress(result.share_done)
    if result.surface_metrics.empty:
        raise DataError("The models failed in nearly every replicate. Use a larger n.")
    tables = {"surface_metrics": surface_beside_printed(result), "optimum_metrics": optimum_beside_printed(result)}
    write_tables(options.out, tables)
    print(
        result.surface_metrics[["n", "estimator", "windows", "variance", "bias", "ess", "replicates"]].to_string(
            index=False
        )
    )


def paper_tables(options: Namespace) -> None:
    with on_cluster(options.scheduler):
        tables = paper.paper_tables(options.out, options.replicates, options.bootstraps, options.workers, print)
    write_tables(options.out, tables)
    (options.out / "tables.md").write_text(paper.as_markdown(tables), encoding="utf-8")

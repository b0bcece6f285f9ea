"""Prints how often a study on strangers' columns gets a true answer: as first shown, and after the checks' buttons."""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

import dtr_core
from benchmarks.common import show, show_header
from benchmarks.drawn_studies import TREATMENT, Kind, Study, draw_study

_KINDS: tuple[Kind, ...] = get_args(Kind)
_PLAIN_SHARE = 0.25
_MOST_CLICKS = 10


@dataclass(frozen=True)
class Result:
    """The answer at first, after the serious checks' buttons (`unblocked`), and after those of every failed check.

    Each is "true", "false", "undecided", "withheld", "refused" or "loop".
    """

    route: str
    randomised: bool
    first: str
    unblocked: str
    last: str
    serious: tuple[str, ...]
    clicked: tuple[str, ...]
    # Why the last answer is withheld or refused.
    obstacle: str


def _analysis(study: Study, plain: bool) -> dtr_core.Analysis:
    """A file that says only what it must, with a cut on one column, or else what the form gives for a search."""
    data: dict[str, Any] = {"path": "study.csv", "randomised": study.randomised, "derive": study.derive}
    stage: dict[str, Any] = {"treatment": TREATMENT, "then": "drug", "otherwise": "control"}
    stage |= {"outcome_terms": study.columns, "propensity_terms": [] if study.randomised else study.columns}
    content = {"data": data, "outcome": study.outcome, "stage": [stage], "tuning": {"bootstraps": 20}}
    if plain:
        low, high = study.frame[study.marker].quantile([0.1, 0.85])
        stage["threshold"] = [{"column": study.marker, "start": low, "stop": high, "step": (high - low) / 20}]
        stage["effect_terms"] = [study.marker]
    else:
        content["search"] = {"columns": study.columns, "shapes": "all"}
    return dtr_core.Analysis.model_validate(content)


def _answer(study: Study, analysis: dtr_core.Analysis) -> Any:
    if analysis.search:
        return dtr_core.find_rule(analysis, analysis.search.columns, shapes="all", data=study.frame).answer
    return dtr_core.best_rule(analysis, data=study.frame)


def _judged(study: Study, answer: Any) -> str:
    """A rule is true where each arm is better for some. An arm for everyone is true where it is better on average."""
    found = answer.recommendation
    if found.kind == "undecided":
        return "withheld" if any(check.serious for check in answer.checks) else "undecided"
    if found.kind == "rule":
        return "true" if study.benefit.min() < 0 < study.benefit.max() else "false"
    return "true" if study.benefit.mean() * (1 if found.arms == ("drug",) else -1) > 0 else "false"


def _true_button(study: Study, check: Any) -> Any:
    """That of a user who knows how the study was run. None if no button says what is so."""
    if check.name == "later_columns":
        doubted = [finding.column for finding in check.columns]
        true = (f"No: take out {study.later}", f"Take out only {study.later}")
        if study.later not in doubted:
            true = ("Yes: it was known before", "Yes: they were known before")
        return next((fix for fix in check.fixes if fix.label in true), None)
    is_so = {
        "blanks": "seen blanks" in study.flaws,
        "drop_out": "drop-out" in study.flaws,
        "odd_values": f"“{study.coded}”" in check.finding,
    }
    return check.fix if is_so.get(check.name, True) else check.other_fix


def followed(study: Study, plain: bool) -> Result:
    """The user presses true buttons until none is left: those of the serious checks, and then of any that failed."""
    tried = [_analysis(study, plain)]
    verdicts: list[str] = []
    serious: list[tuple[str, ...]] = []
    clicked: list[str] = []
    unblocked = None
    while True:
        try:
            answer = _answer(study, tried[-1])
        except dtr_core.DtrError as error:
            verdicts.append("refused")
            serious.append(())
            obstacle = str(error)
            break
        verdicts.append(_judged(study, answer))
        serious.append(tuple(check.name for check in answer.checks if check.serious))
        obstacle = ", ".join(serious[-1])
        # Another horizon is another question, so the user keeps their own.
        offers = [c for c in answer.checks if not c.passed and c.name != "horizon" and _true_button(study, c)]
        if not offers:
            break
        check = max(offers, key=lambda offer: offer.serious)
        if not check.serious:
            unblocked = unblocked or verdicts[-1]
        clicked.append(check.name)
        mended = _true_button(study, check).analysis
        if mended in tried or len(clicked) > _MOST_CLICKS:
            verdicts.append("loop")
            break
        tried.append(mended)
    route = "file" if plain else "search"
    moments = verdicts[0], unblocked or verdicts[-1], verdicts[-1]
    return Result(route, study.randomised, *moments, serious[0], tuple(clicked), obstacle)


def drawn(kind: Kind, seed: int, index: int) -> tuple[Study, bool]:
    """A study, and whether it is analysed as a plain file."""
    rng = np.random.default_rng([seed, _KINDS.index(kind), index])
    return draw_study(rng, kind), bool(rng.random() < _PLAIN_SHARE)


def _result(kind: Kind, seed: int, index: int) -> Result:
    with threadpool_limits(1):
        return followed(*drawn(kind, seed, index))


def _tally(names: Iterable[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())


def _show_share(what: str, results: Sequence[Result], hits: Sequence[bool], goal: str, detail: str) -> None:
    routes = {
        route: [h for r, h in zip(results, hits, strict=True) if r.route == route] for route in ("search", "file")
    }
    counts = ", ".join(f"{route} {sum(own)} of {len(own)}" for route, own in routes.items())
    show(what, 100 * float(np.mean(hits)), goal, f"{counts}; {detail}")


def report(kind: Kind, results: Sequence[Result]) -> None:
    moments = {
        "as first shown": [r.first for r in results],
        "after the serious checks' buttons": [r.unblocked for r in results],
        "after every failed check's buttons": [r.last for r in results],
    }
    if kind == "sound":
        failing = [bool(r.serious) or r.first == "refused" for r in results]
        checks = _tally(name for r in results for name in r.serious)
        _show_share("Strangers, sound: % refused or with a serious check", results, failing, "≤ 5", checks)
    else:
        counted, goal = ("false", "≤ 7") if kind == "no effect" else ("true", "≥ 85")
        for moment, verdicts in moments.items():
            hits = [verdict == counted for verdict in verdicts]
            what = f"Strangers, {kind}: % with a {counted} recommendation, {moment}"
            _show_share(what, results, hits, goal, _tally(verdicts))
            if kind == "no effect":
                routine = [hit for result, hit in zip(results, hits, strict=True) if not result.randomised]
                detail = f"{sum(routine)} of {len(routine)}"
                show(f"{what}, in routine care", 100 * float(np.mean(routine)), "≤ 6", detail)
    clicks = f"at most {max(len(r.clicked) for r in results)} clicks"
    left = _tally(r.obstacle[:60] for r in results if r.obstacle) or "nothing"
    loops = sum(r.last == "loop" for r in results)
    show(f"Strangers, {kind}: buttons that loop", loops, "≤ 0", f"{clicks}; left in the way: {left}")


def accuracy(draws: int, seed: int = 2, jobs: int = -1, kinds: Sequence[Kind] = _KINDS) -> None:
    for kind in kinds:
        report(kind, joblib.Parallel(jobs)(joblib.delayed(_result)(kind, seed, index) for index in range(draws)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400, help="studies of each kind")
    parser.add_argument("--seed", type=int, default=2, help="develop on another, and keep this one for reporting")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=_KINDS, default=_KINDS)
    options = parser.parse_args()
    show_header()
    accuracy(options.draws, options.seed, options.jobs, options.only)


if __name__ == "__main__":
    main()

"""Prints, over fresh draws, how often the remedies cover, the checks fire and the recommendation is right."""

import argparse
from collections import Counter
from functools import partial

import numpy as np

import dtr_core
from benchmarks import ablation, finding, folds, practice, sentences, shapes, strangers, visits
from benchmarks.common import over_draws, show, show_header
from dtr_core.estimators import compute_surfaces
from dtr_core.evaluation.honest import honest_scores
from tests import records, scenarios
from tests.reference import twins
from tests.scenarios import FLAWED, SOUND, Scenario

# Per true effect along the marker, the kinds of recommendation that are right.
_EFFECTS = {
    "no effect": (lambda marker: 0, "undecided"),
    "a constant effect": (lambda marker: 1, "everyone"),
    "a crossing effect": (lambda marker: 1.5 * marker, "rule"),
}


def _coverage(scenario: Scenario, rng: np.random.Generator) -> tuple[bool, float, float]:
    data = scenario.draw(rng)
    honest = dtr_core.honest_value(scenario.mended, data=data)
    psi = scenario.mended.regimes(dtr_core.estimate(scenario.mended, ["nAIPW"], data=data)["nAIPW"].best)
    plain = twins.interval_width(scenario.mended, data, psi, curved=scenario.check == "straight_lines")
    return honest.low <= 10 <= honest.high, honest.high - honest.low, plain


def _answer(scenario: Scenario, rng: np.random.Generator) -> tuple[list[str], str]:
    answer = dtr_core.best_rule(scenario.analysis, data=scenario.draw(rng))
    assert answer.recommendation.kind == "undecided" or not any(check.serious for check in answer.checks)
    return [check.name for check in answer.checks if not check.passed], answer.recommendation.kind


def remedies(draws: int) -> None:
    for name, scenario in FLAWED.items():
        if scenario.remedy is not None:
            covered, ours, plain = np.mean(over_draws(partial(_coverage, scenario), draws), axis=0)
            show(f"{name}: % covered with the remedy", 100 * covered, "≥ 92")
            show(f"{name}: width over a plain twin's", ours / plain, "≤ 1.2")


def checks(draws: int) -> None:
    for name, scenario in FLAWED.items():
        if scenario.check:
            caught = [scenario.check in failed for failed, _ in over_draws(partial(_answer, scenario), draws)]
            show(f"{name}: % caught by `{scenario.check}`", 100 * np.mean(caught), "≥ 90")
    for name, scenario in SOUND.items():
        failures = [failed for failed, _ in over_draws(partial(_answer, scenario), draws)]
        detail = ", ".join(f"{check} {count}" for check, count in Counter(sum(failures, [])).items())  # noqa: RUF017
        show(f"Sound, {name}: % with any failed check", 100 * np.mean(list(map(bool, failures))), "≤ 10", detail)


def recommendations(draws: int) -> None:
    for name, (effect, right) in _EFFECTS.items():
        scenario = Scenario(partial(scenarios.sound, n=1000, effect=effect))
        kinds = np.array([kind for _, kind in over_draws(partial(_answer, scenario), draws)])
        show(f"With {name}: % that say `{right}`", 100 * np.mean(kinds == right), "≥ 90")
        if right != "rule":
            show(f"With {name}: % that say `rule`", 100 * np.mean(kinds == "rule"), "≤ 5")


def _covers(scenario: Scenario, truth: float, rng: np.random.Generator) -> tuple[bool, float]:
    fit = dtr_core.fit(scenario.analysis, data=(data := scenario.draw(rng)))
    honest = honest_scores(fit, compute_surfaces(fit, ["nAIPW"])["nAIPW"]).value
    return honest.low <= truth <= honest.high, ((data.y == 0) & (data.time < 1)).mean()


def censoring(draws: int) -> None:
    for name, (scenario, truth) in scenarios.CENSORED.items():
        covered, lost = np.mean(over_draws(partial(_covers, scenario, truth), draws), axis=0)
        show(f"Time to an event, {name}: % covered", 100 * covered, "≥ 92", f"{lost:.0%} censored")


def _covers_risk(scenario: Scenario, truth: float, rng: np.random.Generator) -> bool:
    honest = dtr_core.honest_value(scenario.analysis, data=scenario.draw(rng))
    return honest.low <= truth <= honest.high


def recorded(draws: int) -> None:
    for name, (scenario, truth) in records.remedies().items():
        show(f"{name}: % covered", 100 * np.mean(over_draws(partial(_covers_risk, scenario, truth), draws)), "≥ 92")


PARTS = {
    "refinements": ablation.refinements,
    "seeds": folds.seeds,
    "records": recorded,
    "search": finding.accuracy,
    "shapes": shapes.accuracy,
    "findable": shapes.promise,
    "practice": practice.accuracy,
    "visits": visits.coverage,
    "censoring": censoring,
    "remedies": remedies,
    "checks": checks,
    "recommendations": recommendations,
    "bounds": sentences.bounds,
    "small": sentences.small_studies,
    "slips": sentences.slips_caught,
    "promises": sentences.other_promises,
    "strangers": strangers.accuracy,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    show_header()
    for part in options.only:
        PARTS[part](options.draws)


if __name__ == "__main__":
    main()

"""Every sentence that makes a promise, against simulated truth."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import dtr_core
from benchmarks.common import over_draws, show
from dtr_core.analysis import Analysis
from dtr_core.estimators import compute_surfaces, patient_terms
from dtr_core.evaluation.assessment import checks_of
from dtr_core.evaluation.gain_bound import survey
from dtr_core.evaluation.verdict import patients_to_settle
from tests import slips
from tests.scenarios import Scenario, sound, stage, study

Benefit = Callable[[pd.DataFrame], np.ndarray]
_MANY = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 2)), columns=["marker", "age"])


def _surface(analysis: Analysis, data: pd.DataFrame) -> tuple:
    fit = dtr_core.fit(analysis, data=data)
    return fit, compute_surfaces(fit, ["nAIPW"])["nAIPW"]


def _true_gain(benefit: Benefit, columns: list[str]) -> float:
    """Of the best rule on these columns, in any direction, over the best arm."""
    effect = np.asarray(benefit(_MANY))
    cuts = [*np.arange(-20, 21, len(columns)) / 10, np.inf]
    tests = [
        [test for cut in cuts for test in (_MANY[c].to_numpy() >= cut, _MANY[c].to_numpy() < cut)] for c in columns
    ]
    boxes = np.array([effect @ np.logical_and.reduce(each) for each in itertools.product(*tests)]) / len(effect)
    return max(boxes.max(), effect.mean() - boxes.min()) - max(effect.mean(), 0)


def _bound(analysis: Analysis, draw: Callable, rng: np.random.Generator) -> float:
    return survey(*_surface(analysis, draw(rng))).at_most


def bounds(draws: int) -> None:
    for (name, benefit), (form, analysis) in itertools.product(slips.BENEFITS.items(), slips.RULES.items()):
        two_stages = len(analysis.stage) > 1
        draw = partial(slips.with_two_benefits if two_stages else slips.with_benefit, benefit=benefit)
        truth = _true_gain(benefit, list(analysis.stage[0].rule_columns))
        truth += _true_gain(lambda d, b=benefit: b(d.assign(marker=d.age)), ["age"]) if two_stages else 0
        found = np.array(over_draws(partial(_bound, analysis, draw), draws))
        detail = f"true gain {truth:.3f}, median bound {np.median(found):.3f}"
        show(f"“At most”, {name}, {form}: % that hold", 100 * np.mean(found >= truth), "≥ 95", detail)
    constant = partial(slips.with_benefit, benefit=lambda d: 0.5, n=2000)
    for form, analysis in list(slips.RULES.items())[:2]:
        found = over_draws(partial(_bound, analysis, constant), draws)
        show(f"“At most”, a constant 0.5 SD at n = 2,000, {form}: median in SD", np.median(found), "≤ 0.04")


def _claims(scenario: Scenario, rng: np.random.Generator) -> bool:
    return dtr_core.best_rule(scenario.analysis, data=scenario.draw(rng)).recommendation.kind != "undecided"


def _widening(rng: np.random.Generator) -> float:
    fit, surface = _surface(study(), sound(rng, 1000))
    off, on = (patient_terms(static, "nAIPW", surface.analysis.tuning, 0).score() for static in fit.alike.values())
    found = (on - off).interval(fit.scale)
    return (found.high - found.low) / (2 * 1.959964 * (on - off).se)


def small_studies(draws: int) -> None:
    for name, scenario in slips.NO_EFFECT.items():
        claimed = np.mean(over_draws(partial(_claims, scenario), draws))
        show(f"No effect, {name}: % with a recommendation", 100 * claimed, "≤ 7")
    show("n = 1,000: % wider than the paper's interval", 100 * (np.mean(over_draws(_widening, draws)) - 1), "≤ 3")


def _caught(scenario: Scenario, rng: np.random.Generator) -> bool:
    return any(
        c.name == scenario.check and not c.passed for c in checks_of(_surface(scenario.analysis, scenario.draw(rng))[0])
    )


def slips_caught(draws: int) -> None:
    for name, scenario in slips.SLIPS.items():
        caught = np.mean(over_draws(partial(_caught, scenario), draws))
        show(f"{name}: % caught by `{scenario.check}`", 100 * caught, "≥ 90")


def _settled(rng: np.random.Generator) -> bool | None:
    """Runs the study that an undecided answer asks for, with the lead that it saw as the truth."""

    def lead(n: int, effect: float) -> object:
        fit = dtr_core.fit(study(), data=sound(rng, n, lambda marker: effect))
        off, on = (patient_terms(static, "nAIPW", fit.analysis.tuning, 0).score() for static in fit.alike.values())
        return (on - off).interval(fit.scale)

    while not ((seen := lead(200, 0.3)).low < 0 and (needed := patients_to_settle(seen, 200))):
        pass
    return lead(round(needed), seen.value).low > 0


def _loss_is_within(rng: np.random.Generator) -> bool:
    benefit = slips.BENEFITS["rising"]
    analysis = study([stage()]).replace(tuning={"bootstraps": 200})
    answer = dtr_core.best_rule(analysis, data=slips.with_benefit(rng, benefit))
    effect = np.asarray(benefit(_MANY))
    values = np.array([effect @ (_MANY.marker >= cut) for cut in analysis.thresholds[0].axis]) / len(effect)
    return values[answer.surface.best] - values[answer.near_best.region].min() <= answer.near_best.hidden_loss + 1e-12


def other_promises(draws: int) -> None:
    power = 100 * np.mean(over_draws(_settled, draws))
    show("“N patients would show it four times in five”: % that do", power, "≥ 75")
    show("“May be worse by up to”: % that hold", 100 * np.mean(over_draws(_loss_is_within, draws)), "≥ 95")

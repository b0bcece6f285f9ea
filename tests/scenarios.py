"""Fresh draws of flawed and sound studies, for the tests and the benchmarks. Unless said, every regime is worth 10."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support import analysis_of


def stage(treatment="a", marker="marker", terms=("marker", "age"), **more):
    threshold = {"column": marker, "op": ">=", "start": -1.5, "stop": 1.5, "step": 0.25}
    models = {"propensity_terms": terms, "outcome_terms": terms, "effect_terms": [marker]}
    return {"treatment": treatment, "then": 1, "otherwise": 0, "threshold": [threshold], **models, **more}


def study(stages=None, **sections):
    content = {"outcome": {"column": "y", "goal": "max"}, "stage": stages or [stage()], "tuning": {"bootstraps": 20}}
    return analysis_of(**content | sections)


def coin(rng, chance):
    return (rng.random(len(chance)) < chance).astype(int)


def sound(rng, n=600, effect=lambda marker: 0, randomised=False):
    marker, age = rng.normal(size=(2, n))
    a = coin(rng, np.full(n, 0.5) if randomised else expit(0.4 * marker + 0.4 * age))
    return pd.DataFrame(
        {"marker": marker, "age": age, "a": a, "y": 10 + marker + age + a * effect(marker) + rng.normal(0, 2, n)}
    )


def sound_yes_no(rng, n=800):
    data = sound(rng, n)
    return data.assign(
        y=coin(rng, expit(0.5 * data.marker + 0.5 * data.age)), site=rng.choice(list("ABCDEF"), n), id=np.arange(n)
    )


def curved(rng, shape=lambda x: x**2 - 1, n=600):
    marker, age = rng.normal(size=(2, n))
    bend = shape(age)
    a = coin(rng, expit(0.3 * marker + 0.9 * np.tanh(bend)))
    return pd.DataFrame({"marker": marker, "age": age, "a": a, "y": 10 + marker + 1.5 * bend + rng.normal(0, 1.5, n)})


def clustered(rng, sizes=(25,) * 40):
    site = np.repeat(np.arange(len(sizes)), sizes)
    habit, result = rng.normal(size=(2, len(sizes)))[:, site]
    marker, age = rng.normal(size=(2, len(site)))
    a, y = coin(rng, expit(0.3 * marker + habit)), 10 + marker + 1.2 * result + rng.normal(0, 1.6, len(site))
    return pd.DataFrame({"site": site, "marker": marker, "age": age, "a": a, "y": y})


def repeated(rng, name="patient_id"):
    data = sound(rng, 250).assign(**{name: 1000 + rng.permutation(250)})
    data = data.loc[data.index.repeat(rng.integers(1, 7, 250))]
    return data.assign(glucose=rng.normal(5, 1, len(data)))


def blanks(rng, categorical=False):
    data = sound(rng, 800, randomised=True)
    measured = coin(rng, expit(-1 - 2 * data.age)) == 1
    return data.assign(age=(np.where(data.age > -1, "low", "high") if categorical else data.age)).assign(
        age=lambda d: d.age.where(measured)
    )


def dropout(rng, smart=False, n=800):
    x1 = rng.normal(size=n)
    a1, x2 = coin(rng, expit(0.3 * x1)), 0.5 * x1 + rng.normal(size=n)
    data = pd.DataFrame({"x1": x1, "a1": a1, "x2": x2, "a2": coin(rng, expit(0.3 * x2))})
    data["y"] = 10 + 2 * x1 + x2 + rng.normal(0, 1.5, n)
    left = coin(rng, expit(-1 + x1 + 0.4 * a1)) == 1
    if smart:
        data["again"] = coin(rng, expit(0.7 + x2))
        data.loc[data.again == 0, "a2"] = np.nan
        # Some leave before it is known whether they relapsed, and some who did relapse leave after.
        data.loc[(data.again == 1) & (coin(rng, expit(-2 + x2)) == 1), ["a2", "y"]] = np.nan
    data.loc[left, [name for name in ("x2", "a2", "y", "again") if name in data]] = np.nan
    return data


def two_stages(**second):
    stages = [stage("a1", "x1", ["x1"]), stage("a2", "x2", ["x1", "a1", "x2"], **second)]
    return study(stages, outcome={"column": "y", "missing": "weight"})


def no_choice(rng):
    data = sound(rng).assign(dialysis=lambda d: coin(rng, np.full(len(d), 0.15)))
    return data.assign(a=data.a * (1 - data.dialysis))


def unfollowed(rng):
    data = sound(rng)
    return data.assign(y=data.y.mask((data.a == 1) & (rng.random(len(data)) < 0.96)))


@dataclass(frozen=True)
class Scenario:
    """`remedy` holds the sections that mend the analysis, and `check` names the check that must catch it."""

    draw: Callable
    analysis: object = field(default_factory=study)
    check: str | None = None
    remedy: dict | None = None

    @property
    def mended(self):
        return self.analysis.replace(**self.remedy)


AGAIN = [{"column": "again", "op": "==", "value": 1}]
HALVES = study([stage(probabilities={"0": 0.5, "1": 0.5})])
CURVES, KEEP = {"models": {"curves": True}}, {"data": {"blanks": "keep"}}
STRAIGHT, DROPPING = study(models={"curves": False}), study(data={"blanks": "drop"})
FLAWED = {
    "curved": Scenario(curved, STRAIGHT, "straight_lines", CURVES),
    "curved, a V": Scenario(
        lambda rng: curved(rng, lambda x: 2 * (np.abs(x) - np.sqrt(2 / np.pi))), STRAIGHT, "straight_lines", CURVES
    ),
    "clusters": Scenario(clustered, remedy={"data": {"cluster": "site"}}),
    "clusters, unequal": Scenario(
        lambda rng: clustered(rng, rng.integers(3, 50, 40)), remedy={"data": {"cluster": "site"}}
    ),
    "repeated": Scenario(repeated, check="repeated_rows", remedy={"data": {"cluster": "patient_id"}}),
    "repeated, an odd name": Scenario(
        lambda rng: repeated(rng, "akte"), check="repeated_rows", remedy={"data": {"cluster": "akte"}}
    ),
    "repeated, no identifier": Scenario(lambda rng: repeated(rng).drop(columns="patient_id"), check="repeated_rows"),
    "blanks": Scenario(blanks, DROPPING, "rows_lost", KEEP),
    "blanks in a category": Scenario(lambda rng: blanks(rng, True), DROPPING, "rows_lost", KEEP),
    "dropout": Scenario(dropout, two_stages(), remedy={}),
    "dropout in a SMART": Scenario(lambda rng: dropout(rng, True), two_stages(eligible=AGAIN), remedy={}),
    "unadjusted": Scenario(lambda rng: sound(rng, 1000), study([stage(terms=["age"], effect_terms=[])]), "balance"),
    "wrong chances": Scenario(
        lambda rng: sound(rng).assign(a=lambda d: coin(rng, np.full(len(d), 0.62))), HALVES, "known_chances"
    ),
    "no choice": Scenario(no_choice, study([stage(terms=["marker", "age", "dialysis"])]), "overlap"),
    "an arm not followed": Scenario(unfollowed, study(outcome={"column": "y", "missing": "weight"}), "follow_up"),
    "rare event": Scenario(
        lambda rng: sound(rng, 400).assign(y=lambda d: coin(rng, np.full(len(d), 0.026))), check="few_events"
    ),
}
SOUND = {
    "routine data": Scenario(sound),
    "a trial": Scenario(lambda rng: sound(rng, 300, randomised=True), HALVES),
    "a trial, unadjusted": Scenario(lambda rng: sound(rng, 200, randomised=True), study([stage(terms=[])])),
    "yes/no, with sites": Scenario(sound_yes_no, study([stage(terms=["marker", "age", "site"])])),
    "two stages, drop-out": Scenario(dropout, two_stages()),
    "clusters, declared": Scenario(clustered, study(data={"cluster": "site"})),
    "repeats, declared": Scenario(repeated, study(data={"cluster": "patient_id"})),
}


def censored(rng, n=800, driven=False, competing=False):
    """Whatever is done, the event comes at the rate exp(0.6·age)/2, and about a third are censored before time 1."""
    data = sound(rng, n).drop(columns="y")
    lost = rng.exponential(1 / (0.55 * (np.exp(0.7 * data.age) if driven else 1 + 0.3 * (2 * data.a - 1))))
    ends = np.array([lost, rng.exponential(2 / np.exp(0.6 * data.age)), rng.exponential(3 if competing else 1e9, n)])
    return data.assign(time=ends.min(axis=0), y=ends.argmin(axis=0))


def censored_two_stages(rng, n=1000):
    """The second decision falls at time 0.4, for those still followed and event-free."""
    data = censored(rng, n).rename(columns={"a": "a1", "marker": "x1"})
    data["x2"] = 0.5 * data.x1 + rng.normal(size=n)
    data["a2"] = coin(rng, expit(0.3 * data.x2))
    data.loc[data.time < 0.4, ["x2", "a2"]] = np.nan
    return data


def true_risk(competing=False):
    ages, weights = np.polynomial.hermite_e.hermegauss(40)
    rate, other = np.exp(0.6 * ages) / 2, competing / 3
    return float(np.average(rate / (rate + other) * (1 - np.exp(-rate - other)), weights=weights))


def by_time_1(stages=None, **more):
    goal = "max" if more.get("measure") == "time" else "min"
    return study(stages, outcome={"column": "y", "event": 1, "time": "time", "horizon": 1, "goal": goal, **more})


CENSORED = {
    "independent censoring": (Scenario(censored, by_time_1()), true_risk()),
    "censoring driven by a column": (
        Scenario(lambda rng: censored(rng, driven=True), by_time_1(censoring_terms=["age"])),
        true_risk(),
    ),
    "a competing event": (
        Scenario(lambda rng: censored(rng, competing=True), by_time_1(competing=[2])),
        true_risk(True),
    ),
    "two stages": (
        Scenario(
            censored_two_stages, by_time_1([stage("a1", "x1", ["x1", "age"]), stage("a2", "x2", ["age", "a1", "x2"])])
        ),
        true_risk(),
    ),
}


CANDIDATES = [f"x{number}" for number in range(20)]


def many_columns(rng, n=1500, effect=lambda d: 0):
    data = pd.DataFrame(rng.normal(size=(n, 20)), columns=CANDIDATES)
    a = coin(rng, expit(0.3 * data.x0))
    return data.assign(a=a, y=10 + data.x0 + data.x1 + a * effect(data) + rng.normal(0, 2, n))


def two_real_columns(data):
    return np.where((data.x3 >= -0.4) & (data.x11 < 0.5), 2, -2)


SEARCHED = study([stage(marker="x0", terms=["x0"])])

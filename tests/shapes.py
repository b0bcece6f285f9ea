"""Trials in which the benefit has a known shape. The outcome is −0.6 times `risk`, plus noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from dtr_core.files import table_from_frame
from dtr_core.practice import FrozenRule, advise
from tests.scenarios import stage, study

COLUMNS = [f"x{number}" for number in range(1, 11)]


def risk(d):
    return (d.x1 + d.x2 + d.x3 + d.x4 + d.x5) / np.sqrt(5)


def either(flags, size):
    return np.where(flags, size, -size)


def three_arms(d):
    return 0.375 * (np.where(d.x6 < -0.45, 0, np.where(d.x7 > 0, 1, 2)) == np.arange(3)[:, None])


# What treatment adds or, with more arms, what each adds.
BENEFITS = {
    "a step": lambda d: either(d.x6 > 0.25, 0.3),
    "a line": lambda d: 0.3 * d.x6,
    "following risk": lambda d: 0.3 * risk(d),
    "a tree": lambda d: either(np.where(d.x6 > 0, d.x7 > 0, d.x8 < 0), 0.5),
    "exclusive or": lambda d: either((d.x6 > 0) != (d.x7 > 0), 0.5),
    "three arms": three_arms,
    "a band": lambda d: either(d.x6.abs() < 0.7, 0.4),
    "a set of categories": lambda d: either(d.kind.isin(["b", "d", "e"]), 0.35),
    "a score unrelated to risk": lambda d: 0.4 * (d.x6 - d.x7 + d.x8) / np.sqrt(3),
}


def doses(along):
    """None is best below −0.5, the middle one up to 0.5, and the highest beyond."""
    return 0.3 * np.array([-along - 0.5, 0 * along, along - 0.5])


# With three arms, whose benefits cross along lines.
CROSSING = {
    "doses along a column": lambda d: doses(d.x6),
    "doses along risk": lambda d: doses(risk(d)),
    "doses along a score": lambda d: doses((d.x6 - d.x7 + d.x8) / np.sqrt(3)),
    "a column for each arm": lambda d: 0.3 * np.array([0 * d.x6, d.x6, d.x7]),
    "a score for each arm": lambda d: 0.3 * np.array([0 * d.x6, d.x6 + d.x8, d.x7 - d.x9]) / np.sqrt(2),
}
TIED_ARMS = {"three tied arms": lambda d: np.zeros((3, len(d)))}
NO_VARIATION = {"no effect": lambda d: 0 * d.x1, "a constant effect": lambda d: 0 * d.x1 + 0.15}


@dataclass(frozen=True)
class Trial:
    """`awkward` columns are correlated, and every other one is recorded on a skewed scale."""

    benefit: str
    confounded: bool = False
    awkward: bool = False
    rare: bool = False

    def patients(self, rng, n):
        """As they are recorded, and each one's mean outcome under each arm."""
        normal = rng.normal(size=(n, 10))
        normal = np.sqrt(0.7) * normal + np.sqrt(0.3) * rng.normal(size=(n, 1)) if self.awkward else normal
        d = pd.DataFrame(normal, columns=COLUMNS).assign(kind=rng.choice(list("abcdef"), n))
        added = np.asarray((BENEFITS | CROSSING | NO_VARIATION | TIED_ARMS)[self.benefit](d))
        added = added if added.ndim > 1 else np.array([-added, added]) / 2
        means = np.tile(expit(-3.6 + 0.8 * risk(d)), (2, 1)) if self.rare else added - 0.6 * risk(d).to_numpy()
        skewed = {name: np.exp(d[name] / 2).round(3) for name in COLUMNS[1::2]} if self.awkward else {}
        return d.assign(**skewed), means

    def draw(self, rng, n=1000):
        data, means = self.patients(rng, n)
        pull = np.outer(np.arange(len(means)), 0.4 * (data.x1 + data.x7) * self.confounded / (len(means) - 1))
        arm = (rng.random(n) > softmax(pull, axis=0).cumsum(axis=0)).sum(axis=0)
        mean = means[arm, np.arange(n)]
        return data.assign(a=arm, y=1 * (rng.random(n) < mean) if self.rare else mean + rng.normal(0, 0.8, n))

    def truth(self, rule, rng, n=20_000):
        """Fresh patients' mean outcomes under each arm, centred on the known level, and the arms that a rule gives."""
        data, means = self.patients(rng, n)
        normal = data.assign(**{name: 2 * np.log(data[name].clip(1e-4)) for name in COLUMNS[1::2] * self.awkward})
        # Without its study, a rule gives an arm even to the few who lie far outside it.
        given = advise(FrozenRule(rule.fixed), table_from_frame(data)).arms.recommended
        return means + (0 if self.rare else 0.6 * risk(normal).mean()), given.to_numpy(int)

    @property
    def columns(self):
        return [*COLUMNS, "kind"] if self.benefit == "a set of categories" else COLUMNS

    @property
    def analysis(self):
        rule = stage(marker="x1", terms=[], effect_terms=[])
        return study([rule], data={"randomised": not self.confounded}, models={"curves": self.awkward})

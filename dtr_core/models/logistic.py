"""Logistic regression for two or more arms, by Newton's method.

statsmodels stops where the likelihood has no maximum, which a rare category is enough to cause. Here a penalty far too
weak to move any other fit keeps the steps finite, so such patients' chances go to their limit.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dtr_core.common import Floats, Ints

_PENALTY = 1e-8
# The step that promises less than this gain in deviance is the last.
_SETTLED = 1e-6
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Logistic:
    """`coefficients` is columns × arms but the first. `information` runs over the columns within each such arm."""

    coefficients: Floats
    deviance: float
    information: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.abs(np.linalg.inv(self.information).diagonal())).reshape(self.coefficients.shape[::-1]).T


def log_chances(matrix: Floats, coefficients: Floats) -> Floats:
    """Arms × patients."""
    scores = np.vstack([np.zeros(len(matrix)), coefficients.T @ matrix.T])
    scores -= scores.max(axis=0)
    return scores - np.log(np.exp(scores).sum(axis=0))


def score_and_information(matrix: Floats, received: Ints, chances: Floats) -> tuple[Floats, Floats]:
    """The log likelihood's gradient and curvature. `chances` is arms × patients."""
    arms, width = range(1, len(chances)), matrix.shape[1]
    information = np.empty((len(arms), width, len(arms), width))
    for a, b in itertools.combinations_with_replacement(arms, 2):
        # A matrix times its own transpose takes half the work of a general product.
        rooted = matrix * np.sqrt(chances[a] * (1 - chances[a] if a == b else chances[b]))[:, None]
        information[a - 1, :, b - 1] = information[b - 1, :, a - 1] = (1 if a == b else -1) * (rooted.T @ rooted)
    score = np.concatenate([((received == arm) - chances[arm]) @ matrix for arm in arms])
    return score, information.reshape(len(score), -1) + _PENALTY * np.eye(len(score))


def fit_logistic(matrix: Floats, received: Ints, n_arms: int, start: Floats | None = None) -> Logistic:
    """`matrix` holds an intercept and standardised columns. `start` may leave out the last columns."""
    coefficients, everyone = np.zeros((matrix.shape[1], n_arms - 1)), np.arange(len(matrix))
    if start is not None:
        coefficients[: len(start)] = start

    def judged(tried: Floats) -> tuple[Floats, float]:
        logs = log_chances(matrix, tried)
        return logs, float(-2 * logs[received, everyone].sum() + _PENALTY * (tried**2).sum())

    logs, deviance = judged(coefficients)
    for _ in range(_MOST_STEPS):
        score, information = score_and_information(matrix, received, np.exp(logs))
        score -= _PENALTY * coefficients.T.ravel()
        step = np.linalg.solve(information, score)
        promised, before = step @ score, deviance
        for halvings in range(40):
            tried = coefficients + step.reshape(n_arms - 1, -1).T / 2**halvings
            logs, deviance = judged(tried)
            if deviance <= before + _SETTLED:
                break
        coefficients = tried
        if promised < _SETTLED:
            break
    return Logistic(coefficients, deviance, information)

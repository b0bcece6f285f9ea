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
# Near a true maximum, a step promises far less than this share of what the last one did.
_CREEPING = 0.2
# The last stretch is left to plain steps, which settle the other coefficients exactly.
_WORTH_GOING_ON = 1e-4
_ROWS_AT_ONCE = 2048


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


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """In blocks of rows that stay in the CPU's cache. A matrix times its own transpose takes half the usual work."""
    total = np.zeros((matrix.shape[1],) * 2)
    roots = np.sqrt(weights)[:, None]
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rooted = matrix[start : start + _ROWS_AT_ONCE] * roots[start : start + _ROWS_AT_ONCE]
        total += rooted.T @ rooted
    return total


def score_and_information(
    matrix: Floats, received: Ints, chances: Floats, weights: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The log likelihood's gradient and curvature. `chances` is arms × patients."""
    arms = range(1, len(chances))
    width = matrix.shape[1]
    information = np.empty((len(arms), width, len(arms), width))
    for a, b in itertools.combinations_with_replacement(arms, 2):
        block = weighted_gram(matrix, weights * chances[a] * (1 - chances[a] if a == b else chances[b]))
        information[a - 1, :, b - 1] = information[b - 1, :, a - 1] = block if a == b else -block
    score = np.concatenate([(weights * ((received == arm) - chances[arm])) @ matrix for arm in arms])
    return score, information.reshape(len(score), -1) + _PENALTY * np.eye(len(score))


def fit_logistic(
    matrix: Floats,
    received: Ints,
    n_arms: int,
    start: Floats | None = None,
    settled: float = _SETTLED,
    weights: Floats | float = 1.0,
) -> Logistic:
    """`matrix` holds an intercept and standardised columns. `start` may leave out the last columns."""
    coefficients = np.zeros((matrix.shape[1], n_arms - 1))
    everyone = np.arange(len(matrix))
    if start is not None:
        coefficients[: len(start)] = start

    def judged(tried: Floats) -> tuple[Floats, float]:
        logs = log_chances(matrix, tried)
        return logs, float(-2 * (weights * logs[received, everyone]).sum() + _PENALTY * (tried**2).sum())

    logs, deviance = judged(coefficients)
    promised = np.inf
    for _ in range(_MOST_STEPS):
        score, information = score_and_information(matrix, received, np.exp(logs), weights)
        score -= _PENALTY * coefficients.T.ravel()
        step = np.linalg.solve(information, score)
        promised_before, promised = promised, float(step @ score)
        creeps = promised > _CREEPING * promised_before
        before = deviance
        for halvings in range(40):
            tried = coefficients + step.reshape(n_arms - 1, -1).T / 2**halvings
            logs, deviance = judged(tried)
            if deviance <= before + _SETTLED:
                break
        # Where a rare category has one outcome alone, each step gains only a fixed share of what is left.
        while creeps:
            further = 2 * tried - coefficients
            found = judged(further)
            if found[1] >= deviance - max(_WORTH_GOING_ON, settled):
                break
            tried, (logs, deviance) = further, found
        coefficients = tried
        if promised < settled:
            break
    return Logistic(coefficients, deviance, information)

"""The outcome models Q_t, fitted backwards for every regime at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dtr_core.analysis.text import number_of
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.grid import GridSums, Piece, Rule, stage_positions
from dtr_core.grid.rule import Fixed
from dtr_core.models.design import Design, independent_part
from dtr_core.models.sample import Sample
from dtr_core.models.training import predicted_outcomes

# A learner is refitted for about this many choices of the later thresholds, and interpolated between them.
_ANCHORS = 16


@dataclass(frozen=True, eq=False)
class Step:
    """One regression of the chain: who is fitted, who gets a prediction, and the design under each state."""

    what: str
    fitted: Bools
    predicted: Bools
    observed: Design
    under: tuple[Design, ...]
    stage: int
    # Sampling weights.
    weights: Floats | None = None


def chain_steps(sample: Sample) -> list[Step]:
    """One step per stage, each followed by those that fill in for the patients who were lost after it."""

    def built(stage: int, arm: Any) -> Design:
        if np.ndim(arm):
            return sample.outcome_designs[stage].under(np.where(arm < 0, sample.rules[stage].received, arm))
        if (stage, arm) not in sample.solved:
            sample.solved[stage, arm] = sample.outcome_designs[stage].under(
                sample.rules[stage].received if arm is None else arm
            )
        return sample.solved[stage, arm]

    steps = []
    weights = sample.units.weights
    for stage, rule in enumerate(sample.rules):
        rows = rule.received >= 0
        under = (
            (built(stage, rule.arms[0]),) * 2
            if isinstance(rule, Fixed)
            else tuple(built(stage, arm) for arm in rule.arms)
        )
        steps.append(Step(f"stage {stage + 1}", rows, rows, built(stage, None), under, stage, weights))
        for point in (point for point in sample.exits if point.staying.after == stage + 1):
            stayed = point.staying.stayed
            steps.append(
                Step("missing outcomes", stayed == 1, stayed >= 0, point.history, (point.history,), stage, weights)
            )
    return steps


@dataclass(frozen=True, eq=False)
class OutcomeChain:
    """`own[t]` is step t's prediction, zero for patients not `inside` it. `q[t]` adds up to Q_t, and `q[-1]` is Y.

    All are centred on the mean outcome.
    """

    own: tuple[Piece, ...]
    q: tuple[tuple[Piece, ...], ...]
    inside: tuple[Bools, ...]


def _carried(own: Piece, step: Step, later: Sequence[Piece]) -> tuple[Piece, ...]:
    return (own,) if step.predicted.all() else (own, *(piece.scaled(~step.predicted) for piece in later))


def _chain_of(own: Sequence[Piece], steps: Sequence[Step], outcome: Piece) -> OutcomeChain:
    q: list[tuple[Piece, ...]] = [(outcome,)]
    for piece, step in zip(reversed(own), reversed(steps), strict=True):
        q.insert(0, _carried(piece, step, q[0]))
    return OutcomeChain(tuple(own), tuple(q), tuple(step.predicted for step in steps))


def least_squares(step: Step) -> tuple[Floats, Ints]:
    """Patients × columns, what each one's target adds to each coefficient; and the design's columns that are used."""
    patients = int(step.fitted.sum())
    width = len(step.observed.names) + 1
    if patients <= width:
        raise ModelError(
            f"The outcome model of {step.what} has {number_of(width, 'column')} and only "
            f"{number_of(patients, 'patient')}. Adjust for fewer columns, or use an estimator without augmentation."
        )
    matrix, kept = independent_part(step.observed, step.fitted)
    weighed = matrix if step.weights is None else matrix * step.weights[step.fitted, None]
    gram = matrix.T @ weighed
    part = weighed @ np.linalg.inv(gram)
    if np.linalg.cond(gram) > 1e5:  # Columns that nearly repeat each other cost digits, which a second round restores.
        part = part @ np.linalg.inv(matrix.T @ part)
    if step.fitted.all():
        return part, kept
    solver = np.zeros((len(step.fitted), len(kept)))
    solver[step.fitted] = part
    return solver, kept


def stretch_of(leverage: Floats) -> Floats:
    """A fitted residual is too small by one less its leverage. A patient who is fitted exactly has none to stretch."""
    return 1 / np.maximum(1 - leverage, 0.02)


def fit_linear_chain(
    steps: Sequence[Step], rules: Sequence[Rule], centred: Floats, solved: dict[object, Any]
) -> OutcomeChain:
    outcome = Piece.constant(centred, len(rules))
    own: list[Piece] = []
    later: tuple[Piece, ...] = (outcome,)
    for position, step in reversed(list(enumerate(steps))):
        if position not in solved:
            solved[position] = least_squares(step)
        solver, kept = solved[position]
        # Coefficients are linear in the target, so for every later regime they are sums over the patients.
        sums = GridSums(rules, solver)
        coefficients = np.ascontiguousarray(np.moveaxis(reduce(np.add, map(sums.of, later)), -1, 0))
        if coefficients[0].size == 1:
            slopes = np.bincount(kept, coefficients.ravel(), len(step.observed.names) + 1)
            fitted = np.array([slopes[0] + design.matrix @ slopes[1:] for design in step.under])
            piece = Piece.by_state(fitted[None] * step.predicted, step.stage, len(rules))
        else:
            basis = np.stack([design.with_intercept().matrix[:, kept].T for design in step.under], axis=1)
            piece = Piece.by_state(basis * step.predicted, step.stage, len(rules), coefficients)
        own.insert(0, piece)
        later = _carried(piece, step, later)
    return _chain_of(own, steps, outcome)


def fit_learner_chain(
    learner: Any, steps: Sequence[Step], rules: Sequence[Rule], centred: Floats, centre: float, folds: Ints
) -> OutcomeChain:
    """The whole chain is fitted without each fold, so no patient's own outcome reaches their predictions."""
    outcome = Piece.constant(centred, len(rules))
    anchors = [_anchors(rules, step.stage) for step in steps]
    held_out = [np.zeros((len(a[0]), len(s.under), len(centred))) for a, s in zip(anchors, steps, strict=True)]
    for fold in np.unique(folds):
        later: tuple[Piece, ...] = (outcome,)
        for step, (regimes, blend), kept in zip(reversed(steps), reversed(anchors), reversed(held_out), strict=True):
            train = step.fitted & (folds != fold)
            basis = np.empty_like(kept)
            for anchor, regime in enumerate(regimes):
                target = value_at(later, rules, regime) + centre
                expected = predicted_outcomes(learner, step.observed, train, target, step.under, step.weights)
                basis[anchor] = (expected - centre) * step.predicted
            kept[..., folds == fold] = basis[..., folds == fold]
            later = _carried(Piece.by_state(basis, step.stage, len(rules), blend), step, later)
    own = [Piece.by_state(b, s.stage, len(rules), a[1]) for b, s, a in zip(held_out, steps, anchors, strict=True)]
    return _chain_of(own, steps, outcome)


def _anchors(rules: Sequence[Rule], stage: int) -> tuple[Ints, Floats | None]:
    """Regimes spread evenly over the later stages' axes, and the weights that interpolate between them."""
    shape = [size for rule in rules[stage + 1 :] for size in rule.shape]
    if math.prod(shape) == 1:
        return np.zeros(1, int), None
    per_axis = max(int(_ANCHORS ** (1 / sum(size > 1 for size in shape)) + 1e-9), 2)
    knots = [np.unique(np.linspace(0, size - 1, per_axis).round().astype(int)) for size in shape]
    hats = [
        np.array([np.interp(np.arange(size), points, unit) for unit in np.eye(len(points))])
        for size, points in zip(shape, knots, strict=True)
    ]
    regimes = np.ravel_multi_index(np.meshgrid(*knots, indexing="ij"), shape).ravel()
    sizes = [rule.size if later > stage else 1 for later, rule in enumerate(rules)]
    return regimes, reduce(np.kron, hats).reshape(len(regimes), *sizes)


def value_at(pieces: Sequence[Piece], rules: Sequence[Rule], regime: Any) -> Floats:
    """Each patient's value of a sum of pieces, under one regime or under one each."""
    positions = stage_positions(rules, regime)
    holds = [rule.holds(position) for rule, position in zip(rules, positions, strict=True)]
    return reduce(np.add, (piece.at(holds, positions) for piece in pieces))

"""The outcome models Q_t, fitted backwards for every regime at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS

from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.grid import GridSums, Piece, Rule, stage_positions
from dtr_core.models.design import Design, OutcomeDesign, independent_columns
from dtr_core.models.learners import trained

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


def chain_steps(
    rules: Sequence[Rule], designs: Sequence[OutcomeDesign], history: Design | None, observed: Bools
) -> list[Step]:
    """One step per stage, and a last one that fills in missing outcomes if they are weighted for."""
    steps = [
        Step(
            f"stage {stage + 1}",
            rule.received >= 0,
            rule.received >= 0,
            design.under(rule.received),
            tuple(design.under(arm) for arm in rule.arms),
            stage,
        )
        for stage, (rule, design) in enumerate(zip(rules, designs, strict=True))
    ]
    if history is not None:
        steps.append(Step("missing outcomes", observed, np.ones_like(observed), history, (history,), len(rules) - 1))
    return steps


@dataclass(frozen=True, eq=False)
class OutcomeChain:
    """`own[t]` is step t's prediction, zero for patients outside it. `q[t]` adds up to Q_t, and `q[-1]` is Y.

    All are centred on the mean outcome.
    """

    own: tuple[Piece, ...]
    q: tuple[tuple[Piece, ...], ...]


def _carried(own: Piece, step: Step, later: Sequence[Piece]) -> tuple[Piece, ...]:
    return (own,) if step.predicted.all() else (own, *(piece.scaled(~step.predicted) for piece in later))


def _chain_of(own: Sequence[Piece], steps: Sequence[Step], outcome: Piece) -> OutcomeChain:
    q: list[tuple[Piece, ...]] = [(outcome,)]
    for piece, step in zip(reversed(own), reversed(steps), strict=True):
        q.insert(0, _carried(piece, step, q[0]))
    return OutcomeChain(tuple(own), tuple(q))


def least_squares(step: Step, target: Floats) -> tuple[Any, Ints]:
    """The statsmodels fit of a step, and the columns of its design (with intercept) that it uses."""
    matrix = step.observed.with_intercept().matrix[step.fitted]
    if len(matrix) <= matrix.shape[1]:
        raise ModelError(
            f"The outcome model of {step.what} has {matrix.shape[1]} columns and only {len(matrix)} patients. "
            "Adjust for fewer columns, or use an estimator without augmentation."
        )
    kept = independent_columns(matrix)
    return OLS(target[step.fitted], matrix[:, kept], hasconst=True).fit(), kept


def fit_linear_chain(steps: Sequence[Step], rules: Sequence[Rule], centred: Floats) -> OutcomeChain:
    sums, outcome = GridSums(rules), Piece.constant(centred, len(rules))
    own: list[Piece] = []
    later: tuple[Piece, ...] = (outcome,)
    for step in reversed(steps):
        result, kept = least_squares(step, centred)
        # Coefficients are linear in the target, so for every later regime they are sums over the patients.
        solver = np.zeros((len(kept), len(centred)))
        solver[:, step.fitted] = result.model.pinv_wexog
        coefficients = np.stack([reduce(np.add, (sums.of(p.scaled(row))[..., 0] for p in later)) for row in solver])
        basis = np.stack([design.with_intercept().matrix[:, kept].T for design in step.under], axis=1) * step.predicted
        if coefficients[0].size == 1:
            piece = Piece.by_state(np.tensordot(coefficients.ravel(), basis, 1)[None], step.stage, len(rules))
        else:
            piece = Piece.by_state(basis, step.stage, len(rules), coefficients)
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
                model = trained(learner, step.observed.matrix[train], target[train])
                basis[anchor] = [(model.predict(design.matrix) - centre) * step.predicted for design in step.under]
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

"""Fitting a learner to some patients, and asking it about others."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.models.design import Design
from dtr_core.models.learners import BuiltIn, offers

T = TypeVar("T")
# From a design's numbers to what a learner is given.
Form = Callable[[Floats], Any]


def predicted_chances(
    learner: Any, design: Design, train: Bools, received: Ints, held_out: Bools, weights: Floats | None
) -> Floats:
    """Held-out patients × the arms that the training patients received."""

    options = _sampled(weights, train)

    def predict(model: Any, form: Form) -> Floats:
        model = model.fit(form(design.matrix[train]), received[train], **options)
        chances = model.predict_proba(form(design.matrix[held_out]))
        return _numbers(chances, (int(held_out.sum()), len(np.unique(received[train]))))

    return _run(learner, design, predict, weighted=bool(options))


def predicted_outcomes(
    learner: Any, design: Design, train: Bools, target: Floats, under: Sequence[Design], weights: Floats | None
) -> Floats:
    """Each design of `under` × patients. A classifier gives the mean under its probabilities, and never a label."""
    options = _sampled(weights, train)
    labels = _Labels.of(learner, target[train], options) if _classifies(learner) else None
    if labels and len(labels.classes) == 1:
        return np.full((len(under), len(target)), float(labels.classes[0]))

    def regress(model: Any, form: Form) -> Floats:
        model = model.fit(form(design.matrix[train]), target[train], **options)
        return _numbers([model.predict(form(each.matrix)) for each in under], (len(under), len(target)))

    def classify(model: Any, form: Form) -> Floats:
        assert labels is not None
        model = model.fit(form(design.matrix[train][labels.rows]), labels.values, **labels.options)
        chances = [model.predict_proba(form(each.matrix)) for each in under]
        return _numbers(chances, (len(under), len(target), len(labels.classes))) @ labels.classes

    weighted = bool(labels.options if labels else options)
    return _run(learner, design, classify if labels else regress, weighted)


def _sampled(weights: Floats | None, train: Bools) -> dict[str, Floats]:
    """The option of a learner's fit that takes the sampling weights."""
    return {} if weights is None else {"sample_weight": weights[train]}


def _classifies(learner: Any) -> bool:
    from sklearn.base import is_classifier

    if offers(learner, "predict_proba"):
        return True
    if hasattr(learner, "__sklearn_tags__") and is_classifier(learner):
        raise ModelError(
            f"{type(learner).__name__} gives labels, and an outcome model needs probabilities. "
            "Use a classifier that has predict_proba, or a regressor."
        )
    return False


@dataclass(frozen=True, eq=False)
class _Labels:
    """What a classifier is fitted to: `values` for these `rows` of the training patients, with fit's `options`."""

    rows: Ints
    values: Ints
    options: dict[str, Floats]

    @property
    def classes(self) -> Ints:
        return np.unique(self.values)

    @classmethod
    def of(cls, learner: Any, target: Floats, sampled: dict[str, Floats]) -> "_Labels":
        rows = np.arange(len(target))
        if np.allclose(target, target.round(), rtol=0, atol=1e-9) and np.abs(target).max() < 2**53:
            return cls(rows, target.round().astype(int), sampled)
        if target.min() < -1e-9 or target.max() > 1 + 1e-9:
            raise ModelError(
                f"{type(learner).__name__} is a classifier, and this outcome is a measurement or a censored time. "
                "Give a regressor as outcome_learner."
            )
        # An earlier step's target is a later one's probability p. That is an event of weight p, and none of 1 − p.
        chance = target.clip(0, 1)
        weights = (np.array([1 - chance, chance]) * next(iter(sampled.values()), 1.0)).ravel()
        return cls(np.tile(rows, 2), np.repeat([0, 1], len(rows)), {"sample_weight": weights})


def _numbers(predicted: Any, shape: tuple[int, ...]) -> Floats:
    numbers = np.asarray(predicted, float).reshape(shape)
    if not np.isfinite(numbers).all():
        raise ValueError("Some of its predictions are not numbers.")
    return numbers


def _run(learner: Any, design: Design, work: Callable[[Any, Form], T], weighted: bool) -> T:
    from sklearn.base import clone

    from dtr_core.models.weighing import taking_weights

    if isinstance(learner, BuiltIn):  # They need no names, and frames would cost them time.
        try:
            return work(clone(learner.model, safe=False), np.asarray)
        except ValueError as error:
            name = type(learner.model).__name__
            raise ModelError(f"{name} cannot be fitted: {error} Try the plain regression.") from error

    learner = taking_weights(learner) if weighted else learner
    columns = _each_once(design.columns)
    failures = []
    # A learner that was written for arrays, and cannot take a frame, still gets its array.
    for form in (lambda matrix: pd.DataFrame(matrix, columns=columns), np.asarray):
        try:
            return work(clone(learner, safe=False), form)
        except Exception as error:  # It is the caller's code, and may raise anything.
            failures.append(error)
    raise ModelError(
        f"{type(learner).__name__} cannot be fitted: {str(failures[0]).rstrip('.')}. It was given these columns, "
        f"standardised: {', '.join(columns)}. Correct the learner, or try the plain regression."
    ) from failures[0]


def _each_once(names: Sequence[str]) -> list[str]:
    """A history holds a column once for each model that uses it. Repeats are numbered, as pandas reads them."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        numbered.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return numbered

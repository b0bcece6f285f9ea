"""Which columns in use were probably measured after treatment, going by their names and their values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dtr_core.analysis.text import fold
from dtr_core.cohort import Cohort
from dtr_core.cohort.suspicions import named_as_earlier, named_as_later
from dtr_core.common import Floats, Ints
from dtr_core.diagnostics.balance import characteristics

_ROWS_JUDGED = 20_000
# How often a sound trial's arms may seem to differ.
_FALSE_ALARMS = 0.005
_BALANCED = 0.1


class Suspect(NamedTuple):
    """`why` continues a sentence that opens with the column's name."""

    why: str
    serious: bool


class _Regression:
    """Least squares of one target on a stage's columns, from their correlations. `owner` names each one's column."""

    def __init__(self, x: Floats, owner: list[str], y: Floats) -> None:
        self.n, self.owner = len(y), np.array(owner, object)
        joint = np.column_stack([x, y - y.mean()]) - np.append(x.mean(axis=0), 0)
        gram = joint.T @ joint
        size = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        self._gram = gram / np.outer(size, size)

    def explained(self, used: np.ndarray) -> float:
        """The share of the target's variance, less what as many useless columns would explain."""
        inner, cross = self._gram[:-1, :-1][np.ix_(used, used)], self._gram[-1, :-1][used]
        if not len(cross) or self.n < len(cross) + 15:
            return 0.0
        share = cross @ np.linalg.solve(inner + 1e-9 * np.eye(len(cross)), cross)
        return float(1 - (1 - share) * (self.n - 1) / (self.n - 1 - len(cross)))

    def alone(self) -> dict[str, float]:
        return {column: self.explained(self.owner == column) for column in dict.fromkeys(self.owner)}


def later_suspects(cohort: Cohort) -> dict[str, Suspect]:
    """The strongest evidence for each column. Those that the user has confirmed are among them."""
    found: dict[str, Suspect] = {}
    for stage in range(len(cohort.decisions)):
        for column, suspect in _at_stage(cohort, stage):
            if column not in found or suspect.serious > found[column].serious:
                found[column] = suspect
    return found


def _at_stage(cohort: Cohort, stage: int) -> Iterator[tuple[str, Suspect]]:
    treatments, decision = {fold(each.treatment) for each in cohort.analysis.stage}, cohort.decisions[stage]
    parts = [part for part in characteristics(cohort, stage) if fold(part.column) not in treatments]
    if not parts:
        return
    step = max(int(decision.eligible.sum()) // _ROWS_JUDGED, 1)
    rows, owner = np.flatnonzero(decision.eligible)[::step], [part.column for part in parts]
    x = np.array([_filled(part.values[::step]) for part in parts]).T
    y, arms = cohort.outcome[rows], decision.received[rows]
    seen = ~np.isnan(y)
    if seen.sum() < 2:
        return
    model, words = _Regression(x[seen], owner, y[seen]), {c: f"{c} {cohort.wording.label(c)}" for c in owner}
    alone, events = model.alone(), cohort.measure.events is not None
    gives_away = Suspect("nearly gives the outcome away", True)
    for target, least in cohort.measure.secrets:
        known = ~np.isnan(target[rows])
        shares = _Regression(x[known], owner, target[rows][known]).alone()
        yield from ((column, gives_away) for column, share in shares.items() if share >= least)
    # Later stages and visits are meant to use what came after the first treatment, but not the outcome.
    first = stage == 0 and not cohort.analysis.visits
    for column, share in alone.items():
        is_later = stage == 0 and named_as_later(words[column])
        surely = share - 4 * (1 - share) / np.sqrt(model.n) >= 0.92 and not named_as_earlier(words[column])
        if (events and share >= 0.75) or (surely and share >= (0.99 if first else 0.9995)):
            yield column, gives_away
        elif (
            first
            and (is_later or (surely and not cohort.analysis.is_randomised))
            and _moves_the_effect(x[seen], model.owner == column, arms[seen], y[seen])
        ):
            yield (
                column,
                Suspect("is named like a later measurement, and moves the effect", True) if is_later else gives_away,
            )
        elif is_later and share >= (0.1 if events else 0.25):
            yield column, Suspect("is named like a later measurement, and goes closely with the outcome", True)
        elif is_later:
            yield column, Suspect("is named like a later measurement", False)
    if completing := _completes_the_outcome(model, alone, words):
        yield completing, Suspect("gives the outcome away together with other columns", True)
    if cohort.analysis.is_randomised and not cohort.analysis.visits:
        yield from _unlike_between_arms(cohort, stage, rows, x, owner, alone)


def _filled(values: Floats) -> Floats:
    blank = np.isnan(values)
    return np.where(blank, 0 if blank.all() else values[~blank].mean(), values) if blank.any() else values


def _completes_the_outcome(model: _Regression, alone: dict[str, float], words: dict[str, str]) -> str | None:
    """As a final weight does a change in weight. Of the columns that it takes, the likeliest to be the later one."""
    together = model.explained(np.ones(len(model.owner), bool))
    hidden = together - sum(max(share, 0) for share in alone.values())
    if max(alone.values()) >= 0.92 or not (together >= 0.995 or (together >= 0.9 and hidden >= 0.4)):
        return None
    needed = [column for column in alone if 1 - model.explained(model.owner != column) > 2 * (1 - together)]
    order = {c: (named_as_later(words[c]), not named_as_earlier(words[c]), alone[c]) for c in needed}
    return max(order, key=order.__getitem__, default=None)


def _slopes(x: Floats, y: Floats) -> Floats:
    x = x - x.mean(axis=0)
    gram = x.T @ x
    return np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-300), x.T @ (y - y.mean()))


def _moves_the_effect(x: Floats, column: np.ndarray, arms: Ints, y: Floats) -> bool:
    """Whether adjusting for it shifts the effect by more than two of the effect's standard errors without it."""
    given = 1.0 * (arms[:, None] == np.arange(1, arms.max() + 1))
    if not given.size or given[:, 0].var() == 0:
        return False
    lean, full = np.column_stack([given, x[:, ~column]]), np.column_stack([given, x])
    before, after = _slopes(lean, y), _slopes(full, y)
    return bool(abs(before[0] - after[0]) > 2 * (y - lean @ before).std() / np.sqrt(len(y) * given[:, 0].var()))


def _unlike_between_arms(
    cohort: Cohort, stage: int, rows: Ints, x: Floats, owner: list[str], alone: dict[str, float]
) -> Iterator[tuple[str, Suspect]]:
    """Chance alone parts randomised arms. The last test is of all the columns, each weighted by its outcome slope."""
    decision, y, units = cohort.decisions[stage], cohort.outcome[rows], cohort.units.take(rows)
    arms, seen = decision.received[rows], ~np.isnan(y)
    weights = np.ones(len(rows)) if decision.known is None else 1 / decision.known[rows, arms]
    given = 1.0 * (arms[:, None] == np.arange(1, len(decision.arms)))
    prognosis = x @ _slopes(np.column_stack([x, given])[seen], y[seen])[: x.shape[1]]
    values = np.column_stack([x, prognosis])
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    sizes, gaps = np.zeros((2, values.shape[1]))
    for arm in range(1, len(decision.arms)):
        own, other = (weights * (arms == each) for each in (arm, 0))
        if min(np.count_nonzero(own), np.count_nonzero(other)) < 10:
            continue
        shares = own / own.sum() - other / other.sum()
        gap = np.abs(shares @ values)
        z = gap / np.sqrt(shares @ shares)
        for position in np.flatnonzero(z > 2):
            terms = shares * values[:, position]
            z[position] /= np.sqrt(max(units.design_effect(terms - terms.mean()), 1))
        sizes, gaps = np.maximum(sizes, z), np.maximum(gaps, gap)
    tests = (len(decision.arms) - 1) * len(cohort.decisions)
    each, whole = (-ndtri(_FALSE_ALARMS / 4 / (tests * count)) for count in (len(owner), 1))
    unlike = [owner[position] for position in np.flatnonzero((sizes[:-1] > each) & (gaps[:-1] > _BALANCED))]
    yield from ((column, Suspect("differs between the randomised arms", True)) for column in unlike)
    if not unlike and sizes[-1] > whole and gaps[-1] > _BALANCED / 2:
        leading = int(np.argmax(sizes[:-1] * np.sqrt([max(alone[column], 0) for column in owner])))
        yield owner[leading], Suspect("moves the trial's effect by more than chance would", True)

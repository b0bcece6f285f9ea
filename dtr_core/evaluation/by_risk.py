"""The benefit in each quarter of baseline risk, which differs even where a treatment helps everyone alike in odds.

One model of all the arms gives the risk, as the PATH statement asks. Each patient's is taken as if they had been left
out of it, so that their own outcome does not place them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import number_of
from dtr_core.common import Bools, Floats
from dtr_core.diagnostics.balance import Characteristic, characteristics
from dtr_core.estimators import Interval
from dtr_core.evaluation.groups import ArmScores
from dtr_core.evaluation.sides import untreated_arm
from dtr_core.models import Fit, logistic
from dtr_core.models.design import design_of, independent_part, joined
from dtr_core.models.outcome import stretch_of

QUARTERS = ("Lowest", "Second", "Third", "Highest")
_FEWEST_EVENTS = 20
_BY_CHANCE = 0.01
_TOLD = 2


class Quarter(NamedTuple):
    """`risk` is the chance under the control, and `effect` what the treatment adds to it.

    `typical` says whom it holds, by the characteristics that go most with the risk.
    """

    patients: int
    risk: Interval
    effect: Interval
    typical: str

    @property
    def whom(self) -> str:
        return f"{number_of(self.patients, 'patient')}: {self.typical}"


@dataclass(frozen=True)
class ByRisk:
    treated: str
    control: str
    quarters: tuple[Quarter, ...]

    @property
    def title(self) -> str:
        noun = self.quarters[0].risk.scale.noun
        return f"By quarter of risk, what {self.treated} in place of {self.control} does to {noun}"

    @property
    def text(self) -> str:
        said = [
            f"{name} quarter ({each.whom}), {each.effect.change()} (95% interval {each.effect.ends('+')}) from "
            f"{each.risk.amount()} ({each.risk.ends()})."
            for name, each in zip(QUARTERS, self.quarters, strict=True)
        ]
        return " ".join([f"{self.title}.", *said])

    def summary(self) -> dict[str, Any]:
        quarters = [
            {"patients": each.patients, "typical": each.typical}
            | {"risk": each.risk.summary(), "effect": each.effect.summary()}
            for each in self.quarters
        ]
        return {"of": self.treated, "against": self.control, "quarters": quarters}


def benefit_by_risk(fit: Fit, estimator: str) -> ByRisk | None:
    """None unless there is one decision, and events and columns enough to tell four risks apart."""
    analysis = fit.analysis
    once = analysis.n_decisions == 1 and not analysis.visits and not analysis.stage[0].branch_columns
    if not (once and isinstance(fit.scale, Probability)) or (log_odds := _unseen_log_odds(fit)) is None:
        return None
    eligible = fit.cohort.decisions[0].eligible
    sampled = np.broadcast_to(fit.units.weights_among(), fit.n)
    edges = np.quantile(log_odds[eligible], [0.25, 0.5, 0.75], weights=sampled[eligible], method="inverted_cdf")
    members = [eligible & (np.searchsorted(edges, log_odds) == place) for place in range(len(QUARTERS))]
    scores = ArmScores(fit, estimator)
    if not (all(each.any() for each in members) and np.isfinite(scores.values).all()):
        return None
    control = scores.names.index(fit.cohort.arm_names(0)[untreated_arm(fit)])
    others = [arm for arm in range(len(scores.names)) if arm != control]
    treated = max(others, key=lambda arm: analysis.outcome.sign * fit.units.mean(scores.values[arm]))
    telling = _most_telling(fit, log_odds[eligible])
    quarters = [
        Quarter(
            int(each.sum()),
            scores.outcome(control, each),
            scores.effect(treated, control, [each]),
            "; ".join(_typical(fit, part, each[eligible], sampled[eligible]) for part in telling),
        )
        for each in members
    ]
    return ByRisk(scores.names[treated], scores.names[control], tuple(quarters))


def _most_telling(fit: Fit, log_odds: Floats) -> list[Characteristic]:
    """Of different columns, those that go most closely with the risk."""

    centred = log_odds - log_odds.mean()

    def closeness(part: Characteristic) -> float:
        """A blank counts as average, so a column that is mostly blank says little."""
        known = ~np.isnan(part.values)
        values, risks = (part.values, centred) if known.all() else (part.values[known], centred[known])
        values = values - values.mean() if len(values) else values
        return float((values @ risks) ** 2 / max(values @ values, 1e-300))

    best: dict[str, Characteristic] = {}
    for part in sorted(characteristics(fit.cohort, 0), key=closeness, reverse=True):
        best.setdefault(part.column, part)
    return list(best.values())[:_TOLD]


def _typical(fit: Fit, part: Characteristic, members: Bools, sampled: Floats) -> str:
    known = members & ~np.isnan(part.values)
    wording = fit.cohort.wording
    if not known.any():
        return f"{wording.name(part.column)} not recorded"
    if part.binary:
        return f"{np.average(part.values[known], weights=sampled[known]):.0%} with {part.label}"
    median = np.quantile(part.values[known], 0.5, weights=sampled[known], method="inverted_cdf")
    return f"median {wording.name(part.column)} {wording.amount(part.column, float(f'{median:.3g}'))}"


def _tells_risks_apart(model: logistic.Logistic, width: int) -> bool:
    """Wald's test of the columns. Where they predict nothing, leaving a patient out sorts them by their own outcome."""
    slopes = model.coefficients[1:width, 0]
    covariance = np.linalg.inv(model.information)[1:width, 1:width]
    return len(slopes) > 0 and bool(chdtrc(len(slopes), slopes @ np.linalg.solve(covariance, slopes)) < _BY_CHANCE)


def _unseen_log_odds(fit: Fit) -> Floats | None:
    cohort = fit.cohort
    (stage,) = cohort.analysis.stage
    (decision,) = cohort.decisions
    assert cohort.measure.events is not None
    had, had_not = (each & decision.eligible for each in cohort.measure.events)
    if min(had.sum(), had_not.sum()) < _FEWEST_EVENTS:
        return None
    columns = [*stage.rule_columns, *(name for term in stage.propensity_terms for name in term)]
    further = [
        (name,) for name in dict.fromkeys(columns) if (name,) not in stage.outcome_terms and name in cohort.frame
    ]
    design = joined([fit.sample.outcome_designs[0].base, design_of(cohort, further, decision.eligible)])
    known = had | had_not
    kept = independent_part(design, known)[1]
    baseline = design.with_intercept().matrix[:, kept]
    arms = 1.0 * (decision.received[known, None] == np.unique(decision.received[known])[1:])
    matrix = np.column_stack([baseline[known], arms])
    sampled = fit.units.weights_among(known)
    model = logistic.fit_logistic(matrix, had[known].astype(int), 2, settled=0.01, weights=sampled)
    if not _tells_risks_apart(model, len(kept)):
        return None
    log_odds = baseline @ model.coefficients[: len(kept), 0]
    alike = np.unique(log_odds.round(9), return_inverse=True)[1]
    if len(np.unique(alike[decision.eligible])) < 2 * len(QUARTERS):
        return None
    # One step of Newton's method takes each patient out of the fit.
    chances = np.exp(logistic.log_chances(matrix, model.coefficients)[1])
    solved = matrix @ np.linalg.inv(model.information)
    leverage = np.einsum("ij,ij->i", solved, matrix) * sampled * chances * (1 - chances)
    pull = np.einsum("ij,ij->i", solved[:, : len(kept)], baseline[known])
    log_odds[known] -= pull * sampled * (had[known] - chances) * stretch_of(leverage)
    # Patients of one risk stay together, or a quarter's edge would part them by their outcomes.
    return (np.bincount(alike, log_odds) / np.bincount(alike))[alike]

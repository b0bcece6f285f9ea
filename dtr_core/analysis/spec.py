"""The frozen, hashable description of one analysis. Its fields are the keys of the analysis file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from dtr_core.analysis import limits
from dtr_core.analysis.checks import (
    check_branches,
    check_derived_columns,
    check_harms,
    check_order_in_time,
    check_search,
    check_today,
    check_tree,
    check_visits,
    check_without_visits,
    require_thresholds,
)
from dtr_core.analysis.migration import migrated
from dtr_core.analysis.moves import as_one_decision
from dtr_core.analysis.rules import Stage, Threshold
from dtr_core.analysis.sections import (
    FORMAT_VERSION,
    Choice,
    Data,
    FrozenMap,
    Harm,
    ModelChoice,
    Outcome,
    Search,
    Section,
    Texts,
    Tuning,
    Visits,
    Whole,
)
from dtr_core.analysis.text import fold
from dtr_core.common import Floats
from dtr_core.policy import Policy


@dataclass(frozen=True)
class OtherWayRound:
    """Cuts whose tests are not those of the study's own rule."""

    cuts: tuple[float, ...]
    ops: tuple[str, ...]


class Analysis(Section):
    """One question, checked and frozen. Its parameters are the tables of the analysis file, each as a dict.

    docs/reference.md lists their keys. `replace` gives a changed copy.

    Parameters
    ----------
    outcome : dict
        The `column`, and whether the `goal` is "max" or "min".
    stage : list of dict
        Each decision: its `treatment`, its rule, and the terms of its models.
    harm : list of dict, optional
        Further outcomes, each with the keys of `outcome`, and perhaps a `weight`.
    data : dict, optional
        The file, and who is included.
    visits : dict, optional
        For a rule that is applied at every visit.
    search : dict, optional
        The columns in which to find the rule.
    models, tuning, choice : dict, optional
        The kinds of model; the settings of GCW, BCW and the bootstrap; and any cost or cap.
    labels, levels : dict, optional
        Words for the columns, and for their values.
    version : int, optional
        That of the file's format, by default 2. Version 1 has other defaults, and is migrated.

    Examples
    --------
    >>> cut = {"column": "cd4", "op": "<=", "start": 200, "stop": 500, "step": 50}
    >>> stage = {"treatment": "drug", "then": 1, "otherwise": 0, "threshold": [cut]}
    >>> dtr_core.Analysis(outcome={"column": "cd4_later", "goal": "max"}, stage=[stage]).n_regimes
    7
    """

    version: Whole = FORMAT_VERSION
    data: Data = Data()
    outcome: Outcome
    harm: Annotated[tuple[Harm, ...], Field(max_length=limits.HARMS)] = ()
    stage: Annotated[tuple[Stage, ...], Field(min_length=1)]
    visits: Visits | None = None
    models: ModelChoice = ModelChoice()
    choice: Choice = Choice()
    search: Search | None = None
    labels: Texts = FrozenMap()
    levels: Annotated[dict[str, Texts], AfterValidator(FrozenMap)] = FrozenMap()
    tuning: Tuning = Tuning()

    @model_validator(mode="before")
    @classmethod
    def _in_todays_version(cls, given: Any) -> Any:
        return migrated(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not self.search:
            require_thresholds(self.stage)
        if self.by_branch:
            check_branches(self.stage, self.visits, self.models, self.choice, self.search)
        limits.require_at_most(len(self.stage), limits.STAGES, "stages", "Analyse fewer decisions at once.")
        limits.require_at_most(len(self.thresholds), limits.THRESHOLDS, "thresholds", "Simplify the rule.")
        limits.require_at_most(self.data.n, limits.ROWS, "simulated patients", "Reduce n.")
        remedy = "Use a larger step or a shorter range."
        limits.require_at_most(self.n_regimes, limits.REGIMES, "regimes on the grid", remedy)
        if self.visits:
            check_visits(self.visits, self.outcome, self.stage, self.models, self.choice)
        else:
            check_without_visits(self.data, self.outcome)
        if self.search:
            check_search(self.search, self.stage, self.visits)
        remedy = "Say for some of them which way the rule goes."
        open_ones = sum(threshold.either_way for threshold in self.thresholds)
        limits.require_at_most(open_ones, limits.DIRECTIONS, "thresholds whose direction is to be found", remedy)
        check_tree(self.stage, self.visits, self.choice)
        check_order_in_time(self.outcome, self.decisions, self.outcome_is_a_marker)
        check_derived_columns(self.data, self.outcome, self.decisions, self.outcome_is_a_marker)
        check_harms(self.harm, self.outcome, self.decisions, self.visits, self.data, self.search)
        check_today(self.choice, self.thresholds, self.search)
        ops = (self.choice.today_op or tuple(t.op for t in self.thresholds)) * isinstance(self.choice.today, tuple)
        if ops != self.choice.today_op:
            self.__dict__["choice"] = self.choice.replace(today_op=ops)
        return self

    @property
    def today(self) -> Any:
        """Today's rule, as a side of a comparison."""
        ops = self.choice.today_op
        differs = isinstance(self.choice.today, tuple) and ops and ops != tuple(t.op for t in self.thresholds)
        return OtherWayRound(self.choice.today, ops) if differs else self.choice.today

    @property
    def harm_shares(self) -> dict[Harm, float]:
        """What one of each weighed harm adds to the outcome, to make the net."""
        return {harm: harm.weight * harm.sign * self.outcome.sign for harm in self.harm if harm.weight}

    def measuring(self, outcome: Outcome) -> "Analysis":
        """The same study of this outcome alone."""
        return self.replace(outcome=outcome, harm=(), choice={"arms": self.choice.arms})

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        return tuple(threshold for stage in self.stage for threshold in stage.thresholds)

    @property
    def decisions(self) -> tuple[Stage, ...]:
        """The stages that each have their own models. Over visits, all the moves are one."""
        return (as_one_decision(self.stage),) if self.visits else self.stage

    @property
    def has_several_moves(self) -> bool:
        return self.visits is not None and len(self.stage) > 1

    @property
    def goes_by_treatment_held(self) -> bool:
        """Whether, over visits, a patient can change treatment more than once."""
        return self.visits is not None and (len(self.stage) > 1 or self.visits.rule == "each")

    @property
    def policy(self) -> Policy:
        """Its cuts are the thresholds' ranges. `policy.at(psi)` is one regime."""
        return Policy(tuple(stage.rules for stage in self.stage)).mapped(lambda threshold: threshold.cut)

    @property
    def by_branch(self) -> bool:
        """Whether each branch has its own options and models. They are shared where each stage has one plain rule."""
        if len(self.stage) == 1 and self.search and not self.stage[0].branch_columns:
            return False
        several = len(self.stage) > 1
        return any(
            stage.branch_columns or not stage.threshold or (several and (stage.branches or self.search))
            for stage in self.stage
        )

    @property
    def outcome_is_a_marker(self) -> bool:
        """Over visits, a measurement may guide each decision, and be the outcome at the visit after the last."""
        measured = self.visits is not None and not (self.outcome.events or self.outcome.competing)
        return measured and fold(self.outcome.column) in map(fold, self.decisions[0].predictors)

    @property
    def awaits_search(self) -> bool:
        return self.search is not None and not any(stage.rules for stage in self.stage)

    def without_found_columns(self) -> "Analysis":
        """Without the score, and the order of categories, that an earlier search added."""
        if not (search := self.search):
            return self
        made = {fold(threshold.column) for threshold in self.thresholds} - set(map(fold, search.columns))
        derive = [
            each for each in self.data.derive if not ((each.points or each.asks_for_levels) and fold(each.name) in made)
        ]
        order = {name: levels for name, levels in self.data.order.items() if name not in search.unordered}
        return self.model_copy(update={"data": self.data.replace(derive=derive, order=order)})

    def with_defaults_of_a_search(self) -> "Analysis":
        """Only where a file of version 1 had not spoken. Among many columns, nearly every row has some blank."""
        data = self.data
        models = self.models
        if "blanks" in data.unstated:
            data = data.replace(blanks="keep")
        if "drop_out" in models.unstated and not self.outcome.censoring_terms:
            models = models.replace(drop_out=True)
        return self.replace(data=data, models=models)

    def unsearched(self) -> "Analysis":
        """With the rule that its search found taken away, so that it is searched for again."""
        if self.by_branch:
            return self.without_found_columns().replace(stage=[stage.with_rules([]) for stage in self.stage])
        (stage,) = self.stage
        arms = dict(zip(("otherwise", "then"), stage.arms, strict=False))
        return self.without_found_columns().replace(stage=[stage.replace(threshold=(), when="all", **arms)])

    def reversed_at(self, flips: Sequence[bool]) -> "Analysis":
        pairs = zip(self.thresholds, flips, strict=True)
        return self.with_thresholds([t.replace(op=t.opposite) if flip else t for t, flip in pairs])

    @property
    def n_decisions(self) -> int:
        return self.visits.count if self.visits else len(self.stage)

    @property
    def charged(self) -> tuple[tuple[Any, ...], ...]:
        """Per stage, the arms that a cost and a cap apply to."""
        return tuple(self.choice.arms or stage.arms[1:] for stage in self.stage)

    @property
    def is_randomised(self) -> bool:
        """As the user said. If they did not, known chances make it a trial."""
        said = self.data.randomised
        return all(stage.probabilities for stage in self.stage) if said is None else said

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(threshold.size for threshold in self.thresholds)

    @property
    def n_regimes(self) -> int:
        return math.prod(self.shape)

    def regimes(self, indices: Any = None) -> Floats:
        """The thresholds of these regimes (default: all, in grid order), along the last axis."""
        indices = np.arange(self.n_regimes) if indices is None else indices
        if not self.thresholds:
            return np.empty((*np.shape(indices), 0))
        positions = np.unravel_index(indices, self.shape)
        return np.stack([t.axis[p] for t, p in zip(self.thresholds, positions, strict=True)], axis=-1)

    def nearest_regime(self, psi: Any) -> int:
        positions = [int(np.abs(t.axis - value).argmin()) for t, value in zip(self.thresholds, psi, strict=True)]
        return int(np.ravel_multi_index(positions, self.shape)) if positions else 0

    def per_stage(self, items: Any) -> list[Any]:
        """Cut a sequence with one item per threshold into one slice per stage."""
        ends = np.cumsum([len(stage.thresholds) for stage in self.stage])
        return [items[end - len(stage.thresholds) : end] for stage, end in zip(self.stage, ends, strict=True)]

    def with_thresholds(self, thresholds: list[Threshold]) -> "Analysis":
        parts = zip(self.stage, self.per_stage(thresholds), strict=True)
        return self.replace(stage=[stage.with_thresholds(part) if part else stage for stage, part in parts])

    def with_widest_windows(self, widths: Any) -> "Analysis":
        """The same analysis with another δ_max for each threshold, and the same steps."""
        pairs = zip(self.thresholds, widths, strict=True)
        return self.with_thresholds([t.replace(window_max=float(w), window_step=t.window_spacing) for t, w in pairs])

"""The cached calls into dtr_core, in layers: models, then window tables, then surfaces, then what rests on them."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from dtr_core.analysis import Analysis, Choice, ModelChoice, Outcome, Tuning, Wording
from dtr_core.analysis.text import as_typed
from dtr_core.answers.answer import Answer, find_answer
from dtr_core.answers.what_if import Outcomes
from dtr_core.cohort import Cohort, build_cohort
from dtr_core.common import Floats, no_progress
from dtr_core.diagnostics.weights import RegimeWeights, regime_weights
from dtr_core.errors import ModelError
from dtr_core.estimators import (
    DEFAULT_ESTIMATOR,
    ESTIMATORS,
    Estimates,
    Surface,
    WindowTable,
    compute_surfaces,
    window_tables,
)
from dtr_core.estimators.names import by_kind
from dtr_core.estimators.windows import candidate_windows, check_window_work
from dtr_core.evaluation.capacity import gain_by_share
from dtr_core.evaluation.harms import outcome_fits
from dtr_core.evaluation.over_time import OverTime, over_time
from dtr_core.evaluation.resolve import Resolved, is_open
from dtr_core.figures.surfaces import Level, best_level
from dtr_core.files import Table
from dtr_core.jobs.tasks import fit_with_outcome_models, resolve_with_outcome_models, with_outcome_models
from dtr_core.models import Fit
from dtr_core.simulations import true_surface
from dtr_core.timing import fit_study
from dtr_core.wording.borrowing import price_of_borrowing
from pages.results import background, cache
from pages.site.visit import current_visit

T = TypeVar("T")
# Work beyond this many steps (a few seconds) leaves the server's own process.
_HEAVY = 5e8
# A standard error costs about as much as so many resamples, and one more for each cluster.
_PASSES_OF_AN_ERROR = 30
_LONG_SEARCH = 40_000


@dataclass(frozen=True)
class Settings:
    """The sidebar's settings that hold with or without data."""

    source: str
    estimators: tuple[str, ...]
    tuning: Tuning


class Outline(NamedTuple):
    """What the sidebar needs before any fit."""

    longest_horizon: float | None = None
    yes_no: bool = False
    # The strategies may then have to stand in for the grid.
    has_untaken_paths: bool = False
    # Of the first decision, but for its control.
    treatments: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False)
class Study:
    """A table with its analysis, before the sidebar's tuning. `table_key` tells tables apart in the caches."""

    base: Analysis
    table: Callable[[], Table]
    table_key: str
    shared: bool
    # The models that were fitted to find its rule or its direction, so that nothing fits them again.
    resolved: Resolved | None = None

    @property
    def models_key(self) -> str:
        """Stands for all that the treatment models depend on."""
        apart = {"tuning": True, "choice": {"cost", "max_share", "today", "today_op"}, "outcome": {"horizon"}}
        apart["harm"] = {"__all__": {"weight"}}
        weighed = [bool(harm.weight) for harm in self.base.harm]
        return cache.digest(self.table_key, weighed, self.base.model_dump_json(exclude=apart))  # type: ignore[arg-type]

    @property
    def outline(self) -> Outline:
        def outlined() -> Outline:
            cohort = build_cohort(self.base, self.table())
            gaps = (
                len(path.options) < len(d.arms) for d in cohort.decisions if d.branches for path in d.branches.paths
            )
            treatments = tuple(as_typed(arm) for i, arm in enumerate(cohort.decisions[0].arms) if i != cohort.control)
            return Outline(cohort.measure.longest_horizon, cohort.yes_no, any(gaps), treatments)

        key = cache.digest("outline", self.models_key)
        return (cache.SHARED if self.shared else cache.PRIVATE)[0].get(key, outlined)

    def settled(self, outcome: Outcome, choice: Choice, seed: int, outline: Outline) -> "Study":
        """With the rule or the direction that the data choose, under the sidebar's horizon, cost and cap."""
        if not (is_open(self.base) or outline.has_untaken_paths):
            return self
        asked = self.base.model_copy(update={"outcome": outcome, "choice": choice, "tuning": Tuning(seed=seed)})
        key = cache.digest("settled", self.table_key, asked.model_dump_json())

        def found() -> Resolved:
            work = partial(resolve_with_outcome_models, asked, table := self.table())
            heavy = _is_long(asked, len(table.frame)) if asked.search else len(table.frame) > _LONG_SEARCH
            heavy = heavy or (asked.models.propensity, asked.models.outcome) != ("logistic", "linear")
            return background.compute("search", key, "Searching for who benefits", work, heavy)

        look_up = partial((cache.SHARED if self.shared else cache.PRIVATE)[1].get, key, found)
        own = {"outcome": self.base.outcome, "tuning": self.base.tuning}
        resolved = current_visit().recall("settled", key, look_up)
        return replace(self, base=resolved.fit.analysis.model_copy(update=own), resolved=resolved)


def _is_long(analysis: Analysis, rows: int) -> bool:
    """Whether it has a search that is worth a worker."""
    learners = (analysis.models.propensity, analysis.models.outcome) != ("logistic", "linear")
    return analysis.search is not None and (learners or (rows + 1000) * len(analysis.search.columns) > _LONG_SEARCH)


@dataclass(eq=False)
class View:
    """`analysis` carries the sidebar's tuning. `widest` has the δ_max that BCW's resampling is done for."""

    study: Study
    analysis: Analysis
    widest: Analysis
    names: tuple[str, ...]
    typed_psi: Sequence[float | None]
    clicked_psi: list[float | None]
    select: Callable[[Sequence[float | None]], None]
    _surfaces: dict[str, Surface] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._results, self._objects = cache.SHARED if self.study.shared else cache.PRIVATE
        self._recall = current_visit().recall
        base = self.study.base
        self._uses_learners = (base.models.propensity, base.models.outcome) != (
            ModelChoice().propensity,
            ModelChoice().outcome,
        )
        seed = self.analysis.tuning.seed if self._uses_learners else None
        self._models_key = cache.digest(self.study.models_key, seed)
        self._outcomes_key = cache.digest(self._models_key, self.analysis.outcome.horizon)
        self._key = cache.digest(self._outcomes_key, [harm.weight for harm in self.analysis.harm])
        self._fit = self.study.resolved.fit if self.study.resolved else None

    @property
    def cohort(self) -> Cohort:
        """Available even where a model fails."""
        known = self._fit or self._objects.peek(self._models_key)
        tuned = self.study.base.model_copy(update={"tuning": self.analysis.tuning, "outcome": self.analysis.outcome})
        return (
            known.measuring(self.analysis.outcome, self.analysis.harm).cohort
            if known
            else build_cohort(tuned, self.study.table())
        )

    @property
    def fit(self) -> Fit:
        def fitted() -> Fit:
            if not self._uses_learners:
                return fit_study(self.cohort)
            work = partial(fit_with_outcome_models, self.cohort)
            return background.compute("models", self._models_key, "Fitting the learners", work, heavy=True)

        if self._fit is None:
            models = self._objects.get(self._models_key, fitted)
            # Another horizon or weight keeps the treatment models, and is cached apart with its own outcome models.
            self._fit = (
                models
                if (models.analysis.outcome, models.analysis.harm) == (self.analysis.outcome, self.analysis.harm)
                else self._objects.get(self._key, partial(self._at_horizon, models))
            )
        return self._fit

    def _at_horizon(self, models: Fit) -> Fit:
        work = partial(with_outcome_models, models.measuring(self.analysis.outcome, self.analysis.harm))
        if not self._uses_learners:  # A bar of progress would shift the page, and its chart would be built afresh.
            return work(progress=no_progress)
        return background.compute("models", self._key, "Fitting the learners", work, heavy=True)

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.analysis, self.fit.cohort.yes_no)

    @cached_property
    def truth(self) -> Floats | None:
        return true_surface(self.analysis)

    def key_of(self, names: Sequence[str], apart_from: str = "") -> str:
        """Stands for all that these estimators depend on, and nothing else."""
        tuning = self.analysis.tuning
        parts = []
        for name in names:
            kind = ESTIMATORS[name].kind
            parts += [name, *(getattr(tuning, setting) for setting in kind.settings if setting != apart_from)]
            if kind.windowed:
                parts += [*self._resampling, *(t.window_count for t in self.analysis.thresholds)]
        return cache.digest(self._key, parts, self.analysis.choice)

    def cached(self, what: object, names: Sequence[str], compute: Callable[[], T], apart_from: str = "") -> T:
        return self._results.get(cache.digest(what, self.key_of(names, apart_from)), compute)

    def outcome_fits(self, added: Sequence[str] = ()) -> list[Fit]:
        """The outcome and each harm apart, with any `added` columns as further harms. No weight changes them."""

        def fitted() -> list[Fit]:
            asking = self.fit.analysis.replace(harm=[*self.analysis.harm, *({"column": name} for name in added)])
            return outcome_fits(replace(self.fit, cohort=replace(self.fit.cohort, analysis=asking)))

        return self._objects.get(cache.digest("outcomes", self._outcomes_key, list(added)), fitted)

    def outcomes(self, answer: Answer, added: Sequence[str] = ()) -> Outcomes:
        return Outcomes(self.outcome_fits(added), DEFAULT_ESTIMATOR, self.fit, self.analysis, answer.checks)

    def of_outcomes(self, what: object, compute: Callable[[], T]) -> T:
        """For a result that rests on `outcome_fits` alone."""
        return self._results.get(cache.digest(what, self._outcomes_key), compute)

    def _table_key(self, name: str) -> str:
        return cache.digest(self._key, name, self._resampling, [t.window_count for t in self.widest.thresholds])

    @property
    def _resampling(self) -> tuple[int, ...]:
        """What BCW's windows depend on. By formula, that is nothing."""
        tuning = self.analysis.tuning
        return (tuning.bootstraps, tuning.seed) if tuning.window_resamples else ()

    def waiting(self, names: Sequence[str]) -> list[str]:
        """Those whose windows are still to be measured."""
        windowed = [name for name in names if ESTIMATORS[name].kind.windowed and name not in self._surfaces]
        return [name for name in windowed if self._objects.peek(self._table_key(name)) is None]

    def check_windows(self) -> None:
        check_window_work(self.widest, self.fit.n)

    def _is_heavy(self, windows: int, passes: int | None = None) -> bool:
        passes = passes or self.analysis.tuning.bootstraps
        return (self.analysis.n_regimes + self.fit.n) * self.fit.effort * windows * passes > _HEAVY

    def tables(self, names: Sequence[str]) -> dict[str, WindowTable]:
        windowed = [name for name in names if ESTIMATORS[name].kind.windowed]
        found = {name: self._objects.peek(self._table_key(name)) for name in windowed}
        if None not in found.values():
            return found
        self.check_windows()
        clusters = self.fit.units.count * (self.fit.units.count < self.fit.n)
        passes = self.analysis.tuning.window_resamples or _PASSES_OF_AN_ERROR + clusters
        heavy = self._is_heavy(len(candidate_windows(self.widest)), passes)
        with cache.SHARED_TABLE_LOCK if self.study.shared and not heavy else contextlib.nullcontext():
            found = {name: table or self._objects.peek(self._table_key(name)) for name, table in found.items()}
            if absent := [name for name, table in found.items() if table is None]:
                work = partial(window_tables, self.fit, self.widest, absent)
                key = self._table_key(",".join(absent))
                for name, table in background.compute("windows", key, "Choosing BCW's windows", work, heavy).items():
                    found[name] = self._objects.get(self._table_key(name), lambda table=table: table)  # type: ignore[misc]
        return found

    def estimates(self, names: Sequence[str] | None = None) -> Estimates:
        names = self.names if names is None else names
        for group in by_kind(name for name in names if name not in self._surfaces).values():

            def surfaces(group: list[str] = group) -> dict[str, Surface]:
                return compute_surfaces(self.fit, group, self.analysis, self.tables(group)).surfaces

            look_up = partial(self.cached, "surfaces", group, surfaces)
            found = self._recall(("surfaces", ESTIMATORS[group[0]].kind.name), self.key_of(group), look_up)
            # A cached surface may have been made under settings that do not affect it.
            self._surfaces |= {n: s.under(self.analysis) for n, s in found.items()}
        return Estimates.of(self.fit.cohort, self.analysis, {name: self._surfaces[name] for name in names})

    def surface(self, name: str) -> Surface:
        return self.estimates([name])[name]

    def ready_bcw(self) -> Surface | None:
        """For the sidebar's captions, which never start long work."""
        windowed = [name for name in self.names if ESTIMATORS[name].kind.windowed]
        return self.surface(windowed[0]) if self._fit and windowed and not self.waiting(windowed[:1]) else None

    def _answer_key(self, name: str) -> str:
        return cache.digest(self.key_of([name]), self.analysis.tuning.bootstraps, self.analysis.tuning.seed)

    def ready_answer(self, name: str) -> Answer | None:
        key = self._answer_key(name)
        return self._recall("answer", key, partial(self._results.peek, key))

    def weights(self, name: str, regime: int) -> RegimeWeights:
        key = self.key_of([name]), regime
        return self._recall(("weights", name), key, lambda: regime_weights(self.fit, self.surface(name), regime))

    def price_of_borrowing(self, names: Sequence[str], regime: int) -> str:
        """Of the first of these that borrows."""
        name = next((name for name in names if ESTIMATORS[name].baseline != name), names[0])
        baseline = self.surface(ESTIMATORS[name].baseline)
        said = price_of_borrowing(self.surface(name), baseline, regime, self.weights(name, regime))
        return f"{said[:-1]} ({name})." if len(names) > 1 else said

    def over_time(self, name: str, regime: int) -> OverTime | None:
        return self.cached(("over time", regime), [name], lambda: over_time(self.fit, self.surface(name), regime))

    def gain_by_share(self, name: str) -> pd.DataFrame:
        work = partial(gain_by_share, self.fit, self.surface(name))
        key = cache.digest("capacity", self._answer_key(name))
        heavy = self._uses_learners or self.analysis.search is not None or self._is_heavy(1)
        return self._results.get(key, lambda: background.compute("capacity", key, "Trying each cap", work, heavy))

    def level(self, name: str) -> Level | None:
        """Learners would be fitted again for each arm, which is too slow for a picture."""
        if self._uses_learners and ESTIMATORS[name].augmented:
            return None
        return self._recall(("level", name), self.key_of([name]), lambda: best_level(self.fit, self.surface(name)))

    def answer(self, name: str) -> Answer:
        surface = self.surface(name)
        _ = surface.best  # A grid with no best regime is refused here, with no job and no offer to try again.
        heavy = (
            self._uses_learners
            or _is_long(self.analysis, self.fit.n)
            or self._is_heavy(len(candidate_windows(self.analysis)) if ESTIMATORS[name].kind.windowed else 1)
        )
        key = self._answer_key(name)
        searcher = self.study.resolved.searcher if self.study.resolved else None
        work = partial(find_answer, self.fit, surface, searcher=searcher)
        return self._results.get(key, lambda: background.compute("answer", key, "Testing the best rule", work, heavy))

    @property
    def has_selection(self) -> bool:
        return any(value is not None for value in self.typed_psi)

    def cuts_at(self, selected: int) -> list[float]:
        """A cut that was typed stands as it is, on the grid or off it."""
        pairs = zip(self.typed_psi, self.analysis.regimes(selected).tolist(), strict=True)
        return [nearest if typed is None else typed for typed, nearest in pairs]

    def is_picked(self, selected: int) -> bool:
        """Whether the selected rule came from the surface, and not from what the user had in mind."""
        cuts = self.cuts_at(selected)
        is_the_best = cuts == self.analysis.regimes(self._answers_regime()).tolist()
        return None in self.typed_psi or is_the_best or cuts == self.clicked_psi

    def _answers_regime(self) -> int:
        if self.analysis.search and self.analysis.search.shapes:  # A search's own cuts are known only with its answer.
            return (self.ready_answer(DEFAULT_ESTIMATOR) or self.answer(DEFAULT_ESTIMATOR)).surface.best
        try:
            return self.surface(DEFAULT_ESTIMATOR).best
        except ModelError:  # The weights can still be looked at where the outcome model fails.
            return self.surface(self.names[0]).best

    def selected(self, default: int | None = None) -> int:
        """The regime that the user chose. What they left open is taken from the answer's rule, on every page."""
        if None not in self.typed_psi:
            return self.analysis.nearest_regime(self.typed_psi)
        best = self.analysis.regimes(self._answers_regime() if default is None else default)
        return self.analysis.nearest_regime(
            [b if typed is None else typed for typed, b in zip(self.typed_psi, best, strict=True)]
        )

    @property
    def n_patients(self) -> int | None:
        """None unless this run has fitted the models."""
        return self._fit.n if self._fit else None

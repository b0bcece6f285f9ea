"""The tables of the analysis file, each frozen and checked by itself."""

import itertools
import math
import pkgutil
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    model_validator,
)

from dtr_core.analysis import limits
from dtr_core.analysis.text import fold, level_key, suggestion
from dtr_core.analysis.validation import InvalidSection, validated
from dtr_core.errors import ArgumentError

FORMAT_VERSION = 2


class FrozenMap(dict[str, Any]):
    """A table of the file that cannot change, so that an analysis can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMap, (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("An analysis cannot be changed in place: use its replace method.")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse


def one_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e100):
        return value
    raise ValueError("should be one number or one piece of text")


def chances(given: Any) -> Any:
    """A column that holds the chance of `then`, or a number or a column for each arm."""
    if given is None or (isinstance(given, str) and given):
        return given
    if not isinstance(given, dict) or not all(isinstance(arm, str) for arm in given):
        raise ValueError("should be a column's name, or a table with a number or a column's name for each arm")
    for arm, chance in given.items():
        if not (isinstance(chance, str) and chance) and not (isinstance(chance, int | float) and 0 < chance < 1):
            raise ValueError(f"the chance of {arm} should be greater than 0 and less than 1, but it is {chance!r}")
    return FrozenMap(given)


def _points(given: Any) -> Any:
    each = list(given.values()) if isinstance(given, dict) else [given]
    if not each or not all(isinstance(p, int | float) and not isinstance(p, bool) and abs(p) < 1e50 for p in each):
        raise ValueError("should be a number, or a table with a number for each level")
    return FrozenMap({str(level): points for level, points in given.items()}) if isinstance(given, dict) else given


def _one_or_more(value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        return tuple(map(one_value, value))
    return None if value is None else one_value(value)


def _each_once(values: Any) -> Any:
    keys = [level_key(value) for value in values]
    if twice := [value for position, value in enumerate(values) if keys[position] in keys[:position]]:
        raise ValueError(f"{twice[0]!r} is listed twice, so remove one")
    return values


def _as_product(term: Any) -> Any:
    return (term,) if isinstance(term, str) else term


Name = Annotated[str, Field(min_length=1)]
Number = Annotated[float, Strict(), Field(allow_inf_nan=False, gt=-1e100, lt=1e100)]
Whole = Annotated[int, Strict(), Field(ge=0, lt=2**63)]
Level = Annotated[Any, AfterValidator(one_value)]
Term = Annotated[tuple[Name, ...], BeforeValidator(_as_product), Field(min_length=1, max_length=4)]
Texts = Annotated[dict[str, str], AfterValidator(FrozenMap)]
Lists = Annotated[
    dict[str, Annotated[tuple[Level, ...], Field(min_length=1), AfterValidator(_each_once)]], AfterValidator(FrozenMap)
]
Comparison = Literal["<", "<=", ">", ">="]
# A shape of rule is a module of the search's. The folder is only listed, since the search imports this file.
SHAPES = tuple(module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1] / "search" / "shapes")]))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, *unnamed: Any, **keys: Any) -> None:
        if unnamed:
            raise ArgumentError(f"{type(self).__name__}() takes its keys by name. For a file, use load_analysis(path).")
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InvalidSection.of(type(self), error) from None

    # Otherwise pydantic would call it for every nested section, and an error would lose its place in the whole.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def replace(self, **changes: Any) -> Self:
        """Make a checked copy with some keys changed.

        Parameters
        ----------
        **changes
            The new values. A table that is given as a dict is replaced whole.

        Returns
        -------
        The same kind of section

        Examples
        --------
        >>> analysis = dtr_core.bundled_analysis("sim2")
        >>> analysis.replace(tuning=analysis.tuning.replace(c=2.0)).tuning.c
        2.0
        """
        return validated(type(self), {name: getattr(self, name) for name in self.model_fields_set} | changes)


class Settings(Section):
    """A table whose defaults have changed. `unstated` lists the keys that hold a default of version 1."""

    unstated: tuple[Literal["blanks", "drop_out", "goal"], ...] = ()

    def replace(self, **changes: Any) -> Self:
        """As for any section. A key that is given is stated from then on."""
        unstated = [key for key in self.unstated if key not in changes]
        return super().replace(**{"unstated": unstated} | changes)


class Condition(Section):
    column: Name
    op: Literal["==", "!=", "<", "<=", ">", ">=", "in", "not in", "missing", "present"]
    value: Annotated[Any, BeforeValidator(lambda value: tuple(value) if isinstance(value, list) else value)] = None

    @model_validator(mode="after")
    def _value_fits_op(self) -> Self:
        if self.op in ("missing", "present"):
            if self.value is not None:
                raise ValueError(f'op "{self.op}" takes no value, so remove it')
        elif self.op in ("in", "not in"):
            if not isinstance(self.value, tuple) or not self.value:
                raise ValueError(f'op "{self.op}" needs a list as its value, such as [1, 2]')
            for item in self.value:
                one_value(item)
        elif self.value is None or isinstance(self.value, tuple):
            raise ValueError(f'op "{self.op}" needs one value; for a list, use op "in"')
        elif isinstance(one_value(self.value), str | bool) and self.op not in ("==", "!="):
            raise ValueError(f'op "{self.op}" needs a number as its value, without quotes')
        return self


def membership_name(condition: Condition) -> str:
    """The derived column that is 1 where a rule's question about a category holds."""
    return f"{condition.column} in {list(condition.value)}"


class Derived(Section):
    """A column made from others, in exactly one way."""

    name: Name
    difference: tuple[Name, Name] | None = None
    ratio: tuple[Name, Name] | None = None
    conditions: tuple[Condition, ...] = ()
    when: Literal["all", "any"] = "all"
    merge: Name | None = None
    groups: Lists = FrozenMap()
    # By column, the points for each unit of it or for each of its levels.
    points: Annotated[
        dict[Name, Annotated[Any, AfterValidator(_points)]],
        Field(max_length=limits.CANDIDATES),
        AfterValidator(FrozenMap),
    ] = FrozenMap()
    # The points that everyone starts with, so that no score is negative.
    base: Number = 0
    # The log odds of the outcome at no points, and what each point adds, `under` one arm. They only word the score.
    risk: tuple[Number, Number] | None = None
    under: Level | None = None

    @model_validator(mode="after")
    def _is_made_in_one_way(self) -> Self:
        if sum(map(bool, (self.difference, self.ratio, self.conditions, self.merge, self.points))) != 1:
            raise ValueError("give exactly one of difference, ratio, conditions, merge and points")
        if self.risk and not self.points:
            raise ValueError("risk says what a score's points mean, so add points, or remove risk")
        if self.base and not self.points:
            raise ValueError("base is where a score's points start, so add points, or remove base")
        if bool(self.merge) != bool(self.groups):
            raise ValueError('merge and groups go together, as in merge = "arm", groups = { Active = ["Low", "High"] }')
        _each_once([value for values in self.groups.values() for value in values])
        return self

    @property
    def asks_for_levels(self) -> bool:
        """Whether it was made for a rule's question about a category."""
        return (
            len(self.conditions) == 1
            and self.conditions[0].op == "in"
            and self.name == membership_name(self.conditions[0])
        )

    @property
    def sources(self) -> tuple[str, ...]:
        return (
            self.difference
            or self.ratio
            or tuple(self.points)
            or tuple(filter(None, [self.merge, *(c.column for c in self.conditions)]))
        )


class Data(Settings):
    source: Literal[
        "file", "actg175", "sim1", "sim2", "sim3", "by_risk", "three_arms", "stroke", "smart", "step_up"
    ] = "file"
    path: Name | None = None
    n: Annotated[Whole, Field(ge=20)] = 1000
    seed: Whole = 1
    sheet: Name | Annotated[Whole, Field(ge=1)] | None = None
    encoding: Name | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[Whole, Field(ge=1)] | None = None
    every_row: Annotated[bool, Strict()] = False
    missing_codes: tuple[Level, ...] = ()
    missing: Lists = FrozenMap()
    confirmed: tuple[Name, ...] = ()
    # Checks whose default the user vouches for, though the other way gives another answer.
    assumed: tuple[Literal["blanks", "drop_out", "rows_lost", "straight_lines"], ...] = ()
    categories: tuple[Name, ...] = ()
    date_order: Literal["dmy", "mdy"] | None = None
    wide: Annotated[bool, Strict()] = False
    derive: Annotated[tuple[Derived, ...], Field(max_length=50)] = ()
    order: Lists = FrozenMap()
    keep: tuple[Condition, ...] = ()
    blanks: Literal["drop", "keep"] = "keep"
    cluster: Name | None = None
    count: Name | None = None
    # A sampling weight: how many of the population each patient stands for, on any scale.
    weight: Name | None = None
    randomised: Annotated[bool, Strict()] | None = None

    def vouches_for(self, column: str) -> bool:
        return fold(column) in map(fold, self.confirmed)


class Outcome(Settings):
    """With `time`, `column` holds how each patient's follow-up ended."""

    column: Name
    # Of a number, more is better unless it is stated. Of an event, nothing is claimed until it is.
    goal: Literal["max", "min"] | None = None
    event: Annotated[Any, AfterValidator(_one_or_more)] = None
    missing: Literal["drop", "weight"] = "weight"
    missing_terms: tuple[Term, ...] | None = None
    time: Name | None = None
    last_seen: Name | None = None
    start: Name | None = None
    unit: Name | None = None
    horizon: Annotated[Number, Field(gt=0)] | None = None
    measure: Literal["risk", "time"] = "risk"
    competing: tuple[Level, ...] = ()
    censored: tuple[Level, ...] | None = None
    censoring_terms: tuple[Term, ...] = ()

    @model_validator(mode="after")
    def _follow_up_is_described(self) -> Self:
        if self.time is None:
            keys = ("start", "last_seen", "horizon", "measure", "censoring_terms")
            if given := [key for key in keys if getattr(self, key) != Outcome.model_fields[key].default]:
                raise ValueError(f"{given[0]} is for a time to an event, so add time, or remove {given[0]}")
        elif self.horizon is None:
            raise ValueError("a time to an event needs a horizon, such as horizon = 365")
        _each_once([*self.events, *self.competing, *(self.censored or ())])
        return self

    @property
    def events(self) -> tuple[Any, ...]:
        return self.event if isinstance(self.event, tuple) else () if self.event is None else (self.event,)

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that are known only at the end."""
        return tuple(dict.fromkeys(filter(None, (self.column, self.last_seen, self.time))))

    @property
    def sign(self) -> float:
        """Multiplied by this, a higher value is always the better one."""
        goal = self.goal or (self.goal_if(bad=True) if self.time else "max")
        return 1.0 if goal == "max" else -1.0

    def goal_if(self, bad: bool) -> Literal["max", "min"]:
        """For an event that is bad, or good. The time free of it runs the other way from its risk."""
        return "min" if bad == (self.measure == "risk") else "max"


class Harm(Outcome):
    """One counts as `weight` of the outcome. With no weight it is only shown."""

    weight: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _is_bad_unless_stated(self) -> Self:
        self.__dict__["goal"] = self.goal or self.goal_if(bad=True)
        return self

    def as_outcome(self) -> Outcome:
        return Outcome(**{key: getattr(self, key) for key in Outcome.model_fields})


class Visits(Section):
    """The file has a row per patient and visit, and the one stage's rule is applied in every period."""

    patient: Name
    time: Name
    every: Annotated[Number, Field(gt=0)] = 1.0
    count: Annotated[Whole, Field(ge=1)]
    rule: Literal["start", "each"] = "start"
    grace: Whole = 0
    gap: Whole | None = None
    stop: Name | None = None
    new_users: Annotated[bool, Strict()] = False


def _off_on_or_fine(given: Any) -> Any:
    if not (isinstance(given, bool) or given == "fine"):
        raise ValueError('give true or false, without quotes, or "fine"')
    return given


class ModelChoice(Settings):
    propensity: Literal["logistic", "penalised", "forest", "boosting"] = "logistic"
    outcome: Literal["linear", "penalised", "forest", "boosting"] = "linear"
    folds: Annotated[Whole, Field(ge=2, le=20)] = 5
    truncate: Annotated[Number, Field(ge=0, lt=0.5)] | None = None
    curves: Annotated[Any, AfterValidator(_off_on_or_fine)] = True
    # The columns in use join the model of censoring, in each arm, where they improve its BIC.
    drop_out: Annotated[bool, Strict()] = True

    @property
    def more_curves(self) -> bool | Literal["fine"]:
        return "fine" if self.curves else True


def _cuts_or_arm(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given if given is None else one_value(given)
    if not all(isinstance(cut, int | float) and not isinstance(cut, bool) and math.isfinite(cut) for cut in given):
        raise ValueError('give a number for each threshold, as in [10], or an arm, or "observed"')
    return tuple(map(float, given))


class Choice(Section):
    """What counts in choosing the best regime, beside its value."""

    cost: Annotated[Number, Field(ge=0)] = 0.0
    max_share: Annotated[Number, Field(gt=0, le=1)] = 1.0
    arms: tuple[Level, ...] = ()
    # Today's rule: a cut for each threshold, an arm, or "observed".
    today: Annotated[Any, AfterValidator(_cuts_or_arm)] = None
    # Which side of each cut it treats. It is kept when the study's own rule is turned round.
    today_op: tuple[Comparison, ...] = ()
    # Where the file gives a cost by arm, `cost` is the highest, and this holds each arm's share of it.
    shares_of_cost: Annotated[dict[str, Annotated[Number, Field(ge=0)]], AfterValidator(FrozenMap)] = FrozenMap()

    @model_validator(mode="before")
    @classmethod
    def _a_cost_for_each_arm(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(costs := given.get("cost"), dict)):
            return given
        if not all(isinstance(cost, int | float) and 0 <= cost < math.inf for cost in costs.values()):
            raise ValueError("give each arm a cost from 0 up, as in cost = { low = 0.01, high = 0.03 }")
        highest = max(costs.values(), default=0.0)
        shares = {str(arm): cost / highest for arm, cost in costs.items() if cost}
        return given | {"cost": highest, "shares_of_cost": shares, "arms": list(shares)}

    @model_validator(mode="after")
    def _a_cap_counts_arms_alike(self) -> Self:
        if self.shares_of_cost and self.max_share < 1:
            raise ValueError("a cost by arm cannot be used with a cap, so give one cost for all, or remove max_share")
        return self

    @property
    def has_a_curve(self) -> bool:
        """Whether the gain is shown against the share treated, which takes a cap."""
        return self.binds and not self.shares_of_cost

    @property
    def costs_by_arm(self) -> dict[str, float]:
        return {arm: float(f"{self.cost * share:.12g}") for arm, share in self.shares_of_cost.items()}

    @property
    def binds(self) -> bool:
        return self.cost > 0 or self.max_share < 1


def _shapes(given: Any) -> Any:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if names is None or not isinstance(names, list | tuple):
        return names
    for name in names or [""]:
        if name not in (*SHAPES, "all"):
            raise ValueError(f"there is no shape “{name}”. {suggestion(str(name), (*SHAPES, 'all')).removesuffix('.')}")
    return tuple(shape for shape in SHAPES if shape in names or "all" in names)


class Search(Section):
    """The rule's columns were picked from these, so the honest value repeats that search."""

    columns: Annotated[tuple[Name, ...], Field(min_length=1), AfterValidator(_each_once)]
    size: Annotated[Whole, Field(ge=1, le=2)] = 2
    shapes: Annotated[tuple[str, ...] | None, BeforeValidator(_shapes)] = None
    unordered: tuple[Name, ...] = ()
    leaf: Annotated[Whole, Field(ge=2)] = 10
    # By column, why one that was offered is not among them.
    set_aside: Texts = FrozenMap()
    # Over stages, how many of `columns` become known at each. The file has them as a list of lists.
    per_stage: tuple[Whole, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _a_list_for_each_stage(cls, given: Any) -> Any:
        lists = given.get("columns") if isinstance(given, dict) else None
        if not (isinstance(lists, list | tuple) and lists and all(isinstance(each, list | tuple) for each in lists)):
            return given
        sizes = [len(each) for each in lists]
        return given | {"columns": [name for each in lists for name in each], "per_stage": sizes * (len(sizes) > 1)}

    @property
    def lists(self) -> list[tuple[str, ...]]:
        """Per stage, what became known since the last decision."""
        ends = list(itertools.accumulate(self.per_stage or [len(self.columns)], initial=0))
        return [self.columns[start:stop] for start, stop in itertools.pairwise(ends)]

    def known_at(self, stage: int) -> list[str]:
        return [name for each in self.lists[: stage + 1] for name in each]


class Tuning(Section):
    c: Annotated[Number, Field(ge=0)] = 1.0
    k: Annotated[Number, Field(ge=0)] = 0.5
    lambda_bias: Annotated[Number, Field(ge=0)] = 1.0
    # How BCW measures each window's variance and bias.
    windows: Literal["bootstrap", "formula"] = "formula"
    bootstraps: Annotated[Whole, Field(ge=2, le=limits.RESAMPLES)] = 500
    seed: Whole = 1

    @property
    def window_resamples(self) -> int:
        """How many resamples BCW's windows take."""
        return self.bootstraps if self.windows == "bootstrap" else 0


# The three settings of the paper's sensitivity analysis.
PRESETS = {
    "cautious": Tuning(c=0.5, lambda_bias=2.0, windows="bootstrap"),
    "reference": Tuning(windows="bootstrap"),
    "bold": Tuning(c=2.0, lambda_bias=0.0, windows="bootstrap"),
}

"""The twelve estimators: each kind of weight, plain or augmented, normalised or not."""

from collections.abc import Iterable
from dataclasses import dataclass

from dtr_core.analysis.text import suggestion
from dtr_core.errors import AnalysisError
from dtr_core.estimators.kinds import KINDS
from dtr_core.estimators.kinds.kind import Kind


@dataclass(frozen=True)
class Estimator:
    kind: Kind
    augmented: bool
    normalised: bool

    @property
    def name(self) -> str:
        return "n" * self.normalised + "A" * self.augmented + self.kind.name

    @property
    def baseline(self) -> str:
        """The IPW estimator of the same form, which borrowing is measured against."""
        return Estimator(KINDS["IPW"], self.augmented, self.normalised).name

    @property
    def is_a_weighted_mean(self) -> bool:
        return self.normalised and not self.augmented

    @property
    def purpose(self) -> str:
        return (self.kind.purpose or self.kind.name) + ", with a model" * self.augmented

    @property
    def plain_words(self) -> str:
        return self.kind.plain_words + ", helped by a model of the outcome" * self.augmented


_ALL = [Estimator(kind, a, n) for kind in KINDS.values() for a in (False, True) for n in (False, True)]
ESTIMATORS = {estimator.name: estimator for estimator in _ALL}
# It is doubly robust, and has no tuning.
DEFAULT_ESTIMATOR = "nAIPW"
NORMALISED = tuple(e.name for e in sorted(_ALL, key=lambda e: e.augmented) if e.normalised)


def checked_names(names: Iterable[str] | str | None) -> tuple[str, ...]:
    """The names as they are spelled here, each once. None means the six normalised estimators."""
    if names is None:
        return NORMALISED
    spelled = {name.lower(): name for name in ESTIMATORS}
    wanted = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    for name in wanted or [""]:
        if name.lower() not in spelled:
            raise AnalysisError(f"There is no estimator “{name}”. {suggestion(name, ESTIMATORS)}")
    return tuple(dict.fromkeys(spelled[name.lower()] for name in wanted))


def by_kind(names: Iterable[str]) -> dict[Kind, list[str]]:
    groups: dict[Kind, list[str]] = {}
    for name in names:
        groups.setdefault(ESTIMATORS[name].kind, []).append(name)
    return groups


def with_baselines(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each for name in names for each in (ESTIMATORS[name].baseline, name)))

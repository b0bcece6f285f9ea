"""What a result needs in order to carry the checks of its study, which are defined in a later layer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dtr_core.result import Result


class LazyChecks(Sequence[Any]):
    """Checks that run when they are first read, so that a program which wants only the figures does not wait."""

    def __init__(self, run: Callable[[], Sequence[Any]]) -> None:
        self._run = run

    @cached_property
    def _found(self) -> tuple[Any, ...]:
        return tuple(self._run())

    def __getitem__(self, index: Any) -> Any:
        return self._found[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return repr(self._found)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._found,)


@dataclass(frozen=True, eq=False, repr=False)
class Checked(Result):
    """A result with the checks of its study. It claims nothing while a serious one fails."""

    checks: Sequence[Any] = field(default=(), kw_only=True, compare=False, repr=False)
    # What must be read before it, where its patients are simulated.
    notice: str = field(default="", kw_only=True, compare=False, repr=False)

    @property
    def withheld(self) -> bool:
        return any(check.serious for check in self.checks)

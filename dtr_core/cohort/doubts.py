"""A way in which follow-up was recorded that is ambiguous, or that biases the risk."""

from dataclasses import dataclass

from dtr_core.analysis import Analysis


@dataclass(frozen=True)
class Doubt:
    """`ways` are the settings that would settle it, by what to call them. Confirming `column` settles it too."""

    finding: str
    remedy: str
    ways: dict[str, Analysis]
    column: str | None = None

    @property
    def text(self) -> str:
        return f"{self.finding} {self.remedy}"

"""Which studies are invented. A table's name is what every answer, and every rule's file, keeps of its source."""

from dtr_core.simulations.catalogue import SIMULATIONS

SIMULATED = "This comes from simulated patients, so it is no advice for real ones."
_MARK = "(simulated)"


def is_simulated(source: str) -> bool:
    """`source` is the name of a table. The examples, and the files that are handed out to try, carry the mark."""
    return _MARK in source or any(source == each.title for each in SIMULATIONS.values())


def notice_for(*sources: str) -> str:
    """What must be read with anything that comes from these tables."""
    return SIMULATED if any(map(is_simulated, sources)) else ""

"""What is measured: it turns rows into one Y per patient. `analysis.scales` bounds and words its values."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtr_core.analysis import Analysis
from dtr_core.cohort.measures.follow_up import FollowUp
from dtr_core.cohort.measures.measure import Measure
from dtr_core.cohort.measures.net import Net
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files import Table

__all__ = ["Measure", "of_a_harm", "read_measure"]


@contextmanager
def of_a_harm() -> Iterator[None]:
    """A harm is read as an outcome is, so a remedy must be sent to the harm's own table."""
    try:
        yield
    except DataError as error:
        raise DataError(str(error).replace("The outcome “", "The harm “").replace("[outcome]", "[[harm]]")) from None


def read_measure(table: Table, analysis: Analysis, included: Bools) -> Measure:
    own = (FollowUp if analysis.outcome.time else Measure).read(table, analysis, included)
    if not (shares := analysis.harm_shares):
        return own
    with of_a_harm():
        harms = [read_measure(table, analysis.measuring(harm.as_outcome()), included) for harm in shares]
    return Net.of([own, *harms], list(shares.values()))

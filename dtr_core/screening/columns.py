"""Columns of a table that no model can take, or that should not be ticked as baseline without a thought."""

import numpy as np
import pandas as pd

from dtr_core.analysis import limits
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates
from dtr_core.screening import names
from dtr_core.screening.findings import Finding, Sign

ROWS_JUDGED = 20_000
_FEWEST_ROWS = 20
# Measurements tie about once for every two that are 1 apart, so this many such pairs and no tie is past chance.
_NEIGHBOURS = 15


def is_identifier(values: pd.Series) -> bool:
    """Every row has its own text, or its own whole number where measurements would have tied."""
    if values.dtype.kind != "f":
        codes = pd.Categorical(values).codes
        uses = np.bincount(codes[codes >= 0])
        return bool(uses.sum() >= _FEWEST_ROWS and uses.max() == 1)
    numbers = values.to_numpy()
    present = numbers[~np.isnan(numbers)]
    if len(present) < _FEWEST_ROWS or (present != np.floor(present)).any():
        return False
    gaps = np.diff(np.sort(present))
    return bool(gaps.all() and (np.ptp(gaps) == 0 or (gaps == 1).sum() >= _NEIGHBOURS))


def unusable(table: Table, column: str) -> Finding | None:
    """Why no model can take a column, going by its values alone."""
    values = table.frame[column]
    distinct = values.nunique()
    if distinct < 2:
        return Finding(column, Sign.CONSTANT if distinct else Sign.EMPTY)
    if column in table.as_numbers:
        return None
    if column in table.doubtful_numbers:
        return Finding(column, Sign.NOT_NUMBERS)
    if holds_dates(values):
        return Finding(column, Sign.DATES)
    if is_identifier(values):
        return Finding(column, Sign.IDENTIFIER)
    if values.dtype.kind != "f" and distinct > limits.LEVELS:
        return Finding(column, Sign.MANY_LEVELS)
    return None


def explained(values: pd.Series, by: pd.Series) -> float:
    """The share of one column's variance that another explains, less what chance would."""
    both = values.notna() & by.notna()
    numbers = values[both] if values.dtype.kind == "f" else pd.Series(values[both].array.codes == 0, values.index[both])
    numbers = numbers.astype(float)
    by = by[both]
    if len(numbers) < 30 or numbers.min() == numbers.max():
        return 0.0
    groups = pd.factorize(by)[0]
    if groups.max() >= limits.ARMS and by.dtype.kind == "f":
        groups = pd.qcut(by.rank(method="first"), 20, labels=False).to_numpy()
    if (count := groups.max() + 1) > len(numbers) / 3:
        return 0.0
    left = numbers.to_numpy() - (np.bincount(groups, numbers) / np.bincount(groups))[groups]
    return float(1 - (left @ left / (len(numbers) - count)) / numbers.var())


def doubted_columns(table: Table, outcome: str, treatment: str, randomised: bool) -> dict[str, Finding]:
    """Those that look like an identifier, or like something measured after treatment."""
    frame = table.frame.head(ROWS_JUDGED)
    others = frame.columns.difference([outcome, treatment], sort=False)
    signs = {name: _own_sign(table, frame, name, outcome, treatment if randomised else None) for name in others}
    found = {name: Finding(name, sign) for name, sign in signs.items() if sign}
    # All that is steady in a patient follows from the column that names them.
    telling = [name for name in found if signs[name] is Sign.GIVES_AWAY_OUTCOME and not unusable(table, name)]
    # A time to an event goes with that event, whatever it is called.
    events = [name for name in found if signs[name] is Sign.NAMED_AS_LATER and frame[name].nunique() == 2]
    for sources, least in ((telling, 0.95), (events, 0.4)):
        for source in sources[:5]:
            for name in others.difference(list(found), sort=False):
                if explained(frame[name], frame[source]) > least:
                    found[name] = Finding(name, Sign.FOLLOWS_LATER, source)
    return found


def _own_sign(table: Table, frame: pd.DataFrame, name: str, outcome: str, randomised: str | None) -> Sign | None:
    """`randomised` is the treatment's column, in a trial."""
    values = frame[name].dropna()
    whole = values.dtype.kind == "f" and not (values % 1).any()
    if is_identifier(table.frame[name]):
        return Sign.IDENTIFIER
    if whole and len(values) >= _FEWEST_ROWS and (np.diff(values) > 0).all():
        return Sign.COUNTS_UP
    if whole and names.named_as_code(name):
        return Sign.NAMED_AS_CODE
    if explained(frame[outcome], frame[name]) > 0.95:
        return Sign.GIVES_AWAY_OUTCOME
    is_an_event = names.named_as_harm(name) and not names.named_as_earlier(name)
    if is_an_event or names.named_as_later(f"{name} {table.labels.get(name, '')}"):
        return Sign.NAMED_AS_LATER
    if randomised and explained(frame[name], frame[randomised]) * len(frame) > 25:
        return Sign.DIFFERS_BETWEEN_ARMS
    return None

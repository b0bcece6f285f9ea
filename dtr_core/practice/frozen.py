"""A frozen rule as its user holds it: one that can be saved, opened and applied."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dtr_core.analysis.file import read_settings
from dtr_core.arguments import RENAMING, checked
from dtr_core.errors import unwritable
from dtr_core.files import table_from_frame
from dtr_core.practice.advice import advise
from dtr_core.practice.rule import RuleRecord
from dtr_core.practice.rule_file import KIND, read_rule, rule_to_toml, typed_rule


class FrozenRule(RuleRecord):
    """A rule with its cuts fixed, and what is known of it.

    `plot()` draws its gain over each alternative, and `to_frame()` has a row for each.

    Attributes
    ----------
    text : str
        The rule in words. `cuts` holds its thresholds, and `inputs` the columns that it needs.
    standing : {"recommended", "promising", "unsupported"}
        What its own study, and its `tests` on other patients, say of it.

    Examples
    --------
    >>> rule = dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze()
    >>> rule.cuts, rule.standing
    ([430.0, 80.0], 'recommended')
    """

    @checked(columns=RENAMING)
    def assign(
        self,
        frame: pd.DataFrame,
        columns: Mapping[str, str] | None = None,
        *,
        codes: Mapping[str, Mapping[Any, Any]] | None = None,
        units: Mapping[str, float] | None = None,
    ) -> Any:
        """Give each patient the rule's arm.

        A patient with a value far outside the study's gets none. A warning names what could not be checked.

        Parameters
        ----------
        frame : pandas.DataFrame
            The patients, with the rule's `inputs`. An earlier treatment that is not here is taken to be as advised.
        columns : dict, optional
            From the rule's name of a column to the frame's. None does without one that is only checked.
        codes : dict of dict, optional
            Per column, from the rule's values to the frame's.
        units : dict, optional
            Per column, the factor from the frame's unit to the rule's.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Each row's arm as it is stored, and missing where none can be given. Several stages have a column each.

        Examples
        --------
        >>> import pandas as pd
        >>> rule = dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze()
        >>> rule.assign(pd.DataFrame({"x1": [300, 500], "x2": [70, 70]})).tolist()
        [1, 0]
        """
        table = table_from_frame(frame, options=self.fixed.data)
        advice = advise(self, table, columns, codes, units)
        if advice.unchecked:  # The arms carry no notes.
            warnings.warn(" ".join(advice.unchecked), stacklevel=3)
        arms = advice.arms.set_axis(frame.index)
        return arms if len(arms.columns) > 1 else arms.iloc[:, 0]

    @checked()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule's file, which holds no patient's row.

        Parameters
        ----------
        path : str or os.PathLike
            A file that is there already is replaced.

        Examples
        --------
        >>> dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze().save("rule.toml")
        """
        text = rule_to_toml(self)
        try:
            Path(path).write_text(text, encoding="utf-8", newline="")
        except OSError as error:
            raise unwritable(path, error) from None


@checked()
def load_rule(path: str | os.PathLike[str]) -> FrozenRule:
    """Read and check a rule's file.

    Parameters
    ----------
    path : str or os.PathLike
        As written by a rule's `save`, the command or the dashboard.

    Returns
    -------
    FrozenRule

    Examples
    --------
    >>> dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze().save("rule.toml")
    >>> dtr_core.load_rule("rule.toml").cuts
    [430.0, 80.0]
    """
    return parse_rule(read_settings(Path(path), KIND))


def parse_rule(content: bytes | str) -> FrozenRule:
    found = read_rule(content)
    return FrozenRule(found.fixed, found.analysis, found.origin, found.tests)


def rule_of(content: dict[str, Any]) -> FrozenRule:
    """A rule with no study behind it, from the keys of [rule]."""
    return FrozenRule(typed_rule(content).fixed)

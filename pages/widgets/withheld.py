"""For a page that shows figures and no answer: a serious check must be seen there too."""

import contextlib
from typing import Any

from dtr_core.diagnostics.checks import worst_first
from dtr_core.errors import DtrError
from dtr_core.estimators import DEFAULT_ESTIMATOR
from dtr_core.evaluation.assessment import beside_the_grid
from pages.results.view import View
from pages.widgets.messages import plain


def tell_if_withheld(view: View, place: Any) -> None:
    """Call it last, with a `place` at the top, so that the figures do not wait for the checks."""
    with contextlib.suppress(DtrError):  # The weights can be looked at where no answer can be had.
        serious = [check for check in beside_the_grid(view.answer(DEFAULT_ESTIMATOR).checks) if check.serious]
        if serious:
            finding = plain(worst_first(serious)[0].finding)
            place.error(
                f"**A serious check failed, so these figures cannot be trusted.** {finding} See the Answer page."
            )

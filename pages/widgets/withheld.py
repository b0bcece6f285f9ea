"""For a page that shows figures and no answer: a serious check must be seen there too."""

import contextlib
from typing import Any

from dtr_core.errors import DtrError
from dtr_core.estimators import DEFAULT_ESTIMATOR
from pages.results.view import View
from pages.widgets.messages import plain


def tell_if_withheld(view: View, place: Any) -> None:
    """Call it last, with a `place` at the top, so that the figures do not wait for the checks."""
    with contextlib.suppress(DtrError):  # The weights can be looked at where no answer can be had.
        answer = view.answer(DEFAULT_ESTIMATOR)
        if answer.withheld:
            finding = plain(answer.headline.sentences[0])
            place.error(
                f"**A serious check failed, so these figures cannot be trusted.** {finding} See the Answer page."
            )

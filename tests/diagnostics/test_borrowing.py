"""The sentence on what borrowing buys and costs."""

import dataclasses

import numpy as np

import dtr_core
from dtr_core.diagnostics.weights import regime_weights
from dtr_core.estimators import compute_surfaces
from dtr_core.wording.borrowing import price_of_borrowing
from tests.support import actg175


def test_the_sentence_gives_the_check_values_and_claims_no_gain_that_is_not_there():
    fit = dtr_core.fit(actg175())
    plain, borrowing = compute_surfaces(fit, ["nIPW", "nGCW"]).surfaces.values()
    regime = fit.analysis.nearest_regime([280, 97])

    def said(own, baseline=plain):
        return price_of_borrowing(own, baseline, regime, regime_weights(fit, own, regime))

    assert "worth 550 instead of 517, and the standard error is 3% smaller" in said(borrowing)
    assert said(borrowing).endswith("move the estimate by −1.3 cells/mm³. The interval is stretched to allow for it.")
    assert said(plain).startswith("Nothing is borrowed") and "of 1,043" in said(plain)
    assert "buys no precision" in said(dataclasses.replace(borrowing, se=1.1 * plain.se))
    assert "rests wholly" in said(borrowing, dataclasses.replace(plain, unbounded=np.nan * plain.value))

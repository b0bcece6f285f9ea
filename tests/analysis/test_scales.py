import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from dtr_core.analysis.scales import Probability, Scale
from dtr_core.estimators import Interval


@pytest.mark.parametrize("events", [0, 1, 3, 140])
def test_few_events_get_wilsons_interval_on_the_open_side(events):
    p = events / 140
    low, high = Probability().ends(p, np.sqrt(p * (1 - p) / 140), 140)
    wilson = proportion_confint(events, 140, method="wilson")
    assert 0 <= low <= wilson[0] + 1e-12 and wilson[1] - 1e-12 <= high <= 1
    assert (low if p > 0.5 else high) == pytest.approx(wilson[p < 0.5])


def test_common_events_keep_the_symmetric_interval():
    assert Probability().ends(0.3, 0.02, 500) == pytest.approx((0.3 - 0.0392, 0.3 + 0.0392), abs=1e-5)


def test_numbers_get_the_digits_that_their_error_supports():
    cells = Interval(408.192658, 6.968129, scale=Scale("CD4", "cells/mm³"))
    assert (cells.amount(), cells.ends()) == ("408.2 cells/mm³", "394.5 to 421.8")
    risk, change = (Interval(value, 0.015, scale=Probability("Death")) for value in (0.35123, -0.0137))
    assert (risk.amount(), risk.ends()) == ("35.1%", "32.2% to 38.1%")
    assert (change.change(), change.ends("+")) == ("−1.4 percentage points", "−4.3 to +1.6")

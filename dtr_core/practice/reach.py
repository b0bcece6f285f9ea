"""How far beyond a study's range its rule still reaches. A value past that is far, and gets no advice.

The stretch from the median to each end is carried on, to where a normal tail would hold one patient in 10,000.
So a long tail reaches further than a short one, and a small study, whose ends say little, further than a large one.
"""

import math

import numpy as np
from scipy.special import ndtri

from dtr_core.common import Bools, Floats
from dtr_core.practice.study_summary import Range

Limits = tuple[float, float]
_RARELY = 1e-4
# However large the study, and however close its median is to an end, a value just outside is not far.
_LEAST_SHARE = 1 / 4
# With fewer, the second most extreme patient is hardly beyond the median.
_FEWEST_PATIENTS = 10
# So that a limit stays finite.
_LARGEST_LOG = 100


def limits_of(known: Range, patients: int) -> Limits | None:
    """A column that was always positive is measured in ratios, which suits a skewed one, and puts 0 far away.

    One that began at 0 stops there. One with negatives, such as a change, has long tails and no ratios, so it reaches
    a share of its whole range beyond each end.
    """
    if known.ends is None or known.median is None:
        return None
    low, high = known.ends
    median = min(max(known.median, low), high)
    share = _share_beyond(patients)
    if low > 0:
        least = _LEAST_SHARE * math.log(high / low)
        lower = low / _times(max(math.log(median / low), least), share)
        upper = high * _times(max(math.log(high / median), least), share)
    else:
        lower = low - share * (high - low) if low < 0 else 0
        upper = high + share * (high - low)
    if low == 0 < median:
        upper = max(upper, high * _times(math.log(high / median), share))
    # On a scale of whole numbers, the next one is just outside. A flag has no next, and 0 is another kind of patient.
    if low % 1 == median % 1 == high % 1 == 0 and high > max(low, 1):
        upper = max(upper, high + 1)
        if low > 1:
            lower = min(lower, low - 1)
    return lower, upper


def _share_beyond(patients: int) -> float:
    """Of the way from the median to an end, which is the second most extreme patient."""
    at_the_end = ndtri(2 / (max(patients, _FEWEST_PATIENTS) + 1))
    return max(float(ndtri(_RARELY) / at_the_end) - 1, _LEAST_SHARE)


def _times(log_ratio: float, share: float) -> float:
    return math.exp(min(share * log_ratio, _LARGEST_LOG))


def beyond(values: Floats, limits: Limits) -> Bools:
    """A blank is not."""
    return np.logical_or(values < limits[0], values > limits[1])

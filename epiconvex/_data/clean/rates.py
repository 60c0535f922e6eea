"""Series that are rates, such as cases per 100,000, and not counts."""

import numpy as np

from epiconvex._types import Array

_LOW = 10  # A series whose usual value reaches this is taken as counts, whole or not.
_FINEST = 1e-3  # One case is never taken as less than this share of the usual value.


def size_of_one_case(values: Array) -> float:
    """1 for counts. For low values that are not whole, the smallest step between two of them.

    Every threshold and floor in the package is meant in cases. Without this unit, a rate of 0.05
    would count as next to no case at all.
    """
    positive = values[values > 0]
    usual = float(np.median(positive))
    if usual >= _LOW or np.allclose(positive, positive.round(), rtol=1e-9, atol=0):
        return 1.0
    # Here and above, 1e-9 tells a true difference from the rounding of floats.
    steps = np.diff(np.unique(positive), prepend=0)
    return float(np.clip(steps[steps > 1e-9 * usual].min(), _FINEST * usual, 1))

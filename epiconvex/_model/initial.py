"""The growth at the start of a curve: paper 1's [J]."""

import numpy as np

from epiconvex._types import Array


def initial_growth(counts: Array) -> float:
    """The median daily growth of the running total over the 15 days from the first case."""
    totals = np.cumsum(counts)
    totals = totals[totals > 0][:16]
    return float(np.median(np.diff(np.log(totals)))) if totals.size > 1 else 0.0

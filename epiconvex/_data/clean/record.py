"""Dates in the words of a warning."""

import numpy as np

from epiconvex._types import Array


def date_runs(dates: Array, chosen: Array) -> str:
    """Every chosen day, with consecutive ones written as a range."""
    edges = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).reshape(-1, 2)
    return ", ".join(
        str(dates[first]) if stop - first == 1 else f"{dates[first]} to {dates[stop - 1]}"
        for first, stop in edges
    )

"""Tells running totals from daily counts, and differences them."""

import re

import numpy as np

from epiconvex._types import Array

_FEWEST_CHANGES = 4


def name_says(name: str) -> bool | None:
    """True if a column's name says cumulative, False if it says daily."""
    if re.search(r"\b(new|daily|weekly|incidence|neue?)\b", name):
        return False
    return True if re.search(r"\bcum|kumul|acumul|\btotal\b", name) else None


def only_rises(values: Array) -> bool | None:
    """Whether it rises but for rare corrections; None if it changes too seldom to tell."""
    steps = np.diff(values[~np.isnan(values)])
    steps = steps[steps != 0]
    if steps.size < _FEWEST_CHANGES:
        return None
    falls = steps < 0
    declines = (falls[:-3] & falls[1:-2] & falls[2:-1] & falls[3:]).any()
    return bool(falls.mean() <= 0.1 and not declines and steps.sum() > -steps[falls].sum())


def grows_steadily(values: Array) -> bool:
    """Whether a rising curve could as well be daily: exponential, or free of noise."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if np.allclose(steps, values[0]):
        return False  # the running total of a constant
    bends = np.diff(steps)
    if (bends >= -1).all() and (abs(np.diff(bends)) <= 4 + 0.05 * steps[2:]).all():
        return bool(np.mean(steps > 0) > 0.5)
    if values.min() <= 0:
        return False
    days = np.arange(values.size)
    line = np.polyfit(days, np.log(values), 1)
    return bool(line[0] > 0.03 and np.std(np.log(values) - np.polyval(line, days)) < 0.1)


def differenced(totals: Array) -> tuple[Array, bool]:
    """Daily counts, and whether the first total was left out as cases from before the file."""
    known = np.flatnonzero(~np.isnan(totals))
    counts = np.full(totals.size, np.nan)
    counts[known] = steps = np.diff(totals[known], prepend=0)
    earlier = steps.size > 1 and steps[0] > max(20, 2 * steps[1:8].max())
    if earlier:
        counts[known[0]] = np.nan
    return counts, bool(earlier)

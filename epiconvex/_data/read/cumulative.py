"""Tells running totals from daily counts, and differences them.

The thresholds are judgements, so the readers always say which way they decided.
"""

import re

import numpy as np

from epiconvex._types import Array

_FEWEST_CHANGES = 4  # Fewer can all be rises by chance.
_MOST_FALLS = 0.1  # Corrections make a running total fall on up to this share of its changes.
_LEAST_GROWTH = 0.03  # Per day. A running total is seldom exponential at this rate for long.
_LARGEST_SCATTER = 0.1  # This is the sd of the log counts around an exponential that fits them.
_FEW_CASES = 20  # A first total up to this size may well be the first day's own count.


def name_says_cumulative(name: str) -> bool | None:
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
    declines = (falls[:-3] & falls[1:-2] & falls[2:-1] & falls[3:]).any()  # Four falls in a row.
    return bool(falls.mean() <= _MOST_FALLS and not declines and steps.sum() > -steps[falls].sum())


def mostly_rise(verdicts: list[bool | None]) -> bool:
    """The majority among the results of `only_rises` for several curves."""
    return verdicts.count(True) > verdicts.count(False)


def grows_steadily(values: Array) -> bool:
    """Whether a rising curve could as well be daily: exponential, or free of noise."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if np.allclose(steps, values[0]):
        return False  # It is the running total of a constant.
    # Rounding moves a second difference by about 1 and a third by up to 4. Growth itself adds a
    # few percent of the step to the third.
    convex = (np.diff(values, 2) >= -1).all()
    if convex and (abs(np.diff(values, 3)) <= 4 + 0.05 * steps[2:]).all():
        return bool(np.mean(steps > 0) > 0.5)
    if values.min() <= 0:
        return False
    days, logs = np.arange(values.size), np.log(values)
    growth, level = np.polyfit(days, logs, 1)
    return bool(growth > _LEAST_GROWTH and np.std(logs - level - growth * days) < _LARGEST_SCATTER)


def differenced(totals: Array) -> tuple[Array, bool]:
    """Daily counts, and whether the first total was left out as cases from before the file.

    It is left out if it is more than twice every count of the following week.
    """
    known = np.flatnonzero(~np.isnan(totals))
    counts = np.full(totals.size, np.nan)
    counts[known] = steps = np.diff(totals[known], prepend=0)
    holds_earlier = steps.size > 1 and steps[0] > max(_FEW_CASES, 2 * steps[1:8].max())
    if holds_earlier:
        counts[known[0]] = np.nan
    return counts, bool(holds_earlier)

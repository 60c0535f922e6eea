"""Backlog dumps: old cases that were released in one report."""

from dataclasses import replace

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.totals import spread_smoothly
from epiconvex._types import Array

_TIMES = 3  # A dump is at least this many times the largest report nearby.
LEAST_EXCESS = 50  # A jump of fewer cases may be one superspreading event.
_FEWEST_NEARBY = 5  # So many of the 14 days around it must be known.
_AFTERMATH = 3  # It takes this many days to show that two high days were not the start of a rise.


def without_dumps(curve: Curve) -> Curve:
    """The same curve with each dump unobserved, and a first guess in its place.

    A dump is a report, or two in a row, several times as high as every other within a week and
    as the same weekday within two. A weekly batch or a lasting rise has its like among those.
    """
    edges = np.flatnonzero(np.diff(curve.report, prepend=-1, append=-1))
    lengths = np.diff(edges)
    means = np.add.reduceat(curve.counts / curve.one_case, edges[:-1]) / lengths
    rates = np.where(curve.missing, np.nan, np.repeat(means, lengths))
    dump = np.zeros(len(curve), dtype=bool)
    lower_side = np.minimum(np.r_[0, means[:-1]], np.r_[means[1:], 0])
    for index in np.flatnonzero(means > _TIMES * lower_side):
        first = edges[index]
        for stop in edges[index + 1 : index + 3]:
            pair = stop > edges[index + 1]
            if pair and (stop - first > 2 or len(curve) - stop < _AFTERMATH):
                continue
            if not curve.free[first:stop].any() and _stands_out(rates, first, stop):
                dump[first:stop] = True
    if not dump.any():
        return curve
    hidden = replace(curve, counts=np.nan_to_num(rates) * curve.one_case).hiding(dump)
    # The guess is the mean of the days a week before and after, which keeps the weekday effect.
    known = np.pad(np.where(hidden.missing, np.nan, hidden.counts), 7, constant_values=np.nan)
    guesses = np.array([known[:-14], known[14:]])
    available = np.isfinite(guesses).sum(axis=0)
    mean = np.nansum(guesses, axis=0) / np.maximum(available, 1)
    guess = np.where(available > 0, mean, hidden.counts)
    counts = np.where(dump, guess, curve.counts)
    # Long totals were spread along a curve that the dump had bent.
    spread = spread_smoothly(np.add.reduceat(counts, edges[:-1]) / lengths, lengths)
    return replace(hidden, counts=np.where(curve.pooled, spread, counts), dump=dump)


def _stands_out(rates: Array, first: int, stop: int) -> bool:
    def known(days: Array) -> Array:
        values = rates[days[(days >= 0) & (days < rates.size) & ((days < first) | (days >= stop))]]
        return values[np.isfinite(values)]

    near = known(np.r_[first - 7 : first, stop : stop + 7])
    # Without a steady background, the report is all that is known of these weeks.
    if near.size < _FEWEST_NEARBY or np.median(near) < 1:
        return False
    same_weekday = known(np.r_[first - 14 : stop - 14, first + 14 : stop + 14])
    height, usual = rates[first:stop].min(), np.append(near, same_weekday).max()
    return bool(height >= _TIMES * usual and height - usual >= LEAST_EXCESS)

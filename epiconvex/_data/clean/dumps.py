"""Backlog dumps: old cases that were released in one report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.totals import smoothly
from epiconvex._types import Array

_TIMES = 3  # A dump is at least this many times the largest report nearby.
LEAST_EXCESS = 50  # A jump of fewer cases may be one superspreading event.
_AFTERMATH = 3  # It takes this many days to show that two high days were not the start of a rise.


def without_dumps(curve: Curve) -> Curve:
    """The same curve with each dump unobserved, and a first guess in its place.

    A dump is a report, or two in a row, several times as high as every other within a week and
    as the same weekday within two. A weekly batch or a lasting rise has its like among those.
    """
    rates, days = curve.counts / curve.one_case, len(curve)
    edges = np.flatnonzero(np.diff(curve.report, prepend=-1, append=-1))
    means = np.add.reduceat(rates, edges[:-1]) / np.diff(edges)
    rates = np.where(curve.missing, np.nan, np.repeat(means, np.diff(edges)))
    dump = np.zeros(days, dtype=bool)
    lower_side = np.minimum(np.r_[0, means[:-1]], np.r_[means[1:], 0])
    for index in np.flatnonzero(means > _TIMES * lower_side):
        first = edges[index]
        for stop in edges[index + 1 : index + 3]:
            pair = stop > edges[index + 1]
            if pair and (stop - first > 2 or days - stop < _AFTERMATH):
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
    spread = smoothly(np.add.reduceat(counts, edges[:-1]) / np.diff(edges), np.diff(edges))
    return replace(hidden, counts=np.where(curve.pooled, spread, counts), dump=dump)


def _stands_out(rates: Array, first: int, stop: int) -> bool:
    near = np.r_[first - 7 : first, stop : stop + 7]
    others = np.r_[near, first - 14 : stop - 14, first + 14 : stop + 14]
    near, others = (
        rates[days[(days >= 0) & (days < rates.size) & ((days < first) | (days >= stop))]]
        for days in (near, others)
    )
    near, height = near[np.isfinite(near)], rates[first:stop].min()
    # Without a steady background, the report is all that is known of these weeks.
    if near.size < 5 or np.median(near) < 1:
        return False
    usual = np.nanmax(others)
    return bool(height >= _TIMES * usual and height - usual >= LEAST_EXCESS)

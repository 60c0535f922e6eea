"""Shares a total among the days that it covers."""

import numpy as np

from epiconvex._data.clean.gaps import Coverage, centred_mean
from epiconvex._types import Array

POOLED_DAYS = 5  # A total of this many days is spread smoothly, and a shorter one by weekday.
# The same weekdays of the four weeks on each side tell how a short total is shared.
_WEEKS = np.array([-28, -21, -14, -7, 7, 14, 21, 28])


def spread_totals(counts: Array, coverage: Coverage) -> tuple[int, Array, Array, Array]:
    """Share each total among its days.

    Returns how many days the first total adds in front; and by day, the count, whether it is
    missing, and the number of its report.
    """
    ends = np.flatnonzero(coverage.covers[: coverage.stop])
    lengths, missing = coverage.covers[ends], coverage.missing[ends]
    rates = np.nan_to_num(counts[ends]) / lengths
    middles = ends - (lengths - 1) / 2
    rates[missing] = np.interp(middles[missing], middles[~missing], rates[~missing])
    daily = spread_smoothly(rates, lengths)
    added = daily.size - coverage.stop
    return added, daily, np.repeat(missing, lengths), np.repeat(np.arange(ends.size), lengths)


def spread_smoothly(rates: Array, lengths: Array) -> Array:
    """Daily counts from each report's daily rate. Long totals get no steps between them.

    They follow a monotone cubic through the running total, which keeps each total: Fritsch and
    Butland (1984), "A method for constructing local monotone piecewise cubic interpolants", SIAM
    Journal on Scientific and Statistical Computing.
    """
    daily = np.repeat(rates, lengths)
    long = np.repeat(lengths >= POOLED_DAYS, lengths)
    if long.any():
        from scipy.interpolate import PchipInterpolator

        # Daily reports beside a total steer the slope by their weekly mean, not by a weekday.
        steering = np.where(
            lengths >= POOLED_DAYS, rates, centred_mean(daily, 7)[lengths.cumsum() - 1]
        )
        running = PchipInterpolator(np.cumsum([0, *lengths]), np.cumsum([0, *(steering * lengths)]))
        daily[long] = np.maximum(np.diff(running(np.arange(daily.size + 1))), 0)[long]
    return daily


def share_by_weekday(counts: Array, report: Array, missing: Array) -> Array:
    """Share each short total as its weekdays were shared in the weeks around it.

    The weekly factors still act on these days. Spread evenly, a Sunday inside a total would be
    scaled up as if it were as low as other Sundays.
    """
    lengths, counts = np.bincount(report)[report], counts.copy()
    alone = (lengths == 1) & ~missing
    for number in np.unique(report[(lengths > 1) & (lengths < POOLED_DAYS)]):
        days = np.flatnonzero(report == number)
        peers = days + _WEEKS[:, None]
        peers = peers[(peers[:, 0] >= 0) & (peers[:, -1] < counts.size)]
        peers = peers[alone[peers].all(axis=1) & (counts[peers].sum(axis=1) > 0)]
        if len(peers) >= 2:  # One week alone would pass on all its noise.
            shares = (counts[peers] / counts[peers].sum(axis=1, keepdims=True)).mean(axis=0)
            counts[days] = counts[days].sum() * shares
    return counts

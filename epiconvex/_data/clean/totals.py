"""Shares a total among the days that it covers."""

import numpy as np

from epiconvex._data.clean.gaps import Reading, mean_around
from epiconvex._types import Array

POOLED_DAYS = 5  # A total of this many days is spread smoothly, and a shorter one by weekday.
# The same weekdays of the four weeks on each side tell how a short total is shared.
_WEEKS = np.array([-28, -21, -14, -7, 7, 14, 21, 28])


def spread_totals(counts: Array, reading: Reading) -> tuple[int, Array, Array, Array]:
    """Share each total among its days: days added in front, counts, missing days, reports."""
    ends = np.flatnonzero(reading.covers[: reading.stop])
    lengths, missing = reading.covers[ends], reading.missing[ends]
    rates = np.nan_to_num(counts[ends]) / lengths
    middles = ends - (lengths - 1) / 2
    rates[missing] = np.interp(middles[missing], middles[~missing], rates[~missing])
    daily = smoothly(rates, lengths)
    added = daily.size - reading.stop
    return added, daily, np.repeat(missing, lengths), np.repeat(np.arange(ends.size), lengths)


def smoothly(rates: Array, lengths: Array) -> Array:
    """Daily counts from each report's daily rate. Long totals get no steps between them."""
    daily = np.repeat(rates, lengths)
    long = np.repeat(lengths >= POOLED_DAYS, lengths)
    if long.any():
        from scipy.interpolate import PchipInterpolator

        # A monotone curve through the running total keeps each total and has no steps.
        # Daily reports beside it steer its slope by their weekly mean, not by a weekday.
        steering = np.where(
            lengths >= POOLED_DAYS, rates, mean_around(daily, 3)[lengths.cumsum() - 1]
        )
        running = PchipInterpolator(np.cumsum([0, *lengths]), np.cumsum([0, *(steering * lengths)]))
        daily[long] = np.maximum(np.diff(running(np.arange(daily.size + 1))), 0)[long]
    return daily


def by_weekday(counts: Array, report: Array, missing: Array) -> Array:
    """Share each short total as its weekdays were shared in the weeks around it.

    The weekly factors still act on these days. Spread evenly, a Sunday inside a total would be
    scaled up as if it were as low as other Sundays.
    """
    lengths, counts = np.bincount(report)[report], counts.copy()
    alone = (lengths == 1) & ~missing
    for number in np.unique(report[(lengths > 1) & (lengths < POOLED_DAYS)]):
        days = np.flatnonzero(report == number)
        others = days + _WEEKS[:, None]
        others = others[(others[:, 0] >= 0) & (others[:, -1] < counts.size)]
        others = others[alone[others].all(axis=1) & (counts[others].sum(axis=1) > 0)]
        if len(others) >= 2:
            shares = (counts[others] / counts[others].sum(axis=1, keepdims=True)).mean(axis=0)
            counts[days] = counts[days].sum() * shares
    return counts

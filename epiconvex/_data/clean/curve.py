"""The cleaned daily curve that models are fitted to, in plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from epiconvex._types import Array

MIN_DAYS = 14  # To tell a weekday effect from a trend, each weekday must be seen twice.
_SCALE_DAYS = 21  # The papers' scale `m_t` is the median over this many days.


@dataclass(frozen=True)
class Curve:
    """One value per consecutive day in every field."""

    dates: Array
    counts: Array
    """Finite and not negative. On a missing day, a first guess."""
    imported: Array
    completeness: Array
    """The share that had been reported, before `counts` was scaled up for it."""
    missing: Array
    report: Array
    """Days that were reported as one total share a number."""
    pooled: Array
    """Days of a total so long that it shows no weekday effect."""
    affected: Array
    """On a festive day, how many later days its cases may move to (`M_t`); -1 on any other."""
    dump: Array
    """Missing days whose report was set aside as a backlog."""
    one_case: Array
    """1, unless the counts are rates. It is the same on all days."""

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, days: slice) -> Curve:
        return Curve(*(getattr(self, field.name)[days] for field in fields(self)))

    def acting(self, q: Array) -> Array:
        """The weekly factors as they apply to the counts: 1 on pooled days."""
        return np.where(self.pooled, 1, q)

    def hiding(self, days: Array) -> Curve:
        """The same curve with these days unobserved."""
        missing = self.missing | days
        t = np.arange(len(self))
        guess = np.interp(t, t[~missing], self.counts[~missing])
        return replace(self, missing=missing, counts=np.where(days, guess, self.counts))

    @cached_property
    def spans(self) -> Array:
        """A row per festive span, overlaps merged: first day, last day, latest festive day."""
        spans: list[list[int]] = []
        for day in np.flatnonzero(self.affected >= 0).tolist():
            end = min(day + self.affected[day], len(self) - 1)
            if spans and day <= spans[-1][1]:
                spans[-1][1:] = max(end, spans[-1][1]), day
            else:
                spans.append([day, end, day])
        return np.array(spans, dtype=int).reshape(-1, 3)

    @cached_property
    def free(self) -> Array:
        """Days whose count is an unknown: festive spans and missing days."""
        free = self.missing.copy()
        for first, last, _ in self.spans:
            free[first : last + 1] = True
        return free

    @cached_property
    def reports(self) -> sparse.csr_array:
        """A row for each observed total, with ones on its days: a day, several, or a festive span.

        A span that runs past the last day is left out, since its total is not known yet.
        """
        starts = np.diff(self.report, prepend=-1) != 0
        for first, last, _ in self.spans:
            starts[first + 1 : last + 1] = False
        group = np.cumsum(starts) - 1
        unfinished = [day for _, _, day in self.spans if day + self.affected[day] >= len(self)]
        days = np.flatnonzero(~self.missing & ~np.isin(group, group[unfinished]))
        _, rows = np.unique(group[days], return_inverse=True)
        shape = (rows.max(initial=-1) + 1, len(self))
        return sparse.csr_array((np.ones(days.size), (rows, days)), shape=shape)

    @cached_property
    def alone(self) -> Array:
        """Days that were reported on their own and are not free."""
        _, group, sizes = np.unique(self.report, return_inverse=True, return_counts=True)
        return (sizes[group] == 1) & ~self.free

    @cached_property
    def scale(self) -> Array:
        """`m_t`: the median of the last 21 days, plus one case.

        On a sparse curve that median is 0 beside large counts, and one day would outweigh all
        others. So it is kept above a quarter of the mean of the same days, and a tenth of the
        largest count within three days.
        """
        width = min(_SCALE_DAYS, len(self))
        recent = sliding_window_view(self.counts, width)
        level = np.maximum(np.median(recent, axis=1), recent.mean(axis=1) / 4)
        level = np.concatenate([np.full(width - 1, level[0]), level])
        nearby = sliding_window_view(np.pad(self.counts, 3), 7).max(axis=1)
        return np.maximum(level, nearby / 10) + self.one_case


def complete_curve(dates: Array, counts: Array) -> Curve:
    """A curve with a report of its own on every day."""
    ones, never = np.ones(dates.size), np.zeros(dates.size, dtype=bool)
    days = np.arange(dates.size)
    return Curve(dates, counts, 0 * ones, ones, never, days, never, 0 * days - 1, never, ones)

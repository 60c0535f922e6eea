"""Decides what each run of empty or zero days means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._types import Array

_NEIGHBOURS = 5  # This many reports on each side tell the usual rhythm and level.
_TELLING = 10  # Fewer cases than this, expected or reported, prove nothing.
_TOKEN = 0.3  # A count below this share of the week's mean is only a token report.
_FEW_A_DAY = 3  # Below this daily level, zeros are expected.
_LONGEST_LOSS = 21  # A longer run of zeros is not read as reports that were lost.
_CAUGHT_UP = 0.3  # To count as a total, the next report must bring this share of a gap's cases.


@dataclass(frozen=True)
class Reading:
    covers: Array
    """On the day of a report, how many days it covers; 0 on other days."""
    missing: Array
    stop: int
    """Days from here on are not reported yet."""


class _Reports:
    """The days with a report, and the rhythm and daily level around each."""

    def __init__(self, counts: Array, settled: Array) -> None:
        empty = np.isnan(counts)
        after_empty = np.concatenate([[False], empty[:-1]])
        self.days = np.flatnonzero(~empty & ((counts != 0) | after_empty | settled))
        self.values = counts[self.days]
        self.spans = np.diff(self.days, prepend=-1)
        following = self.spans[1 : 1 + _NEIGHBOURS]
        regular = following.size >= 2 and np.mean(following > 1) > 0.7
        self.spans[0] = np.sort(following)[following.size // 2] if regular else 1
        self.rates = self.values / self.spans

    def around(self, index: int) -> tuple[int, float, float]:
        """The usual days per report, the daily level, and the level on the lower side."""
        before = np.arange(max(index - _NEIGHBOURS, 0), index)
        after = np.arange(index + 1, min(index + 1 + _NEIGHBOURS, self.days.size))
        both = np.concatenate([before, after])
        if not both.size:
            return 1, 0.0, 0.0
        lower = min(np.median(self.rates[side]) for side in (before, after) if side.size)
        rhythm = np.sort(self.spans[both])[(both.size - 1) // 2]
        return int(rhythm), float(np.median(self.rates[both])), float(lower)


def mean_around(values: Array, reach: int) -> Array:
    """The mean within `reach` days. At the ends the window stays whole and stops moving."""
    width = min(2 * reach + 1, values.size)
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return means.take(np.arange(values.size) - reach, mode="clip")


def gather_trickles(counts: Array) -> Array:
    """Where most days bring only a token count, add each to the next full report.

    Such a curve is really reported two or three times a week, or once, and no weekly factor
    could scale the days between up to their true level.
    """
    known = np.nan_to_num(counts)
    level = mean_around(known, 3)
    token = (known < _TOKEN * level) & (level >= 2 * _TELLING)
    weekly = token & (np.pad(token, 7)[14:] | np.pad(token, 7)[:-14])
    trickle = token & (mean_around(weekly.astype(float), 10) > 0.36) & (known > 0)
    gathered, full = counts.copy(), np.flatnonzero(~token & (known > 0))
    for day in np.flatnonzero(trickle):
        following = full[full > day]
        gathered[day] = 0 if following.size else np.nan
        gathered[following[:1]] += known[day]
    return gathered


def read_gaps(counts: Array, settled: Array, moved: Array, gaps: str) -> Reading:
    """`settled` marks zeros that are no gap; `moved`, days whose count joined a later one."""
    empty = np.isnan(counts)
    covers, missing = np.ones(counts.size, dtype=int), np.zeros(counts.size, dtype=bool)
    if gaps == "zero":
        return Reading(covers, missing, counts.size)
    reports = _Reports(counts, settled)
    missing |= empty
    for index in np.flatnonzero(reports.spans > 1).tolist():
        day, span = reports.days[index], reports.spans[index]
        gap = slice(max(day - span + 1, 0), day)
        if index == 0:
            covered = span if _opens_with_total(reports, empty) and gaps != "missing" else 1
            if covered == 1:
                continue
        elif moved[gap].any():
            covered = span
        else:
            covered = _covered(reports, index, counts, bool(empty[gap].all()))
            if covered is None:
                continue
            covered = {"accumulated": span, "missing": 1}.get(gaps, covered)
        missing[gap] = True
        total = slice(max(day - covered + 1, 0), day)
        missing[total], covers[total], covers[day] = False, 0, covered
    return Reading(covers, missing, _stop(reports, counts))


def _opens_with_total(reports: _Reports, empty: Array) -> bool:
    """Whether the first report covers days before it. Scattered cases amid zeros do not."""
    between = empty[reports.days[0] : reports.days[: _NEIGHBOURS + 1][-1]]
    spans, values = reports.spans[1 : _NEIGHBOURS + 1], reports.values[: _NEIGHBOURS + 1]
    regular = np.median(abs(spans - reports.spans[0])) <= 1
    large = np.median(values) >= _TELLING
    if between.sum() == (spans - 1).sum():  # No day between them is stated to be 0.
        return bool(large or (spans == reports.spans[0]).mean() > 0.7)
    return bool(large and regular)


def _covered(reports: _Reports, index: int, counts: Array, blank: bool) -> int | None:
    """How many days the report after a gap covers; None if the gap's zeros are true."""
    day, span, value = reports.days[index], int(reports.spans[index]), reports.values[index]
    rhythm, level, lower = reports.around(index)
    lost = span >= 2 * rhythm and value < level * (rhythm + _CAUGHT_UP * (span - rhythm))
    if blank:
        chance = rhythm == 1 and value < level + 3 * np.sqrt(level + 1)
        return rhythm if lost or chance else span
    weekly = any(0 <= other < counts.size and counts[other] == 0 for other in (day - 8, day + 6))
    if lost and lower >= _TELLING and span - rhythm <= _LONGEST_LOSS and not weekly:
        return rhythm
    if lower >= _FEW_A_DAY and value >= lower and span <= 7 and _closed(counts, day - 1):
        return span
    if min((span - 1) * lower, value) >= _TELLING and value >= 0.2 * span * lower:
        return span
    return None


def _closed(counts: Array, day: int) -> bool:
    """Whether this weekday is without a report in the weeks around too."""
    others = [counts[day + k] for k in (-7, 7, -14, 14, -21, 21) if 0 <= day + k < counts.size]
    return len(others) >= 3 and not np.nan_to_num(others[:3]).any()


def _stop(reports: _Reports, counts: Array) -> int:
    empty = np.isnan(counts)
    last, stop = int(reports.days[-1]), int(np.flatnonzero(~empty)[-1]) + 1
    zeros = stop - last - 1
    recent = reports.days > last - 7
    level = reports.values[recent].sum() / max(reports.spans[recent].sum(), 7)
    rhythm = reports.around(reports.days.size - 1)[0]
    not_due = zeros < rhythm and np.median(reports.values[-3:]) >= _TELLING
    unlikely = zeros * level >= 12 or (zeros < 7 and _closed(counts, stop - 1))
    return last + 1 if not_due or (level >= _FEW_A_DAY and unlikely) else stop

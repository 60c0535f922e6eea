"""Decides what each run of empty or zero days means: a total, lost reports, or true zeros.

The thresholds are judgements, which docs/input.md sums up. The option `gaps` overrides them.
"""

from dataclasses import dataclass

import numpy as np

from epiconvex._types import Array

_NEIGHBOURS = 5  # This many reports on each side tell the usual rhythm and level.
_MOSTLY = 0.7  # A rhythm must hold for more than this share of those reports.
_MANY = 10  # Fewer cases than this, expected or reported, prove nothing.
_FEW_A_DAY = 3  # Below this daily level, a Poisson count is 0 on more than one day in twenty.
_LONGEST_LOSS = 21  # A longer run of zeros is not read as reports that were lost.
_CAUGHT_UP = 0.3  # To count as a total, the next report must bring this share of a gap's cases.
_CAUGHT_UP_ZEROS = 0.2  # A report with less than this share shows that the zeros before are true.
_UNLIKELY_SILENCE = 12  # Last days without a case are unreported if this many were expected.
_TOKEN = 0.3  # A count below this share of the week's mean is only a token report.
_TOKEN_DAYS = (
    2.5 / 7
)  # Token reports are the rule on three days a week, but not on a weekend's two.


@dataclass(frozen=True)
class Coverage:
    """Which days each report covers."""

    covers: Array
    """On the day of a report, how many days it covers; 0 on the earlier ones of those."""
    missing: Array
    stop: int
    """Days from here on are not reported yet."""


class _Reports:
    """The days with a report: a count that is not 0, or a 0 that cannot be part of a gap."""

    def __init__(self, counts: Array, corrected: Array) -> None:
        empty = np.isnan(counts)
        after_empty = np.append(False, empty[:-1])
        self.days = np.flatnonzero(~empty & ((counts != 0) | after_empty | corrected))
        self.values = counts[self.days]
        self.spans = np.diff(self.days, prepend=-1)  # These are the days since the report before.
        following = self.spans[1 : 1 + _NEIGHBOURS]
        regular = following.size >= 2 and np.mean(following > 1) > _MOSTLY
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


def centred_mean(values: Array, width: int) -> Array:
    """The moving mean of an odd number of days. At the ends the window stops moving."""
    window = min(width, values.size)
    means = np.convolve(values, np.full(window, 1 / window), "valid")
    return means.take(np.arange(values.size) - width // 2, mode="clip")


def gather_token_counts(counts: Array) -> Array:
    """Where most days bring only a token count, add each to the next full report.

    Such a curve is really reported two or three times a week, or once, and no weekly factor
    could scale the days between up to their true level.
    """
    known = np.nan_to_num(counts)
    level = centred_mean(known, 7)
    token = (known < _TOKEN * level) & (level >= 2 * _MANY)  # Lower levels dip so by chance.
    recurring = token & (np.pad(token, 7)[14:] | np.pad(token, 7)[:-14])
    moved = token & (centred_mean(recurring.astype(float), 3 * 7) > _TOKEN_DAYS) & (known > 0)
    gathered, full = counts.copy(), np.flatnonzero(~token & (known > 0))
    for day in np.flatnonzero(moved):
        following = full[full > day]
        gathered[day] = 0 if following.size else np.nan
        gathered[following[:1]] += known[day]
    return gathered


def read_gaps(counts: Array, corrected: Array, moved: Array, gaps: str) -> Coverage:
    """`corrected` marks the days that were negative; `moved`, those whose count joined a later."""
    empty, covers = np.isnan(counts), np.ones(counts.size, dtype=int)
    if gaps == "zero":
        return Coverage(covers, np.zeros_like(empty), counts.size)
    reports, missing = _Reports(counts, corrected), empty.copy()
    for index in np.flatnonzero(reports.spans > 1).tolist():
        day, span = reports.days[index], reports.spans[index]
        gap = slice(max(day - span + 1, 0), day)
        if index == 0:
            covered = span if gaps != "missing" and _opens_with_total(reports, empty) else None
        elif moved[gap].any():
            covered = span
        elif covered := _days_covered(reports, index, counts, bool(empty[gap].all())):
            covered = {"accumulated": span, "missing": 1}.get(gaps, covered)
        if covered:
            missing[gap] = True
            total = slice(max(day - covered + 1, 0), day)
            missing[total], covers[total], covers[day] = False, 0, covered
    return Coverage(covers, missing, _first_unreported(reports, counts))


def _opens_with_total(reports: _Reports, empty: Array) -> bool:
    """Whether the first report covers days before it. Scattered cases amid zeros do not."""
    between = empty[reports.days[0] : reports.days[: _NEIGHBOURS + 1][-1]]
    spans, values = reports.spans[1 : _NEIGHBOURS + 1], reports.values[: _NEIGHBOURS + 1]
    large = np.median(values) >= _MANY
    if between.sum() == (spans - 1).sum():  # No day between them is stated to be 0.
        return bool(large or (spans == reports.spans[0]).mean() > _MOSTLY)
    return bool(large and np.median(abs(spans - reports.spans[0])) <= 1)


def _days_covered(reports: _Reports, index: int, counts: Array, blank: bool) -> int | None:
    """How many days the report after a gap covers; None if the gap's zeros are true."""
    day, span, value = reports.days[index], int(reports.spans[index]), reports.values[index]
    rhythm, level, lower = reports.around(index)
    lost = span >= 2 * rhythm and value < level * (rhythm + _CAUGHT_UP * (span - rhythm))
    if blank:
        # Within three standard deviations of a Poisson count, it may be one day's own.
        ordinary = rhythm == 1 and value < level + 3 * np.sqrt(level + 1)
        return rhythm if lost or ordinary else span
    last_zero = day - 1
    recurs = any(0 <= t < counts.size and counts[t] == 0 for t in (last_zero - 7, last_zero + 7))
    if lost and lower >= _MANY and span - rhythm <= _LONGEST_LOSS and not recurs:
        return rhythm
    if value >= lower >= _FEW_A_DAY and span <= 7 and _is_closed_weekday(counts, last_zero):
        return span
    if min((span - 1) * lower, value) >= _MANY and value >= _CAUGHT_UP_ZEROS * span * lower:
        return span
    return None


def _is_closed_weekday(counts: Array, day: int) -> bool:
    """Whether this weekday is without a report in the three nearest weeks too."""
    days = [day + lag for lag in (-7, 7, -14, 14, -21, 21) if 0 <= day + lag < counts.size]
    return len(days) >= 3 and not np.nan_to_num(counts[days[:3]]).any()


def _first_unreported(reports: _Reports, counts: Array) -> int:
    """The day after the last report; or after the last zeros, if they can be believed."""
    last, stop = int(reports.days[-1]), int(np.flatnonzero(~np.isnan(counts))[-1]) + 1
    zeros = stop - last - 1
    last_week = reports.days > last - 7
    level = reports.values[last_week].sum() / max(reports.spans[last_week].sum(), 7)
    rhythm, _, _ = reports.around(reports.days.size - 1)
    not_due = zeros < rhythm and np.median(reports.values[-3:]) >= _MANY
    closed = zeros < 7 and _is_closed_weekday(counts, stop - 1)
    unlikely = level >= _FEW_A_DAY and (zeros * level >= _UNLIKELY_SILENCE or closed)
    return last + 1 if not_due or unlikely else stop

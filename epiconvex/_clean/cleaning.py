"""From reported counts to a Curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._clean.corrections import remove_negatives
from epiconvex._clean.curve import MIN_DAYS, Curve
from epiconvex._clean.festive import festive_calendar
from epiconvex._clean.gaps import Reading, gather_trickles, mean_around, read_gaps
from epiconvex._clean.record import date_runs
from epiconvex._errors import EpiconvexError, check_choice, check_whole
from epiconvex._types import Array

_POOLED_DAYS = 5


@dataclass(frozen=True)
class Cleaned:
    curve: Curve
    observed: Array
    """What was reported, on the curve's days."""
    warnings: list[str]


def clean(
    cases: pd.Series,
    *,
    gaps: str = "auto",
    negatives: str = "redistribute",
    period_label: str = "end",
    holidays: str | None = None,
    festive_days: Any = (),
    imported: pd.Series | None = None,
    completeness: Any = None,
    last_days: int | None = None,
) -> Cleaned:
    """`cases` and `imported` have sorted, distinct days and values that are finite or NaN."""
    check_choice("gaps", gaps, ("auto", "accumulated", "missing", "zero"))
    check_choice("negatives", negatives, ("redistribute", "clip"))
    check_choice("period_label", period_label, ("end", "start"))
    _check_some_cases(cases.to_numpy())
    days = cases.index.to_numpy().astype("datetime64[D]")
    dates = np.arange(days[0], days[-1] + 1)
    reported = np.full(dates.size, np.nan)
    reported[(days - days[0]).astype(int)] = cases.to_numpy()

    counts, corrections = remove_negatives(dates, reported, negatives)
    _check_some_cases(counts)
    share = _completeness(completeness, dates.size)
    counts /= share
    # A total labelled by its first day is one labelled by its last, with time reversed.
    order = slice(None, None, -1 if period_label == "start" else 1)
    if gaps in ("auto", "accumulated"):
        counts = gather_trickles(counts[order])[order]
    reading = read_gaps(counts[order], (reported < 0)[order], gaps)
    added, spread, missing, report = _spread(counts[order], reading)
    before, after = [added, reading.stop - dates.size][order]  # days gained at each end
    spread, missing = spread[order], missing[order]
    report = np.cumsum(np.diff(report[order], prepend=-1) != 0)

    calendar = np.arange(dates[0] - before, dates[-1] + after + 1)
    seen = np.flatnonzero(~missing)
    first = seen[0]
    if last_days is not None:
        first = max(first, seen[-1] + 1 - check_whole("last_days", last_days, MIN_DAYS))
    festive = festive_calendar(calendar, holidays, festive_days)
    pooled = np.bincount(report)[report] >= _POOLED_DAYS
    curve = Curve(
        dates=calendar,
        counts=spread,
        imported=_imported(imported, calendar),
        completeness=_on(calendar, dates, share, 1.0),
        missing=missing,
        report=report,
        pooled=pooled,
        affected=np.where(pooled, -1, [festive.get(day, -1) for day in calendar]),
    )[first : seen[-1] + 1]
    _check_some_cases(curve.counts[~curve.missing])
    if (length := int((~curve.missing).sum())) < MIN_DAYS:
        raise EpiconvexError(
            f"The series is too short: it has {length} reported day{'s' * (length > 1)}, "
            f"and a fit needs at least {MIN_DAYS} days."
            + (" If its gaps are true zeros, use gaps='zero'." if dates.size >= MIN_DAYS else "")
        )
    observed = _on(curve.dates, dates, reported, np.nan)
    notes = [note for day, note in corrections if dates[day] >= curve.dates[0]]
    return Cleaned(curve, observed, notes + _notes(curve, observed, dates, gaps))


def _check_some_cases(counts: Array) -> None:
    if not counts.size or np.isnan(counts).all():
        raise EpiconvexError(
            f"The series is empty. A fit needs at least {MIN_DAYS} days of counts."
        )
    if not (counts > 0).any():
        raise EpiconvexError(
            "All counts are zero or less, so there are no cases to estimate R from. "
            "Check the region, the column and the range of days."
        )


def _spread(counts: Array, reading: Reading) -> tuple[int, Array, Array, Array]:
    """Share each total among its days: days added in front, counts, missing days, reports."""
    ends = np.flatnonzero(reading.covers[: reading.stop])
    lengths, missing = reading.covers[ends], reading.missing[ends]
    rates = np.nan_to_num(counts[ends]) / lengths
    middles = ends - (lengths - 1) / 2
    rates[missing] = np.interp(middles[missing], middles[~missing], rates[~missing])
    daily = np.repeat(rates, lengths)
    long = np.repeat(lengths >= _POOLED_DAYS, lengths)
    if long.any():
        from scipy.interpolate import PchipInterpolator

        # A monotone curve through the running total keeps each total and has no steps.
        # Daily reports beside it steer its slope by their weekly mean, not by a weekday.
        steering = np.where(
            lengths >= _POOLED_DAYS, rates, mean_around(daily, 3)[lengths.cumsum() - 1]
        )
        running = PchipInterpolator(np.cumsum([0, *lengths]), np.cumsum([0, *(steering * lengths)]))
        daily[long] = np.maximum(np.diff(running(np.arange(daily.size + 1))), 0)[long]
    added = daily.size - reading.stop
    return added, daily, np.repeat(missing, lengths), np.repeat(np.arange(ends.size), lengths)


def _on(calendar: Array, dates: Array, values: Array, otherwise: float) -> Array:
    result = np.full(calendar.size, otherwise)
    inside = (dates >= calendar[0]) & (dates <= calendar[-1])
    result[(dates[inside] - calendar[0]).astype(int)] = values[inside]
    return result


def _completeness(given: Any, days: int) -> Array:
    share = np.ones(days)
    if given is not None:
        try:
            last = np.atleast_1d(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            last = np.array([np.nan])
        if last.ndim != 1 or last.size > days or not ((last > 0) & (last <= 1)).all():
            raise EpiconvexError(
                "completeness must list the reported share of the last days, oldest first, "
                "each above 0 and at most 1, as in [0.9, 0.6, 0.3]."
            )
        share[days - last.size :] = last
    return share


def _imported(imported: pd.Series | None, calendar: Array) -> Array:
    if imported is None:
        return np.zeros(calendar.size)
    days, counts = imported.index.to_numpy().astype("datetime64[D]"), imported.fillna(0).to_numpy()
    if (counts < 0).any():
        raise EpiconvexError(
            f"The imported count of {days[counts < 0][0]} is negative. Correct it at its source."
        )
    if not np.isin(days, calendar).any():
        raise EpiconvexError("imported shares no day with the cases. Check its dates.")
    return _on(calendar, days, counts, 0.0)


def _notes(curve: Curve, observed: Array, given: Array, gaps: str) -> list[str]:
    shared = np.bincount(curve.report)[curve.report] > 1
    changes = {
        "Counts were divided by their completeness": curve.completeness < 1,
        "Totals were spread over the days they cover, each total kept": shared,
        "Days without a report were treated as unobserved": curve.missing,
        "Days without a report were counted as 0": np.isnan(observed) & (gaps == "zero"),
    }
    notes = [
        f"{text}: {date_runs(curve.dates, days)}." for text, days in changes.items() if days.any()
    ]
    if given[-1] > curve.dates[-1]:
        notes.append(
            f"The fit ends on {curve.dates[-1]}, the last reported day. Trailing zeros, blanks or "
            "token counts were taken as not yet reported: "
            f"{date_runs(given, given > curve.dates[-1])}. If they are true, use gaps='zero'."
        )
    return notes

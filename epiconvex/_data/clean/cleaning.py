"""From reported counts to a Curve."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._data.clean.corrections import remove_negatives
from epiconvex._data.clean.curve import MIN_DAYS, Curve
from epiconvex._data.clean.dumps import without_dumps
from epiconvex._data.clean.festive import FestiveDays, festive_calendar, subdivision_notices
from epiconvex._data.clean.gaps import gather_token_counts, read_gaps
from epiconvex._data.clean.rates import size_of_one_case
from epiconvex._data.clean.record import date_runs
from epiconvex._data.clean.totals import POOLED_DAYS, share_by_weekday, spread_totals
from epiconvex._data.read.dates import days_of
from epiconvex._data.read.options import WEEKS_ARE_LABELLED
from epiconvex._data.read.series import as_series
from epiconvex._data.read.weeks import is_weekly
from epiconvex._errors import EpiconvexError, check_choice, check_whole
from epiconvex._types import DAY, Array

_WEEK = 7 * DAY
_FEWEST_WEEKS = 3  # Two dates may be a week apart by chance.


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
    spikes: str = "keep",
    period_label: str = "end",
    holidays: str | None = None,
    festive_days: FestiveDays = (),
    imported: pd.Series | None = None,
    completeness: ArrayLike | None = None,
    last_days: int | None = None,
) -> Cleaned:
    """`cases` and `imported` have sorted, distinct days and values that are finite or NaN."""
    check_choice("gaps", gaps, ("auto", "accumulated", "missing", "zero"))
    check_choice("negatives", negatives, ("redistribute", "clip"))
    check_choice("spikes", spikes, ("auto", "keep"))
    check_choice("period_label", period_label, ("end", "start"))
    if period_label == "start" and _are_week_ends(cases):
        raise EpiconvexError(WEEKS_ARE_LABELLED)
    _check_some_cases(cases.to_numpy())
    days = days_of(cases.index)
    dates = np.arange(days[0], days[-1] + DAY)
    reported = _on(dates, days, cases.to_numpy(), np.nan)

    counts, corrections = remove_negatives(dates, reported, negatives)
    _check_some_cases(counts)
    share = _completeness(completeness, dates)
    one_case = size_of_one_case(abs(reported))
    counts /= share * one_case
    # A total labelled by its first day is one labelled by its last, with time reversed.
    order = slice(None, None, -1 if period_label == "start" else 1)
    had_cases = counts > 0
    if gaps in ("auto", "accumulated"):
        counts = gather_token_counts(counts[order])[order]
    moved = had_cases & (counts == 0)
    zeros_are_true = str(dates[-1]) <= cases.attrs.get("reported_until", "")
    if period_label == "start" and not zeros_are_true:
        # With time reversed the last zeros come first, where they would be believed.
        counts[read_gaps(counts, reported < 0, moved, gaps).stop :] = np.nan
    coverage = read_gaps(counts[order], (reported < 0)[order], moved[order], gaps)
    if period_label == "end" and zeros_are_true:
        coverage = replace(coverage, stop=dates.size)
    added, spread, missing, report = spread_totals(counts[order], coverage)
    before, after = [added, coverage.stop - dates.size][order]  # Each end gains so many days.
    spread, missing = one_case * spread[order], missing[order]
    # Reports are numbered again, so that their numbers rise with time in either order.
    report = np.cumsum(np.diff(report[order], prepend=-1) != 0)

    calendar = np.arange(dates[0] - before * DAY, dates[-1] + (after + 1) * DAY)
    seen = np.flatnonzero(~missing)
    first = seen[0]
    if last_days is not None:
        first = max(first, seen[-1] + 1 - check_whole("last_days", last_days, MIN_DAYS))
    festive = festive_calendar(calendar, holidays, festive_days)
    pooled = np.bincount(report)[report] >= POOLED_DAYS
    # For each day, this is the date that its report carries.
    by_report = pd.Series(calendar).groupby(report)
    labels = days_of(by_report.transform("first" if period_label == "start" else "last"))
    arrivals, about_imports = daily_imports(imported, calendar, labels, period_label)
    curve = Curve(
        dates=calendar,
        counts=share_by_weekday(spread, report, missing),
        imported=arrivals,
        completeness=pd.Series(share, dates).reindex(labels, fill_value=1.0).to_numpy(),
        missing=missing,
        report=report,
        pooled=pooled,
        affected=np.where(pooled, -1, [festive.get(day, -1) for day in calendar]),
        dump=np.zeros(calendar.size, dtype=bool),
        one_case=np.full(calendar.size, one_case),
    )[: seen[-1] + 1]
    curve = (without_dumps(curve) if spikes == "auto" else curve)[first:]
    _check_some_cases(curve.counts[~curve.missing])
    if (length := int((~curve.missing | curve.dump).sum())) < MIN_DAYS:
        raise EpiconvexError(
            f"The series is too short: it has {length} reported day{'s' * (length > 1)}, "
            f"and a fit needs at least {MIN_DAYS} days."
            + (" If its gaps are true zeros, use gaps='zero'." if dates.size >= MIN_DAYS else "")
        )
    observed = _on(curve.dates, dates, reported, np.nan)
    notes = [note for day, note in corrections if dates[day] >= curve.dates[0]]
    notes += _notes(curve, observed, dates, gaps) + about_imports
    if period_label == "start" and (labels == calendar).all():
        notes.append("No count is a total of several days, so period_label has no effect.")
    notes += _unused_shares(share, dates, labels[~missing], curve)
    notes += _unused_festive_days(curve, holidays, festive_days)
    notes += subdivision_notices(curve.dates[~curve.pooled & (curve.affected < 0)], holidays)
    return Cleaned(curve, observed, notes)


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


def _on(calendar: Array, dates: Array, values: Array, otherwise: float) -> Array:
    """The values of these dates, on a calendar of consecutive days."""
    result = np.full(calendar.size, otherwise)
    inside = (dates >= calendar[0]) & (dates <= calendar[-1])
    result[(dates[inside] - calendar[0]).astype(int)] = values[inside]
    return result


def _completeness(given: ArrayLike | None, dates: Array) -> Array:
    """Each day's reported share, from those of the last days or from a Series by date."""
    days = dates.size
    try:
        last = np.atleast_1d(np.asarray(1 if given is None else given, dtype=float))
    except (TypeError, ValueError):
        last = np.array([np.nan])
    if last.ndim != 1 or not ((last > 0) & (last <= 1)).all():
        raise EpiconvexError(
            "completeness must list the reported share of the last days, oldest first, "
            "each above 0 and at most 1, as in [0.9, 0.6, 0.3]."
        )
    if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        shares = as_series(given)
        if not np.isin(days_of(shares.index), dates).any():
            raise EpiconvexError("completeness shares no day with the cases. Check its dates.")
        return _on(dates, days_of(shares.index), shares.to_numpy(), 1.0)
    if (last[:-days] < 1).any():
        raise EpiconvexError(
            f"completeness has {last.size} shares, but the series has only {days} days. "
            "Give the shares of its last days alone."
        )
    return np.append(np.ones(days), last)[-days:]


def _unused_shares(share: Array, dates: Array, report_dates: Array, curve: Curve) -> list[str]:
    """A total is divided by the share of the date that it carries, and by no other."""
    used = pd.Series(share).where(np.isin(dates, report_dates)).bfill().to_numpy()
    unused = (share < 1) & (share != used)
    if not unused.any():
        return []
    cause = f"completeness has no effect on days without a report: {date_runs(dates, unused)}."
    if curve.pooled[-1]:  # The shares were probably meant for the last weeks.
        raise EpiconvexError(
            f"{cause} Repeat a total's share for each of its days, as in [0.8] * 7 + [0.5] * 7."
        )
    return [cause]


def _unused_festive_days(curve: Curve, holidays: str | None, given: FestiveDays) -> list[str]:
    days = festive_calendar(curve.dates, None, given)
    if (curve.pooled | curve.missing).all():
        names = [name for name, value in (("holidays", holidays), ("festive_days", days)) if value]
        return [f"The counts are long totals, so {name} has no effect on R." for name in names]
    if days and max(days) < curve.dates[0]:  # Later ones are for a forecast.
        return [f"festive_days has no effect: all lie before the first day, {curve.dates[0]}."]
    return []


def daily_imports(
    imported: pd.Series | None, calendar: Array, labels: Array, side: str = "end"
) -> tuple[Array, list[str]]:
    """The imported cases by day, and notices. `labels` has the date of each day's report.

    Imports are totals if they come once a week, or only on those dates. One alone may be chance.
    `side` is the cases' `period_label`, which holds for imports that have none of their own.
    """
    if imported is None:
        return np.zeros(calendar.size), []
    days, values = days_of(imported.index), imported.fillna(0).to_numpy()
    if (values < 0).any():
        raise EpiconvexError(
            f"The imported count of {days[values < 0][0]} is negative. Correct it at its source."
        )
    if not np.isin(days, calendar).any():
        raise EpiconvexError("imported shares no day with the cases. Check its dates.")
    counts, given = _on(calendar, days, values, 0.0), days[imported.notna()]
    daily = pd.Series(counts).groupby(labels).transform("mean").to_numpy()
    with_totals = not counts[labels != calendar].any() and (counts[daily != counts] > 0).sum() > 1
    # Weekly imports may also share their dates with shorter totals, such as those of weekends.
    in_short_total = np.bincount(pd.factorize(labels)[0]).min() < 7
    if given.size >= _FEWEST_WEEKS and is_weekly(given) and (in_short_total or not with_totals):
        side = "end" if _are_week_ends(imported) else imported.attrs.get("period_label", side)
        to_end, to_start = (given[0] - calendar) % _WEEK, (calendar - given[0]) % _WEEK
        weeks = calendar + to_end if side == "end" else calendar - to_start
        covered = date_runs(calendar, np.isin(weeks, given))
        return pd.Series(values / 7, days).reindex(weeks, fill_value=0).to_numpy(), [
            f"The imported cases were taken as weekly totals, for these days alone: {covered}. "
            "If they are those of single days, give 0 for the other days."
        ]
    if not with_totals:
        return counts, []
    return daily, ["The imported cases come with the totals, and were spread over the same days."]


def _are_week_ends(series: pd.Series) -> bool:
    """Whether its dates were read from week labels, and the user has not moved them since."""
    if "week_end" not in series.attrs:
        return False
    return not ((days_of(series.index) - np.datetime64(series.attrs["week_end"])) % _WEEK).any()


def _notes(curve: Curve, observed: Array, input_dates: Array, gaps: str) -> list[str]:
    shared = np.bincount(curve.report)[curve.report] > 1
    changes = {
        "Counts were divided by their completeness": (curve.completeness < 1) & ~curve.missing,
        "Totals were spread over the days they cover, each total kept": shared & ~curve.dump,
        "Days without a report were treated as unobserved": curve.missing & ~curve.dump,
        "Days without a report were counted as 0": np.isnan(observed) & (gaps == "zero"),
    }
    notes = [
        f"{text}: {date_runs(curve.dates, days)}." for text, days in changes.items() if days.any()
    ]
    if curve.dump.any():
        notes.append(
            "A one-off report far above those around it was taken for a backlog, and left out of "
            f"the fit: {date_runs(curve.dates, curve.dump)}, with "
            f"{np.nansum(observed[curve.dump]):,.10g} cases. If they are new, use spikes='keep'."
        )
    if curve.one_case[0] < 1:
        notes.append(
            f"The values are not whole, and were taken as rates in which {curve.one_case[0]:.2g} "
            "is one case. Counts give more reliable limits."
        )
    if input_dates[-1] > curve.dates[-1]:
        notes.append(
            f"The fit ends on {curve.dates[-1]}, the last reported day. Trailing zeros, blanks or "
            "token counts were taken as not yet reported: "
            f"{date_runs(input_dates, input_dates > curve.dates[-1])}. "
            "If they are true, use gaps='zero'."
        )
    return notes

"""A triangle as it stood on one day, in whole periods. Nothing later gets past `History`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epiconvex._data.clean.rates import size_of_one_case
from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.dates import Day, as_day, days_of
from epiconvex._data.read.reader import Tabular
from epiconvex._data.read.reports import COLUMNS
from epiconvex._data.read.triangle import read_triangle
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._types import DAY, Array

_COVERED = 0.998  # By default, `max_delay` is the delay by which this share of reports has come.
_NEARLY_ALL = 0.95  # If a smaller share has come by the longest delay, the user is told.
# The time grows steeply with `max_delay`. These cap the default, and what a user may ask for.
_LONGEST_CHOSEN, _LONGEST = 60, 120
_FEWEST_PERIODS = 5  # Fewer reports than this say next to nothing of the delays.
_BUSY = 10  # Where a period usually has this many reports, an empty one was not published.
_SELDOM_ZERO = 4  # A Poisson count of this mean is 0 once in fifty times.
_RECENT = 200  # Delays change, so only this many last periods tell their shares, or get a notice.
_RELEASES = 26  # This many last releases, or half a year of weekly ones, show their usual weekday.


def as_triangle(triangle: Tabular) -> pd.DataFrame:
    """A table from `read_triangle` is read again only if the user has changed its form since."""
    if not (isinstance(triangle, pd.DataFrame) and triangle.attrs.get("new_reports")):
        return read_triangle(triangle)
    is_intact = list(triangle) == COLUMNS and triangle.notna().all(axis=None)
    return triangle if is_intact else read_triangle(triangle, cumulative=False)


class History:
    """Dates are numbered by period from the first reference date, and `now` is the last period.

    Attributes:
        reference, report, counts: For each row of the triangle, its two periods and its cases.
            Rates and proportions are divided by `unit`, the size of one case.
        step: The days in a period.
        has_snapshots: Whether each report lists the totals so far, as an archive's releases do.
        published: By period, whether there was a report.
        newest: The last date of which anything is known, be it only that it has no case so far.
        listed_from: By date, the first report that says anything of it.
        undated: By the day of their report, the cases that have no reference date.
    """

    def __init__(self, triangle: pd.DataFrame, as_of: Day | None) -> None:
        reference, report = (days_of(triangle[name]) for name in COLUMNS[:2])
        about, self.notices = triangle.attrs, list(triangle.attrs.get("notices", []))
        as_of = as_of or about.get("reported_until")
        self.as_of = as_day(as_of or about.get("last_report") or _last(report), "as_of")
        known = report <= self.as_of
        reference, report = reference[known], report[known]
        counts = triangle["count"].to_numpy(dtype=float)[known]
        days = np.unique(reference).astype(int)
        self.step = 7 if days.size > 1 and not (np.diff(days) % 7).any() else 1
        timely = self._timely(reference, report, counts, about.get("period_label", "end"))
        reference, report, counts = reference[timely], report[timely], counts[timely]
        self.unit = size_of_one_case(counts)
        if self.unit < 1:
            self.notices.append(
                f"The values are not whole, and were taken as rates in which {self.unit:.2g} is "
                "one case. Counts give more reliable limits."
            )
        counts, self.has_snapshots = counts / self.unit, bool(about.get("snapshots"))
        lists_all = self.has_snapshots and _lists_every_date(reference, report, counts)
        if lists_all:
            report = _without_backfills(reference, report, counts)
            if as_of is None and "last_report" not in about:
                self.as_of = report.max()
        self.first = reference.min()
        reference = (reference - self.first).astype(int) // self.step
        report, self.now = self._periods((report - self.first).astype(int))
        begun = reference <= self.now
        if counts[~begun].any():
            self.notices.append(
                f"{self.unit * counts[~begun].sum():,.10g} reports of a week that has not ended "
                "were left out."
            )
        self.reference, self.counts = reference[begun], counts[begun]
        self.report = np.maximum(report[begun], self.reference)
        self.dates = self.first + self.step * np.arange(self.now + 1)
        self.published = self._published("reported_until" in about)
        self.newest = int(self.reference.max()) if lists_all else self.now
        self.listed_from = np.zeros(self.now + 1, dtype=int)
        if lists_all:
            firsts = pd.Series(self.report).groupby(self.reference).min()
            self.listed_from[firsts.index] = firsts
            self.listed_from[self.newest + 1 :] = self.now + 1
        undated = pd.Series(about.get("undated", {}), dtype=float)
        self.undated = undated[undated.index.astype(str) <= str(self.as_of)] / self.unit

    def reported(self) -> Array:
        """By date, all that has come so far, in the units of the triangle."""
        return self.unit * np.bincount(self.reference, self.counts, self.now + 1)

    def _timely(self, reference: Array, report: Array, counts: Array, period_label: str) -> Array:
        """The rows that were not reported before their day, or before their week began."""
        timely = report >= reference - (self.step - 1) * (period_label == "end") * DAY
        if not (counts[timely] > 0).any():
            raise EpiconvexError(
                f"Nothing was reported by {self.as_of}, on or after its reference date. Check "
                "as_of, and which column holds the report dates."
            )
        if counts[~timely].sum() > counts[report > reference].clip(0).sum():
            raise EpiconvexError(
                "More cases were reported before their reference date than after it, so the two "
                "columns of dates look swapped. Name the report dates with report_column."
            )
        if (early := ~timely & (counts != 0)).any():
            self.notices.append(
                f"{counts[early].sum():,.10g} cases that were reported before their reference date "
                f"were left out, the first on {report[early].min()}."
            )
        return np.asarray(timely)

    def _periods(self, days: Array) -> tuple[Array, int]:
        """The period of each report, and that of `as_of`. Days count from the first date.

        Where reports come all week, each week of them ends on the weekday of `as_of`, so that all
        dates are compared at the same age. A weekly release belongs to the nearest usual day.
        """
        today = int((self.as_of - self.first).astype(int))
        releases = np.unique(days)[-_RELEASES:]
        if self.step == 1 or releases.size < 2 or np.median(np.diff(releases)) < 5:
            return today // self.step - (today - days) // self.step, today // self.step
        # Releases are about weekly, and their usual weekday is a circular mean.
        phase = np.angle(np.exp(2j * np.pi * releases / 7).sum()) / (2 * np.pi)
        weekday = round(7 * phase) % 7
        periods = (days - weekday + 3) // 7
        return periods, max(int(periods.max()), (today - weekday) // 7)

    def max_delay(self, asked: int | None) -> int:
        """The longest delay to estimate: the one `asked` for, or one that covers nearly all."""
        span = self.now - int(self.report.min())
        if span + 1 < _FEWEST_PERIODS:
            raise EpiconvexError(
                f"By {self.as_of} the reports span {span + 1} periods, and a nowcast needs "
                f"{_FEWEST_PERIODS}."
            )
        longest = min(_LONGEST, span)
        shares, unit = self._shares(longest), "weeks" if self.step == 7 else "days"
        # The delays have not been seen to end if much still comes in the last third of them.
        self.still_rising = span < _LONGEST and shares[max(2 * longest // 3, 1)] < _NEARLY_ALL
        if asked is None:
            delay = int(np.argmax(shares >= _COVERED))
            delay = max(min(delay, _LONGEST_CHOSEN, 2 * span // 3), 1)
            reason = f"by which {shares[delay]:.1%} of the reports and withdrawals have come"
            if self.still_rising and (seen := min(self._longest_seen(), _LONGEST_CHOSEN)) > delay:
                delay, reason = seen, "since reports that late have already come"
            self.notices.append(f"max_delay was chosen as {delay} {unit}, {reason}.")
        elif (delay := check_whole("max_delay", asked, 1, _LONGEST)) > self.now:
            raise EpiconvexError(
                f"max_delay is {delay} {unit}, but by {self.as_of} the first date is only "
                f"{self.now} {unit} old, so longer delays cannot have been seen. Lower it, or "
                "leave it out."
            )
        if delay < longest and shares[delay] < _NEARLY_ALL:
            self.notices.append(
                f"{1 - shares[delay]:.0%} of the reports and withdrawals come after max_delay, and "
                "are not estimated, which reads as a fall or a rise. Raise max_delay."
            )
        return delay

    def _longest_seen(self) -> int:
        """The delay that covers the reports so far. The first may hold a backlog of any age."""
        later = self.report > self.report.min()
        delays = (self.report - self.reference)[later]
        totals = np.bincount(delays, abs(self.counts[later]), 1).cumsum()
        return int(np.argmax(totals >= _COVERED * totals[-1]))

    def _shares(self, longest: int) -> Array:
        """By delay, the share of the reports and withdrawals that has come by then.

        This is the chain ladder: Mack (1993), "Distribution-free calculation of the standard error
        of chain ladder reserve estimates", ASTIN Bulletin.
        """
        ages, delays = self.now - self.reference, self.report - self.reference
        is_recent = (ages <= longest + _RECENT) & (self.reference >= self.report.min())
        used = is_recent & (delays <= longest)
        cells = np.zeros((longest + _RECENT + 1, longest + 1))
        np.add.at(cells, (ages[used], delays[used]), abs(self.counts[used]))
        date, delay = self.now - np.arange(len(cells))[:, None], np.arange(1, longest + 1)
        # A date's first value in an archive says nothing of when its cases came.
        seen = (date + delay <= self.now) & (date + delay > self.listed_from[date.clip(0)])
        before = (cells.cumsum(axis=1)[:, :-1] * seen).sum(axis=0)
        after = before + (cells[:, 1:] * seen).sum(axis=0)
        ratios = np.divide(before, after, out=np.ones(longest), where=after > 0)
        return np.append(np.cumprod(ratios[::-1])[::-1], 1)

    def _published(self, zeros_are_real: bool) -> Array:
        """By period, whether there was a report. Otherwise its cases come with the next one.

        Among busy periods, one without any change is a stale file or an outage. The usual size
        leaves such periods out, or a long outage would pass for the usual.
        """
        started = np.arange(self.now + 1) >= self.report.min()
        totals = np.bincount(self.report, abs(self.counts), self.now + 1)
        sizes = pd.Series(totals).where(totals > 0)
        usual = sizes.rolling(15, min_periods=1, center=True).median().ffill().to_numpy()
        absent = started & (totals == 0) & (usual >= _BUSY) & (not zeros_are_real)
        if self.has_snapshots:
            absent |= started & (np.bincount(self.report, minlength=self.now + 1) == 0)
        if (recent := absent & (np.arange(self.now + 1) > self.now - _RECENT)).any():
            self.notices.append(
                "Nothing was published, so the next report covers it too: "
                f"{date_runs(self.dates, recent)}."
            )
        return started & ~absent


def _lists_every_date(reference: Array, report: Array, counts: Array) -> bool:
    """Whether a date that an archive lacks was not yet published, as against without cases.

    That is so if the archive lists zeros, or if its last eight dates start far from zero.
    """
    order = np.argsort(report, kind="stable")
    firsts = counts[order][np.unique(reference[order], return_index=True)[1]]
    return bool((firsts == 0).any() or np.median(firsts[-8:]) >= _SELDOM_ZERO)


def _without_backfills(reference: Array, report: Array, counts: Array) -> Array:
    """The report dates, where a release that only adds older dates joins the one before it."""
    rows = pd.DataFrame({"reference": reference, "report": report})
    newest = rows.groupby("report")["reference"].max().cummax().shift()
    is_first = rows["report"] == rows.groupby("reference")["report"].transform("min")
    older = is_first & (rows["reference"] < rows["report"].map(newest))
    news = ~older & (is_first | (counts != 0))
    only_older = rows["report"].isin(rows["report"][older]) & ~rows["report"].isin(report[news])
    releases = np.unique(report[~only_older.to_numpy()])
    return np.asarray(releases[np.searchsorted(releases, report, side="right") - 1])


def _last(dates: Array) -> np.datetime64:
    if not dates.size:
        raise EpiconvexError("The triangle has no rows. Check the file and its options.")
    return dates.max()

"""A triangle as it stood on one day, in whole periods. Nothing later gets past `History`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.triangle import COLUMNS, read_triangle
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._types import Array

_COVERED, _LONGEST_CHOSEN, _LONGEST = 0.998, 60, 120
_TELLING = 10  # reports in a usual period, above which an empty period was not published
_RECENT = 200


def as_triangle(triangle: Any) -> pd.DataFrame:
    read = isinstance(triangle, pd.DataFrame) and triangle.attrs.get("new_reports")
    if read and list(triangle) == COLUMNS and triangle.notna().all(axis=None):
        return triangle
    return read_triangle(triangle, cumulative=False if read else None)


class History:
    """Dates are numbered by period from the first reference date, and `now` is the last."""

    def __init__(self, triangle: pd.DataFrame, as_of: Any) -> None:
        reference, report = (triangle[n].to_numpy().astype("datetime64[D]") for n in COLUMNS[:2])
        about, self.notices = triangle.attrs, list(triangle.attrs.get("notices", []))
        self.as_of = as_day(as_of or about.get("reported_until") or _last(report), "as_of")
        counts, known = triangle["count"].to_numpy(dtype=float), report <= self.as_of
        if (early := known & (report < reference) & (counts != 0)).any():
            self.notices.append(
                f"{counts[early].sum():,.10g} cases that were reported before their reference date "
                f"were left out, the first on {report[early].min()}."
            )
        known &= report >= reference
        if not (counts[known] > 0).any():
            raise EpiconvexError(
                f"Nothing was reported by {self.as_of}, on or after its reference date. Check "
                "as_of, and which column holds the report dates."
            )
        if counts[early].sum() > counts[known & (report > reference)].clip(0).sum():
            raise EpiconvexError(
                "More cases were reported before their reference date than after it, so the two "
                "columns of dates look swapped. Name the report dates with report_column."
            )
        reference, report, counts = reference[known], report[known], counts[known]
        days = (reference - reference.min()).astype(int)
        self.step = 7 if days.any() and not (days % 7).any() else 1
        self.first, elapsed = reference.min(), (report - reference.min()).astype(int)
        # A week of reports ends on the latest weekday that any report has.
        due = int((self.as_of - self.first).astype(int) - (elapsed % self.step).max())
        self.now = due // self.step
        whole = elapsed // self.step <= self.now
        if counts[~whole].any():
            self.notices.append(
                f"{counts[~whole].sum():,.10g} reports of a part week were left out."
            )
        self.reference, self.report = days[whole] // self.step, elapsed[whole] // self.step
        self.counts, self.starts_whole = counts[whole], bool(about.get("snapshots"))
        self.dates = self.first + self.step * np.arange(self.now + 1)
        self.published = self._published("reported_until" in about)

    def reported(self) -> Array:
        return np.bincount(self.reference, self.counts, self.now + 1)

    def max_delay(self, asked: int | None) -> int:
        """The chain ladder says how much comes by each delay."""
        span = self.now - int(self.report.min())
        if span < 4:
            raise EpiconvexError(
                f"By {self.as_of} the reports span {span + 1} periods, and a nowcast needs 5."
            )
        longest = min(_LONGEST, span)
        shares, unit = self._shares(longest), "weeks" if self.step == 7 else "days"
        self.still_rising = span < _LONGEST and shares[max(2 * longest // 3, 1)] < 0.95
        if asked is None:
            delay = int(np.argmax(shares >= _COVERED))
            delay = max(min(delay, _LONGEST_CHOSEN, 2 * span // 3), 1)
            reason = f"by which {shares[delay]:.1%} of the reports have come"
            if self.still_rising and (seen := min(self._longest_seen(), _LONGEST_CHOSEN)) > delay:
                delay, reason = seen, "since reports that late have already come"
            self.notices.append(f"max_delay was chosen as {delay} {unit}, {reason}.")
        elif (delay := check_whole("max_delay", asked, 1, _LONGEST)) > self.now:
            raise EpiconvexError(
                f"max_delay is {delay} {unit}, but by {self.as_of} the first date is only "
                f"{self.now} {unit} old, so longer delays cannot have been seen. Lower it, or "
                "leave it out."
            )
        if delay < longest and shares[delay] < 0.95:
            self.notices.append(
                f"{1 - shares[delay]:.0%} of the reports come after max_delay, and are not "
                "estimated, which reads as a fall. Raise max_delay."
            )
        return delay

    def _longest_seen(self) -> int:
        """The delay that covers the reports so far. The first may hold a backlog of any age."""
        later = self.report > self.report.min()
        delays = (self.report - self.reference)[later]
        totals = np.bincount(delays, self.counts[later].clip(0), 1).cumsum()
        return int(np.argmax(totals >= _COVERED * totals[-1]))

    def _shares(self, longest: int) -> Array:
        used = (self.reference >= max(self.now - longest - _RECENT, self.report.min())) & (
            self.report - self.reference <= longest
        )
        cells = np.zeros((longest + _RECENT + 1, longest + 1))
        ages = self.now - self.reference[used]
        np.add.at(cells, (ages, (self.report - self.reference)[used]), self.counts[used].clip(0))
        seen = np.arange(len(cells))[:, None] >= np.arange(1, longest + 1)
        before, added = (cells.cumsum(axis=1)[:, :-1] * seen).sum(axis=0), cells[:, 1:].sum(axis=0)
        kept = np.divide(before, before + added, out=np.ones(longest), where=before + added > 0)
        return np.append(np.cumprod(kept[::-1])[::-1], 1)

    def _published(self, complete: bool) -> Array:
        """By period, whether there was a report. Otherwise its cases come with the next one.

        Among busy periods, one without any change is a stale file or an outage. The usual size
        leaves such periods out, or a long outage would pass for the usual.
        """
        started = np.arange(self.now + 1) >= self.report.min()
        totals = np.bincount(self.report, abs(self.counts), self.now + 1)
        sizes = pd.Series(totals).where(totals > 0)
        usual = sizes.rolling(15, min_periods=1, center=True).median().ffill().to_numpy()
        absent = started & (totals == 0) & (usual >= _TELLING) & (not complete)
        if self.starts_whole:
            absent |= started & (np.bincount(self.report, minlength=self.now + 1) == 0)
        if (recent := absent & (np.arange(self.now + 1) > self.now - _RECENT)).any():
            self.notices.append(
                "Nothing was published, so the next report covers it too: "
                f"{date_runs(self.dates, recent)}."
            )
        return started & ~absent


def _last(dates: Array) -> Any:
    if not dates.size:
        raise EpiconvexError("The triangle has no rows. Check the file and its options.")
    return dates.max()

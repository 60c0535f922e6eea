"""The reasons not to rely on a nowcast, each with its remedy."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epiconvex._data.clean.cleaning import clean
from epiconvex._data.read.cumulative import grows_steadily, only_rises
from epiconvex._errors import EpiconvexError
from epiconvex._problems.last_days import LastDays
from epiconvex._problems.nowcast.history import History

_COMPARED = 100  # This many last reports hold all the history that `LastDays` looks at.
_UNSETTLED = 14  # For this many last days, most reports are still to come.
_LEAST_CHANGE = 0.05  # A change by a smaller share of the counts moves R by about 0.01.
_FEW = 10  # Up to this many cases may be withdrawn at once by chance.


def history_doubts(history: History, first: int) -> list[str]:
    """`first` is the first period that the model was fitted to."""
    doubts, reports = [], np.flatnonzero(history.published)
    if history.still_rising:
        doubts.append(
            "The history is too short to show where the delays end, or to tell more cases from "
            "faster reporting, so the nowcast may be too low or too high. Give a longer one."
        )
    if history.now - reports[-1] >= np.diff(reports).max(initial=1):
        doubts.append(
            f"Nothing has been reported since {history.dates[reports[-1]]}, so later dates only "
            "continue the trend. Check that the file is up to date, or use that day as as_of. If "
            "there were no cases to report, give read_triangle a last_date."
        )
    reported = history.reported()[: -max(_UNSETTLED // history.step, 1)]
    if only_rises(reported) and not grows_steadily(reported):
        doubts.append(
            "The counts hardly ever fall from one date to the next, as if each held all earlier "
            "dates too. If so, give each date's own count."
        )
    return doubts + _undated_cases(history) + _revision(history, first) + _odd_reports(history)


def _undated_cases(history: History) -> list[str]:
    """Cases without a date do no harm while their share is steady."""
    if history.undated.empty:
        return []
    days = history.undated.index.to_numpy().astype("datetime64[D]")
    undated = np.bincount((history.as_of - days).astype(int) // history.step, history.undated)
    dated = np.bincount(history.now - history.report, history.counts.clip(0))
    # Both are indexed by the report's age. The last periods are compared with three times as many.
    width = max(_UNSETTLED // history.step, 3)
    spans = slice(width, 4 * width), slice(width)
    totals = np.array([max(undated[span].sum() + dated[span].sum(), 1) for span in spans])
    before, lately = [undated[span].sum() for span in spans] / totals
    variance = (0.25 / totals).sum()  # A binomial share varies most where it is a half.
    if abs(lately - before) < max(_LEAST_CHANGE * (1 - before), 2 * np.sqrt(variance)):
        return []
    return [
        f"The share of cases without a date has gone from {before:.0%} to {lately:.0%} of the "
        f"reports. They are left out, which reads as a {'fall' if lately > before else 'rise'}. "
        "Fill in their dates, or fit the counts by date of report."
    ]


def _revision(history: History, first: int) -> list[str]:
    """The nowcast expects withdrawals to go on as before, which is wrong after a one-off."""
    used = history.reference >= first
    net = pd.Series(history.counts[used]).groupby([history.report[used], history.reference[used]])
    withdrawn = (-net.sum()).clip(lower=0).groupby(level=0).sum()
    share = withdrawn.max() / history.counts[used].clip(0).sum()
    if share < _LEAST_CHANGE or withdrawn.max() < max(withdrawn.sum() / 2, _FEW):
        return []
    return [
        f"The report for {history.dates[withdrawn.idxmax()]} withdrew {share:.0%} of the cases. "
        "The nowcast expects more such withdrawals, so it is too low if that was a one-off "
        "correction. Lower max_delay, or correct the earlier reports."
    ]


def _odd_reports(history: History) -> list[str]:
    """A report of an unusual size may be news of the epidemic, or a change in the reporting."""
    # An archive's first value for a date before its first release is a backlog, and is left out.
    is_first = history.report == history.listed_from[history.reference]
    backlog = is_first & (history.reference < history.report.min())
    totals = np.bincount(history.report, history.counts.clip(0) * ~backlog, history.now + 1)
    sizes = pd.Series(totals, pd.DatetimeIndex(history.dates))[history.published]
    try:
        curve = clean(sizes.iloc[-_COMPARED:], gaps="accumulated").curve
    except EpiconvexError:  # There are too few reports to compare.
        return []
    last, doubts = LastDays(curve), []
    if days := last.short_days():
        doubts.append(
            f"The reports from {curve.dates[-days]} on add only {last.share(days):.0%} of what the "
            "weeks before suggest. If reporting has slowed, as on a holiday, the nowcast is too "
            "low: compare with an as_of before that day."
        )
    if (day := last.spike()) is not None:
        doubts.append(
            f"The report of {curve.dates[day]} is a spike. If it clears a backlog, the nowcast is "
            "too high: compare with an as_of before that day."
        )
    return doubts

"""`read_incidence` and `read_regions`."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.cumulative import differenced, grows_steadily, name_says, only_rises
from epiconvex._data.read.dates import as_day, date_index
from epiconvex._data.read.limits import check_extent
from epiconvex._data.read.names import key
from epiconvex._data.read.options import Options, reading_options
from epiconvex._data.read.quantities import days_in_total
from epiconvex._data.read.reader import choose_region, is_tabular
from epiconvex._data.read.series import as_series
from epiconvex._data.read.shapes import Counts, Shaper
from epiconvex._data.read.weeks import is_weekly
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import DAY, Array


def read_incidence(
    source: Any, *, region: str | None = None, last_date: Any = None, **options: Any
) -> pd.Series:
    """Read one region's counts, indexed by date. An empty cell is NaN.

    Whatever had to be inferred is in `attrs["notices"]`, and later in `Fit.warnings`.

    Args:
        source: A path, `"-"` for standard input, an http(s) URL, an open file, a Series, a
            DataFrame, or an array with its `last_date`.
        region: The region to read, by name or by code; or the column. Letter case does not matter.
        last_date: The date of an array's last value. For a table, the day up to which it is
            reported: a date without a row then has no cases.

    Keyword Args:
        where (dict): Keep only the rows with this value, or one of these values, in each column:
            `{"age": "00+"}`. Values match as text or as numbers, in any letter case.
        sum_over (list): Add up the rows that differ in these columns. On the column of regions,
            that gives the whole country or outbreak.
        column (str): The column of counts. In a long table, the value that names them in a column
            such as `indicator` will do.
        date_column (str): The column of dates.
        region_column (str): The column of regions.
        cumulative (bool): Whether the counts are running totals.
        daily_means (bool): Whether each weekly row is the mean of its days, and not their total.
        period_label (str): Whether a week carries the date of its `"end"` or of its `"start"`.
        line_list (bool): Whether each row is one case.
        dayfirst (bool): Whether 01/02/2021 is in February.
        weeks (str): `"iso"` or `"cdc"`, for labels such as 2021-W05.
        decimal (str): The decimal mark, `"."` or `","`.
        encoding (str): The text encoding.
        sheet (str): The sheet of a workbook.
    """
    settings = reading_options(options | {"last_date": last_date})
    region = None if region is None else str(region)
    counts = _counts(source, settings, region)
    frame = _frame(counts, [_choose(counts, region)], settings)
    series = frame.iloc[:, 0]
    if series.isna().all():
        raise EpiconvexError(f"The counts of {series.name!r} are all empty. Check the column.")
    series = series.loc[series.first_valid_index() :]
    series.attrs = frame.attrs
    return series


def read_regions(source: Any, **options: Any) -> pd.DataFrame:
    """Read every region's counts, a column each. The options are those of `read_incidence`.

    A region with an unreadable cell or a duplicate date is an error that names it.
    """
    frame, faults = read_sound_regions(source, **options)
    for region, fault in faults.items():
        raise EpiconvexError(f"{region}: {fault}")
    return frame


def read_sound_regions(source: Any, **options: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """The regions that can be read, and why each other one cannot."""
    settings = reading_options(options)
    return _sound(_counts(source, settings, None), settings)


def read_curves(
    source: Any, options: Options, region: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The region that is named, or else all. Beside a column of cases, no other is a region."""
    counts = _counts(source, options, region)
    if region is None and counts.default is None:
        frame, faults = _sound(counts, options)
    else:
        frame, faults = _frame(counts, [_choose(counts, region)], options), {}
    frame.attrs["region_column"] = counts.region_column
    return frame, faults


def _sound(counts: Counts, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    sound = [k for k in range(len(counts.regions)) if k not in counts.faults]
    faults = {counts.regions[k]: fault for k, fault in counts.faults.items()}
    return _frame(counts, sound, options), faults


def _counts(source: Any, options: Options, region: str | None) -> Counts:
    if not is_tabular(source):
        if options.where or options.sum_over or options.line_list:
            raise EpiconvexError(
                "where, sum_over and line_list need a table, and this is one series."
            )
        series = as_series(
            source, options.last_date, dayfirst=options.dayfirst, weeks=options.weeks
        )
        dates, name = series.index.to_numpy().astype("datetime64[D]"), str(series.name)
        counts = Counts(dates, [name], series.to_numpy()[:, None], None)
        counts.notices = list(series.attrs.get("notices", []))
        counts.period_label = options.period_label
        return counts
    counts = Shaper(source, options, region).counts()
    if options.last_date is not None:
        counts.until = as_day(options.last_date, "last_date")
    return counts


def _choose(counts: Counts, region: str | None) -> int:
    if region is None and counts.default is not None:
        chosen = counts.default
        counts.notices += counts.default_notices
    else:
        chosen = choose_region(counts.regions, region, counts.region_column)
    if chosen in counts.faults:
        raise EpiconvexError(counts.faults[chosen])
    return chosen


def _frame(counts: Counts, chosen: list[int], options: Options) -> pd.DataFrame:
    values, notices = counts.values[:, chosen], list(counts.notices)
    verdicts, late = _cumulative(counts, options.cumulative), []
    for column, region in enumerate(chosen):
        if verdicts[region] is None:
            notices.append(
                "The counts rise steadily. They were read as daily counts; "
                "if they are cumulative, set cumulative=True (--cumulative)."
            )
        elif verdicts[region]:
            values[:, column], earlier = differenced(values[:, column])
            notices.append(
                "The counts were read as cumulative and differenced; "
                "if they are daily, set cumulative=False (--daily)."
            )
            if earlier:
                late.append(counts.regions[region])
        header = f"{counts.quantity or counts.regions[region]} {counts.selection}".strip()
        days, about = days_in_total(header, counts.dates, options.daily_means)
        values[:, column] *= days
        notices += about
    if late:
        notices.append(
            "The first cumulative total holds earlier cases, so its day has no count, in: "
            f"{', '.join(late)}."
        )
    notices = list(dict.fromkeys(notices))
    if options.cumulative is None:
        for notice in [each for each in notices if "set cumulative" in each]:
            warnings.warn(notice, EpiconvexWarning, stacklevel=3)
    frame = pd.DataFrame(values, date_index(counts.dates), [counts.regions[k] for k in chosen])
    if counts.undated is not None:
        notices += _line_list_notices(
            values, np.concatenate([[], *(counts.undated[k] for k in chosen)])
        )
    if counts.until is not None:
        frame, later = _reported_until(frame, counts, chosen)
        notices += later
        frame.attrs["reported_until"] = str(counts.until)
    frame.attrs["notices"] = notices
    if counts.quantity or (counts.quantity is None and len(chosen) == 1):
        frame.attrs["quantity"] = counts.quantity or counts.regions[chosen[0]]
    if counts.period_label:
        frame.attrs["period_label"] = counts.period_label
    return frame


def _line_list_notices(values: Array, undated: Array) -> list[str]:
    notices = [f"Each row was counted as one case: {values.sum():,.0f} in all."]
    if undated.size:
        first = int(undated.min())
        notices.append(
            f"{undated.size} cases without a date were left out, the first in row {first}."
        )
    return notices


def _reported_until(
    frame: pd.DataFrame, counts: Counts, chosen: list[int]
) -> tuple[pd.DataFrame, list[str]]:
    """Dates without a row get 0, up to the last whole period, and later rows are left out."""
    assert counts.until is not None
    dates, step = counts.dates, 7 if is_weekly(counts.dates) else 1
    last = counts.until - (step - 1) * (counts.period_label == "start") * DAY
    if last < dates[0]:
        raise EpiconvexError(f"last_date is {counts.until}, but the counts start on {dates[0]}.")
    check_extent(np.array([dates[0], last]), len(chosen))
    if counts.absent is not None:
        frame = frame.mask(counts.absent[:, chosen], 0.0)
    later = frame[dates > last].sum().sum()
    notice = f"{later:,.10g} cases after last_date, {counts.until}, were left out."
    calendar = date_index(np.arange(dates[0], last + DAY, step * DAY))
    return frame.reindex(calendar, fill_value=0.0), [notice] if later else []


def _cumulative(counts: Counts, asked: bool | None) -> list[bool | None]:
    """For each region: cumulative, daily, or None where it is taken as daily with a doubt."""
    if asked is not None or counts.undated is not None:
        return [bool(asked)] * len(counts.regions)
    rising = [only_rises(column) for column in counts.values.T]
    mostly = rising.count(True) > rising.count(False)
    steady = [bool(up) and grows_steadily(c) for up, c in zip(rising, counts.values.T, strict=True)]
    shared = counts.quantity is not None
    verdicts: list[bool | None] = []
    for region, up, doubt in zip(counts.regions, rising, steady, strict=True):
        said = name_says(key(counts.quantity if shared else region))
        if shared or up is None:
            up, doubt = mostly, sum(steady) > rising.count(True) / 2
        verdicts.append(
            False if not up else None if said is False or (doubt and not said) else True
        )
    return verdicts

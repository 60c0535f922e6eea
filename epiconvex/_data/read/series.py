"""Checks counts that come from Python, and gives them one form."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._data.read.column import Column
from epiconvex._data.read.dates import are_weeks, as_day, date_index, days_of, read_dates
from epiconvex._data.read.limits import MAX_COUNT, check_extent
from epiconvex._data.read.numbers import read_numbers
from epiconvex._data.read.options import Options
from epiconvex._errors import EpiconvexError

Cases: TypeAlias = pd.Series | pd.DataFrame | ArrayLike


def as_series(cases: Cases, last_date: object = None, spelling: Options | None = None) -> pd.Series:
    """Floats or NaN on sorted, distinct days. No count is changed.

    `spelling` says how to read dates and counts that are text, and what the dates mean.
    """
    spelling = spelling or Options()
    if isinstance(cases, pd.DataFrame) and cases.shape[1] == 1:
        cases = cases.iloc[:, 0]
    try:
        series = pd.Series(cases)
    except (TypeError, ValueError):
        series = None
    if series is None or (np.ndim(cases) != 1 and not isinstance(cases, Mapping)):
        raise EpiconvexError(
            "The cases must be one series of counts. Read a file or a table with "
            "ec.read_incidence, or pass one column; of a nowcast, its .cases."
        )
    if series.empty:
        raise EpiconvexError("The series is empty. A fit needs at least 14 days of counts.")
    week_labels = are_weeks(series.index[:1], "week" if spelling.weeks else "")
    notices = spelling.check_dates(week_labels)
    if pd.api.types.is_numeric_dtype(series.index):
        if last_date is None:
            raise EpiconvexError("The counts have no dates. Index them by date, or give last_date.")
        dates = as_day(last_date, "last_date") - np.arange(len(series))[::-1]
    elif last_date is not None:
        raise EpiconvexError("last_date is for counts without dates. Slice a dated series instead.")
    elif isinstance(series.index, pd.DatetimeIndex) and not series.index.hasnans:
        dates = days_of(series.index)
    else:
        labels = Column.of(series.index.to_numpy(dtype=object))
        dates, about_dates = read_dates(
            labels, lambda row: f"row {row + 1}", "", spelling.dayfirst, spelling.weeks
        )
        notices += about_dates
    check_extent(dates)
    if pd.api.types.is_numeric_dtype(series):
        values = series.to_numpy(dtype=float, na_value=np.nan)
        unreadable = np.isinf(values)
    else:
        cells = series.to_numpy(dtype=object)
        values, unreadable, _ = read_numbers(cells, spelling.decimal or ".", None)
    for row in np.flatnonzero(unreadable | (abs(values) > MAX_COUNT)):
        raise EpiconvexError(
            f"The count '{series.iloc[row]}' of {dates[row]} (row {row + 1}) is not a finite "
            "number of cases. Correct it, or set it to NaN."
        )
    index = date_index(dates)
    for row in np.flatnonzero(index.duplicated()):
        raise EpiconvexError(
            f"The date {dates[row]} is a duplicate, in row {row + 1}. Keep one, or add them up."
        )
    result = pd.Series(values, index, name="cases" if series.name is None else series.name)
    result.attrs = dict(getattr(cases, "attrs", {}))
    if week_labels:
        result.attrs["week_end"] = str(dates[0])
    if notices:
        result.attrs["notices"] = [*result.attrs.get("notices", []), *notices]
    return result.sort_index()

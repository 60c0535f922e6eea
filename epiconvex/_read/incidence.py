"""`read_incidence` and `read_regions`."""

from __future__ import annotations

import dataclasses
import os
import re
import warnings
from typing import Any

import pandas as pd

from epiconvex._errors import EpiconvexError, EpiconvexWarning, nearest
from epiconvex._read.cells import read_cells
from epiconvex._read.cumulative import differenced, grows_steadily, name_says, only_rises
from epiconvex._read.dates import date_index
from epiconvex._read.options import Options
from epiconvex._read.series import as_series
from epiconvex._read.shapes import Counts, Shaper
from epiconvex._read.table import find_table, key


def read_incidence(
    source: Any, *, region: str | None = None, last_date: Any = None, **options: Any
) -> pd.Series:
    """Read one region's counts, indexed by date. An empty cell is NaN.

    Whatever had to be inferred is in `attrs["notices"]`, and later in `Fit.warnings`.

    Args:
        source: A path, `"-"` for standard input, an http(s) URL, an open file, a Series, a
            DataFrame, or an array with its `last_date`.
        region: The region, or the column, to read. Letter case does not matter.
        last_date: The date of an array's last value.

    Keyword Args:
        column (str): The column of counts.
        date_column (str): The column of dates.
        region_column (str): The column of regions.
        cumulative (bool): Whether the counts are running totals.
        line_list (bool): Whether each row is one case.
        dayfirst (bool): Whether 01/02/2021 is in February.
        weeks (str): `"iso"` or `"cdc"`, for labels such as 2021-W05.
        decimal (str): The decimal mark, `"."` or `","`.
        encoding (str): The text encoding.
        sheet (str): The sheet of a workbook.
    """
    settings = _options(options)
    region = None if region is None else str(region)
    counts = _counts(source, settings, region, last_date)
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
    settings = _options(options)
    counts = _counts(source, settings, None, None)
    sound = [k for k in range(len(counts.regions)) if k not in counts.faults]
    faults = {counts.regions[k]: fault for k, fault in counts.faults.items()}
    return _frame(counts, sound, settings), faults


def _options(given: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    for name in given.keys() - known:
        raise EpiconvexError(f"There is no reading option {name!r}. {nearest(name, known)}")
    return Options(**given)


def _counts(source: Any, options: Options, region: str | None, last_date: Any) -> Counts:
    if not isinstance(source, str | os.PathLike | pd.DataFrame) and not hasattr(source, "read"):
        series = as_series(source, last_date, dayfirst=options.dayfirst)
        dates, name = series.index.to_numpy().astype("datetime64[D]"), str(series.name)
        return Counts(dates, [name], series.to_numpy()[:, None], None)
    cells = read_cells(source, options.encoding, options.sheet)
    counts = Shaper(find_table(cells), options, cells.delimiter, region).counts()
    counts.notices[:0] = cells.notices
    return counts


def _choose(counts: Counts, region: str | None) -> int:
    regions = counts.regions
    if region is None:
        if len(regions) > 1 and counts.default is None:
            shown = ", ".join(map(repr, regions[:8])) + (", ..." if len(regions) > 8 else "")
            raise EpiconvexError(
                f"There are {len(regions)} regions: {shown}. Choose one with region (--region)."
            )
        chosen = counts.default or 0
    else:
        spellings = (str, str.casefold, key)
        found = [k for same in spellings for k, n in enumerate(regions) if same(n) == same(region)]
        if not found:
            raise EpiconvexError(f"There is no region {region!r}. {nearest(region, regions)}")
        chosen = found[0]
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
    if late:
        notices.append(
            "The first cumulative total holds earlier cases, so its day has no count, in: "
            f"{', '.join(late)}."
        )
    notices = list(dict.fromkeys(notices))
    if options.cumulative is None:
        for notice in [each for each in notices if "set cumulative" in each]:
            warnings.warn(notice, EpiconvexWarning, stacklevel=3)
    index = date_index(counts.dates)
    frame = pd.DataFrame(values, index, [counts.regions[k] for k in chosen])
    frame.attrs["notices"] = notices
    if re.search("week ?(start|begin|commenc|of)|start (date|of week)", counts.date_name):
        frame.attrs["period_label"] = "start"
    return frame


def _cumulative(counts: Counts, asked: bool | None) -> list[bool | None]:
    """For each region: cumulative, daily, or None where it is taken as daily with a doubt."""
    if asked is not None or counts.are_cases:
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

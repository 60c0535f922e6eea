"""A dated table of covariates, whose numbers are taken as they stand."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import combined
from epiconvex._data.read.date_columns import date_columns
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.numbers import label
from epiconvex._data.read.options import Options
from epiconvex._data.read.reader import Reader, choose_region
from epiconvex._data.read.roles import describes, determines, region_column, repeats
from epiconvex._errors import EpiconvexError

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "na": np.nan}


def read_covariates(source: Any, options: Options, region: str | None) -> pd.DataFrame:
    """By date; or, from a long table and without `region`, by date and by region or stream."""
    reader = Reader(source, options, region)
    table, given = reader.table, range(len(reader.table.names))
    dated = date_columns(table, None)
    table.drop_extras(dated.chosen)
    among = [k for k in given if k not in (dated.chosen, *dated.others, *dated.parts)]
    among = [k for k in among if table.heads[k] not in ("", "Unnamed: 0")]  # Row numbers.
    among = [k for k in among if table.named((r"(note|remark|comment|source)s?",), [k]) is None]
    where = region_column(table, options, region, among, repeats(table, [dated.chosen]) > 0, [])
    if where is not None:
        names = [k for k in among if describes(table, k) or not table.holds_numbers(k)]
        among = [k for k in among if k not in names or not determines(table, where, k)]
    codes, regions = reader.regions(where)
    dates, columns = reader.dates(dated.chosen), {}
    for k in among:
        cells = table.columns[k].compact
        said = [label(cell).lower() for cell in cells.distinct]
        if {*said} <= _TRUTHS.keys():
            columns[table.names[k]] = np.array([_TRUTHS[cell] for cell in said])[cells.codes]
            continue
        values, faults = reader.numbers([k], lambda row, _: 0, "value")
        for fault in faults.values():
            raise EpiconvexError(fault)
        columns[table.names[k]] = values[:, 0]
    _, firsts = combined(codes, (dates - dates.min()).astype(int))
    for row in np.setdiff1d(np.arange(dates.size), firsts).tolist():
        raise EpiconvexError(f"The date {dates[row]} comes again in {table.row(row)}. Keep one.")
    frame = pd.DataFrame(columns, date_index(dates))
    if where is None:
        return frame.sort_index()
    by = "stream" if table.named(("stream",), [where]) is not None else "region"
    if by == "region" and (region is not None or len(regions) == 1):
        return frame[codes == choose_region(regions, region, None)].sort_index()
    return frame.set_index(pd.Index(np.array(regions)[codes], name=by), append=True).sort_index()

"""A dated table of covariates, whose numbers are taken as they stand."""

import numpy as np
import pandas as pd

from epiconvex._data.read.date_columns import date_columns, holds_weeks
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.numbers import label
from epiconvex._data.read.options import Options
from epiconvex._data.read.reader import Reader, Tabular
from epiconvex._data.read.roles import ROW_NUMBERS, is_label, region_column
from epiconvex._errors import EpiconvexError

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "na": np.nan}
_REMARKS = ("(note|remark|comment|source)s?",)


def read_covariates(source: Tabular, options: Options, region: str | None) -> pd.DataFrame:
    """By date; or, from a long table and without `region`, by date and by region or stream.

    Whatever had to be inferred is in `attrs["notices"]`.
    """
    reader = Reader(source, options, region)
    table = reader.table
    dated = date_columns(table, None)
    reader.notices += options.check_dates(holds_weeks(table, dated.chosen))
    table.drop_extras(dated.chosen)
    remarks = table.named(_REMARKS, dated.rest)
    columns = [k for k in dated.rest if k not in remarks and table.heads[k] not in ROW_NUMBERS]
    by = region_column(reader, columns, table.repeats([dated.chosen]) > 0)
    if by is not None:  # Leave out the regions, and any other name or code for them.
        columns = [k for k in columns if not (is_label(table, k) and table.determines(by, k))]
    dates, (codes, regions) = reader.dates(dated.chosen), reader.regions(by)
    frame = pd.DataFrame(index=date_index(dates))
    for k in columns:
        if {label(cell).lower() for cell in table.columns[k].unique} <= _TRUTHS.keys():
            frame[table.names[k]] = table.columns[k].map(lambda cell: _TRUTHS[label(cell).lower()])
        else:
            frame[table.names[k]] = reader.sound_numbers(k, "value")
    for row in np.flatnonzero(pd.MultiIndex.from_arrays([codes, dates]).duplicated()).tolist():
        raise EpiconvexError(f"The date {dates[row]} comes again in {table.row(row)}. Keep one.")
    if dated.further:
        reader.notices.append(f"Dates were taken from {table.names[dated.chosen]!r}.")
    if by is None and region is not None and table.has(region):
        reader.notices.append(f"Every column was taken as a covariate, and not only {region!r}.")
    frame.attrs["notices"] = [
        f"In the covariates: {text}" for text in dict.fromkeys(reader.notices)
    ]
    if by is None:
        return frame.sort_index()
    level = "stream" if table.named(["stream"], [by]) else "region"
    if level == "region" and (region is not None or len(regions.names) == 1):
        return frame[codes == regions.choose(region)].sort_index()
    names = pd.Index(np.array(regions.names)[codes], name=level)
    return frame.set_index(names, append=True).sort_index()

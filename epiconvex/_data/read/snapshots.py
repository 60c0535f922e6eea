"""A history of reports from a folder of the same file as it stood on several days."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.incidence import read_curves
from epiconvex._data.read.options import Options
from epiconvex._data.read.reports import Reports, differenced_totals
from epiconvex._errors import EpiconvexError

_DATED_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


def read_snapshots(folder: Path, options: Options, region: str | None) -> Reports:
    found: dict[np.datetime64, pd.DataFrame] = {}
    notices: list[str] = []
    faults: dict[str, str] = {}
    for path in sorted(each for each in folder.iterdir() if each.is_file() and each.name[0] != "."):
        if not (date := _DATED_NAME.search(path.name)):
            notices.append(f"{path.name!r} has no date in its name, and was left out.")
            continue
        day = as_day("-".join(date.groups()), path.name)
        try:
            counts, unsound = read_curves(path, replace(options, last_date=None), region)
        except EpiconvexError as error:
            raise EpiconvexError(f"{path.name}: {error}") from None
        faults |= {name: f"{path.name}: {fault}" for name, fault in unsound.items()}
        if day in found and not counts.equals(found[day]):
            raise EpiconvexError(
                f"Two snapshots are dated {day}. Remove one, such as {path.name!r}."
            )
        found[day] = counts
    if len(found) < 2:
        raise EpiconvexError(
            f"{folder} holds {len(found)} dated files. Name each snapshot by the day it was "
            "published, as in cases_2021-03-26.csv."
        )
    latest = found[max(found)]
    regions = list(dict.fromkeys([*latest, *faults]))
    # A single curve is the same one in every file, even if its column was renamed.
    single = len(regions) == 1 and all(counts.shape[1] == 1 for counts in found.values())
    rows = pd.concat(
        pd.DataFrame(
            {"region": 0 if single else regions.index(name), "stratum": 0}
            | {"reference_date": curve.index, "report_date": day.astype("datetime64[us]")}
            | {"count": curve.to_numpy()}
        )
        for day in sorted(found)
        for name, curve in found[day].items()
        if single or name in regions
    )
    attrs = {"period_label": "end", **latest.attrs, "line_list": False, "snapshots": True}
    attrs["notices"] = notices + attrs["notices"]
    unsound_regions = {regions.index(name): fault for name, fault in faults.items()}
    rows = differenced_totals(rows.dropna().reset_index(drop=True))
    return Reports(rows, regions, attrs, unsound_regions, attrs.pop("region_column", None))

"""Quantiles and samples in the format of the hubverse's forecast hubs."""

import re

import numpy as np
import pandas as pd

from epiconvex._types import Array

# These are the 23 quantiles that the COVID-19 and influenza hubs ask for.
_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
_US_TARGETS = re.compile(r"wk inc (flu|covid|rsv) (hosp|prop ed visits)")
# These are the FIPS codes of the US Census Bureau, beside the postal codes and the names.
_US_LOCATIONS = """01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California,
08 CO Colorado, 09 CT Connecticut, 10 DE Delaware, 11 DC District of Columbia, 12 FL Florida,
13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, 17 IL Illinois, 18 IN Indiana, 19 IA Iowa, 20 KS Kansas,
21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland, 25 MA Massachusetts, 26 MI Michigan,
27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, 30 MT Montana, 31 NE Nebraska, 32 NV Nevada,
33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, 36 NY New York, 37 NC North Carolina,
38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon, 42 PA Pennsylvania,
44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas,
49 UT Utah, 50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin,
56 WY Wyoming, 72 PR Puerto Rico, US USA United States"""
_US_CODES = {
    spelling.casefold(): code
    for code, postal, name in (entry.split(maxsplit=2) for entry in _US_LOCATIONS.split(","))
    for spelling in (code.lstrip("0"), postal, name)
}


def hub_location(name: object, target: str) -> str:
    """For a target of the US hubs, a state's FIPS code. Any other name stays as it is."""
    text = str(name)
    return _US_CODES.get(text.casefold(), text) if _US_TARGETS.fullmatch(target) else text


def hub_table(
    reference: str,
    ends: pd.Index,
    horizons: Array,
    draws: Array,
    location: str,
    target: str,
    samples: int = 0,
) -> pd.DataFrame:
    """`draws` has a row for each of `ends` and `horizons`. Its first columns are the `samples`."""

    def rows(kind: str, labels: Array, values: Array) -> pd.DataFrame:
        columns = {
            "reference_date": reference,
            "target": target,
            "horizon": np.repeat(horizons, labels.size),
            "target_end_date": pd.DatetimeIndex(ends).strftime("%Y-%m-%d").repeat(labels.size),
            "location": location,
            "output_type": kind,
            "output_type_id": np.tile(labels, len(ends)),
            "value": values.ravel(),
        }
        return pd.DataFrame(columns)

    quantiles = rows("quantile", _LEVELS, np.quantile(draws, _LEVELS, axis=1).T)
    if not samples:
        return quantiles
    labels = np.array([f"{location}_{number + 1}" for number in range(samples)])
    return pd.concat([quantiles, rows("sample", labels, draws[:, :samples])], ignore_index=True)

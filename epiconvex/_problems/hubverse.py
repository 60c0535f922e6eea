"""Quantiles in the format of the hubverse's forecast hubs."""

import numpy as np
import pandas as pd

from epiconvex._types import Array

_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def hub_table(
    reference: str, ends: pd.Index, horizons: Array, draws: Array, location: str, target: str
) -> pd.DataFrame:
    """`draws` has a row for each of `ends` and `horizons`."""
    columns = {
        "reference_date": reference,
        "target": target,
        "horizon": np.repeat(horizons, _LEVELS.size),
        "target_end_date": pd.DatetimeIndex(ends).strftime("%Y-%m-%d").repeat(_LEVELS.size),
        "location": location,
        "output_type": "quantile",
        "output_type_id": np.tile(_LEVELS, len(ends)),
        "value": np.quantile(draws, _LEVELS, axis=1).T.ravel(),
    }
    return pd.DataFrame(columns)

"""Covariates: the user's table, and its alignment with the days and the regions of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.context import Frame
from epiconvex._model.declaration import Covariate, Declaration
from epiconvex._model.observed import as_days
from epiconvex._types import Array


def covariates_of(table: pd.DataFrame | pd.Series, on: str) -> dict[str, Covariate]:
    """Each column of the table that `Model.with_covariates` was given."""
    if isinstance(table, pd.Series):
        table = table.to_frame("covariate" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise EpiconvexError("Give the covariates as a DataFrame or a Series, indexed by date.")
    notices = tuple(table.attrs.get("notices", ()))
    if keys := [name for name in ("date", "region", "stream") if name in table.columns]:
        table = table.set_index(keys, append="date" not in keys)
    names = list(map(str, table.columns))
    if table.empty or len(set(names)) < len(names):
        raise EpiconvexError("The covariates need rows, and a column each under its own name.")
    index, covariates = _dated(table.index), {}
    for name, (_, column) in zip(names, table.items(), strict=True):
        if not pd.api.types.is_numeric_dtype(column.infer_objects()):
            raise EpiconvexError(
                f"The covariate {name!r} does not hold numbers. Turn categories into columns with "
                "pd.get_dummies(..., drop_first=True). Call a column of regions 'region'."
            )
        values = pd.Series(column.to_numpy(float, na_value=np.nan), index)
        values = values.where(np.isfinite(values))
        values = values.unstack() if index.nlevels == 2 else values
        covariates[name] = Covariate(values.sort_index(), on, notices)
    return covariates


def with_future(
    model: Declaration, table: pd.DataFrame | pd.Series, ahead: pd.DatetimeIndex
) -> Declaration:
    """The same model under a scenario for the days ahead.

    Each covariate, in each region, keeps the model's own values until the scenario gives one.
    """
    covariates = dict(model.covariates)
    for name, given in covariates_of(table, "R").items():
        if name not in covariates:
            advice = nearest(name, covariates) if covariates else "Fit it with with_covariates."
            raise EpiconvexError(f"The model has no covariate {name!r}. {advice}")
        before, after = covariates[name].values, given.values[given.values.index >= ahead[0]]
        if after.loc[: ahead[-1]].dropna(how="all").empty:
            raise EpiconvexError(
                f"The covariate {name!r} has no value from {ahead[0]:%Y-%m-%d} to "
                f"{ahead[-1]:%Y-%m-%d}, the days that are forecast. A scenario is dated in the "
                "future."
            )
        if before.ndim == 2 and after.ndim == 1:
            after = pd.concat(dict.fromkeys(before.columns, after), axis=1)
        if after.ndim > before.ndim or (after.ndim == 2 and {*after} - {*before}):
            raise EpiconvexError(
                f"The scenario gives {name!r} for other regions or streams than the model does."
            )
        before, after = before.align(after)
        values = before.where(after.ffill().isna(), after)
        covariates[name] = replace(covariates[name], values=values)
    return replace(model, covariates=covariates)


def _dated(index: pd.Index) -> pd.Index:
    """The dates; or the dates and then the labels, in whichever order they came."""
    levels = [as_days(index.get_level_values(k)) for k in range(index.nlevels)]
    levels.sort(key=lambda level: not isinstance(level, pd.DatetimeIndex))
    if not isinstance(levels[0], pd.DatetimeIndex) or len(levels) > 2 or levels[0].hasnans:
        raise EpiconvexError(
            "Index the covariates by date, or by date and region. Each row needs a date."
        )
    index = pd.MultiIndex.from_arrays(levels) if len(levels) == 2 else levels[0]
    if index.has_duplicates:
        raise EpiconvexError(
            f"The covariates have several rows for {levels[0][index.duplicated()][0]:%Y-%m-%d}. "
            "Keep one for each date, or tell them apart by a column 'region'."
        )
    return index


def design(covariates: Mapping[str, Covariate], frame: Frame) -> Array:
    """The covariates' changes since the first report: by day, region or stream, and covariate.

    The regions are those of the whole map. Before the first report and after the last, a covariate
    without a value keeps its nearest one.
    """
    reported = _reported_days(frame)
    columns = [_aligned(name, covariate, frame, reported) for name, covariate in covariates.items()]
    values = np.stack(columns, axis=-1)
    first = values[reported][0]
    # Each stream has a level of its own. Regions share one R, so their differences must stay.
    values = values - (first if "streams" in frame.labels else first.mean(axis=0))
    for on in {covariate.on for covariate in covariates.values()}:
        acting = [covariate.on == on for covariate in covariates.values()]
        names = np.array(list(covariates), dtype=object)[acting]
        _check_rank(names, values[reported][..., acting].reshape(-1, names.size))
    return values


def ranges(covariates: Mapping[str, Covariate], frame: Frame) -> Array:
    """Each covariate's largest value less its smallest, on the days that have reports."""
    return np.asarray(np.ptp(design(covariates, frame)[_reported_days(frame)], axis=(0, 1)))


def held_notices(covariates: Mapping[str, Covariate], frame: Frame) -> list[str]:
    """A notice for each covariate that ends before the last of these days."""
    ends = {name: covariate.values.last_valid_index() for name, covariate in covariates.items()}
    return [
        f"The covariate {name!r} ends on {end:%Y-%m-%d}, and keeps its last value after that."
        for name, end in ends.items()
        if end < frame.dates[-1]
    ]


def _reported_days(frame: Frame) -> slice:
    days = frame.own_reports().days if frame.own_reports else None
    return slice(None) if days is None else slice(days.min(), days.max() + 1)


def _aligned(name: str, covariate: Covariate, frame: Frame, reported: slice) -> Array:
    """A row per day, and a column per region or stream. One curve has a single column."""
    values, streams = covariate.values, frame.labels.get("streams")
    labels = list(frame.all_regions or streams or [None])
    if isinstance(values, pd.Series):
        table = pd.concat([values] * len(labels), axis=1, ignore_index=True)
    elif frame.all_regions or (streams and covariate.on == "reports"):
        for label in values.columns.difference(labels) if streams else ():
            raise EpiconvexError(
                f"The covariate {name!r} names {label!r}, which is not among the streams. "
                + nearest(label, labels)
            )
        # A stream that a covariate does not name is not moved by it.
        table = values.reindex(columns=labels, fill_value=0.0 if streams else np.nan)
    else:
        raise EpiconvexError(
            f"The covariate {name!r} has a value for each of {list(values.columns[:3])}, and this "
            "fit has a single R. Choose the rows of one region, or use fit_jointly."
        )
    needed = table.reindex(frame.dates[reported])
    for column in np.flatnonzero(needed.isna().any()):
        days = needed.index[needed.iloc[:, column].isna()]
        where = f" in {labels[column]!r}" if isinstance(values, pd.DataFrame) else ""
        raise EpiconvexError(
            f"The covariate {name!r} has no value{where} on {days.size} of the days fitted, from "
            f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Fill them, as with "
            '.asfreq("D").interpolate(), or fit only the days that it covers.'
        )
    return np.asarray(table.reindex(frame.dates).ffill().bfill())


def _check_rank(names: Array, matrix: Array) -> None:
    """Refuse covariates whose effects cannot be told from each other, or from the free level."""
    for name in names[np.ptp(matrix, axis=0) == 0]:
        raise EpiconvexError(
            f"The covariate {name!r} is constant on the days fitted, so its effect cannot be told. "
            "Leave it out, or fit days on which it changes."
        )
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(matrix.T)))
    # Both limits lie far above rounding errors, and far below any real correlation's.
    if eigenvalues[0] < 1e-10:
        tied = ", ".join(map(repr, names[abs(vectors[:, 0]) > 1e-4]))
        raise EpiconvexError(
            f"The covariates {tied} are collinear on the days fitted, so their effects cannot be "
            "told apart. Leave one out, or merge them into one."
        )

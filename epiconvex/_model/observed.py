"""The data of an observation, and their alignment with the days and the regions of a fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from epiconvex._engine.algebra.matrices import selection
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.context import Frame, Values
from epiconvex._types import Array

Labelled: TypeAlias = pd.Series | pd.DataFrame
Data: TypeAlias = Labelled | ArrayLike
"""The values of an observation, as a user gives them."""


@dataclass(frozen=True)
class Reports:
    """What a likelihood needs of the reports and of the estimate, all counted in cases.

    A report is one day's count, or a total over several days. The arrays here are by day.
    """

    days: sparse.csr_array
    """A 0/1 matrix with a row per report and a column per day."""
    counts: Array
    """They are scaled up for their completeness."""
    restored: Array
    q: Array
    completeness: Array
    trials: Array | None = None
    """With them, `counts` are the successes and `restored` is their probability."""

    @classmethod
    def of_single_days(cls, counts: Array, means: Array, q: Array | float = 1.0) -> Reports:
        """Complete reports of one day each."""
        ones = np.ones(means.size)
        return cls(selection(np.arange(means.size), means.size), counts, q * means, q * ones, ones)

    @cached_property
    def totals(self) -> Array:
        """The count of each report."""
        return np.asarray(self.days @ self.counts)

    @cached_property
    def daily_means(self) -> Array:
        return np.maximum(self.restored, 0) / self.q

    @cached_property
    def means(self) -> Array:
        """The expected count of each report."""
        return np.asarray(self.days @ (self.restored / self.q))

    @cached_property
    def lengths(self) -> Array:
        """The number of days in each report."""
        return np.diff(self.days.indptr)

    @cached_property
    def shares(self) -> Array:
        """Of each report, the share that was in."""
        return np.asarray(self.days @ self.completeness / self.lengths)


@dataclass(frozen=True, eq=False)
class Observed:
    """The data of one observation, as flat arrays with an entry for each value that was seen."""

    values: Array
    previous: Array
    """The entry of the same series on the day before, or -1."""
    source: Array
    """Which of `sources` it belongs to. Each has a law with parameters of its own."""
    sources: Sequence[Hashable]
    censored: Array
    """Whether it says only that the truth was at most this."""
    unit: float = 1.0
    """The value of a count of 1."""
    trials: Array | None = None
    by_day: Callable[[Values, Array], Reports] | None = None
    """Splits the reports and their means into days, which tell the variance of a total."""
    assumed_variance: Callable[[Values], Array] | None = None
    """The variance for which the model's other terms were weighted, up to a common factor."""
    days: Array | None = None
    """The place of its last day among the fit's dates. None if the values are no series of days."""
    rows: pd.Index | None = None
    """The label of its row, or its position, among the values that the user gave."""
    columns: Array | None = None
    """Its column, where the values came as a table."""
    in_logs: Array | bool = False
    """Whether `values` holds its logarithm."""
    feeds_means: bool = False
    """Whether the means are computed from these same values, as in the papers' energies."""

    def index(self, frame: Frame) -> pd.Index:
        """The date of each value, or else its row; and its source, if there are several."""
        rows = pd.RangeIndex(self.values.size) if self.rows is None else self.rows
        days = rows if self.days is None else frame.dates[self.days]
        sources = pd.Index(self.sources, tupleize_cols=False)
        labels = sources[self.source] if self.columns is None else self.columns
        if len(set(labels)) < 2:
            return days
        return pd.MultiIndex.from_arrays([days, labels], names=[days.name, "source"])

    def reports(self, v: Values, means: Array) -> Reports:
        if self.by_day:
            return self.by_day(v, means)
        single = Reports.of_single_days(self.values / self.unit, means / self.unit)
        return replace(single, trials=self.trials)

    def as_data(self, levels: Array | bool = False) -> dict[str, object]:
        """What terms see of a fit's own reports. `levels` marks the sources that are logarithms."""
        return {
            "observed": self.values,
            "source": self.source,
            "source_names": self.sources,
            "is_level": np.broadcast_to(levels, len(self.sources))[self.source],
            "is_censored": self.censored,
        }

    def only(self, kept: Array) -> Observed:
        """The entries that a mask keeps. It must keep or leave out each source as a whole."""
        used, source = np.unique(self.source[kept], return_inverse=True)
        places, previous = np.cumsum(kept) - 1, self.previous[kept]
        return replace(
            self,
            values=self.values[kept],
            previous=np.where(previous >= 0, places[previous], -1),
            source=source,
            sources=[self.sources[k] for k in used],
            censored=self.censored[kept],
            days=None if self.days is None else self.days[kept],
        )


def reported(
    sums: Sequence[sparse.csr_array], values: Sequence[Array], sources: Sequence[Hashable]
) -> Observed:
    """Several series of reports, one after the other.

    Each has a matrix in `sums` that adds the fit's days up into its reports.
    """
    follows = []  # Whether a report is of a single day, and so is that of the day before.
    for matrix in sums:
        is_single, first_days = np.diff(matrix.indptr) == 1, matrix.indices[matrix.indptr[:-1]]
        follows.append(is_single & np.append(False, is_single[:-1] & (np.diff(first_days) == 1)))
    source = np.repeat(np.arange(len(sums)), [series.size for series in values])
    previous = np.where(np.concatenate(follows), np.arange(source.size) - 1, -1)
    last_days = np.concatenate([matrix.indices[matrix.indptr[1:] - 1] for matrix in sums])
    censored = np.zeros(source.size, bool)
    return Observed(np.concatenate(values), previous, source, sources, censored, days=last_days)


class Aligned(NamedTuple):
    observed: Observed
    places: dict[tuple[int, ...], Array]
    """For each shape that the mean may have, the entry of it that belongs to each value."""
    order: Array
    """The flat place of each value among those that were given."""
    left_out: int
    """How many values lie on dates that the fit lacks."""


def aligned(name: str, values: Data, trials: Data | None, frame: Frame, by_column: bool) -> Aligned:
    """Match a pandas object with the fit by its labels, and an array by position.

    With `by_column`, each column is a source of its own.
    """
    given = numbers(name, values)
    axes = values.axes if isinstance(values, Labelled) else [None] * given.ndim
    matched = [
        _match(name, axis, size, frame) for axis, size in zip(axes, given.shape, strict=True)
    ]
    shape = tuple(length for _, length in matched)
    grid = np.meshgrid(*(places for places, _ in matched), indexing="ij")
    kept = np.isfinite(given) & np.all([coordinate >= 0 for coordinate in grid], axis=0)
    if not kept.any() and not frame.is_part:
        raise EpiconvexError(
            f"The observation {name!r} has no value on the days of the fit. Check its dates."
        )
    # These are the flat places of the values in a table with the fit's own days and regions.
    entries = np.ravel_multi_index([coordinate[kept] for coordinate in grid], shape)
    order = np.flatnonzero(kept)[np.argsort(entries, kind="stable")]
    entries, width = np.sort(entries), int(np.prod(shape[1:]))
    before = np.searchsorted(entries, entries - width)
    is_dated = isinstance(axes[0], pd.DatetimeIndex)
    columns = np.broadcast_to(getattr(values, "columns", np.arange(width)), given.shape)
    observed = Observed(
        values=given.ravel()[order],
        previous=np.where(entries[before] == entries - width, before, -1),
        source=entries % width if by_column else np.zeros_like(entries),
        sources=range(width if by_column else 1),
        censored=np.zeros(entries.size, dtype=bool),
        trials=None if trials is None else _trials(name, trials, values).ravel()[order],
        days=entries // width if is_dated else None,
        rows=(pd.RangeIndex(len(given)) if axes[0] is None else axes[0].to_flat_index())[
            np.unravel_index(order, given.shape)[0]
        ],
        columns=columns.ravel()[order],
    )
    places = {given.shape: order, shape: entries}
    left_out = np.count_nonzero(np.isfinite(given) & (grid[0] < 0)) if is_dated else 0
    return Aligned(observed, places, order, int(left_out))


def numbers(name: str, values: Data | None) -> Array:
    """The values as an array of floats, in which NaN stands for what was not observed."""
    try:
        if isinstance(values, Labelled):
            given = values.to_numpy(float, na_value=np.nan)
        else:
            given = np.array(values, float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if np.isinf(given).any() or given.ndim > 2 or np.isnan(given).all():
        raise EpiconvexError(
            f"The values of {name!r} must be finite numbers in an array, a Series or a DataFrame, "
            "with NaN where nothing was observed."
        )
    return np.atleast_1d(given)


def with_dates(values: Data | None) -> Data | None:
    """For a pandas object, a copy that is indexed by plain days if it is dated at all."""
    if not isinstance(values, Labelled):
        return values
    return values.set_axis(as_days(values.index)).copy()


def as_days(index: pd.Index) -> pd.Index:
    """Plain days, if the index holds dates as text, periods or times. Otherwise it is kept."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif index.inferred_type in ("date", "datetime") or (
        index.inferred_type == "string" and index.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    ):
        index = pd.to_datetime(index)
    return index.tz_localize(None).normalize() if isinstance(index, pd.DatetimeIndex) else index


def _match(name: str, axis: pd.Index | None, size: int, frame: Frame) -> tuple[Array, int]:
    """The place of each label on the fit's own axis, or -1; and the length of that axis."""
    if isinstance(axis, pd.DatetimeIndex):
        return frame.dates.get_indexer(axis), len(frame.dates)
    for kind, labels in frame.labels.items():
        if axis is not None and not isinstance(axis, pd.RangeIndex) and axis.isin(labels).any():
            everywhere = frame.all_regions or labels
            for label in axis[~axis.isin(everywhere)]:
                raise EpiconvexError(
                    f"The observation {name!r} names {label!r}, which is not among the {kind}. "
                    + nearest(label, everywhere)
                )
            return pd.Index(labels, tupleize_cols=False).get_indexer(axis), len(labels)
    return np.arange(size), size


def arranged_as(values: Data, partner: Data) -> Data:
    """Put what goes with each value, such as its trials, in their order if both have labels."""
    if not isinstance(values, Labelled) or not isinstance(partner, Labelled):
        return partner
    if not partner.index.equals(values.index):
        if partner.index.has_duplicates:
            raise EpiconvexError(
                "The trials or the scale have repeated labels, so they cannot be matched with the "
                "values. Give them the same index as the values."
            )
        partner = partner.reindex(values.index)
    return partner.reindex(columns=values.columns) if partner.ndim == values.ndim == 2 else partner


def _trials(name: str, trials: Data, values: Data) -> Array:
    """The trials of each value. One number, or one column, may stand for all."""
    given = numbers(f"{name}'s trials", arranged_as(values, trials))
    shape = np.shape(values)
    try:
        return np.broadcast_to(given[:, None] if given.ndim < len(shape) else given, shape)
    except ValueError:
        raise EpiconvexError(
            f"The observation {name!r} has the shape {shape}, and its trials {given.shape}."
        ) from None

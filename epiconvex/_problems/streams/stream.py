"""One stream as the user gives it, and as observations that a model can be fitted to."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from epiconvex._data.clean.cleaning import clean
from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, check_choice, check_number
from epiconvex._model.delay import as_delay
from epiconvex._problems.cases.notices import input_notices
from epiconvex._types import DAY, Array

_FEWEST_SAMPLES = 4


@dataclass(frozen=True, eq=False)
class Stream:
    """One view of an epidemic, such as cases, admissions, deaths or wastewater.

    Args:
        values: By date, on any days. Counts are cleaned as in `fit`, so weekly totals will do.
        delay: From infection to observation: whatever `fit` takes as `delay`.
        kind: `"count"` has weekday factors and the noise of counts. `"level"` is a concentration,
            with log-normal noise.
        ratio: Whether the stream's ratio to infections is `"constant"` or `"drifting"`.
        flow: For a level, the flow by date. The load, level times flow, is then what is fitted.
        limit: For a level, the limit of detection. A value at or below it says only that.
        gaps: For counts, as in `fit`.
        spikes: For counts, as in `fit`.
        holidays: For counts, as in `fit`.
    """

    values: Any
    delay: Any
    _: KW_ONLY
    kind: Literal["count", "level"] = "count"
    ratio: Literal["constant", "drifting"] = "constant"
    flow: Any = None
    limit: float | None = None
    gaps: Literal["auto", "accumulated", "missing", "zero"] = "auto"
    spikes: Literal["auto", "keep"] = "auto"
    holidays: str | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("count", "level"))
        check_choice("ratio", self.ratio, ("constant", "drifting"))
        if self.kind == "count" and (self.flow is not None or self.limit is not None):
            raise EpiconvexError("flow and limit are for a concentration. Set kind='level'.")
        if self.limit is not None:
            check_number("limit", self.limit, above=0)
        object.__setattr__(self, "delay", as_delay(self.delay))


@dataclass(frozen=True)
class Observations:
    dates: Array
    """Consecutive days, from the first observed to the last."""
    shown: Array
    """By day, what plots and tables show: a total is spread, and an unobserved day is NaN."""
    sums: sparse.csr_array
    """A row per observation, which sums its days."""
    values: Array
    """A count, or the logarithm of a level."""
    censored: Array
    unit: float
    """What `shown` is for a count of 1."""
    curve: Curve | None
    """None for a level."""
    notices: list[str]

    @property
    def has_weekdays(self) -> bool:
        return self.curve is not None and bool((~self.curve.pooled & ~self.curve.missing).any())

    def smoothed(self) -> Array:
        """The daily counts, free of weekdays and of most noise."""
        assert self.curve is not None
        weeks = np.convolve(self.curve.counts / self.unit, np.full(7, 1 / 7), mode="valid")
        return np.asarray(ndimage.gaussian_filter1d(np.pad(weeks, 3, "edge"), 2, mode="nearest"))

    def log_trend(self) -> Array:
        """By day, a smooth first guess."""
        if self.curve is not None:
            return np.log(self.smoothed() + 0.05)
        daily = np.interp(np.arange(self.dates.size), self.sums.indices, self.values)
        return np.asarray(ndimage.gaussian_filter1d(daily, 5, mode="nearest"))

    def sums_on(self, calendar: Array) -> sparse.csr_array:
        """`sums`, over the days of a longer calendar."""
        sums, offset = self.sums, int((self.dates[0] - calendar[0]).astype(int))
        entries = sums.data, sums.indices + offset, sums.indptr
        return sparse.csr_array(entries, (sums.shape[0], calendar.size))

    def shown_on(self, calendar: Array) -> Array:
        return np.asarray(pd.Series(self.shown, self.dates).reindex(calendar))


def observations(name: Any, stream: Stream) -> Observations:
    try:
        series = as_series(stream.values)
        return _levels(series, stream) if stream.kind == "level" else _counts(series, stream)
    except EpiconvexError as error:
        raise EpiconvexError(f"The stream {name!r}: {error}") from None


def _counts(series: pd.Series, stream: Stream) -> Observations:
    label = series.attrs.get("period_label", "end")
    cleaned = clean(
        series, gaps=stream.gaps, spikes=stream.spikes, holidays=stream.holidays, period_label=label
    )
    curve, notices = cleaned.curve, input_notices(series) + cleaned.warnings
    sums, unit = curve.reports, float(curve.one_case[0])
    shown, values = np.where(curve.missing, np.nan, curve.counts), sums @ curve.counts / unit
    if unit < 1:
        notices.append("If they are concentrations, set kind='level'.")
    return Observations(
        curve.dates, shown, sums, values, np.zeros(values.size, dtype=bool), unit, curve, notices
    )


def _levels(series: pd.Series, stream: Stream) -> Observations:
    samples, notices = series.dropna(), list(series.attrs.get("notices", []))
    days = samples.index.to_numpy().astype("datetime64[D]")
    censored = samples.to_numpy() <= (stream.limit or 0)
    if (samples < 0).any() or (censored.any() and stream.limit is None):
        raise EpiconvexError(
            f"The level of {days[samples.to_numpy().argmin()]} is {samples.min():g}. Write 0 where "
            "nothing was detected, and give the limit of detection as limit. Leave a day without "
            "a sample empty."
        )
    if (~censored).sum() < _FEWEST_SAMPLES:
        raise EpiconvexError(
            f"It has {(~censored).sum()} measured levels, and needs {_FEWEST_SAMPLES} or more."
        )
    dates = np.arange(days[0], days[-1] + DAY)
    places, loads = (days - days[0]).astype(int), samples.clip(lower=stream.limit or 0).to_numpy()
    if stream.flow is not None:
        flow = as_series(stream.flow).reindex(samples.index).to_numpy()
        known = flow > 0
        if not known.any():
            raise EpiconvexError("No day with a sample has a flow above 0. Check its dates.")
        if not known.all():
            unknown = np.isin(dates, days[~known])
            notices.append(
                f"The median flow was used where none is known: {date_runs(dates, unknown)}."
            )
        loads = loads * np.where(known, flow, np.median(flow[known]))
    if censored.any():
        notices.append(f"{censored.sum()} samples count as below the limit, and are shown at it.")
    shown = np.full(dates.size, np.nan)
    shown[places] = loads
    rows = np.ones(places.size), places, np.arange(places.size + 1)
    sums = sparse.csr_array(rows, (places.size, dates.size))
    return Observations(dates, shown, sums, np.log(loads), censored, 1.0, None, notices)

"""One stream as the user gives it, and as observations that a model can be fitted to."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from epiconvex._data.clean.cleaning import clean
from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.samples import as_samples, one_level
from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, check_choice, check_number
from epiconvex._model.delay import as_delay
from epiconvex._problems.cases.notices import input_notices
from epiconvex._types import DAY, Array


@dataclass(frozen=True, eq=False)
class Stream:
    """One view of an epidemic, such as cases, admissions, deaths or wastewater.

    Args:
        values: By date, on any days. Counts are cleaned as in `fit`, so weekly totals will do. A
            level may have several samples a day, and cells such as `<LOD`; see `read_levels`.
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
        if self.flow is None and getattr(self.values, "attrs", {}).get("samples"):
            object.__setattr__(self, "flow", self.values.get("flow"))
        object.__setattr__(self, "delay", as_delay(self.delay))


@dataclass(frozen=True)
class Observations:
    dates: Array
    """Consecutive days, from the first observed to the last."""
    shown: Array
    """By day, what plots and tables show: a total is spread, several samples are one geometric
    mean, and an unobserved day is NaN."""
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
    doubts: list[str] = field(default_factory=list)
    """Those that the values raise before any fit."""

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
        sampled = np.flatnonzero(~np.isnan(self.shown))
        daily = np.interp(np.arange(self.dates.size), sampled, np.log(self.shown[sampled]))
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
        if stream.kind == "level":
            return _levels(stream)
        return _counts(as_series(stream.values), stream)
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


def _levels(stream: Stream) -> Observations:
    samples = one_level(as_samples(stream.values), stream.limit, stream.flow)
    dates = np.arange(samples.days[0], samples.days[-1] + DAY)
    places = (samples.days - dates[0]).astype(int)
    shown = np.exp(pd.Series(samples.logs).groupby(places).mean().reindex(range(dates.size)))
    rows = np.ones(places.size), places, np.arange(places.size + 1)
    sums = sparse.csr_array(rows, (places.size, dates.size))
    return Observations(
        dates, np.asarray(shown), sums, samples.logs, samples.censored, 1.0, None, samples.notices,
        samples.doubts,
    )  # fmt: skip

"""The geometry of the report's charts, which the template draws as SVG.

Shapes are paths on a square that stretches to any width. The axes' labels are ordinary text at a
percentage of it, so they keep their size on a phone, and fifty regions take little space.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from epiconvex._report.region import Region
from epiconvex._style.text import amount
from epiconvex._types import Array

_SIDE = 1000  # On a square of this side, whole numbers are about as fine as a screen's pixels.
_DAY = pd.Timedelta(days=1)
# The numbers below were chosen by eye.
_WEEKS_BACK = 16
_FEW_WEEKS = 8  # Fewer bars than this show no shape, so the days are drawn.
_LONG_AXIS = 75 * _DAY  # A longer axis holds at least two first days of months.
_LABEL_MARGIN = 3 * _DAY  # A date nearer to the end of its axis would stick out.
_BAR_GAP = 0.08  # This share of a bar's width stays empty on either side.
# Vast limits would flatten the rest of a chart. So they stretch its axis only up to these multiples
# of the highest value: any 95% limit, the 50% limit of a forecast, and the limit of the last R.
_STRETCH_95, _STRETCH_50, _STRETCH_LAST = 1.5, 3, 2.5
_LEAST_R_AXIS = 0.75, 1.25  # A narrower axis would make much of a small change.


class Chart:
    """Days from `first` to `last`, and values from `low` to `high` or a round number beyond.

    Each shape is an SVG path, and its `look` is the CSS class that styles it.
    """

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, low: float, high: float) -> None:
        self._first, self._last = first, last
        whole = bool(high >= 3 and low == 0)  # Counts get whole ticks, if there are enough.
        locator = MaxNLocator(4, steps=[1, 2, 5, 10], integer=whole)
        self._ticks = np.asarray(locator.tick_values(low, high if high > low else low + 1))
        self.shapes: list[tuple[str, str]] = []
        self.overflows: list[float] = []

    @property
    def value_labels(self) -> list[tuple[float, str]]:
        """The labels of the values, each after its distance from the top, in percent."""
        places = 100 * self._y(self._ticks) / _SIDE
        return list(zip(places, map(_short, self._ticks), strict=True))

    @property
    def date_labels(self) -> list[tuple[float, str]]:
        """The first days of months, or on a short axis every other week."""
        if self._last - self._first > _LONG_AXIS:
            days = pd.date_range(self._first + _DAY, self._last - _LABEL_MARGIN, freq="MS")
        else:
            days = pd.date_range(
                self._first + _LABEL_MARGIN, self._last - _LABEL_MARGIN, freq="14D"
            )
        labels = (f"{day.day} {day:%b}" for day in days)
        return list(zip(100 * self._x(days) / _SIDE, labels, strict=True))

    def line(self, look: str, values: pd.Series) -> None:
        self._add(look, ["M" + self._points(values[days]) for days in _runs(values)])

    def band(self, look: str, lower: pd.Series, upper: pd.Series) -> None:
        outlines = (pd.concat([lower[days], upper[days[::-1]]]) for days in _runs(lower + upper))
        self._add(look, [f"M{self._points(outline)}Z" for outline in outlines])

    def dots(self, look: str, values: pd.Series) -> None:
        self._add(look, [f"M{point}h.1" for point in self._points(values.dropna()).split()])

    def bars(self, look: str, bottom: pd.Series, top: pd.Series, days: int) -> None:
        """Each covers the `days` that end on its date, but for a gap on either side."""
        ends, gap = top.index + _DAY / 2, _BAR_GAP * days * _DAY
        sides = self._x(ends - days * _DAY + gap), self._x(ends - gap)
        edges = zip(*sides, self._y(bottom), self._y(top), strict=True)
        self._add(
            look, [f"M{a:.0f},{low:.0f}V{up:.0f}H{b:.0f}V{low:.0f}Z" for a, b, low, up in edges]
        )

    def mark_overflow(self, values: pd.Series, days: int) -> None:
        """An arrow above each week in which the values leave the chart, at a percentage of it."""
        beyond = values.index[values > self._ticks[-1]][:: -7 // days]
        self.overflows += list(100 * self._x(beyond - (days - 1) / 2 * _DAY) / _SIDE)

    def level(self, look: str, value: float) -> None:
        self.line(look, pd.Series(value, [self._first, self._last]))

    def _add(self, look: str, parts: list[str]) -> None:
        if parts:
            self.shapes.append((look, "".join(parts)))

    def _points(self, values: pd.Series) -> str:
        pairs = zip(self._x(values.index), self._y(values), strict=True)
        return " ".join(f"{x:.0f},{y:.0f}" for x, y in pairs)

    def _x(self, days: pd.DatetimeIndex) -> Array:
        return np.asarray(_SIDE * ((days - self._first) / (self._last - self._first)))

    def _y(self, values: pd.Series | Array) -> Array:
        low, high = self._ticks[[0, -1]]
        return np.asarray(_SIDE * (high - np.asarray(values)) / (high - low)).clip(
            -_SIDE, 2 * _SIDE
        )


def by_day(regions: list[Region]) -> bool:
    """Whether to draw a bar for each day, as for one curve or for short ones.

    Otherwise the bars are weeks, which hide weekday patterns and batches, and so compare better.
    """
    fitted = [region for region in regions if len(region.days)]
    short = all(len(region.days) < 7 * _FEW_WEEKS for region in fitted)
    return all(region.daily for region in fitted) and (short or len(fitted) == 1)


def cases_chart(region: Region, daily: bool, is_level: bool) -> Chart:
    days = _recent(region.days)
    if daily or is_level:
        past, step, ahead = days, 1, region.days_ahead
    else:
        past, step, ahead = _weekly(days), 7, region.weeks_ahead
    top = past[["value", "smooth"]].max(axis=None)
    if len(ahead):
        upper95, upper50 = ahead[["upper95", "upper50"]].max()
        top = max(top, min(upper95, _STRETCH_95 * top), min(upper50, _STRETCH_50 * top))
    chart = Chart(*_span(region), 0, top)
    if is_level:
        chart.dots("sample", past["value"])
    else:
        known = past["value"] - past["pending"]
        chart.bars("count", 0 * known, known, step)
        late = past["pending"] > 0
        chart.bars("pending", known[late], past["value"][late], step)
    if step == 1:
        chart.line("smooth", past["smooth"])
    if len(ahead):
        _draw_forecast(chart, ahead, None if is_level else step)
    return chart


def _draw_forecast(chart: Chart, ahead: pd.DataFrame, step: int | None) -> None:
    """Counts get a box for each `step` days, like their bars. A level gets a band."""
    chart.mark_overflow(ahead["upper95"], step or 1)
    if step is None:
        for level in (95, 50):
            chart.band(f"ahead{level}", ahead[f"lower{level}"], ahead[f"upper{level}"])
        chart.line("forecast", ahead["value"])
        return
    for level in (95, 50):
        chart.bars(f"ahead{level}", ahead[f"lower{level}"], ahead[f"upper{level}"], step)
    chart.bars("forecast", ahead["value"], ahead["value"], step)


def R_chart(region: Region) -> Chart | None:
    first, last = _span(region)
    table = region.R.loc[first:]
    if table["R"].isna().all():
        return None
    upper = table["R_upper95"].fillna(table["R"]).dropna()
    highest = max(table["R"].max(), 1)
    high = max(
        min(upper.max(), _STRETCH_95 * highest), min(upper.iloc[-1], _STRETCH_LAST * highest)
    )
    low = np.nanmin([table["R_lower95"].min(), table["R"].min(), _LEAST_R_AXIS[0]])
    chart = Chart(first, last, low, max(high, _LEAST_R_AXIS[1]))
    chart.band("limits", table["R_lower95"], table["R_upper95"])
    chart.mark_overflow(upper, 1)
    chart.level("one", 1)
    chart.line("R", table["R"])
    chart.dots("last", table["R"].iloc[-1:])
    return chart


def small_curve(region: Region) -> Chart:
    smooth = _recent(region.days)["smooth"]
    chart = Chart(smooth.index[0], smooth.index[-1], 0, 1)
    shape = 0.95 * smooth / (smooth.max() or 1)  # The line at its peak stays within the frame.
    chart.band("area", 0 * shape, shape)
    chart.line("smooth", shape)
    return chart


def _recent(days: pd.DataFrame) -> pd.DataFrame:
    return days.iloc[-7 * _WEEKS_BACK :]


def _span(region: Region) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Both charts of a region cover the same days."""
    days = _recent(region.days).index
    ahead = region.days_ahead.index
    return days[0] - _DAY / 2, (ahead[-1] if len(ahead) else days[-1] + _DAY) + _DAY / 2


def _weekly(days: pd.DataFrame) -> pd.DataFrame:
    """Totals of whole weeks, counted back from the last day."""
    return days.rolling(7).sum().iloc[(len(days) - 1) % 7 :: 7].dropna()


def _runs(values: pd.Series) -> list[pd.DatetimeIndex]:
    """The days of each stretch without a missing value."""
    known = values.notna()
    return [run.index for _, run in values[known].groupby((~known).cumsum()[known])]


def _short(value: float) -> str:
    for size, sign in ((1e9, ""), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{sign}" if sign else f"{value:.2g}"
    return amount(value)

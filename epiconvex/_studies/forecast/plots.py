"""The figures of forecasts."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epiconvex._errors import EpiconvexError
from epiconvex._studies.forecast.past import Outlook
from epiconvex._style import figures
from epiconvex._style.figures import BLUE, GREY, LIGHT_GREY, RED
from epiconvex._style.text import amount

_HEADROOM = 2.5  # The limits are cut off at this many times the highest curve, to keep it legible.
_COLUMNS, _MOST_PANELS = 8, 120  # A larger grid cannot be read on a screen.
_WIDTH, _HEIGHT = 0.9, 0.75  # A panel fills this much of its cell, and leaves room for its name.


def plot_forecast(outlook: Outlook, days: int, levels: tuple[int, ...]) -> Figure:
    past, ahead = outlook.past, outlook.ahead
    figure, (axes,) = figures.new_figure("a", (9, 4.4))
    if outlook.by_week:
        totals, prefix = past.totals(past.last_day).iloc[-(days // 7 + 1) :], ""
        axes.plot(totals, "o-", color=GREY, label="reported")
        axes.plot(ahead["cases"], "o--", color=BLUE, linewidth=2.2, label="forecast")
    else:
        recent, prefix = past.table.iloc[-days:], "restored_"
        axes.plot(recent["reported"], ".-", color=LIGHT_GREY, linewidth=0.9, label="reported")
        axes.plot(ahead["cases"], ".:", color=GREY, linewidth=0.9, label="expected reports")
        axes.plot(recent["restored"], color=RED, linewidth=2.2, label="restored")
        axes.plot(ahead["restored"], "--", color=BLUE, linewidth=2.2, label="forecast")
    top = axes.get_ylim()[1]
    for level in sorted(levels, reverse=True):
        limits = ahead[f"{prefix}lower{level}"], ahead[f"{prefix}upper{level}"]
        opacity = 0.55 - level / 230  # A wider interval is paler.
        axes.fill_between(ahead.index, *limits, label=f"{level}%", color=BLUE, alpha=opacity, lw=0)
    axes.set_ylim(top=min(axes.get_ylim()[1], _HEADROOM * top))
    figures.count_axis(axes)
    quantity = f"{'cases' if past.is_whole else 'value'} a {'week' if outlook.by_week else 'day'}"
    axes.set_ylabel("level" if past.is_level else quantity)
    figures.date_axis(axes)
    figures.legend_above(axes, 4)
    figures.title(figure, f"{past.name}: forecast ({outlook.method})", ahead.index)
    figures.doubts_below(figure, outlook.doubts)
    return figure


def plot_panels(outlooks: list[Outlook], days: int) -> Figure:
    """The panels are cells of one pair of axes, since a pair for each takes seconds to lay out."""
    if not outlooks or outlooks[0].ahead.empty:
        raise EpiconvexError("There is no week to show. Forecast at least 7 days of one region.")
    by_size = np.argsort([-outlook.ahead["cases"].iloc[0] for outlook in outlooks])
    shown = [outlooks[place] for place in np.sort(by_size[:_MOST_PANELS])]
    columns = min(math.ceil(math.sqrt(len(shown))), _COLUMNS)
    rows, end = math.ceil(len(shown) / columns), max(outlook.ahead.index[-1] for outlook in shown)
    start = max(outlook.past.last_day for outlook in shown) - pd.Timedelta(days=days)
    start = max(start, min(outlook.past.table.index[0] for outlook in shown))
    figure, (axes,) = figures.new_figure("a", (max(1.7 * columns, 9), 1.5 * rows + 1))
    for place, (past, weeks, _, _, doubts) in enumerate(shown):
        bottom, left = rows - 1 - place // columns, place % columns
        totals = past.totals(past.last_day).loc[start:] / (7 if past.is_level else 1)
        highest = np.nanmax([*totals, weeks["cases"].max(), 1e-9])
        top = max(min(weeks["upper95"].max(), _HEADROOM * highest), highest)
        before, after = (
            left + _WIDTH * ((ends - start) / (end - start)) for ends in (totals.index, weeks.index)
        )
        heights = bottom + _HEIGHT * (weeks / top).clip(upper=1)
        axes.plot([left, left + _WIDTH], [bottom] * 2, color=LIGHT_GREY, linewidth=0.6)
        axes.plot(before, bottom + _HEIGHT * totals / top, color=GREY, linewidth=1)
        axes.plot(after, heights["cases"], color=BLUE, linewidth=1.5)
        for level in (50, 95):
            limits = heights[f"lower{level}"], heights[f"upper{level}"]
            axes.fill_between(after, *limits, color=BLUE, alpha=0.2, linewidth=0)
        mark, colour = (" ?", RED) if doubts else ("", "black")
        label = f"{str(past.name)[:16]}{mark}: 0 to {amount(round(top) if past.is_whole else top)}"
        axes.text(left, bottom + _HEIGHT + 0.03, figures.literal(label), fontsize=8, color=colour)
    axes.set(xlim=(0, columns), ylim=(-0.05, rows))
    axes.set_axis_off()
    part = f" (the {len(shown)} largest)" if len(shown) < len(outlooks) else ""
    subject = f"Weeks reported and forecast{part}, with 50% and 95% limits"
    figures.title(figure, subject, [start, end])
    return figure

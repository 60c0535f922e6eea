"""The figures of forecasts."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiconvex._errors import EpiconvexError
from epiconvex._studies.forecast.past import Past
from epiconvex._style import figures
from epiconvex._style.text import amount

_MOST_PANELS = 120
_HEADROOM = 2.5  # The limits are cut off at this many times the highest curve.


def plot_days(
    past: Past,
    ahead: pd.DataFrame,
    method: str,
    doubts: list[str],
    days: int,
    levels: tuple[int, ...],
) -> Figure:
    table = past.table.iloc[-days:]
    figure, (axes,) = figures.new_figure("a", (9, 4.4))
    axes.plot(table["reported"], ".-", color=figures.LIGHT_GREY, linewidth=0.9, label="reported")
    axes.plot(ahead["cases"], ".:", color=figures.GREY, linewidth=0.9, label="expected reports")
    axes.plot(table["restored"], color=figures.RED, linewidth=2.2, label="restored")
    axes.plot(ahead["restored"], "--", color=figures.BLUE, linewidth=2.2, label="forecast")
    _finish(axes, ahead, "restored_", levels, past, "a day")
    return _titled(figure, past, method, ahead.index, doubts)


def plot_weeks(
    past: Past,
    weeks: pd.DataFrame,
    method: str,
    doubts: list[str],
    days: int,
    levels: tuple[int, ...],
) -> Figure:
    totals, ahead = past.totals(past.last_day).iloc[-(days // 7 + 1) :], weeks.set_index("end")
    figure, (axes,) = figures.new_figure("a", (9, 4.4))
    axes.plot(totals, "o-", color=figures.GREY, label="reported")
    axes.plot(ahead["cases"], "o--", color=figures.BLUE, linewidth=2.2, label="forecast")
    _finish(axes, ahead, "", levels, past, "a week")
    return _titled(figure, past, method, ahead.index, doubts)


def plot_panels(panels: list[tuple[Past, pd.DataFrame, bool]], days: int) -> Figure:
    """Each is a past, its weeks ahead, and whether it is in doubt.

    They are cells of one pair of axes, since a pair for each would take seconds to lay out.
    """
    if not panels or panels[0][1].empty:
        raise EpiconvexError("There is no week to show. Forecast at least 7 days of one region.")
    sizes = [-weeks["cases"].iloc[0] for _, weeks, _ in panels]
    shown = [panels[place] for place in np.sort(np.argsort(sizes)[:_MOST_PANELS])]
    columns = min(math.ceil(math.sqrt(len(shown))), 8)
    rows, end = math.ceil(len(shown) / columns), max(weeks["end"].max() for _, weeks, _ in shown)
    start = max(past.last_day for past, _, _ in shown) - pd.Timedelta(days=days)
    start = max(start, min(past.table.index[0] for past, _, _ in shown))
    figure, (axes,) = figures.new_figure("a", (max(1.7 * columns, 9), 1.5 * rows + 1))
    for place, (past, weeks, is_doubted) in enumerate(shown):
        bottom, left = rows - 1 - place // columns, place % columns
        totals = past.totals(past.last_day).loc[start:] / (7 if past.is_level else 1)
        highest = np.nanmax([*totals, weeks["cases"].max(), 1e-9])
        top = max(min(weeks["upper95"].max(), _HEADROOM * highest), highest)
        before, after = (
            left + 0.9 * ((x - start) / (end - start)) for x in (totals.index, weeks["end"])
        )
        heights = bottom + 0.75 * (weeks.drop(columns="end") / top).clip(upper=1)
        axes.plot([left, left + 0.9], [bottom] * 2, color=figures.LIGHT_GREY, linewidth=0.6)
        axes.plot(before, bottom + 0.75 * totals / top, color=figures.GREY, linewidth=1)
        axes.plot(after, heights["cases"], color=figures.BLUE, linewidth=1.5)
        for level in (50, 95):
            limits = heights[f"lower{level}"], heights[f"upper{level}"]
            axes.fill_between(after, *limits, color=figures.BLUE, alpha=0.2, linewidth=0)
        scale = amount(round(top) if past.is_whole else top)
        label = f"{str(past.name)[:16]}{' ?' * is_doubted}: 0 to {scale}"
        colour = figures.RED if is_doubted else "black"
        axes.text(left, bottom + 0.78, figures.literal(label), fontsize=8, color=colour)
    axes.set(xlim=(0, columns), ylim=(-0.05, rows))
    axes.set_axis_off()
    part = f" (the {len(shown)} largest)" * (len(shown) < len(panels))
    figures.title(
        figure, f"Weeks reported and forecast{part}, with 50% and 95% limits", [start, end]
    )
    return figure


def _finish(
    axes: Axes, ahead: pd.DataFrame, prefix: str, levels: tuple[int, ...], past: Past, period: str
) -> None:
    top = axes.get_ylim()[1]
    for level in sorted(levels, reverse=True):
        limits = ahead[f"{prefix}lower{level}"], ahead[f"{prefix}upper{level}"]
        look = {"color": figures.BLUE, "alpha": 0.55 - level / 230, "lw": 0}
        axes.fill_between(ahead.index, *limits, label=f"{level}%", **look)  # type: ignore[arg-type]
    axes.set_ylim(top=min(axes.get_ylim()[1], _HEADROOM * top))
    figures.count_axis(axes)
    axes.set_ylabel(
        "level" if past.is_level else f"{'cases' if past.is_whole else 'value'} {period}"
    )
    figures.date_axis(axes)
    figures.legend_above(axes, 4)


def _titled(figure: Figure, past: Past, method: str, days: pd.Index, doubts: list[str]) -> Figure:
    figures.title(figure, f"{past.name}: forecast ({method})", days)
    figures.doubts_below(figure, doubts)
    return figure
